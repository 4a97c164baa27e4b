"""A user's statistic: a JAX function of one sorted, complete sample. See docs/studies.md."""

import warnings
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike

from iorjax._arrays.paths import Path
from iorjax._arrays.traced import Traced
from iorjax._core.family import Reference
from iorjax._core.risk import Design
from iorjax._runtime.devices import cpu_device, float64
from iorjax._runtime.programs import compiled
from iorjax._statistics.protocol import Statistic, Times, Values
from iorjax._types import Count

Function = Callable[[Array], ArrayLike]
SINGLE = np.dtype(np.float32)
DOUBLE = np.dtype(np.float64)

_TRIAL_SHAPES = (0.3, 1.0, 3.0)
"""Of the Weibull samples on which a function is tried at several scales."""
_TRIAL_SCALES = (1.0, 32.0, 1 / 64)
"""Powers of two, which add no rounding error of their own."""
_SAME = 1e-3
"""How far rounding may move a scale-free statistic, as a share of its largest value there."""


def name_of(function: Function) -> str:
    """The key of a function's results."""
    while isinstance(function, partial) and not hasattr(function, "__name__"):
        function = function.func
    return getattr(function, "__name__", type(function).__name__)


def _one_number(function: Function, x: Array) -> Array:
    value = function(x)
    name = name_of(function)
    try:
        number = jnp.asarray(value)
    except (TypeError, ValueError):
        raise TypeError(f"the statistic {name} must return one number, not {value!r}") from None
    if number.shape or jnp.iscomplexobj(number):
        raise ValueError(
            f"the statistic {name} must return one real number, a scalar, for one sample; it gave "
            f"{number.dtype} of shape {number.shape}. For several statistics, give a tuple of them"
        )
    return number.astype(x.dtype)


def _traced(function: Function, size: int, dtype: np.dtype) -> Traced:
    try:
        return Traced.of(partial(_one_number, function), jax.ShapeDtypeStruct((size,), dtype))
    except jax.errors.JAXTypeError as error:
        raise TypeError(
            f"the statistic {name_of(function)} must be a JAX function, which `jax.jit` can "
            "compile: use jax.numpy in place of NumPy, and jnp.where in place of `if`"
        ) from error


def _each_row(program: Traced, samples: Array) -> Array:
    # One at a time, since a user's function may need memory in proportion to n².
    return lax.map(program, samples)


@dataclass(frozen=True, kw_only=True)
class Own(Statistic):
    """A user's function. It sees each sample over its largest time, so that no sum overflows."""

    size: int
    programs: dict[np.dtype, Traced] = field(compare=False)
    """The function in each precision in which it can be traced."""
    fingerprint: Hashable
    """What the programs compute. It stands for them wherever programs are cached."""

    @staticmethod
    def of(function: Function, size: int, dtype: DTypeLike) -> "Own":
        """A statistic for samples of this size and precision, if the function can be one."""
        needed = np.dtype(dtype)
        other = SINGLE if needed == DOUBLE else DOUBLE
        with jax.enable_x64(needed == DOUBLE or jax.config.values["jax_enable_x64"]):
            programs = {needed: _traced(function, size, needed)}
        # The user did not ask for the other precision, so whatever goes wrong in it is no error.
        quietly = warnings.catch_warnings(action="ignore")
        with suppress(Exception), quietly, jax.enable_x64(other == DOUBLE):
            programs[other] = _traced(function, size, other)
        fingerprint = tuple((kind, program.fingerprint()) for kind, program in programs.items())
        own = Own((name_of(function),), size=size, programs=programs, fingerprint=fingerprint)
        # One that reads a traced value cannot be run yet. Its test is valid all the same.
        if own.concrete:
            _check_scale(own)
        return own

    @property
    def concrete(self) -> bool:
        """Whether the function can be run now."""
        return all(program.concrete for program in self.programs.values())

    def values_of(self, samples: np.ndarray) -> np.ndarray:
        """The function of each row of an array, computed now, in the array's own precision."""
        run = compiled(_each_row, cpu_device().platform)
        with float64():
            return np.asarray(run(self.programs[samples.dtype], samples), np.float64)

    def view(
        self,
        design: Design,
        length: int,
        dtype: DTypeLike,
        reference: Reference,
        path: Path,
        used: Count | None = None,
    ) -> Times:
        return Times(reference, self.size, path)

    def bind(self, view: Times, path: Path) -> Callable[[Array], Values]:
        def values(samples: Array) -> Values:
            of_one = self.programs[samples.dtype]
            return {self.names[0]: jax.vmap(of_one, in_axes=1)(samples)[None]}

        return values

    def as_replicates(self, values: Array) -> Array:
        # An infinite replicate is usually an overflow. It would put a floor under every p-value.
        return jnp.where(jnp.isfinite(values), values, jnp.nan)

    def check_null(self, null: dict[str, Any]) -> None:
        ((name, values),) = null.items()
        count = np.count_nonzero(np.isnan(values))
        if count:
            advice = "; if that is an overflow, pass dtype='float64'"
            raise ValueError(
                f"the statistic {name} is NaN or infinite for {count:,} of {values.size:,} samples "
                f"from the reference{advice if values.dtype == SINGLE else ''}"
            )


@lru_cache(256)
def _check_scale(own: Own) -> None:
    """Refuse a function that depends on the scale, since the null is simulated at only one."""
    hazards = np.sort(np.random.default_rng(0).exponential(size=own.size))
    samples = np.multiply.outer(_TRIAL_SCALES, [hazards ** (1 / a) for a in _TRIAL_SHAPES])
    dtype = SINGLE if SINGLE in own.programs else DOUBLE
    values = own.values_of(samples.reshape(-1, own.size).astype(dtype)).reshape(samples.shape[:2])
    # A trial that overflows or meets a tie says nothing of the scale.
    values = np.where(np.isfinite(values), values, np.nan)
    moved = np.abs(values - values[0]) > _SAME * np.nanmax(np.abs(values[0]), initial=0)
    if moved.any():
        scale, shape = np.argwhere(moved)[0]
        raise ValueError(
            f"the statistic {own.names[0]} depends on the scale: it is {values[0, shape]:.4g} for "
            f"one sample, and {values[scale, shape]:.4g} for the same times multiplied by "
            f"{_TRIAL_SCALES[scale]:.3g}. A family holds every scale, so divide x by its mean or "
            "its median first"
        )
