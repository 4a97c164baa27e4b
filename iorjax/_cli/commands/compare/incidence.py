"""Each group's share that fails of the chosen cause, and how far it is from the first group's.

With strata, a group's share is the average of its shares in the strata, weighted as the mean lives
are. A difference gets Newcombe's interval, which adds the squares of the distances from the two
shares to their bounds.
"""

from typing import NamedTuple

import numpy as np

from iorjax._cli import analysis, library
from iorjax._cli.flags import CompareFlags
from iorjax._files import Group


class Bounded(NamedTuple):
    """As `iorjax.Effect`, whose module would import JAX before a bad file is refused."""

    estimate: float
    low: float
    high: float


UNKNOWN = Bounded(np.nan, np.nan, np.nan)


class Standardised(NamedTuple):
    """A group's curve in each stratum, with the stratum's weight. It has none if it is unknown."""

    parts: list[tuple[float, "library.RecordedIncidence"]]

    def cdf(self, ages: np.ndarray) -> np.ndarray:
        if not self.parts:
            return np.full(len(ages), np.nan)
        return np.sum([weight * curve.cdf(ages) for weight, curve in self.parts], axis=0)

    def at(self, age: float, confidence: float) -> Bounded:
        ages = np.array([age])
        figures = [(curve.cdf(ages), *curve.bounds(ages, confidence)) for _, curve in self.parts]
        if not figures or np.isnan(figures).any():
            return UNKNOWN
        weights = np.array([weight for weight, _ in self.parts])
        return Bounded._make(map(float, averaged(weights, *np.array(figures)[..., 0].T)))


def averaged(weights: np.ndarray, shares: np.ndarray, low: np.ndarray, high: np.ndarray) -> Bounded:
    """The average of the strata's shares, which lie along the last axis, and its bounds."""
    distances = np.array([shares - low, high - shares])
    if len(weights) > 1:
        # A small stratum's bounds are lopsided, and their short sides would add up too short.
        distances[:] = distances.max(axis=0)
    below, above = np.linalg.norm(weights * distances, axis=-1)
    share = shares @ weights
    return Bounded(share, np.maximum(share - below, 0), np.minimum(share + above, 1))


def difference(one: Bounded, first: Bounded) -> Bounded:
    estimate = one.estimate - first.estimate
    below = np.hypot(one.estimate - one.low, first.high - first.estimate)
    above = np.hypot(one.high - one.estimate, first.estimate - first.low)
    return Bounded(estimate, estimate - below, estimate + above)


def _by_stratum(group: Group) -> dict[object, Group]:
    if group.strata is None:
        return {None: group}
    names, codes, sizes = np.unique(group.strata, return_inverse=True, return_counts=True)
    rows = np.split(np.argsort(codes, kind="stable"), np.cumsum(sizes[:-1]))
    return dict(zip(names, map(group.rows, rows), strict=True))


def _size(group: Group | None, start: float | None) -> int:
    """How many units are seen after the start, or 0 if none is at risk then."""
    if group is None or start is None:
        return 0 if group is None else group.units
    later = group.rows(group.times > (start if group.entry is None else group.entry.clip(start)))
    return later.units if later.entry is None or (later.entry <= start).any() else 0


def curves_of(flags: CompareFlags, groups: list[Group], start: float) -> list[Standardised]:
    """Each group's curve, over the strata in which the first is at risk beside another."""
    late = flags.start is not None or groups[0].entry is not None
    given = max(start, float(flags.origin)) if late else None
    divided = list(map(_by_stratum, groups))
    names = list(divided[0])
    sizes = np.array([[_size(own.get(name), given) for name in names] for own in divided])
    used = np.flatnonzero((sizes[0] > 0) & sizes[1:].any(axis=0))
    weights = sizes.sum(axis=0) / max(sizes[:, used].sum(), 1)

    def curve(strata: dict[object, Group], sizes: np.ndarray) -> Standardised:
        parts = [
            (weights[i], analysis.incidence(flags, strata[names[i]], given, flags.exact_censoring))
            for i in (used if sizes[used].all() else ())
        ]
        return Standardised(parts)

    return list(map(curve, divided, sizes))


def default_age(groups: list[Group], curves: list[Standardised], least: float) -> float:
    """The last age to which every group was watched, or else `least`, where the mean lives stop.

    A group whose units have all failed, of whichever cause, is known at every age.
    """
    parts = [part for group in groups for part in _by_stratum(group).values()]
    ends = [part.times.max() for part in parts if part.running.any()]
    age = min(ends, default=max(part.times.max() for part in parts))
    shares = [curve.cdf(np.array([age])) for curve in curves if curve.parts]
    return least if np.isnan(shares).any() else max(float(age), least)
