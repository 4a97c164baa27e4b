"""Proportional hazards with a baseline of any shape: Cox's partial likelihood.

A failure of risk w contributes log(w/R), where R adds up the risks of the units at risk. Of d tied
failures, Efron's rule takes a further 1/d of their risks out of R for each. So if every failure of
a tie is given the tie's mean risk, a running sum from the right is each failure's R.

A row with a weight stands for so many tied failures, which leave R in so many steps.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from iorjax._arrays.arithmetic import divide
from iorjax._arrays.elementary import scaled_log1p
from iorjax._arrays.lanes import following
from iorjax._arrays.paths import Path
from iorjax._arrays.pytree import pytree, static
from iorjax._arrays.sweeps.linear import block_sums
from iorjax._likelihood.order import Ordered, total
from iorjax._types import Block, PerLane

_SHIFT = 8
"""Stirling's series for log Γ is taken this far up, where three terms give ten digits."""


@jax.custom_jvp
def _log(x: Array) -> Array:
    """The logarithm, with a second derivative that does not square x, which could overflow."""
    return jnp.log(x)


_log.defjvps(lambda tangent, _, x: tangent * divide(jnp.ones_like(x), x))


def _mean_log(step: Array, count: Array) -> Array:
    """The mean of log(1 + k·step) for k = 0, …, count − 1, where the count need not be whole.

    With b = 1/step the sum is log Γ(b + count) − log Γ(b) − count·log b. Those terms would cancel.
    """

    def series(inverse: Array) -> Array:
        return inverse * (1 / 12 - inverse**2 * (1 / 360 - inverse**2 / 1260))

    inverse = step / (1 + _SHIFT * step)
    stirling = (1 - inverse / 2) * scaled_log1p(count * inverse, jnp.ones_like(step)) - 1
    stirling += jnp.log1p((count + _SHIFT) * step)
    rest = series(inverse / (1 + count * inverse)) - series(inverse)
    rest -= sum(jnp.log1p(count * step / (1 + k * step)) for k in range(_SHIFT))
    return stirling + rest / count


def _swamped(rows: Ordered, own: Block, at_risk: Block, path: Path) -> Block:
    """Where R is lost in the rounding of far larger risks, which enter later and then leave."""
    eps = jnp.finfo(own.dtype).eps
    sizes = jnp.abs(lax.stop_gradient(own))
    # The sum is exact but for each term's last part, which is at most about eps of their total.
    rounded = jnp.minimum(rows.from_here_on(sizes, path), 4 * eps * total(sizes))
    return at_risk < 100 * eps * rounded


@pytree
class PartialLikelihood:
    """The partial likelihood of some risks. It is an `AnyShape`."""

    rows: Ordered
    log_risk: Block
    shift: Block
    """What has been taken from the `log_risk`."""
    at_risk: Block
    """R, in a failure's row."""
    own: Block
    """What a failure's row adds to R."""
    failing: Block
    """The weight of a failure's log R."""
    steps: Block | None
    """In how many steps a row leaves R. None if each takes one."""
    converged: PerLane
    path: Path = static()

    @staticmethod
    def of(
        rows: Ordered, log_risk: Block, path: Path, *, weighted: bool, exact_ties: bool
    ) -> "PartialLikelihood":
        log_risk, shift = rows.risks(log_risk, path)
        failed = rows.failing > 0
        first, last = rows.tie
        tied = (last + 1 - first).astype(log_risk.dtype)
        in_tie = block_sums(rows.leaving * jnp.exp(log_risk), rows.first, path)
        # Breslow's rule, for exact ties, keeps the whole tie in R until its last row.
        own = jnp.where(following(rows.first, True), in_tie, 0) if exact_ties else in_tie / tied
        at_risk = rows.from_here_on(own, path, cancels=True)
        if rows.late:
            at_risk = jnp.where(_swamped(rows, own, at_risk, path), jnp.nan, at_risk)
        failing = rows.failing
        steps = None
        if weighted and not exact_ties:
            failing = block_sums(failing, rows.first, path) / tied
            steps = jnp.where(failing > rows.weight_scale, failing / rows.weight_scale, 1)
        return PartialLikelihood(
            rows=rows,
            log_risk=log_risk,
            shift=shift,
            at_risk=jnp.where(failed, at_risk, 1),
            own=jnp.where(failed, own, 1),
            failing=failing,
            steps=steps,
            converged=jnp.ones_like(rows.valid),
            path=path,
        )

    def _log_at_risk(self, at_risk: Block) -> Block:
        """The mean of log R over each row's steps."""
        if self.steps is None:
            return _log(at_risk)
        step = self.own / self.steps
        later = at_risk - self.own
        least = later - lax.stop_gradient(jnp.minimum(later, 0)) + step  # rounding may undershoot
        several = _mean_log(divide(step, least), self.steps)
        return _log(least) + jnp.where(self.steps > 1, several, 0)

    def value(self) -> PerLane:
        scale = self.rows.weight_scale
        log_at_risk = self._log_at_risk(self.at_risk) - jnp.log(scale)
        return total(self.rows.failing * self.log_risk - self.failing * log_at_risk) / scale

    def _jumps(self) -> Block:
        """What each row adds to the cumulative hazard: its failures times the mean of 1/R."""
        _, jumps = jax.jvp(self._log_at_risk, (self.at_risk,), (self.failing,))
        return jumps

    def log_baseline(self) -> Block:
        hazard = self.rows.so_far(self._jumps(), self.path)
        begun = hazard > 0
        return jnp.where(begun, jnp.log(jnp.where(begun, hazard, 1)) - self.shift, -jnp.inf)

    def variance(self) -> Block:
        jumps = self._jumps()
        squares = divide(jumps**2, self.failing / self.rows.weight_scale)
        hazard, variance = self.rows.so_far((jumps, squares), self.path)
        return divide(variance, hazard**2)
