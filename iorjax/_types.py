"""Names for the kinds of array that the package passes around."""

import datetime
from collections.abc import Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Annotated, Literal, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from scipy.stats import CensoredData

Block: TypeAlias = Annotated[Array, "(rows, lanes)"]
"""Several sequences side by side, one in each lane. What they all share has one lane."""
PerLane: TypeAlias = Annotated[Array, "(1, lanes)"]
"""One value for each sequence of a block."""
Seed: TypeAlias = Annotated[Array | np.ndarray, "(2,) uint32"]
"""The two words that name a stream of random numbers."""
Count: TypeAlias = Array | np.ndarray | np.integer | int
"""A whole number, or an array of them, which may be traced."""
AnyArray: TypeAlias = Array | np.ndarray

# What the NumPy layer takes and gives.
Age: TypeAlias = float | datetime.timedelta | np.timedelta64
Origin: TypeAlias = Age | Literal["min"]
Numbers: TypeAlias = ArrayLike | Age | Sequence[object]
"""Numbers or durations in any container, such as a pandas or Polars one. Some may be missing."""
Lifetimes: TypeAlias = "Numbers | CensoredData"
Rng: TypeAlias = int | np.random.Generator | None
PerSample: TypeAlias = np.ndarray
"""An array for a batch. For one sample it is a NumPy scalar, which acts as one with no axes."""

T = TypeVar("T")
S = TypeVar("S")
Held = TypeVar("Held", bound=AnyArray, covariant=True)
"""The kind of array that a record holds."""
A = TypeVar("A", Array, np.ndarray)
"""For a formula that both layers use. It calls NumPy or JAX through a module named ``xp``."""


def namespace(array: object) -> ModuleType:
    """The module that computes with this array."""
    return np if isinstance(array, np.ndarray | np.generic) else jnp


def on_host(*trees: object) -> bool:
    """Whether all the arrays of these trees are NumPy's, so that their values are known now."""
    return not any(isinstance(leaf, Array) for leaf in jax.tree.leaves(trees))
