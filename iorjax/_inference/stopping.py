"""The p-value of Besag and Clifford (Biometrika 78, 1991), which stops simulating early.

Replicates are drawn in their order until h of them reach the statistic. If that takes L, then
p = h/L. If only g < h do so in all B, then p = (1 + g)/(B + 1) as usual. This keeps the level.

They are drawn in *turns* of many at a time, and L is found inside the turn. So it depends on
neither the turns nor the blocks.
"""

from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from iorjax import _checks as checks
from iorjax._arrays import paths
from iorjax._arrays.native import repeat, while_loop
from iorjax._arrays.paths import Path, on_platform
from iorjax._arrays.sweeps import cumsum
from iorjax._choices import MAX_RESAMPLES
from iorjax._inference.pvalues import Extent, lowered, share_reaching, tolerance
from iorjax._laws.family import Reference
from iorjax._runtime.driver import Driver
from iorjax._runtime.jobs import divide_up
from iorjax._samples.risk import Design
from iorjax._simulate.frames import Draws, one_design
from iorjax._simulate.null import null_of_design
from iorjax._statistics.protocol import Statistic, Values
from iorjax._types import Count, Seed, namespace

_TURN = 256
"""The replicates of the first turn, and under `jit` of every turn."""
_LONGEST_TURN = 2**20
_PAIRS = 2**17
"""A CPU compares about this many pairs of a statistic and a replicate at a time."""

_Draw = Callable[[Count, int], Values]
"""``draw(first, count)`` gives so many replicates of one null, from number `first` on."""


class Stopped(NamedTuple):
    """The p-value of each of some statistics, and the replicates that it rests on."""

    pvalue: Any
    n_resamples: Any


class _Tally(NamedTuple):
    """The count so far, for each of a vector of statistics that share a null."""

    threshold: Any
    """What a replicate must reach. It is NaN if the statistic is, or a replicate that counted."""
    reached: Any
    drawn: Any

    @staticmethod
    def of(statistics: Any) -> "_Tally":
        xp = namespace(statistics)
        return _Tally(statistics, *(xp.zeros(statistics.shape, np.int32) for _ in range(2)))


class _Rule(NamedTuple):
    """When to stop."""

    stop_after: int
    n_resamples: int

    def unfinished(self, tally: _Tally) -> Any:
        defined = ~namespace(tally.threshold).isnan(tally.threshold)
        return defined & (tally.reached < self.stop_after) & (tally.drawn < self.n_resamples)

    def counted(self, tally: _Tally, replicates: Any, path: Path) -> _Tally:
        """The tally after a turn's replicates. One that has finished stays as it is."""
        xp = namespace(replicates)
        column = replicates.astype(tally.threshold.dtype)[:, None]
        row = np.arange(len(column), dtype=np.int32)[:, None]
        threshold, reached, drawn = (a[None] for a in tally)
        reaches = (column >= threshold).astype(np.int32)
        reached_before = reached + cumsum(reaches, path) - reaches
        counts = self.unfinished(_Tally(threshold, reached_before, drawn + row))
        spoiled = xp.any(counts & xp.isnan(column), axis=0)
        return _Tally(
            threshold=xp.where(spoiled, xp.nan, tally.threshold),
            reached=tally.reached + xp.sum(reaches, axis=0, where=counts, dtype=np.int32),
            drawn=tally.drawn + xp.sum(counts, axis=0, dtype=np.int32),
        )

    def result(self, tally: _Tally) -> Stopped:
        threshold, reached, drawn = tally
        xp = namespace(threshold)
        early = self.stop_after / xp.maximum(drawn, 1).astype(threshold.dtype)
        early = xp.where(drawn == reached, 1, early)  # as in `share_reaching`
        usual = share_reaching(reached, self.n_resamples, threshold.dtype)
        pvalue = xp.where(reached == self.stop_after, early, usual)
        undefined = xp.isnan(threshold)
        return Stopped(xp.where(undefined, xp.nan, pvalue), xp.where(undefined, 0, drawn))


def check_stop_after(stop_after: int | None) -> int | None:
    if stop_after is None:
        return None
    return checks.whole_number("stop_after", stop_after, 1, MAX_RESAMPLES)


def _less_rounding(statistics: Any, first_turn: Any) -> Any:
    """The thresholds of some statistics. The first turn shows how far rounding may reach."""
    xp = namespace(first_turn)
    replicates = xp.where(xp.isnan(first_turn), first_turn[0], first_turn)  # which may not count
    with np.errstate(invalid="ignore", over="ignore"):  # a null may hold infinities
        slack = tolerance(statistics.dtype, replicates.dtype)
        return lowered(statistics, Extent.of(replicates), slack)


