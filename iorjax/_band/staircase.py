"""The edges of a band that assumes no class, which are steps in the cumulative hazard H."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from iorjax._arrays.pytree import exportable_tuple
from iorjax._arrays.sorting.radix import argsort
from iorjax._types import A, namespace


@exportable_tuple
class Staircase(NamedTuple):
    """The two edges of the band, with the methods of an `Envelope`. Its odds are H itself."""

    early: Any
    ceiling: Any
    """H is at most this before each of the `early` times."""
    late: Any
    floor: Any
    """H is at least this from each of the `late` times on."""

    def odds(self, time: Array, convex: bool) -> tuple[Array, Array]:
        passed = jnp.searchsorted(self.late, time, side="right")
        ahead = jnp.searchsorted(self.early, time, side="right")
        low = jnp.log(self.floor[passed - 1])
        high = jnp.log(jnp.append(self.ceiling, jnp.inf)[ahead])
        return low, high

    def time(self, odds: Array, convex: bool) -> tuple[Array, Array]:
        perhaps = jnp.searchsorted(self.ceiling, jnp.exp(odds))
        surely = jnp.searchsorted(self.floor, jnp.exp(odds))
        earliest = self.early[jnp.maximum(perhaps - 1, 0)]
        latest = jnp.append(self.late, jnp.inf)[surely]
        return earliest, latest

    def slope(self, time: Array, odds: tuple[Array, Array], convex: bool) -> tuple[Array, Array]:
        return jnp.full_like(time, -jnp.inf), jnp.full_like(time, jnp.inf)

    def corners(self) -> Array:
        return jnp.concatenate([self.early, self.late])

    def with_ceilings(self, early: Any, ceiling: Any) -> "Staircase":
        """The staircase with further upper limits, which come first among those of one age."""
        xp = namespace(early)
        early = xp.concatenate([early, self.early], axis=-1)
        ceiling = xp.concatenate([ceiling, self.ceiling], axis=-1)
        order = argsort(early)
        early, ceiling = (xp.take_along_axis(a, order, axis=-1) for a in (early, ceiling))
        return self._replace(early=early, ceiling=ceiling)

    def narrowed(self) -> "Staircase":
        """Ascending edges, for limits that all hold together.

        H never falls, so a ceiling holds at every earlier age too, and a floor at every later one.
        """
        ceiling = -_running_max(-self.ceiling, reverse=True)
        return self._replace(ceiling=ceiling, floor=_running_max(self.floor))

    def widened(self) -> "Staircase":
        """Ascending edges, for limits that each hold alone.

        One limit may not tighten another, since that would need both to hold. So they only loosen.
        """
        floor = -_running_max(-self.floor, reverse=True)
        return self._replace(ceiling=_running_max(self.ceiling), floor=floor)

    def where(self, chosen: Any, other: "Staircase") -> "Staircase":
        """These edges in the `chosen` samples, ``(..., 1)``, and the `other` ones in the rest."""
        xp = namespace(self.early)
        steps = max(a.shape[-1] for a in (*self, *other))
        pairs = zip(self.padded(steps), other.padded(steps), strict=True)
        return Staircase._make(xp.where(chosen, *pair) for pair in pairs)

    def padded(self, steps: int) -> "Staircase":
        """The same edges, with the last step of each repeated until it has so many."""
        return Staircase._make(a[..., np.minimum(np.arange(steps), a.shape[-1] - 1)] for a in self)


def _running_max(values: A, reverse: bool = False) -> A:
    if isinstance(values, np.ndarray):
        step = -1 if reverse else 1
        return np.maximum.accumulate(values[..., ::step], axis=-1)[..., ::step]
    return lax.cummax(values, values.ndim - 1, reverse=reverse)
