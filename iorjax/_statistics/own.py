"""A user's statistic: a JAX function of one sorted, complete sample. See docs/studies.md."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from iorjax._arrays.paths import Path
from iorjax._arrays.traced import Traced
from iorjax._core.family import Reference
from iorjax._core.risk import Design
from iorjax._runtime.devices import cpu_device, isolated
from iorjax._statistics.protocol import Statistic, Times, Values

Function = Callable[[Array], ArrayLike]

_TRIAL_SHAPES = (0.3, 1.0, 3.0)
"""Of the Weibull samples on which a function is tried."""
_TRIAL_SCALES = (1.0, 32.0, 1 / 64)
"""Powers of two, which add no rounding error of their own."""
_SAME = 1e-3
"""How far rounding may move a scale-free statistic, as a share of its largest value there."""


def name_of(function: Function) -> str:
    """The key of its results."""
    while isinstance(function, partial) and not hasattr(function, "__name__"):
        function = function.func
    return getattr(function, "__name__", type(function).__name__)


def _one_number(function: Function, x: Array) -> Array:
    value, name = function(x), name_of(function)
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


def _traced(function: Function, size: int, dtype: DTypeLike) -> Traced:
    return Traced.of(partial(_one_number, function), jax.ShapeDtypeStruct((size,), dtype))


@dataclass(frozen=True, kw_only=True)
class Own(Statistic):
    """It sees each sample over its largest time, so that sums and powers cannot overflow."""

    relative = True

    function: Function = field(compare=False)
    size: int
    fingerprint: object
    """What the function computes. It stands for the function wherever programs are cached."""

    @staticmethod
    def of(function: Function, size: int) -> "Own":
        """A statistic for samples of this size, if the function can be one."""
        name = name_of(function)
        try:
            # In the widest float that the caller allows, so that the fingerprint misses no digit
            # of a constant. The NumPy layer may simulate in float64, and so calls this in float64.
            traced = _traced(function, size, jnp.result_type(float))
        except jax.errors.JAXTypeError as error:
            raise TypeError(
                f"the statistic {name} must be a JAX function, which `jax.jit` can compile: use "
                "jax.numpy in place of NumPy, and jnp.where in place of `if`"
            ) from error
        own = Own((name,), function=function, size=size, fingerprint=traced.fingerprint())
        # One that reads a traced value cannot be run yet. Its test is valid all the same.
        if not any(isinstance(value, jax.core.Tracer) for value in traced.constants):
            _check_scale(own)
        return own

    def view(
        self, design: Design, length: int, dtype: DTypeLike, reference: Reference, *_: Any
    ) -> Times:  # type: ignore[override]
        return Times(reference)

    def bind(self, view: Times, path: Path) -> Callable[[Array], Values]:
        def values(times: Array) -> Values:
            samples = times[: self.size] / times[self.size - 1 : self.size]
            of_one = _traced(self.function, self.size, times.dtype)
            return {self.names[0]: jax.vmap(of_one, in_axes=1)(samples)[None]}

        return values

    def check_null(self, null: dict[str, Any]) -> None:
        ((name, values),) = null.items()
        if count := np.count_nonzero(~np.isfinite(values)):
            advice = "; if it needs distinct times, pass dtype='float64'"
            raise ValueError(
                f"the statistic {name} is NaN or infinite for {count:,} of {values.size:,} samples "
                f"from the reference{advice * (values.dtype == np.float32)}"
            )


@lru_cache(256)
def _check_scale(own: Own) -> None:
    """The null is simulated at one scale, and the data may have any."""
    hazards = np.sort(np.random.default_rng(0).exponential(size=own.size))
    samples = np.multiply.outer(_TRIAL_SCALES, [hazards ** (1 / a) for a in _TRIAL_SHAPES])
    with isolated(np.float32, cpu_device()):
        function = partial(jax.jit(Traced.__call__), _traced(own.function, own.size, np.float32))
        values = np.array([[function(x) for x in row] for row in samples.astype(np.float32)])
    # A trial that overflows or meets a tie says nothing of the scale.
    values = np.where(np.isfinite(values), values, np.nan)
    moved = np.abs(values - values[0]) > _SAME * np.nanmax(np.abs(values[0]), initial=0)
    for scale, shape in np.argwhere(moved)[:1]:
        raise ValueError(
            f"the statistic {own.names[0]} depends on the scale: it is {values[0, shape]:.4g} for "
            f"one sample, and {values[scale, shape]:.4g} for the same times multiplied by "
            f"{_TRIAL_SCALES[scale]:.3g}. A family holds every scale, so divide x by its mean or "
            "its median first"
        )