def _from_python(rule: _Rule, draw: _Draw, values: Values) -> dict[str, _Tally]:
    """The final tallies, in NumPy's arrays. Turns grow, since each has a cost of its own."""
    tallies = {name: _Tally.of(np.array(statistics)) for name, statistics in values.items()}
    first = 0
    turn = _TURN
    while any(rule.unfinished(tally).any() for tally in tallies.values()):
        null = draw(first, min(turn, rule.n_resamples - first))
        for name, tally in tallies.items():
            if first == 0:
                tally.threshold[:] = _less_rounding(tally.threshold, null[name])
            waiting = np.flatnonzero(rule.unfinished(tally))
            at_a_time = divide_up(_PAIRS, turn)
            for start in range(0, len(waiting), at_a_time):
                places = waiting[start : start + at_a_time]
                part = rule.counted(jax.tree.map(itemgetter(places), tally), null[name], paths.CPU)
                for whole, new in zip(tally, part, strict=True):
                    whole[places] = new
        first += turn
        turn = min(4 * turn, _LONGEST_TURN)
    return tallies


def _count_waiting(rule: _Rule, path: Path, tally: _Tally, replicates: Array) -> _Tally:
    """`_Rule.counted` under `jit`. A CPU skips the statistics that have finished."""
    size = len(tally.threshold)
    at_a_time = _PAIRS // _TURN
    if size <= at_a_time or not path.sequential:
        return rule.counted(tally, replicates, path)
    unfinished = rule.unfinished(tally)
    padded = at_a_time * divide_up(size, at_a_time)
    waiting = jnp.flatnonzero(unfinished, size=padded, fill_value=size)

    def count_some(number: Array, tally: _Tally) -> _Tally:
        places = lax.dynamic_slice_in_dim(waiting, number * at_a_time, at_a_time)
        part = rule.counted(jax.tree.map(itemgetter(places), tally), replicates, path)
        return jax.tree.map(lambda whole, new: whole.at[places].set(new, mode="drop"), tally, part)

    return repeat(0, divide_up(jnp.sum(unfinished, dtype=jnp.int32), at_a_time), count_some, tally)


def _traced(rule: _Rule, draw: _Draw, values: Values) -> dict[str, _Tally]:
    """The final tallies, as one JAX computation."""
    turn = min(_TURN, rule.n_resamples)

    def going(state: tuple[Array, dict[str, _Tally]]) -> Array:
        _, tallies = state
        return jnp.stack([rule.unfinished(tally) for tally in tallies.values()]).any()

    def take_turn(state: tuple[Array, dict[str, _Tally]]) -> tuple[Array, dict[str, _Tally]]:
        first, tallies = state
        null = lax.stop_gradient(draw(first, turn))
        counted = {}
        for name, tally in tallies.items():
            at_first = _less_rounding(tally.threshold, null[name])
            tally = tally._replace(threshold=jnp.where(first == 0, at_first, tally.threshold))
            counted[name] = on_platform(partial(_count_waiting, rule), tally, null[name])
        return first + turn, counted

    start = {name: _Tally.of(lax.stop_gradient(statistics)) for name, statistics in values.items()}
    _, tallies = while_loop(going, take_turn, (jnp.int32(0), start))
    return tallies


def stop_early(
    draws: Draws,
    statistic: Statistic,
    design: Design,
    length: int,
    reference: Reference,
    values: Values,
) -> dict[str, Stopped]:
    """The p-values of some `values`, ``(..., 1)``, among the replicates of `simulate_null`.

    A null is drawn only for as long as one of the values that share it is unfinished.
    """
    assert draws.stop_after is not None
    scheduler = draws.scheduler
    rule = _Rule(draws.stop_after, draws.n_resamples)
    driven = isinstance(scheduler, Driver)

    def one(seed: Seed, row: tuple[Design, Reference], values: Values) -> dict[str, Stopped]:
        own_design, own_reference = one_design(row, scheduler.dtype)

        def draw(first: Count, count: int) -> Values:
            turn = draws._replace(seed=seed, first=first, n_resamples=count)
            null = null_of_design(turn, statistic, length, own_design, own_reference)
            if driven:
                statistic.check_null(null)
            return null

        tallies = _from_python(rule, draw, values) if driven else _traced(rule, draw, values)
        return {name: rule.result(tally) for name, tally in tallies.items()}

    blank = {name: Stopped(value.dtype.type(np.nan), np.int32(0)) for name, value in values.items()}
    rows = design, reference
    size = _TURN * max(length, statistic.sized(length).width)
    return scheduler.for_each_group(one, draws.seed, rows, values, design.rows > 0, blank, size)
