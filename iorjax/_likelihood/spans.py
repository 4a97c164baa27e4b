"""The log-likelihood of failures in cells, for a baseline of any shape, and its derivatives.

The baseline's logarithm y is the running sum of its *growths*, as in `ladder`. A cell (a, b] has a
row at each end, and its *span* G is the growth between them. An exact failure's cell is so narrow
that it holds just one jump. With Δ = Y(b) − Y(a), and u = log wΔ = log w + y(b) + log(1 − exp(−G)),
a failure's likelihood is

                  in a cell                    if it is exact, and alone
    odds          exp(u) S(a) S(b)             exp(u) S(b)²
    hazards       (1 − exp(−exp(u))) S(a)      exp(u + 1) S(b)

So each row has a factor S with some power, and each cell a term in u. Minus the Hessian is a sum of
squares: of the change in each row's y, and in each cell's G. Only an entry's has a negative weight.

Moving a jump to later helps a unit that is known to survive it, and harms one that failed or
entered meanwhile. So the best baseline jumps only at the first failure or entry after each age of
known survival (Turnbull, JRSS B 38, 1976; Frydman, JRSS B 56, 1994), and only inside some cell.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from iorjax._arrays.arithmetic import divide
from iorjax._arrays.elementary import softplus
from iorjax._arrays.lanes import add_to_rows, following, previous, row_numbers, take_rows
from iorjax._arrays.paths import Path
from iorjax._arrays.pytree import pytree, static
from iorjax._arrays.sweeps import cummax, fused
from iorjax._arrays.sweeps.linear import block_sums, running_sum, split
from iorjax._likelihood.order import Ordered, total
from iorjax._likelihood.units import Units
from iorjax._special.tails import log_cdf_at
from iorjax._types import Block, PerLane

_SURE = 4.0
"""Under proportional hazards, a unit survives a cell with so large a u once in 10²³ times."""


def over_earlier(growth: Block) -> Block:
    """By what share of itself Y grows. The limit is as good as infinite, and has a square."""
    return jnp.expm1(jnp.minimum(growth, 0.45 * jnp.log(jnp.finfo(growth.dtype).max)))


class Local(NamedTuple):
    """The log-likelihood near some baseline."""

    slopes: Block
    """In the growths."""
    curvature: Block
    """Minus the second derivative in each row's y."""
    stiffness: Block
    """That in each cell's span."""
    span: Block


