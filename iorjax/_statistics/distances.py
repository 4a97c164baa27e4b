"""KT and KS, together since one hull serves both.

KT (paper, section 4.1) says how far the transform is from being concave.

    KT = sup |T̄ₙ − (T̄ₙ)cx| = max over i of |i/n − (T̄ₙ)cx(T̄ₙ⁻¹(i/n))|

T̄ₙ is the inverse of the scaled transform, and cx takes its greatest convex minorant. With the axes
swapped, that minorant is the concave majorant of the transform itself, and the vertical gap is a
horizontal one, which no scaling of the heights changes. So KT uses the hull that the estimate uses.

Over row j the transform rises by Dⱼ in a run of 1/n. The majorant has slope sⱼ there, so it gains
that height in a run of Dⱼ/sⱼ: the row's *width*. The gap at failure i is Σ_{j≤i} (1/n − Dⱼ/sⱼ).

KS (paper, section 4.2) says how far the estimate is from the empirical CDF.

    KS = sup |Fₙ(x) − F̃ₙ(x)|, where F̃ₙ = Λ̃/(1 + Λ̃) is the estimate of section 3

Between failures Fₙ is constant and F̃ₙ rises, so the supremum is reached on one side of a failure.
There Λ̃ is the running sum of the *steps* of the fitted odds, each a spacing over the hull's slope.
`RiskSet.odds_growth` gives the steps. At the last failure both CDFs jump to 1, so
only the left side counts there.

The modified KS is sup |F̂ₙ − F̃ₙ|, where F̂ₙ takes the transform's own slopes in place of the hull's.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import ClassVar, Generic, NamedTuple, Unpack

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from iorjax._arrays.arithmetic import divide, larger
from iorjax._arrays.elementary import scaled_expm1
from iorjax._arrays.hull import Rises, sweep_hull
from iorjax._arrays.lanes import following, previous
from iorjax._arrays.paths import Path
from iorjax._arrays.power_sums import power_sum
from iorjax._arrays.pytree import exportable_tuple
from iorjax._arrays.sweeps import Running, sweep
from iorjax._laws.family import Reference
from iorjax._options import Metric, Normed, among, with_options
from iorjax._samples.gather import WeightedSample, gather
from iorjax._samples.risk import OddsGrowth
from iorjax._samples.sample import ScaledSample
from iorjax._samples.table import life_table
from iorjax._statistics.protocol import DistanceOptions, EveryRow, Statistic, Values, of_records
from iorjax._stored import public
from iorjax._types import T

BOTH = ("kt", "ks")


def kt_gap(running: Running, run: Array, width: Array, per_unit: Array, increasing: bool) -> Array:
    """The gap at a failure. Runs and widths count units, each of which is a share `per_unit`."""
    excess = run - width if increasing else width - run  # a minorant lies on the other side
    gap = running.sum(excess) * per_unit
    # A short sample is often concave already, and its KT must then be 0 and not rounding error.
    noise = 64 * float(jnp.finfo(gap.dtype).eps) * per_unit
    return jnp.where(gap <= noise, 0, gap)


def ks_gap(fitted: Array, before: Array, jump: Array) -> Array:
    """The gap at a failure, where F̃ₙ is `fitted` and Fₙ makes a `jump` from `before`."""
    above = fitted - before
    return larger(above, jump - above)


def unconstrained_gap(
    running: Running, steps: Array, free_steps: Array, reference: Reference, log_unit: Array
) -> Array:
    """The largest |F̂ₙ − F̃ₙ| within a spacing, for the modified KS of section 4.2.

    F̂ₙ is the estimate with the transform's own slopes, whose odds grow by `free_steps`.
    """
    odds = running.sum(steps)
    free_odds = running.sum(free_steps)

    # Both CDFs are continuous, so the gap is largest at an end or where the densities are equal.
    # That is where 1 + ξΛ̂ = ratio · (1 + ξΛ̃), with ratio = (free_steps/steps)^(ξ/(1+ξ)). Both odds
    # are linear, so it is at one point at most: a share `back` from the spacing's end.
    xi = reference.shape_parameter(odds)
    log_ratio = jnp.log(free_steps / steps) / (1 + xi)
    ratio = jnp.exp(xi * log_ratio)
    offset = scaled_expm1(xi, log_ratio) * jnp.exp(-log_unit)
    back = (free_odds - ratio * odds - offset) / (free_steps - ratio * steps)
    inside = (back > 0) & (back < 1)
    back = lax.stop_gradient(jnp.where(inside, back, 0))  # a small move of a peak changes no gap

    def gap(back: Array | float) -> Array:
        free = reference.cdf(free_odds - back * free_steps, log_unit)
        fitted = reference.cdf(odds - back * steps, log_unit)
        return jnp.abs(free - fitted)

    at_the_ends = jnp.maximum(gap(0.0), gap(1.0))
    return jnp.maximum(at_the_ends, gap(back))


@public("iorjax")
@exportable_tuple
class Statistics(NamedTuple, Generic[T]):
    """One array for each of the paper's two statistics."""

    kt: T
    ks: T


