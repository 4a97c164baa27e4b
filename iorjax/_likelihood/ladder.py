"""Newton's step for a baseline's logarithm y, which is the running sum of its *growths* g.

The log-likelihood is a sum of terms in one g and of terms in one y. So its Hessian in y is
tridiagonal, and a step δ in the growths minimises

    Σ (δ − mean)²/(2·variance) + curvature·x²/2,      where x is the running sum of δ.

That is the problem of Kalman's smoother, for a random walk that is seen at 0 in each row. One
pass backwards finds what the later rows charge for a row's x, and one forwards takes the steps.
Unlike elimination in y, this keeps its digits when a million growths are each 10⁻⁶ of y. The rule
for joining stretches is Särkkä and García-Fernández's (IEEE Trans. Automatic Control 66, 2021).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from iorjax._arrays.arithmetic import divide
from iorjax._arrays.lanes import following, previous
from iorjax._arrays.paths import Path
from iorjax._arrays.sweeps.recurrence import accumulate
from iorjax._types import Block, PerLane


class _Stretch(NamedTuple):
    """Some rows, as seen from the x with which they are entered."""

    kept: Array
    """They are left with the mean kept·x + mean, and with the `variance`."""
    mean: Array
    variance: Array
    pull: Array
    """They charge pull·x + curvature·x²/2."""
    curvature: Array


def _joined(later: _Stretch, earlier: _Stretch) -> _Stretch:
    yielding = 1 / (1 + earlier.variance * later.curvature)
    passed = earlier.kept * yielding
    return _Stretch(
        kept=later.kept * passed,
        mean=later.mean + later.kept * yielding * (earlier.mean - earlier.variance * later.pull),
        variance=later.variance + later.kept**2 * yielding * earlier.variance,
        pull=earlier.pull + passed * (later.pull + later.curvature * earlier.mean),
        curvature=earlier.curvature + passed * earlier.kept * later.curvature,
    )


def _recurrence(factor: Block, term: Block, path: Path) -> Block:
    """x ← factor·x + term down the rows, from 0."""

    def join(so_far: tuple[Array, Array], new: tuple[Array, Array]) -> tuple[Array, Array]:
        return new[0] * so_far[0], new[0] * so_far[1] + new[1]

    return accumulate(join, lambda state: state[1], (factor, term), path)


def huge_variance(like: Array) -> float:
    """A variance that is as good as infinite, and whose square is still a float."""
    return float(jnp.finfo(like.dtype).eps) ** -1.5


def safe_length(level: Block) -> PerLane:
    """The share to take of a step that changes y by this much.

    Over a change m in the log odds, a logistic curve's curvature changes by at most e^m. So a step
    of about log(1 + m) gains for sure, and a short one can be taken whole.
    """
    reach = jnp.max(jnp.abs(level), axis=0, keepdims=True)
    return jnp.where(reach > 1, 1.44 * divide(jnp.log1p(reach), reach), 1)


class Step(NamedTuple):
    """Newton's step."""

    growth: Block
    level: Block
    """The step in y."""
    definite: PerLane
    """Whether the Hessian is negative definite, so that the step leads uphill."""


class Ladder(NamedTuple):
    """Minus the Hessian."""

    variance: Block
    """The reciprocal of each growth's own curvature. It is 0 in a row that has no growth."""
    curvature: Block
    """The curvature in each row's y."""
    kept: Block
    """0 in a row at which y starts afresh, and otherwise 1."""

    def _charges(self, mean: Block, path: Path) -> tuple[Block, Block]:
        """The pull and the curvature of all the rows from each on."""
        onwards = (following(column, 0) for column in (self.kept, mean, self.variance))
        rows = _Stretch(*onwards, jnp.zeros_like(mean), self.curvature)  # type: ignore[call-arg]
        return accumulate(_joined, lambda a: (a.pull, a.curvature), rows, path, reverse=True)

    def step(self, slopes: Block, path: Path) -> Step:
        """The step for these derivatives in the growths."""
        mean = self.variance * slopes
        pull, curvature = self._charges(mean, path)
        stiffness = 1 + self.variance * curvature
        own = (mean - self.variance * pull) / stiffness
        level = _recurrence(self.kept / stiffness, own, path)
        growth = own - self.kept * self.variance * curvature / stiffness * previous(level, 0)
        return Step(growth, level, jnp.all(stiffness > 0, axis=0, keepdims=True))

    def variance_of_levels(self, path: Path) -> Block:
        """The diagonal of the inverse, in y."""
        _, curvature = self._charges(jnp.zeros_like(self.variance), path)
        stiffness = 1 + self.variance * curvature
        return _recurrence((self.kept / stiffness) ** 2, self.variance / stiffness, path)
