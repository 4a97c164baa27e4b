"""The best baseline of any shape: a curve that rises in steps, where units failed."""

from collections.abc import Callable
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import DTypeLike

from iorjax._arrays.lanes import following, row_numbers, take_rows
from iorjax._arrays.native import repeat
from iorjax._arrays.paths import Path
from iorjax._arrays.pytree import opaque_pytree, static
from iorjax._arrays.sweeps import cummax, cummin, cumsum
from iorjax._arrays.sweeps.recurrence import accumulate
from iorjax._choices import ModelName
from iorjax._estimates.reading import Readable
from iorjax._likelihood.order import Ordered, in_order
from iorjax._likelihood.profile import best_of_any_shape
from iorjax._likelihood.units import Units
from iorjax._samples.prepare.timeline import ENOUGH
from iorjax._special.tails import log_cdf_at
from iorjax._stored import public
from iorjax._types import Block, Count, PerLane, namespace

NO_RATE = (
    "a baseline of any shape rises in steps, and so has no density or rate; for those, fit it in a "
    'class, as with family="ior"'
)
RATES = ("pdf", "logpdf", "hazard", "odds_rate")


def _covered(rows: Ordered, path: Path) -> tuple[Block, Block]:
    """With late entry: for each row the first that its stratum's curve covers, and those past it.

    While few are at risk, one failure would move the whole curve. So it starts once there are
    `ENOUGH`, or half as many as ever. It ends at a gap, in which any number may have failed.
    """
    units = jnp.round(jnp.minimum(rows.units, 2 * ENOUGH)).astype(jnp.int32)
    at_risk = cumsum(jnp.where(rows.exits, -units, jnp.where(rows.leaving < 0, units, 0)), path)
    row = row_numbers(len(at_risk))
    opens = row == 0 if rows.opens is None else rows.opens
    ends = following(opens, True)
    lasting = (following(rows.times, jnp.inf) > rows.times) | ends

    def peak(so_far: tuple[Array, Array], new: tuple[Array, Array]) -> tuple[Array, Array]:
        return so_far[0] | new[0], jnp.where(new[0], new[1], jnp.maximum(so_far[1], new[1]))

    first = cummax(jnp.where(opens, row, 0), path)
    held = jnp.where(lasting, at_risk, 0)
    most = accumulate(peak, itemgetter(1), (ends, held), path, reverse=True)
    enough = lasting & (2 * at_risk >= jnp.minimum(take_rows(most, first), 2 * ENOUGH))
    start = take_rows(cummin(jnp.where(enough, row, len(row)), path, reverse=True), first)
    gaps = jnp.where(lasting & (at_risk == 0), row, len(row))
    return start, row > take_rows(cummin(gaps, path, reverse=True), start)


class Steps(NamedTuple):
    """The arrays of a baseline, in order of stratum and age."""

    ages: Block
    """Infinite in the rows that end a stratum and stand for nothing."""
    levels: Block
    """The logarithm of the odds, or of the cumulative hazard, from each age on."""
    strata: Block | None
    bases: Block | None
    """With late entry, the level at the stratum's start. The `levels` are of the growth since."""
    valid: PerLane
    converged: PerLane

    @staticmethod
    def of(rows: Ordered, levels: Block, converged: PerLane, path: Path) -> "Steps":
        valid = rows.valid & rows.live.any(axis=0, keepdims=True)
        valid &= ~jnp.isnan(levels).any(axis=0, keepdims=True)
        ages = rows.times
        bases = None
        if rows.late:
            start, past = _covered(rows, path)
            ages = jnp.where(past, jnp.inf, jnp.maximum(ages, take_rows(ages, start)))
            bases = take_rows(levels, start)
            # A running sum may differ in its last digit between rows that add nothing to it.
            failures = cumsum((rows.failing > 0).astype(jnp.int32), path)
            grown = (failures > take_rows(failures, start)) & (levels > bases)
            finite = grown & jnp.isfinite(levels) & jnp.isfinite(bases)
            share = log_cdf_at(jnp.where(finite, levels, 1) - jnp.where(finite, bases, 0))
            levels = jnp.where(grown, levels + jnp.where(finite, share, 0), -jnp.inf)
        return Steps(ages, levels, rows.strata, bases, valid, converged & valid)


