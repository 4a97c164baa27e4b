"""Limits that the command checks before it imports JAX."""

MAX_RESAMPLES = 10**9
MAX_SIZE = 2**24
"""The largest sample: float32 counts exactly up to here."""
MIN_XI, MAX_XI = -1.0, 20.0
FEWEST_ROWS = 4
"""What the multiscale and omnibus statistics need. With fewer, a verdict rests on KT."""
MAX_FAILURES, MAX_UNITS = 10**7, 10**9
"""What a sample's counts may add up to."""
