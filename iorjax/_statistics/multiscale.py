"""The multiscale statistic: an average likelihood ratio over all windows. See docs/method.md."""

from collections.abc import Callable
from functools import partial
from typing import ClassVar, NamedTuple, Unpack

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from iorjax._arrays import elementary
from iorjax._arrays.native import scan
from iorjax._arrays.paths import Path
from iorjax._arrays.sweeps import fused
from iorjax._choices import FEWEST_ROWS
from iorjax._options import with_options
from iorjax._samples.gather import ExactSample, gather
from iorjax._samples.stages import Stages
from iorjax._statistics.protocol import AtKnots, Statistic, Values, of_records
from iorjax._statistics.windows import KNOTS, Growth, Window, windows_of

_STAGES = KNOTS.stages


def _chains() -> np.ndarray:
    """The first and the last stage of every window, as ``(2, windows, chains)``.

    A window extends the one before it by a stage. Pairing an early first stage with a late one
    makes 8 chains of 17 windows, which advance side by side.
    """
    chains = []
    for early in range(_STAGES // 2):
        late = _STAGES - 1 - early
        from_early = [(early, last) for last in range(early, _STAGES)]
        from_late = [(late, last) for last in range(late, _STAGES)]
        chains.append(from_early + from_late)
    return np.array(chains, np.int32).T


_CHAINS = _chains()
_FIRST, _LAST = _CHAINS.reshape(2, -1)
"""Each window's first and last stage. A window of a single stage has no term."""


def _evidence(growth: Growth, window: Window) -> Array:
    """max(z, 0)²/2 for a window. A ratio of 0/0 is no evidence."""
    z = growth.score(window)
    evidence = jnp.where((z > 0) & (growth.gains < jnp.inf), z * z / 2, 0)
    return jnp.where((growth.gains == jnp.inf) & (window.deviation > 0), jnp.inf, evidence)


class _Chain(NamedTuple):
    """What a window hands to the next."""

    growth: Growth
    top: Array
    """The largest term so far."""


def _extend(chain: _Chain, step: tuple[Window, Array]) -> tuple[_Chain, Array]:
    """Advance a chain to its next window, and give the logarithm of that window's term."""
    window, log_spacing = step
    growth = chain.growth.extended(window, log_spacing)
    term = _evidence(growth, window) + window.log_prior
    term = jnp.where(window.log_prior > -jnp.inf, term, -jnp.inf)
    top = lax.stop_gradient(lax.max(term, chain.top))
    return _Chain(growth, top), term


def _fold(
    path: Path, combine: Callable[[Array, Array], Array], values: Array, first: float
) -> Array:
    """Reduce the first axis. On a CPU it is a loop, since a native function has no reduction."""
    if not path.sequential:
        return lax.reduce(values, np.array(first, values.dtype), combine, [0])
    start = jnp.full_like(values[0], first)
    result, _ = scan(lambda so_far, value: (combine(so_far, value), ()), start, values)
    return result


def _value_and_terms(path: Path, logs: Array, in_rows: Window) -> tuple[Array, Array]:
    """The statistic, and the logarithm of each window's term in its sum."""
    _, last = _CHAINS
    windows = Window._make(a.reshape(*last.shape, -1) for a in in_rows)
    zeros = jnp.zeros_like(windows.weight[0] + logs[:1])
    start = _Chain(Growth(zeros, zeros), top=zeros - jnp.inf)
    # For one sample, unrolling would cost seconds of compiling and save less than a millisecond.
    unroll = not path.sequential and logs.shape[1] > 1
    end, terms = scan(_extend, start, (windows, logs[last]), unroll=unroll)

    # log Σ exp(term), with the largest taken out.
    top = _fold(path, lax.max, end.top, -np.inf)[None]
    shares = jnp.exp(jnp.where(jnp.isinf(top)[None], 0, terms - top[None]))
    of_each_chain = _fold(path, lax.add, shares, 0)
    value = top + elementary.log(_fold(path, lax.add, of_each_chain, 0)[None])
    return value, terms.reshape(len(_FIRST), -1)


class Multiscale(Statistic):
    """The logarithm of a sum that has a term for each window."""

    provides: ClassVar = {"multiscale": ()}
    fewest = FEWEST_ROWS
    closing = True
    locates = True
    knots = KNOTS

    def constants(self, stages: Stages, xi: Array, sign: Array, path: Path) -> Window:
        return fused(partial(windows_of, _CHAINS), path, stages, xi, sign)

    def bind(self, view: AtKnots, path: Path) -> Callable[[Array], Values]:
        def values(logs: Array) -> Values:
            value, terms = fused(partial(_value_and_terms, path), path, logs, view.constants)
            knots = view.stages.knots.astype(logs.dtype)
            ends = {"first": knots[_FIRST], "last": knots[_LAST + 1]}
            return {"multiscale": value, "term": terms} | ends

        return values


@with_options
def multiscale_statistic(x: ArrayLike, **options: Unpack[ExactSample]) -> Array:
    """The multiscale statistic, with ties kept: the evidence against a family, over many ranges.

    It is the logarithm of a weighted sum of likelihood ratios, one for each of up to 120 ranges of
    age. Time on test after the last failure counts as one more failure. It needs four of those,
    and is NaN with fewer. The construction is this package's own: see docs/method.md.

    Args:
        x: Lifetimes, ``(..., n)``, in any order.

    Returns:
        ``(...)``, from 0 up. Kept ties can make it infinite.

    Example:
        >>> print(f"{iorjax.multiscale_statistic(jnp.array([1.0, 2, 3, 4, 50, 60])):.4f}")
        0.9723
    """
    records, dtype = gather(x, **options)
    return of_records(records, Multiscale(("multiscale",))).astype(dtype)
