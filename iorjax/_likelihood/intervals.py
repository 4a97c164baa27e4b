"""The best baseline of any shape if failures lie in cells, by an interior-point method.

Where cells overlap, most jumps are best at 0. So each gets a *barrier* μ log(Δ/Y), as if a share μ
of a unit failed there, and μ falls fivefold with each of Newton's steps. The barrier's slope, the
*push*, is an unknown of its own, which makes the method primal-dual (Wright, 1997). It takes about
20 steps, whatever the number of units.

A cell ties its two ends together, so the Hessian is no `Ladder`. But two ladders are near it. One
shares each cell's stiffness among its jumps, which suits a smooth change. The other gives it to the
two ends, which suits a rough one. With their sum, conjugate gradients need two or three turns.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from iorjax._arrays.arithmetic import divide
from iorjax._arrays.lanes import following, kept, lanewise, previous
from iorjax._arrays.native import while_loop
from iorjax._arrays.paths import Path
from iorjax._arrays.pytree import pytree
from iorjax._arrays.sweeps.recurrence import accumulate
from iorjax._likelihood.ladder import Ladder, huge_variance, safe_length
from iorjax._likelihood.order import Ordered, total
from iorjax._likelihood.spans import Local, Spans, first_guess, over_earlier, spans_of
from iorjax._likelihood.top import at_the_top, conjugate_gradients
from iorjax._likelihood.units import Units
from iorjax._types import Block, Count, PerLane

_LAST_BARRIER = {4: 1e-7, 8: 1e-13}
"""The last μ, over the least weight of a failure."""
_FALL = 0.2
"""The share of μ that a step aims to leave."""
_KEPT = 0.1
"""The share of a growth, or of a push, that a step must leave."""
_ROUGHLY = 0.2
"""The share of the residual that a step may leave."""
_TRIES = 4
"""How many lengths of one step are tried, before the step is worked out anew."""


class _Inside(NamedTuple):
    growth: Block
    push: Block

    @property
    def stiffness(self) -> Block:
        """The barrier's curvature in each growth."""
        return self.push + divide(self.push, over_earlier(self.growth))


def _ladders(spans: Spans, point: _Inside, local: Local) -> tuple[Ladder, Ladder]:
    """The ladders for a smooth change and a rough one. The first is exact if no cells overlap."""
    huge = huge_variance(point.growth)
    shared = divide(jnp.maximum(spans.covering(local.stiffness * local.span), 0), point.growth)
    kept = (~spans.opens).astype(shared.dtype)

    def ladder(stiffness: Block, curvature: Block) -> Ladder:
        variance = jnp.where(spans.growing, jnp.minimum(1 / stiffness, huge), 0)
        return Ladder(jnp.where(spans.opens, huge, variance), curvature, kept)

    at_ends = jnp.maximum(local.curvature, 0) + local.stiffness
    return ladder(point.stiffness + shared, local.curvature), ladder(point.stiffness, at_ends)


def _bent(spans: Spans, point: _Inside, local: Local, change: Block) -> Block:
    """Minus the Hessian with the barrier, times a change in the growths."""
    return spans.bent(local, change) + point.stiffness * change


def _solved(
    spans: Spans, point: _Inside, local: Local, slopes: Block, enough: float = 0.0
) -> Block:
    """Newton's step for these slopes, or NaN if the Hessian is not definite."""
    # Side by side, both ladders take hardly longer than one.
    both = jax.tree.map(lambda *pair: jnp.hstack(pair), *_ladders(spans, point, local))

    def roughly(slopes: Block) -> Block:
        step = both.step(jnp.tile(slopes, (1, 2)), spans.path)
        smooth, rough = jnp.hsplit(jnp.where(step.definite, step.growth, jnp.nan), 2)
        return smooth + rough

    slopes = jnp.where(spans.jumps, slopes, 0)
    return conjugate_gradients(partial(_bent, spans, point, local), slopes, roughly, enough)


