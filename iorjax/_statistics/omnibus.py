"""The omnibus statistic: the multiscale statistic's windows, and terms for sudden steps.

A window averages over its stages, and its knots are coarse at the ends, so it misses one drop among
the last few failures. A *triple* of knots compares the time before its middle knot with the time
after it, as two gamma variables. A concave transform of time can only lower that ratio, so the
multiscale test's proofs carry over. See docs/method.md, whose letters are used here.
"""

from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from iorjax._arrays import elementary
from iorjax._arrays.arithmetic import larger, smaller
from iorjax._arrays.lanes import following, row_numbers, take_rows
from iorjax._arrays.native import scan
from iorjax._arrays.paths import Path
from iorjax._arrays.sweeps import Results, Running, fused, sweep
from iorjax._core.family import FamilyLike, Reference
from iorjax._core.gather import gather
from iorjax._core.stages import Stages
from iorjax._core.table import LifeTable
from iorjax._limits import FEWEST_ROWS
from iorjax._statistics.multiscale import KNOTS, Multiscale
from iorjax._statistics.protocol import DETAILS, AtKnots, Statistic, Values, of_records
from iorjax._types import Count

_WEIGHT = 15
"""Of the triples' mean, beside the windows' sum."""
_SHORT = 3000
"""Up to this many rows t₁ is at most 32, so that six powers of two will do."""
_FAR = 60.0
"""An exponent past which exp(x) + 1 is exp(x), and which float32 still holds."""


class _FinerKnots(NamedTuple):
    """The multiscale knots, and k and m − k for the small ones of so many `powers` of two."""

    powers: int

    def knots(self, rows: Count, xp: ModuleType = jnp) -> Any:
        coarse = KNOTS.knots(rows, xp)
        m = coarse[-1:]
        k = 2 ** np.arange(self.powers, dtype=np.int32)[:, None]
        fits = (4 * k <= m) & ((k <= 4) | (k < 2 * coarse[1:2]))
        added = xp.where(fits, k, m), xp.where(fits, m - k, m)
        knots = xp.sort(xp.concatenate([coarse, *added]), axis=0)
        inner = xp.where(knots[1:] == knots[:-1], m, knots[1:])
        return xp.concatenate([knots[:1], xp.sort(inner, axis=0)])


def _log_sum(a: Array, b: Array) -> Array:
    """log(exp(a) + exp(b)). With a large ξ, times span more than a float can hold."""
    both = (a > -jnp.inf) & (b > -jnp.inf)
    high = larger(a, b)
    low = jnp.where(a > b, b, a)
    return high + jnp.where(both, elementary.softplus(jnp.where(both, low - high, 0)), 0)


def _all_sums(logs: Array) -> Array:
    """Row `_place(i, l)` has the logarithm of the time from knot i to knot l. None cancels."""

    def extend(sums: Array, _: object) -> tuple[Array, Array]:
        return _log_sum(logs, following(sums, -jnp.inf)), sums

    _, sums = scan(extend, logs, np.arange(len(logs), dtype=np.int32))
    return sums.reshape(-1, logs.shape[1])


def _moments(stages: Stages, first: np.ndarray, last: np.ndarray) -> list[Array]:
    """Σ 1/r and Σ 1/r² between each of these pairs of knots."""
    stage = np.arange(len(stages.mean))
    inside = ((first[:, None] <= stage) & (stage < last[:, None])).astype(stages.mean.dtype)
    return [jnp.dot(inside, a, precision="highest") for a in (stages.mean, stages.variance)]


def _place(first: Any, last: Any, stages: int) -> Any:
    return (last - first - 1) * stages + first


def _triples(stages: int) -> np.ndarray:
    """i, j and l as numbers of knots, and the l that comes before, for each triple of so many."""
    reaches = [4**power for power in range(4)]
    triples = []
    for j in range(1, stages):
        lasts = sorted({min(j + reach, stages) for reach in reaches})
        for i in {max(j - reach, 0) for reach in reaches}:
            triples += [(i, j, *pair) for pair in zip(lasts, [j, *lasts], strict=False)]
    return np.array(triples, np.int32).T