def steps_lanes(units: Units[Array], path: Path, max_passes: Count) -> Steps:
    """The best baseline of each lane."""
    rows = in_order(units, path)
    best = best_of_any_shape(units, rows, units.log_risk, path, max_passes)
    return Steps.of(rows, best.log_baseline(), best.converged, path)


class _Stratum(NamedTuple):
    """The rows of one curve."""

    first: Array
    stop: Array
    start: Array
    end: Array
    top: Array
    """The last level."""
    log_risk: Array
    """The unit's, given that it reaches the start."""


@public("iorjax")
@opaque_pytree
class StepEstimate(Readable):
    """A baseline of any shape, as ``fit(x, family=None)`` returns it. It is a pytree.

    It has `cdf`, `sf`, `logsf`, `odds`, `ppf`, `mean`, `sample` and `given`, but no rates.
    """

    _OF_UNITS = ("_log_risk", "_stratum")
    _start = None  # its ages are the data's own

    _ages: Array
    _levels: Array
    _strata: Array | None
    _bases: Array | None
    _scale: Array
    """1, or NaN for an invalid sample."""
    _converged: Array
    _open_ended: Array
    """Whether nothing is known past the data."""
    _sure_at_end: Array
    """Whether to believe an infinite last jump. It says nothing of a unit with a lower risk."""
    _log_risk: Array
    _stratum: Array | None
    _model: ModelName = static()
    _dtype: jnp.dtype = static()

    @staticmethod
    def _assemble(
        steps: Steps, model: ModelName, dtype: DTypeLike, *, extrapolate: bool, risks: bool
    ) -> "StepEstimate":
        """An estimate from ``(..., rows)`` arrays, of JAX or of NumPy."""
        xp = namespace(steps.ages)
        valid = steps.valid[..., 0]
        zero = xp.zeros(valid.shape, steps.ages.dtype)
        return StepEstimate(
            _ages=steps.ages,
            _levels=steps.levels,
            _strata=steps.strata,
            _bases=steps.bases,
            _scale=xp.where(valid, zero + 1, xp.nan),
            _converged=steps.converged[..., 0],
            _open_ended=xp.full(valid.shape, not extrapolate),
            _sure_at_end=xp.full(valid.shape, not risks),
            _log_risk=zero,
            _stratum=None if steps.strata is None else steps.strata[..., 0],
            _model=model,
            _dtype=jnp.dtype(dtype),
        )

    @property
    def converged(self) -> Array:
        """Whether the search for the baseline converged. It is false for an invalid sample."""
        return self._for_each_unit(self._converged)

    @property
    def start(self) -> Array:
        """The age on whose survival the estimate is conditional. It is 0 without late entry."""
        return self._evaluate("start", 0.0)

    def _assumed(self) -> str:
        return f"of any shape, for proportional {self._model}"

    def _evaluate(self, name: str, points: jax.typing.ArrayLike) -> Array:
        if name in RATES:
            raise ValueError(NO_RATE)
        return super()._evaluate(name, points)

    def _search(self, first: Array, stop: Array, passed: Callable[[Array], Array]) -> Array:
        """The first row of a range that is not yet `passed`, or else its `stop`.

        Unlike `searchsorted`, it needs no copy of a stratum's rows for each unit.
        """

        def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            low, high = bracket
            middle = (low + high) // 2
            onwards = passed(middle) & (low < high)
            return jnp.where(onwards, middle + 1, low), jnp.where(onwards, high, middle)

        shape = jnp.shape(passed(first))
        bracket = jnp.broadcast_to(first, shape), jnp.broadcast_to(stop, shape)
        return repeat(0, len(self._ages).bit_length(), halve, bracket)[0]

    def _own_rows(self) -> _Stratum:
        first, stop = jnp.int32(0), jnp.int32(len(self._ages))
        if self._strata is not None and self._stratum is not None:
            first, stop = (
                jnp.searchsorted(self._strata, self._stratum, side) for side in ("left", "right")
            )
        stop = self._search(first, stop, lambda row: self._ages[row] < jnp.inf)
        start = jnp.zeros_like(self._scale) if self._bases is None else self._ages[first]
        start = jnp.where((stop > first) & (self._scale > 0), start, jnp.nan)
        log_risk = self._log_risk
        if self._bases is not None and self._model == "odds":
            log_risk -= self._hazard_at(self._bases[first], log_risk)
        return _Stratum(first, stop, start, self._ages[stop - 1], self._levels[stop - 1], log_risk)

    def _ends(self, rows: _Stratum) -> Array:
        """Whether nothing is known past the data. With no failure there is no rate to continue."""
        return self._open_ended | (rows.top == -jnp.inf)

    def _hazard_at(self, level: Array, log_risk: Array) -> Array:
        """The unit's cumulative hazard where the baseline has this level."""
        finite = jnp.isfinite(level)
        log_odds = jnp.where(finite, level, 0) + log_risk
        hazard = jax.nn.softplus(log_odds) if self._model == "odds" else jnp.exp(log_odds)
        return jnp.where(finite, hazard, jnp.maximum(level, 0))

    def _believed(self, rows: _Stratum) -> Array:
        """Whether the curve reaches 1 at its end, and is known from there on."""
        return (rows.top == jnp.inf) & (self._sure_at_end | ~self._open_ended)

    def _values(self, x: Array) -> dict[str, Array]:
        rows = self._own_rows()
        row = self._search(rows.first, rows.stop, lambda row: self._ages[row] <= x)
        level = jnp.where(row > rows.first, self._levels[row - 1], -jnp.inf)
        beyond = x > rows.end
        level += jnp.log(jnp.where(beyond, (x - rows.start) / (rows.end - rows.start), 1))
        unknown = self._ends(rows) & (beyond | (level == jnp.inf)) & ~self._believed(rows)
        unknown |= jnp.isnan(x) | jnp.isnan(rows.start)
        hazard = jnp.where(unknown, jnp.nan, self._hazard_at(level, rows.log_risk))
        return {
            "cdf": -jnp.expm1(-hazard),
            "sf": jnp.exp(-hazard),
            "logsf": 0 - hazard,
            "odds": jnp.expm1(hazard),
            "start": jnp.broadcast_to(rows.start, x.shape),
        }

    def _quantile(self, q: Array) -> Array:
        rows = self._own_rows()
        # Rounding must not push the quantile of a step's own share on to the next step.
        hazard = -jnp.log1p(-q) * (1 - 64 * jnp.finfo(q.dtype).eps)
        level = jnp.log(jnp.expm1(hazard) if self._model == "odds" else hazard) - rows.log_risk
        row = self._search(rows.first, rows.stop, lambda row: self._levels[row] < level)
        beyond = row == rows.stop
        further = rows.start + (rows.end - rows.start) * jnp.exp(level - rows.top)
        age = jnp.where(q == 0, rows.start, jnp.where(beyond, further, self._ages[row]))
        unknown = self._ends(rows) & (beyond | (self._levels[row] == jnp.inf))
        unknown &= ~self._believed(rows) & (q > 0)
        return jnp.where(unknown | ~((q >= 0) & (q <= 1)) | jnp.isnan(rows.start), jnp.nan, age)

    def _mean(self, x: Array) -> Array:
        rows = self._own_rows()
        row = jnp.arange(len(self._ages), dtype=jnp.int32)
        inside = (row >= rows.first) & (row < rows.stop - 1)
        widths = jnp.where(inside, jnp.roll(self._ages, -1) - self._ages, 0)
        survival = jnp.exp(-self._hazard_at(self._levels, rows.log_risk))
        areas = jnp.cumulative_sum(jnp.where(inside, widths * survival, 0), include_initial=True)

        within = jnp.minimum(x, rows.end)
        last = self._search(rows.first, rows.stop, lambda row: self._ages[row] <= within) - 1
        whole = self._ages[rows.first] + areas[last] + survival[last] * (within - self._ages[last])
        mean = jnp.where(last < rows.first, x, whole) + self._area_past_end(rows, x)
        unknown = (x > rows.end) & (self._ends(rows) | (x == jnp.inf)) & ~self._believed(rows)
        return jnp.where(unknown | jnp.isnan(x) | jnp.isnan(rows.start), jnp.nan, mean)

    def _area_past_end(self, rows: _Stratum, x: Array) -> Array:
        """The integral of the survival from the end to x, as the baseline keeps its mean rate."""
        ended = rows.top == jnp.inf
        span = rows.end - rows.start
        further = jnp.where((x > rows.end) & ~ended, x - rows.end, 0)
        odds = jnp.exp(jnp.clip(rows.top + rows.log_risk, -60, 60))
        growth = odds * further / jnp.where(further > 0, span, 1)
        if self._model == "odds":
            return span * jnp.log1p(growth / (1 + odds)) / odds
        return span * lax.exp(-odds) * -jnp.expm1(-growth) / odds