def _still_rising(spans: Spans, old: Block, new: Block) -> Block:
    """The `new` growths, with each kept from 0 at the cost of its neighbours on both sides.

    To shorten the whole step instead would take more steps the more jumps there are.
    """

    def join(so_far: tuple[Array, Array], row: tuple[Array, Array]) -> tuple[Array, Array]:
        """Of maps that take a debt to max(debt + a, b)."""
        return so_far[0] + row[0], jnp.maximum(so_far[1] + row[0], row[1])

    least = jnp.where(spans.opens, -jnp.inf, _KEPT * old)
    steps = least - new, jnp.zeros_like(new)
    debts = partial(accumulate, join, lambda pair: jnp.maximum(*pair), steps, spans.path)
    from_before = jnp.where(spans.opens, 0, previous(debts(reverse=False), 0))
    from_after = following(debts(reverse=True), 0)
    both = jnp.maximum(new - from_before, least) + jnp.maximum(new - from_after, least)
    return jnp.where(spans.jumps, both / 2, 0)


def _largest(values: Block) -> PerLane:
    return jnp.max(values, axis=0, keepdims=True)


def _length(spans: Spans, local: Local, step: Block) -> PerLane:
    """The share of a step to try."""
    level, span = spans.levels(step)
    length = safe_length(level)
    shrinking = _largest(jnp.where(spans.inner, -span / local.span, 0))
    return jnp.minimum(length, 0.8 / jnp.maximum(shrinking, 0.8))  # a cell must keep some span


class _Trial(NamedTuple):
    """Where a part of a step leads."""

    growth: Block
    value: PerLane
    stride: PerLane
    better: PerLane
    tries: Array


def _shortened(
    spans: Spans, start: _Trial, step: Block, allowed: Callable[[PerLane], PerLane], wanted: PerLane
) -> _Trial:
    """In each lane that is `wanted`, shorten a step until it loses no more than is `allowed`."""

    def attempt(last: _Trial) -> _Trial:
        stride = jnp.where(last.better | ~wanted | (last.tries == 0), last.stride, last.stride / 3)
        growth = _still_rising(spans, start.growth, start.growth + stride * step)
        value = spans.total(growth)
        better = wanted & (value + allowed(value) >= start.value)
        return _Trial(growth, value, stride, better, last.tries + 1)

    def unfinished(last: _Trial) -> Array:
        return (wanted & ~last.better).any() & (last.tries < _TRIES)

    return while_loop(unfinished, attempt, start)


class _Ascent(NamedTuple):
    point: _Inside
    value: PerLane
    going: PerLane
    doubt: PerLane
    """The share of the entries' curvature that is left out, so that the Hessian is definite."""
    stride: PerLane
    """It shortens a step after one that would have lost."""
    steps: Array