class _KsColumns(NamedTuple):
    """What only KS needs of a risk set."""

    growth: OddsGrowth
    own_width: Array | None
    """The widths that give the unconstrained estimate, if KS is measured against it."""
    before: Array
    jump: Array
    """The empirical CDF's jump, where it counts. It is negated in the last row, which has no
    next slope: a sign costs a loop less than a further array would."""
    log_unit: Array

    @staticmethod
    def of(view: EveryRow, options: DistanceOptions) -> "_KsColumns":
        risk = view.risk
        reference = view.reference
        step = risk.step
        if view.shift is not None:
            # The knot's own unit jumps, and the sample strays by the shift on either side of it.
            step = (1 + 2 * view.shift) / risk.total
        # An increasing family allows an atom at its right end: the last unit, or a tied last
        # failure. The fitted CDF jumps there too, so only the left limit counts.
        jump = jnp.where(reference.increasing & (risk.survivors == 0), 0, step)
        jump = jnp.where(following(risk.weight == 0, True), -jump, jump)
        growth = risk.odds_growth(reference)
        unconstrained_width = None
        if options.against == "unconstrained":
            unconstrained_width = risk.own_width(reference)
        return _KsColumns(growth, unconstrained_width, risk.before, jump, risk.log_unit)


class _GapColumns(NamedTuple):
    """What the gaps need of a risk set. A simulation works it out once."""

    weight: Array
    per_unit: Array
    """One over the total weight, which turns a weight into a share."""
    margin: Array | None
    """In a staged null: what KT's gap gains between the knots."""
    ks: _KsColumns | None
    """None unless KS is wanted, since a loop's inputs are all worked out, used or not."""
    reference: Reference

    @staticmethod
    def of(view: EveryRow, names: tuple[str, ...], options: DistanceOptions) -> "_GapColumns":
        risk = view.risk
        return _GapColumns(
            weight=risk.weight,
            per_unit=1 / risk.total,
            margin=None if view.shift is None else 2 * view.shift / risk.total,
            ks=_KsColumns.of(view, options) if "ks" in names else None,
            reference=view.reference,
        )


def _tied_powers(top: Array, step: Array, count: Array, p: float, name: str) -> Array:
    """Σ gap^p over a tie of `count` units, whose largest gap is `top`.

    From one unit to the next a gap changes by a `step`. KS's may turn, and rise again.
    """
    offset = 0.5 if name == "ks" else 1
    turn = jnp.floor(divide(top, step) + offset)
    falling = jnp.where(count < turn, count, turn)
    lowest = top - jnp.where(falling > 1, falling - 1, 0) * step
    total = power_sum(lowest, step, falling, p)
    if name == "ks":
        total += power_sum((falling + 1) * step - top, step, count - falling, p)
    return jnp.where(top > 0, total, 0)  # as all along a side on which the hull is flat


def _norm(
    view: EveryRow, step: Array, path: Path, p: float, name: str, gap: Array, largest: Array
) -> Array:
    """The Lp norm of one statistic's gaps, each weighted by the empirical CDF's `step`."""
    weights = view.risk.weights

    def moment(running: Running, gap: Array, unit: Array, step: Array) -> tuple[tuple, Array]:
        return (), running.total(step * divide(gap, unit) ** p)

    # Gaps are divided by the largest, so that a high power does not underflow.
    unit = lax.stop_gradient(largest)
    if weights is None:
        _, mean = sweep(moment, path, gap, unit, step, used=view.used)
    else:
        each = divide(step, weights.tied)
        # Along a tie KT's gap to a minorant shrinks. Any other `gap` is the tie's largest.
        shrinks = name == "kt" and not view.reference.increasing
        top = previous(gap, 0) - each if shrinks else gap
        powers = _tied_powers(divide(top, unit), divide(each, unit), weights.tied, p, name)
        terms = jnp.where(weights.tied > 0, each * powers, step * divide(gap, unit) ** p)
        mean = jnp.sum(terms, axis=0, keepdims=True)
    return unit * jnp.where(mean > 0, mean, 1) ** (1 / p)


