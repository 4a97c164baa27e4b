"""The mean life up to an age, which is the integral of the survival function to there."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_HAZARDS = np.concatenate([np.arange(1, 64) / 16, np.arange(16, 64) / 4])
_SHARES = -np.expm1(-_HAZARDS)
"""Panels end at the quantiles of these shares, so that the survival changes little in each."""
_SHRINKING = 2.0 ** (-np.arange(120) / 2)
"""Panels also end at these fractions of the greatest age, so that the age changes little."""


def restricted_mean(
    sf: Callable[[Array], Array], ppf: Callable[[Array], Array], corners: Array, ages: Array
) -> Array:
    """The mean of min(T, age), for a survival function that is smooth between its `corners`.

    This is Gauss and Legendre's rule on panels in which neither the survival nor the age changes by
    much. The functions may put axes of their own in front. An infinite age gives NaN.
    """
    finite = jnp.where(jnp.isfinite(ages), ages, 0).ravel()
    dtype = ages.dtype
    top = lax.stop_gradient(jnp.max(finite, initial=0))
    quantiles = ppf(_SHARES.astype(dtype))
    extra = jnp.append(quantiles, top * _SHRINKING.astype(dtype))
    edges = jnp.concatenate([corners, lax.stop_gradient(extra)])
    edges = jnp.where(edges < top, edges, top)  # unlike a minimum, this also replaces NaN
    edges = jnp.sort(jnp.append(edges, finite))

    half = jnp.diff(edges) / 2
    middle = (edges[1:] + edges[:-1]) / 2
    nodes = middle[:, None] + half[:, None] * _NODES.astype(dtype)[None]
    values = sf(nodes)
    half = jnp.broadcast_to(half, values.shape[:-1])
    panels = half * jnp.matmul(values, _WEIGHTS.astype(dtype), precision="highest")
    # Before the first edge, which is at most 0, nothing has failed.
    totals = edges[0] + jnp.cumulative_sum(panels, axis=-1, include_initial=True)

    # An age that equals another edge may be read at that edge, which lacks the age's derivative.
    # So add a term whose value is 0, and whose slope is the survival at the age.
    fixed = lax.stop_gradient(finite)
    found = jnp.searchsorted(edges, fixed)
    slope = lax.stop_gradient(sf(fixed))
    means = totals[..., found] + slope * jnp.broadcast_to(finite - edges[found], slope.shape)
    known = jnp.broadcast_to(jnp.isfinite(ages).ravel(), means.shape)
    means = jnp.where(known, means, jnp.nan)
    return means.reshape(*means.shape[:-1], *ages.shape)
