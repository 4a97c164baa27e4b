"""Confidence bands. They are this package's own, and not in the paper: see docs/method.md.

`knots` says when a sample reached a few chosen failures. `limits` and `calibration` say what the
odds can be there, `envelope` finds the curves that fit both, and `Band` reads bounds off those.
`free` takes the place of the middle steps if no class is assumed, and `confidence` joins them all.
"""
