"""Array primitives: running sums, sorting and hulls. Nothing here knows what a lifetime is.

An array is laid out as ``(rows, lanes)``: one row for each element of a sequence and one lane for
each sequence, so that every operation is vectorised across sequences. An array that all sequences
share has one lane, and an array with one value for each sequence has one row.
"""