@pytree
class Spans:
    """The terms of each row. Both ends of a cell know all of it."""

    rows: Ordered
    log_risk: Block
    partner: Block
    """The row of a cell's other end."""
    side: Block
    """−1 at a cell's lower end and 1 at its upper end, unless it is sure to fail. Otherwise 0."""
    failing: Block
    share: Block
    """The share of a failure that has a cell's term."""
    power: Block
    """That of S. It is 0 before the first jump, where S is 1."""
    inner: Block
    """Whether a cell has a jump before it, and so a finite span."""
    jumps: Block
    opens: Block
    """The first jump of each stratum, whose growth is y itself."""
    begun: Block
    infinite: Block
    hazards: bool = static()
    path: Path = static()

    @property
    def growing(self) -> Block:
        """The rows whose growth must not be negative."""
        return self.jumps & ~self.opens

    def levels(self, growth: Block) -> tuple[Block, Block]:
        """The running sums, and the sum over each cell, which keeps its digits if it is small."""
        leading, rest = split(growth)
        # JAX cannot take a linear map of a pair in which only one has a derivative.
        sums = self.rows.so_far((leading + 0 * growth, rest), self.path)
        coarse, fine = (part - take_rows(part, self.partner) for part in sums)
        return sums[0] + sums[1], self.side * (coarse + fine)

    def covering(self, values: Block) -> Block:
        """For each row, the sum of the values of the cells that hold it."""
        return running_sum(self.side * values, self.path, True, self.rows.opens, cancels=True)

    def _slopes(self, in_levels: Block, in_spans: Block) -> Block:
        """Slopes in the growths, from those in each row's y and each cell's span."""
        slopes = self.rows.from_here_on(in_levels, self.path, True) + self.covering(in_spans)
        return jnp.where(self.jumps, slopes, 0)

    def _read(self, growth: Block) -> tuple[Block, Block, Block]:
        """Each row's log wY, each cell's G, and in its upper end's row its u."""
        level, span = self.levels(growth)
        own = jnp.where(self.begun & self.rows.live, self.log_risk + level, 0)
        span = jnp.where(self.inner, span, 1)
        return own, span, own + jnp.where(self.inner, log_cdf_at(span), 0)

    def total(self, growth: Block) -> PerLane:
        """The log-likelihood, if the baseline has these growths."""
        own, _, u = self._read(growth)
        if self.hazards:
            least = jnp.log(jnp.finfo(u.dtype).eps)
            in_cell = log_cdf_at(jnp.exp(jnp.clip(u, least, _SURE))) + jnp.minimum(u - least, 0)
            u = self.share * in_cell + (1 - self.share) * (u + 1)
            hazard = jnp.exp(jnp.where(self.power != 0, own, 0))
        else:  # kept apart, or XLA would not vectorise it in a single lane
            hazard = fused(softplus, self.path, own)
        return total(jnp.where(self.side > 0, self.failing * u, 0) - self.power * hazard)

    def near(self, growth: Block, trust: Array | float = 1.0) -> Local:
        """The derivatives. The Hessian holds only this `trust` of the entries' curvature."""
        own, span, u = self._read(growth)
        odds = jnp.where(self.inner, 1 / over_earlier(span), 0)  # Y(a)/Δ
        slope, bend = self.failing, jnp.zeros_like(u)  # of each cell's term, in u
        if self.hazards:
            u = jnp.where(self.side < 0, take_rows(u, self.partner), u)
            first = second = jnp.exp(jnp.where(self.power != 0, own, 0))
            h = jnp.exp(jnp.clip(u, jnp.log(jnp.finfo(u.dtype).eps), _SURE))
            ratio = h / jnp.expm1(h)
            rest = jnp.where(h < 0.05, h / 2 + h**2 / 12 - h**4 / 720, ratio + h - 1)
            slope = self.failing * (1 - self.share + self.share * ratio)
            bend = self.failing * self.share * ratio * rest
        else:
            first = lax.logistic(own)
            second = first * lax.logistic(-own)
        curvature = self.power * second + bend * jnp.where(self.side > 0, 1 + odds, -odds)
        in_levels = jnp.where(self.side > 0, slope, 0) - self.power * first
        # With entries, two jumps may serve equally well. The Hessian must stay definite then.
        trust *= 1 - float(jnp.finfo(u.dtype).eps) ** 0.6
        return Local(
            slopes=self._slopes(in_levels, slope * odds),
            curvature=jnp.where(self.power < 0, trust * curvature, jnp.maximum(curvature, 0)),
            stiffness=(slope + bend) * odds * (1 + odds),
            span=span,
        )

    def bent(self, local: Local, change: Block) -> Block:
        """Minus the Hessian, times a change in the growths."""
        level, span = self.levels(jnp.where(self.jumps, change, 0))
        return self._slopes(local.curvature * level, local.stiffness * span)

    def held(self) -> Block:
        """How many jumps each cell holds."""
        jumps = self.jumps.astype(self.side.dtype)
        return _across(self.rows.so_far(jumps, self.path), self.partner, self.side)

    def overlap(self) -> PerLane:
        """Whether some cells overlap, or are cut in two by the ages of other units."""
        rows = self.rows
        began = take_rows(rows.times, self.partner)
        others_open = rows.past_tie(rows.from_here_on(self.side, self.path)) != 0
        overlap = others_open | (began != take_rows(began, rows.tie[0])) | (self.held() > 1)
        return jnp.any(overlap & (self.side > 0), axis=0, keepdims=True)


def _across(sums: Block, partner: Block, side: Block) -> Block:
    """The part of some running counts that lies in each cell. One at age 0 has no lower end."""
    alone = partner == row_numbers(len(partner))
    return side * (sums - jnp.where(alone, 0, take_rows(sums, partner)))


def _ends(rows: Ordered, count: int) -> tuple[Block, Block]:
    """The `partner` and the `side` of each row, for a block of so many units."""
    row = jnp.broadcast_to(row_numbers(len(rows.order)), rows.order.shape)
    lower = (rows.order >= count) & (rows.leaving > 0)
    paired = lower | ((rows.failing > 0) & (rows.leaving == 0))
    position = add_to_rows(row, rows.order, len(row))
    other = take_rows(position, jnp.where(lower, rows.source, rows.source + count))
    side = (rows.failing > 0).astype(rows.failing.dtype) - lower.astype(rows.failing.dtype)
    return jnp.where(paired, other, row), side


