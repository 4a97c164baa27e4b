"""A step rate convolved with a polynomial kernel, in O(log n) for each point.

The paper's smoothed rate (section 3.2) is λˢ(x) = ∫ k_h(x − t) λ̃(t) dt. Since λ̃ is a step
function, that is Σ jump · K_h(x − t) over the times t of its jumps, where K_h is the kernel's CDF.
(The paper's 1 − K_h is a misprint, and so is the constant of its Epanechnikov kernel.)
The smoothed odds are the same sum with K_h integrated once more.

The smoothed rate and odds are the unsmoothed ones plus a correction from each jump of the rate
within one bandwidth, and that correction is a polynomial in the distance to the jump. So running
sums of the jumps' moments give it for a whole window at once. The moments are taken about the
start of each jump's own bin, one bandwidth wide: about a common origin they would cancel.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import Polynomial

from iorjax._arrays.arithmetic import divide
from iorjax._estimates.piecewise import PiecewiseOdds

_U = Polynomial([0, 1])
KERNELS = {
    "epanechnikov": 3 / 4 * (1 - _U**2),
    "biweight": 15 / 16 * (1 - _U**2) ** 2,
    "triangular": 1 - _U,
    "uniform": Polynomial([1 / 2]),
}
"""Each kernel's density on [0, 1]. All are symmetric."""

# Each side of a window meets two bins: the side, and the bin's start relative to the point's.
_RANGES = ((-1, -1), (-1, 0), (1, 0), (1, 1))
_POINTS = 2**12
"""How many points are smoothed at a time. Each takes some 150 numbers of scratch memory."""


def _tails(kernel: str) -> tuple[Polynomial, Polynomial]:
    """The kernel's mass beyond a distance, and the integral of that from the distance to 1."""
    mass = -KERNELS[kernel].integ(lbnd=1)
    return mass, -mass.integ(lbnd=1)


class Convolution(NamedTuple):
    """One estimate's jumps, prepared for a bandwidth and a kernel."""

    piecewise: PiecewiseOdds
    bandwidth: Array
    kernel: str
    positions: Array
    """The times of the jumps, in bandwidths."""
    moments: Array
    """Row k less row j holds the moments of jumps j, …, k − 1."""

    @staticmethod
    def of(
        piecewise: PiecewiseOdds, bandwidth: Array, kernel: str, increasing: bool
    ) -> "Convolution":
        positions = divide(piecewise.times, bandwidth)
        offset = positions - jnp.floor(positions)
        jumps = jnp.diff(piecewise.rate, prepend=0)
        _, integral = _tails(kernel)
        powers = range(integral.degree() + 1)
        terms = jnp.stack([jumps * offset**k for k in powers], axis=1)
        # Sum from the end where the rate is small, so that it keeps its relative accuracy.
        if increasing:
            moments = jnp.pad(lax.cumsum(terms), ((1, 0), (0, 0)))
        else:
            moments = -jnp.pad(lax.cumsum(terms, reverse=True), ((0, 1), (0, 0)))
        return Convolution(piecewise, bandwidth, kernel, positions, moments)

    def corrections(self, t: Array, passed: Array) -> tuple[Array, Array]:
        """What smoothing adds to the odds and the rate at times that have `passed` some jumps."""
        z = divide(t, self.bandwidth)
        floor = jnp.floor(z)
        # The four `_RANGES` meet at the window's ends, at two edges of bins, and at the point.
        cuts = jnp.stack([z - 1, floor, floor + 1, z + 1])
        bounds = jnp.searchsorted(self.positions, cuts)
        passed = passed[None]
        behind = jnp.minimum(bounds[:2], passed)
        ahead = jnp.maximum(bounds[2:], passed)
        edges = jnp.concatenate([behind, passed, ahead])
        moments = jnp.diff(self.moments[edges], axis=0)
        distance = jnp.stack([side * (start - (z - floor)) for side, start in _RANGES])
        mass, integral = _tails(self.kernel)
        odds = _taylor([integral] * len(_RANGES), distance, moments) * self.bandwidth
        # A jump behind the point has not fully arrived, and one ahead of it has partly arrived.
        rate = _taylor([-mass, -mass, mass, mass], distance, moments)
        return odds, rate

    def odds_and_rate(self, t: Array, reflect: bool) -> tuple[Array, Array]:
        """The smoothed odds and their slope, at times of any shape."""
        if not isinstance(t.size, int) or t.size <= _POINTS:  # `jax.export` may leave a size open
            return self._at_once(t, reflect)
        padding = -t.size % _POINTS
        rows = jnp.pad(t.ravel(), (0, padding)).reshape(-1, _POINTS)
        values = lax.map(lambda row: self._at_once(row, reflect), rows)
        return jax.tree.map(lambda a: a.ravel()[: t.size].reshape(t.shape), values)

    def _at_once(self, t: Array, reflect: bool) -> tuple[Array, Array]:
        """The smoothed odds and their slope, at few enough times to hold in memory together."""
        odds, rate = self.piecewise.odds_and_rate(t)
        passed = jnp.searchsorted(self.piecewise.times, t, side="right")
        more_odds, more_rate = self.corrections(t, passed)
        odds = odds + more_odds
        rate = rate + more_rate
        if reflect:  # the rate that spilled to −t comes back at t, and the odds start from 0
            mirrored = -jnp.where(t < 0, 0, t)
            lost_odds, lost_rate = self.corrections(mirrored, jnp.zeros_like(passed))
            odds = odds - lost_odds
            rate = rate + lost_rate
        outside = t < 0 if reflect else t < -self.bandwidth
        odds = jnp.where(outside | (odds < 0), 0, odds)
        rate = jnp.where(outside | (rate < 0), 0, rate)
        return odds, rate


def _taylor(polynomials: list[Polynomial], distance: Array, moments: Array) -> Array:
    """Σ jump · polynomial(distance + side · offset) over the ranges, from Σ jump · offset^k."""
    terms = moments.shape[-1]
    table = np.zeros((terms, len(_RANGES), terms), distance.dtype)  # power, range, moment
    for i, (polynomial, (side, _)) in enumerate(zip(polynomials, _RANGES, strict=True)):
        for k in range(terms):
            table[: len(polynomial.coef), i, k] = polynomial.coef
            polynomial = side * polynomial.deriv() / (k + 1)
    # Horner's rule in the distance, from the highest power down.
    point_axes = tuple(range(2, distance.ndim + 1))
    factor = jnp.zeros_like(moments)
    for coefficients in np.expand_dims(table, point_axes)[::-1]:
        factor = factor * distance[..., None] + coefficients
    return jnp.sum(factor * moments, axis=(0, -1))
