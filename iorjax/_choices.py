"""What the public arguments may be: their words, and the limits on their numbers.

The words are types, so that a type checker can catch a slip. The command reads all this before it
imports JAX.
"""

from typing import Literal, TypeAlias

FamilyName: TypeAlias = Literal["ior", "dor", "ihr", "dhr", "IOR", "DOR", "IHR", "DHR"]
TieRule: TypeAlias = Literal["spread", "keep"]
Rounding: TypeAlias = Literal["nearest", "up", "down"]
Method: TypeAlias = Literal["paper", "likelihood"]
ModelName: TypeAlias = Literal["odds", "hazards"]
Against: TypeAlias = Literal["ecdf", "unconstrained"]
NanPolicy: TypeAlias = Literal["propagate", "omit", "raise"]
Kernel: TypeAlias = Literal["epanechnikov", "biweight", "triangular", "uniform"]
Boundary: TypeAlias = Literal["open", "reflect"]
MAX_RESAMPLES = 10**9
MAX_SIZE = 2**24
"""The largest sample: float32 counts exactly up to here."""
MIN_XI = -1.0
MAX_XI = 20.0
FEWEST_ROWS = 4
"""What the multiscale and omnibus statistics need. With fewer, a verdict rests on KT."""
MAX_FAILURES = 10**7
"""The most that the counts of a sample's failures may add up to."""
MAX_UNITS = 10**9
"""The most that all of a sample's counts may add up to."""
FEWEST_STAGES = 8
USUAL_STAGES = 256
"""The stages of a staged null that suit a sample of any size."""
SLOW_NULL = 10**9
"""Simulating this many lifetimes takes seconds on a laptop."""
DEFAULT_PASSES = 2000
"""The most passes of the likelihood's algorithm, unless the user allows more."""
MAX_GROUPS = 50
"""The most groups in a comparison, whose cost grows with the square of their number."""
