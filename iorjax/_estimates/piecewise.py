"""Piecewise linear odds, which may jump where two pieces meet."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from iorjax._arrays.arithmetic import divide
from iorjax._arrays.pytree import exportable_tuple


def interval(times: Array, t: Array) -> Array:
    """The number of the last of these ascending times that is at most t, or else of the first."""
    return jnp.maximum(jnp.searchsorted(times, t, side="right") - 1, 0)


@exportable_tuple
class PiecewiseOdds(NamedTuple):
    """Ascending times from 0, the odds at each, and the rate that holds from each to the next."""

    times: Array
    odds: Array
    rate: Array

    def odds_and_rate(self, t: Array) -> tuple[Array, Array]:
        k = interval(self.times, t)
        odds = self.odds[k] + self.rate[k] * (t - self.times[k])
        odds = jnp.where(t < 0, 0, odds)
        rate = jnp.where(t < 0, 0, self.rate[k])
        return odds, rate

    def time_of(self, odds: Array) -> Array:
        """The first time at which these odds are reached."""
        k = jnp.maximum(jnp.searchsorted(self.odds, odds, side="left") - 1, 0)
        t = self.times[k] + divide(odds - self.odds[k], self.rate[k])
        stalled = (self.rate[k] == 0) & (odds > self.odds[k])
        t = jnp.where(stalled, jnp.inf, t)
        # Odds that a piece does not reach are reached by the jump at its end.
        last = len(self.times) - 1
        end = self.times[jnp.minimum(k + 1, last)]
        return jnp.where((k < last) & (t > end), end, t)
