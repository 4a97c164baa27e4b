"""Confidence bands. They are this package's own, and not in the paper: see docs/method.md.

`knots` says when a sample reached the few failures that `placement` chooses. `limits` and
`calibration` say what the odds can be there, `envelope` finds the curves that fit both, and `Band`
reads bounds off those. `free` or `pointwise` takes the place of the middle steps if no class is
assumed, and `confidence` joins them all.
"""
