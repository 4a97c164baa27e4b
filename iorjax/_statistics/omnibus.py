"""The omnibus statistic: the multiscale statistic's windows, and terms for sudden steps.

A window averages over its stages, and its knots are coarse at the ends, so it misses one drop among
the last few failures. A *triple* of knots compares the time before its middle knot with the time
after it, as two gamma variables. A concave transform of time can only lower that ratio, so the
multiscale test's proofs carry over. See docs/method.md, whose letters are used here.
"""

from collections.abc import Callable
from functools import cache, partial
from types import ModuleType
from typing import Any, ClassVar, NamedTuple, Unpack

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from iorjax._arrays import elementary
from iorjax._arrays.arithmetic import larger, smaller
from iorjax._arrays.lanes import following, take_rows
from iorjax._arrays.native import scan
from iorjax._arrays.paths import Path
from iorjax._arrays.sweeps import Results, Running, fused, row_by_row, sweep
from iorjax._choices import FEWEST_ROWS
from iorjax._laws.family import Reference
from iorjax._options import with_options
from iorjax._samples.gather import ExactSample, gather
from iorjax._samples.stages import Stages, with_knots
from iorjax._samples.table import LifeTable
from iorjax._statistics.multiscale import Multiscale
from iorjax._statistics.protocol import DETAILS, AtKnots, Statistic, Values, of_records
from iorjax._statistics.windows import KNOTS
from iorjax._types import A, Count, namespace, on_host

_WEIGHT = 15
"""The weight of the triples' mean, which is added to the windows' sum."""
_SHORT = 3000
"""Up to this many rows t₁ is at most 32, so that six powers of two will do."""
_FAR = 60.0
"""An exponent past which exp(x) + 1 is exp(x), and which float32 still holds."""


class _FinerKnots(NamedTuple):
    """The multiscale knots, and k and m − k for each small k among the first `powers` of two."""

    powers: int

    def knots(self, rows: Count, xp: ModuleType = jnp) -> Any:
        coarse = KNOTS.knots(rows, xp)
        m = coarse[-1:]
        k = 2 ** np.arange(self.powers, dtype=np.int32)[:, None]
        fits = (4 * k <= m) & ((k <= 4) | (k < 2 * coarse[1:2]))
        near_start = xp.where(fits, k, m)
        near_end = xp.where(fits, m - k, m)
        return with_knots(coarse, near_start, near_end)


def _log_sum(a: Array, b: Array) -> Array:
    """log(exp(a) + exp(b)). With a large ξ, times span more than a float can hold."""
    both = (a > -jnp.inf) & (b > -jnp.inf)
    high = larger(a, b)
    low = jnp.where(a > b, b, a)
    difference = jnp.where(both, low - high, 0)
    return high + jnp.where(both, elementary.softplus(difference), 0)


def _all_sums(path: Path, logs: Array) -> Array:
    """The logarithm of the time from each knot i to each later knot l, in row `_place(i, l)`.

    Each is added up from its own stages, since a difference of running sums could cancel.
    """

    def extend(sums: Array, _: object) -> tuple[Array, Array]:
        return _log_sum(logs, following(sums, -jnp.inf)), sums

    _, sums = scan(extend, logs, np.arange(len(logs), dtype=np.int32), unroll=not path.sequential)
    return sums.reshape(-1, logs.shape[1])


def _moments(stages: Stages, first: np.ndarray, last: np.ndarray) -> list[Array]:
    """Σ 1/r and Σ 1/r² between each of these pairs of knots."""
    stage = np.arange(len(stages.mean))
    inside = ((first[:, None] <= stage) & (stage < last[:, None])).astype(stages.mean.dtype)
    dot = np.dot if on_host(stages) else partial(jnp.dot, precision="highest")
    return [dot(inside, a) for a in (stages.mean, stages.variance)]


def _place(first: A, last: A, stages: int) -> A:
    """The row of `_all_sums` that holds the time between two knots."""
    return (last - first - 1) * stages + first


@cache
def _triples(stages: int) -> np.ndarray:
    """Four rows of knot numbers, with a column for each triple.

    The first three are the triple's first, middle and last knot. The fourth is the last knot of
    the next shorter triple, or the middle knot if there is none.
    """
    reaches = [4**power for power in range(4)]
    triples = []
    for middle in range(1, stages):
        firsts = {max(middle - reach, 0) for reach in reaches}
        lasts = sorted({min(middle + reach, stages) for reach in reaches})
        previous_lasts = [middle, *lasts[:-1]]
        for first in firsts:
            for last, previous_last in zip(lasts, previous_lasts, strict=True):
                triples.append((first, middle, last, previous_last))
    return np.array(triples, np.int32).T


