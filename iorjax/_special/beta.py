"""The incomplete beta function and its inverse, on the logarithmic scale of a beta prime variable.

JAX's own ``betainc`` underflows in the tails, has no inverse, and has no derivative with respect
to its parameters.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri

from iorjax._arrays.native import repeat
from iorjax._arrays.paths import Path, on_platform
from iorjax._special.tails import log_complement, reversible, smaller_tail, solve, stirling_error
from iorjax._types import A, namespace

_MAX_DEPTH = 5000
"""The most terms of the continued fraction that are taken."""
_MAX_SHAPE = 1e9
"""If both shapes exceed this, the continued fraction does not converge in `_MAX_DEPTH` terms."""
_EASY_SHAPE = 1000
"""For laws whose quantile is not wanted. With it they are solved in one step."""
_PIECE = 2**11


def _log_mixture(a: Array, b: Array, u: Array) -> Array:
    """log((a + b exp(u)) / (a + b)), with its relative accuracy near 0."""
    excess = b / (a + b) * jnp.expm1(jnp.minimum(u, 40))
    near = (jnp.abs(excess) < 0.5) & (u < 40)
    far = jnp.logaddexp(jnp.log(a / (a + b)), jnp.log(b / (a + b)) + u)
    return jnp.where(near, jnp.log1p(jnp.where(near, excess, 0)), far)


def log_density(a: Array, b: Array, z: Array) -> Array:
    """The log-density of z = log x, measured from its mode so that large shapes do not cancel."""
    u = z - jnp.log(a / b)
    errors = stirling_error(a + b) - stirling_error(a) - stirling_error(b)
    peak = jnp.log(a / (a + b) * b / (2 * math.pi)) / 2 + errors
    return peak - a * _log_mixture(a, b, -u) - b * _log_mixture(b, a, u)


def _depth(shape: Array, score: Array) -> Array:
    """How many terms `_fraction` needs, at about `score` standard deviations from the mean.

    A test of convergence would stop early at a whole b, where the value is exact but its derivative
    is not. In a tail the fraction converges as Laplace's does for the normal law, at any shapes.
    """
    digits = -math.log(jnp.finfo(score.dtype).eps)
    anywhere = digits / 4 * jnp.sqrt(shape + 2) + 2
    reach = digits / jnp.abs(score)
    in_tail = reach**2 / 8 + 2 * reach + 3
    needed = jnp.fmin(jnp.fmin(anywhere, in_tail), _MAX_DEPTH)
    return jnp.max(jnp.where(jnp.isnan(shape), 0, needed), initial=0).astype(jnp.int32)


@reversible
def _fraction(a: Array, b: Array, z: Array) -> Array:
    """The density of z divided by its CDF, as a continued fraction summed from the bottom up.

    It is the even part of formula 8.17.22 in the Digital Library of Mathematical Functions.
    In this form nothing cancels as x nears 1.
    """
    x = jax.nn.sigmoid(z)
    y = jax.nn.sigmoid(-z)
    gap = a * y - b * x + 1
    depth = _depth(jnp.maximum(a, b), gap * lax.rsqrt((a + b + 2) * x * y))

    def term(i: Array, tail: Array) -> Array:
        m = (depth - i).astype(z.dtype)
        width = a + (2 * m - 1)
        share = m * (b - m) * x / width
        below = m + share + (a + m) / (width + 2) * (gap + m * (1 + y)) + tail
        return (a + (m - 1)) / width * (a + b + (m - 1)) * x * (share / below)

    value = a / (a + 1) * gap + repeat(0, depth, term, jnp.zeros_like(z))
    return jnp.where(jnp.minimum(a, b) > _MAX_SHAPE, jnp.nan, value)


def _mirrored(a: Array, b: Array, where: Array) -> tuple[Array, Array]:
    """The shapes, swapped where asked. That gives the law of −z, and so swaps the two tails."""
    return jnp.where(where, b, a), jnp.where(where, a, b)


def _tails_and_step(a: Array, b: Array, z: Array) -> tuple[Array, Array, Array]:
    """log F, log(1 − F), and dz / d log F, at x = exp(z)."""
    # The fraction converges quickly only for the nearer tail. The other is its complement.
    upper = z > jnp.log((a + 1) / (b + 1))
    near_a, near_b = _mirrored(a, b, upper)
    fraction = _fraction(near_a, near_b, jnp.where(upper, -z, z))
    density = log_density(a, b, z)
    near = density - jnp.log(fraction)
    far = log_complement(near)
    upper_step = jnp.exp(jnp.where(upper, far - density, 0))
    step = jnp.where(upper, upper_step, 1 / fraction)
    log_cdf = jnp.where(upper, far, near)
    log_sf = jnp.where(upper, near, far)
    return log_cdf, log_sf, step


def log_tails(a: Array, b: Array, z: Array) -> tuple[Array, Array]:
    """log F and log(1 − F) at x = exp(z)."""
    log_cdf, log_sf, _ = _tails_and_step(a, b, z)
    return log_cdf, log_sf


def _lower_tail(a: Array, b: Array, z: Array) -> tuple[Array, Array]:
    log_cdf, _, step = _tails_and_step(a, b, z)
    return log_cdf, step


def _rough_quantile(a: Array, b: Array, log_cdf: Array) -> Array:
    """Where to start solving: formula 26.5.22 of Abramowitz and Stegun, or else the mode.

    With large shapes it is so close that one step is enough, and that step is taken in the tail.
    """
    smooth = (jnp.minimum(a, b) > 0.9) & (log_cdf > -20)
    score = -ndtri(jnp.exp(jnp.where(smooth, log_cdf, -1)))
    of_a, of_b = (1 / jnp.where(smooth, 2 * shape - 1, 1) for shape in (a, b))
    mean = 2 / (of_a + of_b)
    excess = (score**2 - 3) / 6
    skew = (of_b - of_a) * (excess + 5 / 6 - 2 / (3 * mean))
    shift = score * jnp.sqrt(mean + excess) / mean - skew
    return jnp.log(a / b) - jnp.where(smooth, 2 * shift, 0)


def log_quantile(a: Array, b: Array, logit: Array) -> Array:
    """The z at which the log-odds are `logit`."""
    upper, target = smaller_tail(logit)
    near_a, near_b = _mirrored(a, b, upper)
    start = _rough_quantile(near_a, near_b, target)
    z = solve(_lower_tail, (near_a, near_b), target, lax.stop_gradient(start))
    return jnp.where(upper, -z, z)


def _in_pieces(a: Array, b: Array, logit: Array) -> Array:
    """`log_quantile` of arrays with one shape. A CPU solves a piece of them at a time.

    Every value takes as many steps as the hardest beside it, and few of a long sample's are hard.
    """
    if a.size <= _PIECE:
        return log_quantile(a, b, logit)

    def solved(path: Path, *arrays: Array) -> Array:
        if not path.sequential:
            return log_quantile(*arrays)
        pieces = [
            jnp.pad(array.ravel(), (0, -a.size % _PIECE), "edge").reshape(-1, _PIECE)
            for array in arrays
        ]
        z = lax.map(lambda piece: log_quantile(*piece), pieces)
        return z.ravel()[: a.size].reshape(a.shape)

    return on_platform(solved, a, b, logit)


def hazard_limit(a: A, b: A, level: A, *, upper: bool) -> A:
    """−log(1 − p), where a beta variable passes p with the chance `level`, upwards or downwards.

    A shape `a` of 0 gives 0, and otherwise a shape `b` of 0 gives infinity.
    """
    xp = namespace(a)
    proper = (a > 0) & (b > 0)
    safe_a, safe_b = (xp.where(proper, shape, _EASY_SHAPE) for shape in (a, b))
    safe_a, safe_b, level = xp.broadcast_arrays(safe_a, safe_b, level)
    if isinstance(a, np.ndarray):
        from scipy import special  # only now, since it would slow the start of every script

        inverse = special.betainccinv if upper else special.betaincinv
        with np.errstate(divide="ignore"):
            hazard = -np.log1p(-inverse(safe_a, safe_b, level))
    else:
        logit = jnp.log(level) - jnp.log1p(-level)
        hazard = jax.nn.softplus(_in_pieces(safe_a, safe_b, -logit if upper else logit))
    return xp.where(a > 0, xp.where(b > 0, hazard, xp.inf), 0)
