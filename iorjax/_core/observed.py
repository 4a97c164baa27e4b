"""What is computed from lanes of observed data. Both layers and the studies call these."""

import jax.numpy as jnp
from jax import Array

from iorjax._core.arithmetic import divide
from iorjax._core.distances import Metric, Statistics, distances, gaps
from iorjax._core.lanes import previous
from iorjax._core.paths import Path
from iorjax._core.sample import Ordered
from iorjax._core.scans import cumsum
from iorjax._core.spacings import spacings
from iorjax._core.ties import Ties, displacements


def statistics(
    ordered: Ordered, path: Path, *, metric: Metric, ties: Ties
) -> tuple[Statistics[Array], Array]:
    """KT and KS, and the numbers at risk that their null must keep."""
    spacing, risk, _, valid = spacings(ordered, ties, path)
    kt, ks = distances(risk.rise(spacing), risk, ordered.sample.reference, metric, path)
    return Statistics(jnp.where(valid, kt, jnp.nan), jnp.where(valid, ks, jnp.nan)), risk.at_risk


def gap_profiles(ordered: Ordered, path: Path) -> Statistics[Array]:
    """The gaps at each failure, of which KT and KS are the largest."""
    spacing, risk, _, _ = spacings(ordered, Ties(), path)
    return gaps(risk.rise(spacing), risk, ordered.sample.reference, "ecdf", path)


def transform(ordered: Ordered, path: Path, *, scaled: bool) -> Array:
    """The generalised total-time-on-test transform: 0, and then its value at each failure."""
    spacing, risk, _, valid = spacings(ordered, Ties(), path)
    values = cumsum(risk.rise(spacing), path)
    values = jnp.concatenate([previous(values[:1], 0), values])
    if scaled:
        values = divide(values, values[-1:])
    else:
        values = values * jnp.exp(-risk.log_unit) / ordered.scale
    return jnp.where(valid, values, jnp.nan)


def spread(ordered: Ordered, path: Path, *, rounding: str | None) -> Array:
    """What spreading adds to each of the ordered times, in the data's own unit."""
    move = displacements(ordered.sample, rounding, path)
    return jnp.where(ordered.valid, move / ordered.scale, jnp.nan)