def _shares(units: Units[Array], rows: Ordered, path: Path) -> Block:
    """In each failure's row, the share of it that is not a lone exact one."""
    exact = (rows.failing > 0) & take_rows(jnp.asarray(units.low == units.high), rows.source)
    several = block_sums(exact.astype(rows.failing.dtype), rows.first, path) > 1
    return jnp.where(exact, rows.tied_share(several), 1)


def _candidates(rows: Ordered, lone: Block, path: Path) -> Block:
    """The first failure or entry after each age of known survival."""
    row = row_numbers(len(lone))
    failed = rows.failing > 0
    # A lone exact failure has a factor S at its own age.
    ends_lone = following(rows.first, True) & (block_sums(lone, rows.first, path) > 0)
    survival = ends_lone | (~failed & (rows.leaving > 0))
    last_survival = previous(cummax(jnp.where(survival, row, -1), path), -1)
    wanting = failed
    if rows.late:
        wanting |= (rows.leaving < 0) & (rows.times != take_rows(rows.times, last_survival))
    first = previous(cummax(jnp.where(wanting, row, -1), path), -1) <= last_survival
    return wanting & (first if rows.opens is None else first | rows.opens)


def spans_of(units: Units[Array], rows: Ordered, log_risk: Block, path: Path) -> Spans:
    """The terms of the units, which `rows` has in order, if those rows have these risks."""
    partner, side = _ends(rows, len(units.high))

    def at_both_ends(values: Block) -> Block:
        return jnp.where(side < 0, take_rows(values, partner), values)

    def ones(marks: Block) -> Block:
        return marks.astype(side.dtype)

    share = at_both_ends(_shares(units, rows, path))
    leaving = jnp.where(side > 0, 0, rows.leaving)
    lone = ones(share < 1)
    candidates = _candidates(rows, lone, path)
    columns = jnp.sign(lax.stop_gradient(leaving)) + side * lone, side, ones(side < 0)
    survivors, holders, to_come = rows.from_here_on(columns, path)
    # A jump that nobody is known to survive is infinite, and its cells are sure. But that would
    # wipe out the units that enter later, so if any of those fail its cells count as exact ones.
    unbounded = candidates & (holders > 0) & (survivors == 0)
    marks = ones(unbounded), ones(unbounded & (to_come == 0))
    unbounded_so_far, infinite = rows.so_far(marks, path)
    share = jnp.where(_across(unbounded_so_far, partner, side) > 0, 0, share)
    failing = at_both_ends(rows.failing)
    side = jnp.where(_across(infinite, partner, side) > 0, 0, side)

    jumps = candidates & (rows.from_here_on(side, path) > 0)
    count = rows.so_far(ones(jumps), path)
    hazards = units.any_shape == "hazards"
    power = failing * jnp.where(side < 0, share, (1 if hazards else 2) - share)
    return Spans(
        rows=rows,
        log_risk=log_risk,
        partner=partner,
        side=side,
        failing=jnp.where(side == 0, 0, failing),
        share=share,
        power=jnp.where(count > 0, jnp.where(side == 0, leaving, power), 0),
        inner=(side != 0) & (count > jnp.where(side > 0, _across(count, partner, side), 0)),
        jumps=jumps,
        opens=jumps & (count == 1),
        begun=count > 0,
        infinite=infinite > 0,
        hazards=hazards,
        path=path,
    )


def first_guess(spans: Spans) -> Block:
    """Nelson and Aalen's growths, if each failure is shared equally among its cell's jumps."""
    rows, path = spans.rows, spans.path
    failures = spans.covering(divide(spans.failing, spans.held()))
    leaving = jnp.where(rows.failing > 0, 0, rows.leaving) + spans.side * spans.failing / 2
    risks = jnp.exp(spans.log_risk) if spans.hazards else 1
    at_risk = rows.from_here_on(leaving * risks, path, cancels=True)
    step = jnp.where(spans.jumps, failures / jnp.where(at_risk > 0, at_risk, failures), 0)
    earlier = previous(rows.so_far(step, path), 1)
    if not spans.hazards:  # from the cumulative hazard to the odds
        step, earlier = jnp.expm1(step), -jnp.expm1(-earlier)
    opening = jnp.log(step) - (0 if spans.hazards else rows.mean(spans.log_risk))
    return jnp.where(spans.opens, opening, jnp.where(spans.jumps, jnp.log1p(step / earlier), 0))
