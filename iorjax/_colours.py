"""The colours of all pictures, from Okabe and Ito's palette, which colour-blind readers can use."""

DATA = "#333333"
FIT = "#0072B2"
MARK = "#D55E00"
SMOOTH = "#009E73"
FALLS = "#E69F00"
RISES = "#CC79A7"
TREND = "#56B4E9"
