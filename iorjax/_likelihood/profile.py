"""The likelihood at the best baseline, by whichever method suits the model and the data."""

from dataclasses import replace
from functools import partial
from typing import Protocol

import jax.numpy as jnp
from jax import Array

from iorjax._arrays.lanes import kept
from iorjax._arrays.paths import Path
from iorjax._likelihood.expectation import total
from iorjax._likelihood.hazards import PartialLikelihood
from iorjax._likelihood.intervals import IntervalLikelihood
from iorjax._likelihood.odds import ProfileLikelihood
from iorjax._likelihood.order import Ordered, in_order
from iorjax._likelihood.passes import best_rates, search
from iorjax._likelihood.pieces import lay_out
from iorjax._likelihood.top import at_the_top
from iorjax._likelihood.units import Units
from iorjax._types import Block, Count, PerLane


class AnyShape(Protocol):
    """The best baseline of any shape, for some risks: a pytree whose arrays follow `Ordered`."""

    @property
    def converged(self) -> PerLane: ...

    def value(self) -> PerLane:
        """The log-likelihood, with the profile's derivatives."""

    def log_baseline(self) -> Block:
        """The logarithm of the baseline's odds, or of its cumulative hazard, after each row.

        It is −∞ before a stratum's first jump. It is ∞ at a jump that nobody is known to survive,
        and there is no later one. Within a tie only the last row counts. It has a derivative.
        """

    def variance(self) -> Block:
        """The variance of `log_baseline` if the risks were known. NaN where it is not normal."""


def best_of_any_shape(
    units: Units[Array], rows: Ordered, log_risk: Block, path: Path, max_passes: Count
) -> AnyShape:
    """The best baseline for the units, which `rows` has in order, if they have these risks."""
    if units.low is not None:
        return IntervalLikelihood.of(units, rows, log_risk, path, max_passes)
    if units.any_shape == "hazards":
        return PartialLikelihood.of(
            rows, log_risk, path, weighted=units.weighted, exact_ties=units.exact_ties
        )
    return ProfileLikelihood.of(rows, log_risk, path, max_passes, exact_ties=units.exact_ties)


def best_in_class(
    units: Units[Array], log_risk: Block, path: Path, max_passes: Count
) -> tuple[PerLane, PerLane]:
    """The log-likelihood at the best baseline in the class, and whether that was reached."""
    layout = lay_out(replace(units, log_risk=log_risk), path)
    found = kept(search(layout.pieces, layout.first_growth, max_passes, path))
    rules = partial(total, path=path), partial(best_rates, path)
    value = at_the_top(*rules, found, layout.pieces) / layout.weight_scale
    return jnp.where(layout.valid, value, jnp.nan), found.converged


def likelihood_lanes(units: Units[Array], path: Path, max_passes: Count) -> tuple[PerLane, PerLane]:
    """The log-likelihood of each lane at its best baseline, and whether that was reached."""
    if units.any_shape is None:
        value, converged = best_in_class(units, units.log_risk, path, max_passes)
    else:
        rows = in_order(units, path)
        best = best_of_any_shape(units, rows, units.log_risk, path, max_passes)
        value, converged = jnp.where(rows.valid, best.value(), jnp.nan), best.converged
    valid = jnp.isfinite(value)
    return jnp.where(valid, value, jnp.nan), converged & valid
