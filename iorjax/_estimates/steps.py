"""The best baseline of any shape: a curve that rises in steps, where units failed."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import DTypeLike

from iorjax._arrays.lanes import following
from iorjax._arrays.native import repeat
from iorjax._arrays.paths import Path
from iorjax._arrays.pytree import opaque_pytree, static
from iorjax._choices import ModelName
from iorjax._estimates.reading import Readable
from iorjax._likelihood.order import Ordered, in_order
from iorjax._likelihood.profile import best_of_any_shape
from iorjax._likelihood.units import Units
from iorjax._stored import public
from iorjax._types import Block, Count, PerLane, namespace

NO_RATE = (
    "a baseline of any shape rises in steps, and so has no density or rate; for those, fit it in a "
    'class, as with family="ior"'
)
RATES = ("pdf", "logpdf", "hazard", "odds_rate")


class Steps(NamedTuple):
    """The arrays of a baseline, in order of stratum and age."""

    ages: Block
    """Infinite in the rows that end a stratum and stand for nothing."""
    levels: Block
    """The logarithm of the odds, or of the cumulative hazard, from each age on."""
    strata: Block | None
    late: PerLane
    """Whether a stratum's first age is an entry, on whose survival the curve is conditional."""
    valid: PerLane
    converged: PerLane

    @staticmethod
    def of(rows: Ordered, levels: Block, converged: PerLane, path: Path) -> "Steps":
        ages = rows.times
        if rows.late:  # nothing is known of the failures during a gap, and so of any later age
            units = jnp.where(rows.exits, 1, -(rows.leaving < 0).astype(ages.dtype))
            nobody = rows.from_here_on(units, path) == units
            gap = (nobody & (following(ages, jnp.inf) > ages)).astype(ages.dtype)
            ages = jnp.where(rows.so_far(gap, path) > gap, jnp.inf, ages)
        valid = rows.valid & rows.live.any(axis=0, keepdims=True)
        valid &= ~jnp.isnan(levels).any(axis=0, keepdims=True)
        late = jnp.full_like(valid, rows.late)
        return Steps(ages, levels, rows.strata, late, valid, converged & valid)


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
    _late: Array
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
            _late=steps.late[..., 0],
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
        start = jnp.where(self._late, self._ages[first], 0)
        known = (stop > first) & (self._scale > 0)
        start = jnp.where(known, start, jnp.nan)
        return _Stratum(first, stop, start, self._ages[stop - 1], self._levels[stop - 1])

    def _hazard_at(self, level: Array) -> Array:
        """The unit's cumulative hazard where the baseline has this level."""
        finite = jnp.isfinite(level)
        log_odds = jnp.where(finite, level, 0) + self._log_risk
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
        unknown = self._open_ended & (beyond | (level == jnp.inf)) & ~self._believed(rows)
        unknown |= jnp.isnan(x) | jnp.isnan(rows.start)
        hazard = jnp.where(unknown, jnp.nan, self._hazard_at(level))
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
        level = jnp.log(jnp.expm1(hazard) if self._model == "odds" else hazard) - self._log_risk
        row = self._search(rows.first, rows.stop, lambda row: self._levels[row] < level)
        beyond = row == rows.stop
        further = rows.start + (rows.end - rows.start) * jnp.exp(level - rows.top)
        age = jnp.where(q == 0, rows.start, jnp.where(beyond, further, self._ages[row]))
        unknown = self._open_ended & (beyond | (self._levels[row] == jnp.inf))
        unknown &= ~self._believed(rows) & (q > 0)
        return jnp.where(unknown | ~((q >= 0) & (q <= 1)) | jnp.isnan(rows.start), jnp.nan, age)

    def _mean(self, x: Array) -> Array:
        rows = self._own_rows()
        row = jnp.arange(len(self._ages), dtype=jnp.int32)
        inside = (row >= rows.first) & (row < rows.stop - 1)
        widths = jnp.where(inside, jnp.roll(self._ages, -1) - self._ages, 0)
        survival = jnp.exp(-self._hazard_at(self._levels))
        areas = jnp.cumulative_sum(jnp.where(inside, widths * survival, 0), include_initial=True)

        within = jnp.minimum(x, rows.end)
        last = self._search(rows.first, rows.stop, lambda row: self._ages[row] <= within) - 1
        whole = self._ages[rows.first] + areas[last] + survival[last] * (within - self._ages[last])
        mean = jnp.where(last < rows.first, x, whole) + self._area_past_end(rows, x)
        unknown = (x > rows.end) & (self._open_ended | (x == jnp.inf)) & ~self._believed(rows)
        return jnp.where(unknown | jnp.isnan(x) | jnp.isnan(rows.start), jnp.nan, mean)

    def _area_past_end(self, rows: _Stratum, x: Array) -> Array:
        """The integral of the survival from the end to x, as the baseline keeps its mean rate."""
        ended = rows.top == jnp.inf
        span = rows.end - rows.start
        further = jnp.where((x > rows.end) & ~ended, x - rows.end, 0)
        odds = jnp.exp(jnp.clip(rows.top + self._log_risk, -60, 60))
        growth = odds * further / jnp.where(further > 0, span, 1)
        if self._model == "odds":
            return span * jnp.log1p(growth / (1 + odds)) / odds
        return span * lax.exp(-odds) * -jnp.expm1(-growth) / odds