class Distances(Statistic):
    """KT is a horizontal gap between the transform and its hull, and KS one between two CDFs."""

    provides: ClassVar = {"kt": ("norm",), "ks": ("norm", "against")}
    threaded = True

    def _gaps(
        self, running: Running, risk: _GapColumns, rise: Array, slope: Array, next_slope: Array
    ) -> Values:
        """The gaps at a failure, given the transform's rise and the hull's slope there."""
        real = risk.weight > 0
        sloped = slope > 0
        reference = risk.reference
        # The run that the hull needs for the rise. Where it is flat, it is the transform itself.
        width = jnp.where(sloped, divide(rise, slope), risk.weight)
        gaps = {}
        if "kt" in self.names:
            gap = kt_gap(running, risk.weight, width, risk.per_unit, reference.increasing)
            if risk.margin is not None:
                gap += risk.margin
            gaps["kt"] = jnp.where(real, gap, 0)
        ks = risk.ks
        if ks is None:
            return gaps

        flat = real & ~sloped
        steps = ks.growth.over(width, flat)
        if reference.xi is not None:
            # With a large ξ a width can underflow although the odds still grow: divide last.
            lost = sloped & (width < 1e-30)
            late = divide(ks.growth.over(jnp.where(lost, rise, 0), flat), slope)
            steps = jnp.where(lost, late, steps)
        if ks.own_width is not None:
            free_steps = ks.growth.over(ks.own_width, flat)
            gap = unconstrained_gap(running, steps, free_steps, reference, ks.log_unit)
        else:
            # Where the hull turns flat, ties at the maximum begin, and both CDFs jump.
            atom = reference.increasing and (ks.jump > 0) & (next_slope <= 0)
            fitted = reference.cdf(running.sum(steps), ks.log_unit)
            gap = ks_gap(fitted, ks.before, jnp.where(atom, 0, jnp.abs(ks.jump)))
        return gaps | {"ks": jnp.where(real & sloped, gap, 0)}

    def gaps(
        self, view: EveryRow, path: Path, keep: bool
    ) -> Callable[[Array], tuple[Values, Values]]:
        """A function that gives the gap at each failure, if it is to be kept, and the largest."""
        columns = _GapColumns.of(view, self.names, self.options)
        concave = view.reference.increasing
        used = view.used
        # Differences of sums would lose a row whose weight is tiny.
        known = Rises.NON_NEGATIVE if view.risk.weights is None else Rises.ANY

        def formula(running: Running, risk: _GapColumns, *row: Array) -> tuple[Values, Values]:
            gaps = self._gaps(running, risk, *row)
            kept = gaps if keep else {}
            largest = {name: running.largest(gap) for name, gap in gaps.items()}
            return kept, largest

        def of_rises(rise: Array) -> tuple[Values, Values]:
            return sweep_hull(formula, path, concave, known, rise, columns.weight, columns, used)

        return of_rises

    def bind(self, view: EveryRow, path: Path) -> Callable[[Array], Values]:
        p = self.options.norm
        step = view.risk.step
        weights = view.risk.weights
        if weights is not None and p < math.inf and self.options.against == "unconstrained":
            raise ValueError(
                "with weights, against='unconstrained' needs norm=inf, since its gaps along a tie "
                "have no sum in closed form; give whole weights as counts= in iorjax.numpy"
            )
        gaps_of = self.gaps(view, path, keep=p < math.inf)
        norm = partial(_norm, view, step, path, p)

        def values(rise: Array) -> Values:
            gaps, largest = gaps_of(rise)
            return largest | {name: norm(name, gap, largest[name]) for name, gap in gaps.items()}

        return values


def gap_profiles(sample: ScaledSample, path: Path) -> Values:
    """For a picture: the gap of KT and of KS at each failure, and the share failed by then."""
    table = life_table(sample, path)
    statistic = Distances(BOTH)
    view = statistic.view(
        table.design(False), len(table.time), table.time.dtype, sample.reference, path
    )
    assert isinstance(view, EveryRow)
    share = jnp.where(view.risk.weight > 0, view.risk.before + view.risk.step, jnp.nan)
    gaps_of = statistic.gaps(view, path, keep=True)
    gaps, _ = gaps_of(view.read(table))
    return gaps | {"share": share}


class _KtOptions(Normed, WeightedSample, total=False): ...


class _KsOptions(Metric, WeightedSample, total=False): ...


@with_options
def kt_statistic(x: ArrayLike, **options: Unpack[_KtOptions]) -> Array:
    """KT: the largest horizontal gap between the transform and its hull, with ties kept.

    A finite `norm` gives (Σ Δp_j gap_j^p)^(1/p). See Lando, Arab and Oliveira, section 4.1.

    Args:
        x: Lifetimes, ``(..., n)``, in any order.

    Returns:
        ``(...)``, in [0, 1).

    Example:
        >>> print(f"{iorjax.kt_statistic(jnp.array([1.0, 10.0, 11.0, 12.0])):.5f}")  # 65/388
        0.16753
    """
    records, dtype = gather(x, **among(WeightedSample, options))
    statistic = Distances(("kt",), DistanceOptions(**among(Normed, options)))
    return of_records(records, statistic).astype(dtype)


@with_options
def ks_statistic(x: ArrayLike, **options: Unpack[_KsOptions]) -> Array:
    """KS: the largest gap between the empirical and the constrained CDF, with ties kept.

    Left limits count. See Lando, Arab and Oliveira, section 4.2.

    Args:
        x: Lifetimes, ``(..., n)``, in any order.

    Returns:
        ``(...)``, in [0, 1].

    Example:
        >>> print(f"{iorjax.ks_statistic(jnp.array([1.0, 2.0, 3.0, 4.0, 5.0])):.5f}")  # 1/6
        0.16667
    """
    records, dtype = gather(x, **among(WeightedSample, options))
    statistic = Distances(("ks",), DistanceOptions(**among(Metric, options)))
    return of_records(records, statistic).astype(dtype)