class _Gammas(NamedTuple):
    """What the numbers at risk say of each triple."""

    log_u: Array
    """log u, with log ξ added if ξ is positive."""
    log_divisor: Array
    """The logarithm of ρ's denominator, which is ξB if ξ is positive, and otherwise v."""
    least: Array
    """The smaller of the shapes p and q."""
    share: Array
    """The smaller shape divided by p + q."""
    sign: Array
    """1 if the smaller shape is q, and −1 if it is p."""


def _gammas(xi: Array, real: Array, *moments: Array) -> _Gammas:
    """The two gamma variables of a triple, from its `moments` A, V, B and W."""
    xp = namespace(real)
    a, v, b, w = (xp.where(real, moment, 1) for moment in moments)
    positive = xi > 0
    # log(u/A), and that formula with B for A. A large ξ would overflow v, so keep logarithms.
    log_a, log_b = (xp.log(elementary.scaled_expm1(-xi, h) / h) for h in (a, b))
    log_alpha = -xi * a - log_a
    log_beta = -log_b
    log_p = xp.log(a * a / v) - 2 * log_alpha + xp.where(positive, 2 * log_beta, 0)
    log_q = xp.log(b * b / w) - xp.where(positive, 0, 2 * log_beta)
    factor = xp.where(positive, xi, 1)
    return _Gammas(
        log_u=xp.log(factor * a) + log_a,
        log_divisor=xp.log(factor * b) + xp.where(positive, 0, log_b + xi * b),
        least=xp.exp(smaller(log_p, log_q)),
        share=1 / (1 + xp.exp(smaller(abs(log_p - log_q), _FAR / 1.5))),
        sign=xp.where(log_q < log_p, 1, -1).astype(a.dtype),
    )


def _evidence(before: Array, after: Array, gammas: _Gammas, xi: Array, sign: Array) -> Array:
    """Each triple's evidence, from the log of the time `before` and `after` its middle knot."""
    ordinary = (before > -jnp.inf) & (after > -jnp.inf)
    log_y = jnp.where(ordinary, after - before, 0) + gammas.log_u
    # For a positive ξ that is log ξy, and ρ's numerator is log(1 + ξy), or just ξy if it is tiny.
    bends = (xi > 0) & (log_y > -_FAR)
    bent = elementary.softplus(jnp.where(bends, log_y, 0))
    log_numerator = jnp.where(bends, elementary.log(bent), log_y)
    log_ratio = log_numerator - gammas.log_divisor
    # (p + q) log((p + qρ)/(p + q)) − q log ρ is the same for q, p and 1/ρ. Of those two forms,
    # the one that the smaller shape leads does not cancel.
    t = gammas.sign * log_ratio
    share = gammas.share
    near = smaller(t, _FAR)
    mixed = elementary.log1p(share * elementary.expm1(near)) + (t - near)
    departs = sign * log_ratio > 0
    log_likelihood_ratio = gammas.least * (mixed * (1 / share) - t)
    evidence = jnp.where(departs, larger(log_likelihood_ratio, 0), 0)
    # Ties can leave no time on one side, which is all the evidence there can be, or none.
    one_sided = sign * after > sign * before
    return jnp.where(ordinary, evidence, jnp.where(one_sided, jnp.inf, 0))


def _term(
    running: Running,
    before: Array,
    after: Array,
    gammas: _Gammas,
    log_weight: Array,
    xi: Array,
    sign: Array,
    windows: Array,
) -> Results:
    """The logarithm of a triple's term, and the largest of all those and the `windows`' value."""
    term = _evidence(before, after, gammas, xi, sign) + log_weight
    term = jnp.where(log_weight > -jnp.inf, term, -jnp.inf)
    return term, running.largest(larger(term, windows))


def _relative(term: Array, top: Array) -> Array:
    """exp(term − top), or 1 if `top` is infinite, where the difference could be NaN."""
    return jnp.exp(jnp.where(top < jnp.inf, term - top, 0))


def _relative_total(running: Running, term: Array, top: Array) -> Results:
    return (), running.total(_relative(term, top))


def _multiscale_stages(stages: Stages) -> tuple[Stages, Array]:
    """The multiscale stages, each a run of these, and the numbers of the knots between them."""
    knots = stages.knots
    xp = namespace(knots)
    coarse = KNOTS.knots(knots[-1], xp)
    numbers = xp.sum(knots[:, None] < coarse[None], axis=0, dtype=np.int32)
    inside = (coarse[None, :-1] <= knots[:-1, None]) & (knots[:-1, None] < coarse[None, 1:])
    mean = xp.sum(xp.where(inside, stages.mean[:, None], 0), axis=0)
    variance = xp.sum(xp.where(inside, stages.variance[:, None], 0), axis=0)
    return Stages(coarse, mean, variance), numbers