class _Gammas(NamedTuple):
    """What the numbers at risk say of each triple."""

    log_u: Array
    """With log ξ added, if ξ is positive."""
    log_divisor: Array
    """That of ρ: log ξB, or else log v."""
    least: Array
    """The smaller of the shapes p and q."""
    share: Array
    """That over p + q."""
    sign: Array
    """1 if it is q, and −1 if it is p."""


def _gammas(_: Running, xi: Array, real: Array, *moments: Array) -> Results:
    """A triple's, from A, V, B and W."""
    a, v, b, w = (jnp.where(real, moment, 1) for moment in moments)
    positive = xi > 0
    # log(u/A), and the same of B. All is in logarithms, since v overflows when ξ is large.
    log_a, log_b = (jnp.log(elementary.scaled_expm1(-xi, h) / h) for h in (a, b))
    log_alpha = -xi * a - log_a
    log_beta = -log_b
    log_p = jnp.log(a * a / v) - 2 * log_alpha + jnp.where(positive, 2 * log_beta, 0)
    log_q = jnp.log(b * b / w) - jnp.where(positive, 0, 2 * log_beta)
    factor = jnp.where(positive, xi, 1)
    gammas = _Gammas(
        log_u=jnp.log(factor * a) + log_a,
        log_divisor=jnp.log(factor * b) + jnp.where(positive, 0, log_b + xi * b),
        least=jnp.exp(smaller(log_p, log_q)),
        share=1 / (1 + jnp.exp(smaller(jnp.abs(log_p - log_q), _FAR / 1.5))),
        sign=jnp.where(log_q < log_p, 1, -1).astype(a.dtype),
    )
    return gammas, ()


def _evidence(before: Array, after: Array, gammas: _Gammas, xi: Array, increasing: bool) -> Array:
    """Each triple's, from the logarithms of the times before and after its middle knot."""
    ordinary = (before > -jnp.inf) & (after > -jnp.inf)
    log = jnp.where(ordinary, after - before, 0) + gammas.log_u
    bends = (xi > 0) & (log > -_FAR)
    log = jnp.where(bends, elementary.log(elementary.softplus(jnp.where(bends, log, 0))), log)
    log_ratio = log - gammas.log_divisor
    # (p + q) log((p + qρ)/(p + q)) − q log ρ is the same for q, p and 1/ρ. Of those two forms,
    # the one that the smaller shape leads does not cancel.
    t = gammas.sign * log_ratio
    share = gammas.share
    near = smaller(t, _FAR)
    mixed = elementary.log1p(share * elementary.expm1(near)) + (t - near)
    departs = log_ratio > 0 if increasing else log_ratio < 0
    evidence = jnp.where(departs, larger(gammas.least * (mixed * (1 / share) - t), 0), 0)
    # Ties can leave no time on one side, which is all the evidence there can be, or none.
    one_sided = after > before if increasing else after < before
    return jnp.where(ordinary, evidence, jnp.where(one_sided, jnp.inf, 0))


def _term(increasing: bool, running: Running, *row: Any) -> Results:
    before, after, gammas, log_weight, xi, windows = row
    term = _evidence(before, after, gammas, xi, increasing) + log_weight
    term = jnp.where(log_weight > -jnp.inf, term, -jnp.inf)
    return term, running.largest(larger(term, windows))


def _relative(term: Array, top: Array) -> Array:
    return jnp.exp(jnp.where(top < jnp.inf, term - top, 0))


def _share(running: Running, term: Array, top: Array) -> Results:
    return (), running.total(_relative(term, top))


