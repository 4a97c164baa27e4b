"""The sample size that reaches a power."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any, TypedDict, Unpack, overload

import numpy as np
from jax.typing import DTypeLike

from iorjax import _checks as checks
from iorjax._choices import Against, Rounding, TieRule
from iorjax._host.input import Rng
from iorjax._host.settings import seed_of
from iorjax._laws.family import FamilyLike
from iorjax._limits import MAX_SIZE
from iorjax._messages import Argument, Message
from iorjax._runtime.devices import float64
from iorjax._statistics.choice import Choice, One, Several, Size, Wanted
from iorjax.numpy._studies.power import power as power_of  # `sample_size` has an argument `power`

_FIRST_SIZE = 32
"""Where the search begins."""


def _smallest_size(power_at: Callable[[int], float], target: float, low: int, most: int) -> int:
    """The size above `low` at which a rising power reaches its target: double, then bisect."""
    high = min(max(_FIRST_SIZE, 2 * low), most)
    while (reached := power_at(high)) < target:
        if high == most:
            advice = "; the distribution may lie in the family or close to it, or else raise "
            limit = Argument("max_size", most)
            fault = f"the power is only {reached:.3f} at "
            raise ValueError(Message(fault, limit, advice, Argument("max_size")))
        low = high
        high = min(2 * high, most)
    while high - low > max(1, high // 200):  # finer steps would only follow the noise
        middle = (low + high) // 2
        if power_at(middle) < target:
            low = middle
        else:
            high = middle
    return high


class _Options(TypedDict, total=False):
    """The other keywords of `sample_size`, for its overloads."""

    significance: float
    max_size: int
    n_resamples: int
    null_resamples: int | None
    stages: int | None
    norm: float
    against: Against
    ties: TieRule
    rounding: Rounding | None
    step: float | None
    censoring: object
    trim: int
    family: FamilyLike
    rng: Rng
    dtype: DTypeLike | None
    progress: bool | None


@overload
def sample_size(
    distribution: object,
    power: float = ...,
    *,
    statistic: One = ...,
    **options: Unpack[_Options],
) -> int: ...
@overload
def sample_size(
    distribution: object, power: float = ..., *, statistic: Several, **options: Unpack[_Options]
) -> dict[str, int]: ...
def sample_size(
    distribution: object,
    power: float = 0.8,
    *,
    statistic: Wanted = "kt",
    significance: float = 0.05,
    max_size: int = 10_000,
    n_resamples: int = 10_000,
    null_resamples: int | None = None,
    stages: int | None = None,
    norm: float = math.inf,
    against: Against = "ecdf",
    ties: TieRule = "spread",
    rounding: Rounding | None = None,
    step: float | None = None,
    censoring: object = None,
    trim: int = 0,
    family: FamilyLike = "ior",
    rng: Rng = None,
    dtype: DTypeLike | None = None,
    progress: bool | None = None,
) -> Any:
    """The sample size at which a test reaches a power against one distribution.

    It is found by doubling and then bisecting, with one seed throughout, so it has the Monte
    Carlo error of `power`: a few per cent by default.

    Args:
        power: The rejection rate to reach, above `significance` and below 1.
        statistic: As in `power`. A tuple gives a dictionary of sizes by name. The search starts
            at 32, and your own function must take any size that it reaches.
        max_size: Give up, with an error, if this size is not enough.
        distribution, significance, n_resamples, null_resamples, stages, norm, against, ties,
        rounding, step, censoring, trim, family, rng, dtype, progress: As in `power`.

    Example:
        >>> law = iorjax.distributions.LogLogistic(0.7)
        >>> n = iorjax.numpy.sample_size(law, statistic="ks", significance=0.1, rng=0)
        >>> print(round(n, -1))
        50
    """
    with float64():
        size = Size(_FIRST_SIZE, _FIRST_SIZE)
        chosen = Choice.of(statistic or (), norm, against, family, size, np.float64)
    target = checks.level("power", power)
    level = checks.level("significance", significance)
    if np.ndim(target) or np.ndim(level) or target <= level:
        raise ValueError("power and significance must be single numbers, with power the larger")
    too_few = max(1, *(one.fewest - 1 for one in chosen.statistics))
    low = checks.whole_number("trim", trim, 0) + too_few
    max_size = checks.whole_number("max_size", max_size, low + 1, MAX_SIZE)
    seed = seed_of(rng)

    @cache
    def results_at(n: int) -> Any:
        return power_of(
            distribution,
            n,
            statistic=statistic,
            significance=significance,
            n_resamples=n_resamples,
            null_resamples=null_resamples,
            stages=stages,
            norm=norm,
            against=against,
            ties=ties,
            rounding=rounding,
            step=step,
            censoring=censoring,
            trim=trim,
            family=family,
            rng=seed,
            dtype=dtype,
            progress=progress,
        )

    def achieved(name: str, n: int) -> float:
        result = results_at(n)[name] if chosen.several else results_at(n)
        if np.size(result.power) != 1:
            raise ValueError(
                "sample_size takes one distribution and one family, not arrays of them"
            )
        return result.power.item()

    search = partial(_smallest_size, target=target, low=low, most=max_size)
    return chosen.answer({name: search(partial(achieved, name)) for name in chosen.names})