class _Constants(NamedTuple):
    """What the design and the class say of the windows and the triples."""

    windows: AtKnots
    """The multiscale statistic's view."""
    places: Array
    """For each multiscale stage, the row of `_all_sums` that holds its time."""
    gammas: _Gammas
    log_weights: Array
    """The logarithm of each triple's weight, which is −∞ if it has no term."""
    used: Array
    """The triples from this one on have no term."""
    xi: Array
    sign: Array


_WINDOWS = Multiscale(("multiscale",))


class Omnibus(Statistic):
    """The logarithm of a sum that has a term for each window and each triple."""

    provides: ClassVar = {"omnibus": ()}
    fewest = FEWEST_ROWS
    closing = True
    evened = True
    locates = True
    knots = _FinerKnots(19)  # enough for 2²⁴ rows
    width = 2048

    def sized(self, rows: int) -> Statistic:
        kind = _ShortOmnibus if rows <= _SHORT else Omnibus
        return kind(self.names, paired=self.paired)

    def if_rounded(self, table: LifeTable, reference: Reference) -> LifeTable:
        # The first triple would read such a failure as infinite evidence.
        return table.without_lone_zero() if reference.increasing else table

    def constants(self, stages: Stages, xi: Array, sign: Array, path: Path) -> _Constants:
        knots = stages.knots
        xp = namespace(knots)
        count = len(stages.mean)
        first, middle, last, previous_last = _triples(count)
        # Spare knots repeat the last, so a triple counts only if it adds a stage that is real.
        real = knots[previous_last] < knots[-1:]
        number = xp.sum(real, axis=0, keepdims=True, dtype=stages.mean.dtype)
        log_weights = xp.where(real, xp.log(_WEIGHT / xp.maximum(number, 1)), -xp.inf)
        numbers = np.arange(1, len(real) + 1, dtype=np.int32)[:, None]
        used = xp.max(xp.where(real, numbers, 1))

        moments_before = _moments(stages, first, middle)
        moments_after = _moments(stages, middle, last)
        gammas = row_by_row(_gammas, path, xi, real, *moments_before, *moments_after)

        coarse, ends = _multiscale_stages(stages)
        windows = AtKnots(coarse, _WINDOWS.constants(coarse, xi, sign, path))
        places = _place(ends[:-1], ends[1:], count)
        return _Constants(windows, places, gammas, log_weights, used, xi, sign)

    def bind(self, view: AtKnots, path: Path) -> Callable[[Array], Values]:
        knots = view.stages.knots
        coarse, places, gammas, log_weights, used, xi, sign = view.constants
        count = len(view.stages.mean)
        first, middle, last, _ = _triples(count)
        of_windows = _WINDOWS.bind(coarse, path)

        def values(logs: Array) -> Values:
            sums = fused(partial(_all_sums, path), path, logs)
            coarse_logs = take_rows(sums, places)
            windows = of_windows(jnp.where(coarse.stages.sizes > 0, coarse_logs, -jnp.inf))
            multiscale = windows["multiscale"]

            before = sums[_place(first, middle, count)]
            after = sums[_place(middle, last, count)]
            inputs = before, after, gammas, log_weights, xi, sign, multiscale
            terms, top = sweep(_term, path, *inputs, used=used)

            # log Σ exp(term), with the largest taken out.
            top = lax.stop_gradient(top)
            _, total = sweep(_relative_total, path, terms, top, used=used)
            total += _relative(multiscale, top)
            value = top + jnp.log(total)

            triples = {
                "first": knots[first].astype(logs.dtype),
                "last": knots[last].astype(logs.dtype),
                "term": jnp.where(log_weights > -jnp.inf, terms, -jnp.inf),
            }
            details = {part: jnp.vstack([windows[part], triples[part]]) for part in DETAILS}
            return {"omnibus": value} | details

        return values


class _ShortOmnibus(Omnibus):
    """The omnibus statistic with fewer spare knots: a short table needs a third of the work."""

    knots = _FinerKnots(6)
    width = 512


@with_options
def omnibus_statistic(x: ArrayLike, **options: Unpack[ExactSample]) -> Array:
    """The omnibus statistic, with ties kept: the evidence of a slow or a sudden departure.

    It adds terms for sudden steps to `multiscale_statistic`, and like that needs four failures, or
    three and time on test after them. Censored data are evened first. The construction is this
    package's own: see docs/method.md.

    Args:
        x: Lifetimes, ``(..., n)``, in any order.

    Returns:
        ``(...)``, from log 16 up. Kept ties can make it infinite.

    Example:
        >>> print(f"{iorjax.omnibus_statistic(jnp.array([1.0, 2, 3, 4, 50, 60])):.4f}")
        3.2871
    """
    records, dtype = gather(x, **options)
    return of_records(records, Omnibus(("omnibus",))).astype(dtype)
