"""From samples to spacings, hulls, statistics and estimates. No randomness, no I/O.

Inside this package an array is laid out as ``(rows, lanes)``: one row for each observation and
one lane for each sample, so that every operation is vectorised across samples. What is shared by
all samples has one lane, and what is known once for each sample has one row.
"""
