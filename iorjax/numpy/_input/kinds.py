"""The types that this layer's functions take and give."""

import datetime
from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from scipy.stats import CensoredData

Age: TypeAlias = float | datetime.timedelta | np.timedelta64
Origin: TypeAlias = Age | Literal["min"]
Numbers: TypeAlias = ArrayLike | Age | Sequence[object]
"""Numbers or durations in any container, such as a pandas or Polars one. Some may be missing."""
Lifetimes: TypeAlias = "Numbers | CensoredData"
Rng: TypeAlias = int | np.random.Generator | None
PerSample: TypeAlias = np.ndarray
"""An array for a batch. For one sample it is a NumPy scalar, which acts as one with no axes."""
