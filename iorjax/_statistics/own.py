"""A user's statistic, and its plainest kind: a function of a sample. See docs/studies.md."""

import warnings
from abc import abstractmethod
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike

from iorjax._arrays.paths import CPU, Path
from iorjax._arrays.sorting import kept_apart
from iorjax._arrays.traced import Traced
from iorjax._laws.family import Reference
from iorjax._runtime.devices import cpu_device, float64
from iorjax._runtime.programs import compiled
from iorjax._samples.risk import Design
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


def name_of(function: object) -> str:
    """The key of a function's results."""
    while isinstance(function, partial) and not hasattr(function, "__name__"):
        function = function.func
    return getattr(function, "__name__", type(function).__name__)


def _one_number(name: str, function: Callable[..., object], *inputs: Array) -> Array:
    value = function(*inputs)
    try:
        number = jnp.asarray(value)
    except (TypeError, ValueError):
        raise TypeError(f"the statistic {name} must return one number, not {value!r}") from None
    if number.shape or jnp.iscomplexobj(number):
        raise ValueError(
            f"the statistic {name} must return one real number, a scalar, for one sample; it gave "
            f"{number.dtype} of shape {number.shape}. For several statistics, give a tuple of them"
        )
    return number.astype(inputs[0].dtype)


def in_each_precision(
    name: str, function: Callable[..., object], sizes: list[int], dtype: DTypeLike
) -> dict[np.dtype, Traced]:
    """A function of vectors of these sizes, traced in `dtype`, and in the other precision too."""

    def traced(dtype: np.dtype) -> Traced:
        inputs = (jax.ShapeDtypeStruct((size,), dtype) for size in sizes)
        try:
            return Traced.of(partial(_one_number, name, function), *inputs)
        except jax.errors.JAXTypeError as error:
            raise TypeError(
                f"the statistic {name} must be a JAX function, which `jax.jit` can compile: use "
                "jax.numpy in place of NumPy, and jnp.where in place of `if`"
            ) from error

    needed = np.dtype(dtype)
    other = SINGLE if needed == DOUBLE else DOUBLE
    with jax.enable_x64(needed == DOUBLE or jax.config.values["jax_enable_x64"]):
        programs = {needed: traced(needed)}
    # The user did not ask for the other precision, so whatever goes wrong in it is no error.
    quietly = warnings.catch_warnings(action="ignore")
    with suppress(Exception), quietly, jax.enable_x64(other == DOUBLE):
        programs[other] = traced(other)
    return programs


def _each_row(program: Traced, inputs: tuple[Array, ...]) -> Array:
    # One at a time, since a user's function may need memory in proportion to n².
    return lax.map(lambda row: program(*row), inputs)


@dataclass(frozen=True, kw_only=True)
class Own(Statistic):
    """A user's function of vectors that have this `size`."""

    _hint: ClassVar[str] = ""
    """A likely cause of a null that is not finite."""

    size: int
    programs: dict[np.dtype, Traced] = field(compare=False)
    """The function in each precision in which it can be traced."""
    fingerprint: Hashable = field(init=False)
    """What the programs compute. It stands for them wherever programs are cached."""
    proven: bool = False
    """Whether the function is known to suit float32, and so needs no trial."""
    weighted_sum: bool = False
    """Whether it is known to be a weighted sum of the gaps, which no one of them can move far."""

    def __post_init__(self) -> None:
        prints = tuple((dtype, program.fingerprint()) for dtype, program in self.programs.items())
        object.__setattr__(self, "fingerprint", prints)  # the dataclass is frozen

    @property
    def reads_gaps(self) -> bool:
        return not self.weighted_sum

    @property
    def concrete(self) -> bool:
        """Whether the function can be run now."""
        return all(program.concrete for program in self.programs.values())

    def values_of(self, *inputs: np.ndarray) -> np.ndarray:
        """The function of each row of its inputs, computed now, in their own precision."""
        device = cpu_device()
        with float64():
            # The arrays that the function closed over would draw it to their own device.
            program = jax.device_put(self.programs[inputs[0].dtype], device)
            return np.asarray(compiled(_each_row, device.platform)(program, inputs), np.float64)

    @abstractmethod
    def trial(self, logs: np.ndarray, xi: float, dtype: np.dtype) -> np.ndarray:
        """The values that a simulation in this precision would give for some complete samples.

        They come as the logarithms of their ordered times, ``(samples, size)``.
        """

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
                f"from the reference{self._hint}{advice if values.dtype == SINGLE else ''}"
            )


class OfTimes(Own):
    """A function of a sorted, complete sample. It sees the times over their largest."""

    @staticmethod
    def of(name: str, function: Function, size: int, dtype: DTypeLike) -> "OfTimes":
        """A statistic for samples of this size and precision, if the function can be one."""
        own = OfTimes((name,), size=size, programs=in_each_precision(name, function, [size], dtype))
        # One that reads a traced value cannot be run yet. Its test is valid all the same.
        if own.concrete:
            _check_scale(own)
        return own

    def trial(self, logs: np.ndarray, xi: float, dtype: np.dtype) -> np.ndarray:
        rounded = logs.astype(dtype)
        times = np.exp(rounded - rounded[:, -1:])
        ranks = np.cumsum(logs > np.roll(logs, 1, axis=1), axis=1)
        return self.values_of(kept_apart(times.T, ranks.T, CPU).T)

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


@lru_cache(256)
def _check_scale(own: OfTimes) -> None:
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