def _climb(spans: Spans, max_passes: Count) -> tuple[_Inside, PerLane]:
    """The best point, and whether it was reached."""
    growth = first_guess(spans)
    eps = jnp.finfo(growth.dtype).eps
    growing = spans.growing.astype(growth.dtype)
    failed = spans.failing > 0
    weight = total(spans.failing)
    lightest = -_largest(jnp.where(failed, -spans.failing, -weight))
    last = _LAST_BARRIER[growth.dtype.itemsize] * lightest
    # The barrier costs about μ for each jump, so it is idle to gain less than that.
    least_gain = last * (1 + total(growing)) + (30 * eps) ** 2 * weight

    def advance(state: _Ascent) -> _Ascent:
        growth, push = state.point
        local = spans.near(growth, 1 - state.doubt)
        ratio = over_earlier(growth)
        barrier = jnp.maximum(_FALL * divide(total(push * ratio), total(growing)), last)
        wanted = divide(barrier * growing, ratio)
        push = jnp.maximum(push, wanted / 100)  # or the barrier could throw a growth far
        point = _Inside(growth, push)
        slopes = local.slopes + wanted
        step = _solved(spans, point, local, slopes, _ROUGHLY)
        definite = jnp.isfinite(step).all(axis=0, keepdims=True)

        def allowed(value: PerLane) -> PerLane:
            """A step may lose what the barrier gains, and what rounding hides."""
            return 5 * barrier * total(growing) + 30 * eps * (jnp.abs(value) + weight)

        longest = _length(spans, local, step)
        trial = _Trial(growth, state.value, state.stride, jnp.zeros_like(definite), jnp.int32(0))
        trial = _shortened(spans, trial, longest * step, allowed, state.going & definite)
        change = trial.stride * longest * (wanted - push - point.stiffness * step)
        new = _Inside(trial.growth, jnp.maximum(push + change, _KEPT * push))

        # A jump that is all but 0 gains nothing, yet it must not be left while it grows.
        rising = jnp.any(spans.growing & (step > ratio / 2), axis=0, keepdims=True)
        going = rising | (barrier > last) | (total(step * slopes) > least_gain)
        taken = trial.better  # a lane must not depend on its neighbours
        return _Ascent(
            point=jax.tree.map(partial(jnp.where, taken), new, state.point),
            value=jnp.where(taken, trial.value, state.value),
            going=state.going & (going | ~definite),
            doubt=jnp.where(definite, state.doubt / 3, jnp.clip(8 * state.doubt, 1e-3, 1)),
            stride=jnp.where(taken, 1, jnp.where(definite, trial.stride / 3, state.stride)),
            steps=state.steps + 1,
        )

    def unfinished(state: _Ascent) -> Array:
        return state.going.any() & (state.steps < jnp.max(max_passes))

    typical = divide(weight, total(failed.astype(growth.dtype)))
    point = _Inside(growth, divide(0.3 * typical * growing, over_earlier(growth)))
    zero = jnp.zeros_like(weight)
    start = _Ascent(point, zero - jnp.inf, weight > 0, zero, zero + 1, jnp.int32(0))
    end = while_loop(unfinished, advance, start)
    return end.point, ~end.going


@jax.custom_jvp
def _best(point: _Inside, spans: Spans) -> Block:
    """The best growths, with their derivative. The barrier holds those that are 0 in place."""
    return point.growth


@_best.defjvp
def _best_jvp(
    primals: tuple[_Inside, Spans], tangents: tuple[_Inside, Spans]
) -> tuple[Block, Block]:
    point, spans = primals
    growth = _best(point, spans)
    local, change = jax.jvp(lambda spans: spans.near(growth), primals[1:], tangents[1:])
    return growth, lax.custom_linear_solve(
        matvec=partial(_bent, spans, point, local),
        b=change.slopes,
        solve=lambda _, slopes: _solved(spans, point, local, slopes),
        symmetric=True,
    )


@pytree
class IntervalLikelihood:
    """The likelihood of some risks at the best baseline. It is an `AnyShape`."""

    spans: Spans
    point: _Inside
    shift: Block
    """What has been taken from each `log_risk`."""
    converged: PerLane

    @staticmethod
    def of(
        units: Units[Array], rows: Ordered, log_risk: Block, path: Path, max_passes: Count
    ) -> "IntervalLikelihood":
        log_risk, shift = rows.risks(log_risk, path)
        spans = spans_of(units, rows, log_risk, path)
        point, converged = kept(lanewise(_climb, path)(lax.stop_gradient(spans), max_passes))
        return IntervalLikelihood(spans, point, shift, converged)

    def value(self) -> PerLane:
        return at_the_top(Spans.total, _best, self.point, self.spans) / self.spans.rows.weight_scale

    def log_baseline(self) -> Block:
        spans = self.spans
        level = spans.rows.so_far(_best(self.point, spans), spans.path) - self.shift
        return jnp.where(spans.infinite, jnp.inf, jnp.where(spans.begun, level, -jnp.inf))

    def variance(self) -> Block:
        spans = self.spans
        ladder, _ = _ladders(spans, self.point, spans.near(self.point.growth))
        variance = ladder.variance_of_levels(spans.path) * spans.rows.weight_scale
        return jnp.where(spans.overlap(), jnp.nan, variance)