class Omnibus(Statistic):
    """Each window and each triple is a term of its sum."""

    provides: ClassVar = {"omnibus": ()}
    fewest = FEWEST_ROWS
    closing = evened = locates = True
    knots = _FinerKnots(19)  # enough for 2²⁴ rows
    width = 2048

    def sized(self, rows: int) -> Statistic:
        return (_ShortOmnibus if rows <= _SHORT else Omnibus)(self.names, paired=self.paired)

    def if_rounded(self, table: LifeTable, reference: Reference) -> LifeTable:
        # A lone failure at age 0 is not spread, and the first triple would read it as infinite
        # evidence. It was rounded, by a step that may reach the next failure: put it halfway.
        if not reference.increasing:
            return table
        spacing = table.spacing
        row = row_numbers(len(table.spacing))
        halved = (row < 2) & (table.time[:1] == 0)
        return table._replace(spacing=jnp.where(halved, spacing[1:2] / 2, spacing))

    def bind(self, view: AtKnots, path: Path) -> Callable[[Array], Values]:
        knots, mean, variance = view.stages
        reference = view.reference
        count = len(mean)
        xi = reference.shape_parameter(mean)
        first, middle, last, previous_last = _triples(count)
        sides = _place(first, middle, count), _place(middle, last, count)
        # Spare knots repeat the last, so a triple counts only if it adds a stage that is real.
        real = knots[previous_last] < knots[-1:]
        number = jnp.sum(real, axis=0, keepdims=True, dtype=mean.dtype)
        log_weights = jnp.where(real, jnp.log(_WEIGHT / jnp.maximum(number, 1)), -jnp.inf)

        moments = *_moments(view.stages, first, middle), *_moments(view.stages, middle, last)
        gammas = sweep(_gammas, path, xi, real, *moments)[0]

        # The multiscale statistic's stages are runs of ours.
        coarse = KNOTS.knots(knots[-1])
        numbers = jnp.sum(knots[:, None] < coarse[None], axis=0, dtype=jnp.int32)
        inside = (coarse[None, :-1] <= knots[:-1, None]) & (knots[:-1, None] < coarse[None, 1:])
        sums = (jnp.sum(jnp.where(inside, a[:, None], 0), axis=0) for a in (mean, variance))
        stages = Stages(coarse, *sums)
        of_windows = Multiscale(("multiscale",)).bind(AtKnots(stages, reference), path)

        def values(logs: Array) -> Values:
            sums = fused(_all_sums, path, logs)
            joined = take_rows(sums, _place(numbers[:-1], numbers[1:], count))
            windows = of_windows(jnp.where(stages.sizes > 0, joined, -jnp.inf))
            before, after = (sums[side] for side in sides)
            inputs = before, after, gammas, log_weights, xi, windows["multiscale"]
            terms, top = sweep(partial(_term, reference.increasing), path, *inputs)
            # log Σ exp(term), with the largest taken out.
            top = lax.stop_gradient(top)
            total = sweep(_share, path, terms, top)[1] + _relative(windows["multiscale"], top)
            value = top + jnp.log(total)
            own = knots[first].astype(logs.dtype), knots[last].astype(logs.dtype), terms
            details = zip(DETAILS, own, strict=True)
            return {"omnibus": value} | {k: jnp.vstack([windows[k], a]) for k, a in details}

        return values


class _ShortOmnibus(Omnibus):
    """The same numbers for a short table, from a third of the work."""

    knots = _FinerKnots(6)
    width = 512


def omnibus_statistic(
    x: ArrayLike,
    *,
    event: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    start: ArrayLike | None = None,
    trim: int = 0,
    family: FamilyLike = "ior",
) -> Array:
    """The omnibus statistic, with ties kept: the evidence of a slow or a sudden departure.

    It adds terms for sudden steps to `multiscale_statistic`, and like that needs four failures, or
    three and time on test after them. Censored data are evened first. The construction is this
    package's own: see docs/method.md.

    Args:
        x: Lifetimes, ``(..., n)``, in any order.
        event, entry, start, trim, family: As in `ttt`.

    Returns:
        ``(...)``, from log 16 up. Kept ties can make it infinite.

    Example:
        >>> print(f"{iorjax.omnibus_statistic(jnp.array([1.0, 2, 3, 4, 50, 60])):.4f}")
        3.2871
    """
    records, dtype = gather(x, event=event, entry=entry, start=start, trim=trim, family=family)
    statistic = Omnibus(("omnibus",))
    statistic.check_rows(records.times.shape[-1] - int(records.trim))
    return of_records(records, statistic)["omnibus"].astype(dtype)
