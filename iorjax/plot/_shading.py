"""Violations and confidence bands, shaded behind the curves."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes

from iorjax._host.band import Band
from iorjax._host.results import Violations, describe, family_name
from iorjax.plot._style import DATA, FALLS, FIT, RISES

Bands = Band | Sequence[Band] | None
Found = Violations | Sequence[Violations] | None


def _as_list(given: object) -> list[object]:
    """An argument that may be None, one item or several, as a list."""
    if given is None:
        return []
    if isinstance(given, list | tuple):
        return list(given)
    return [given]


def take_lane(lane_ends: list[float], low: float, high: float) -> int:
    """Put a bar in the first lane with room for it, or in a new one, and return that lane.

    `lane_ends` holds where the last bar in each lane ends, and is updated.
    """
    for lane, end in enumerate(lane_ends):
        if end < low:
            lane_ends[lane] = high
            return lane
    lane_ends.append(high)
    return len(lane_ends) - 1


def shade_violations(ax: Axes, found: Found, place: Callable[[np.ndarray], np.ndarray]) -> None:
    """Shade each range, whose ages `place` takes to the horizontal axis.

    Ranges may overlap, so each also gets a bar of its own along the top.
    """
    lane_ends: list[float] = []
    for result in _as_list(found):
        if not isinstance(result, Violations):
            raise TypeError(f"violations must be what `violations` returns, not {result!r}")
        colour = FALLS if result.test.family.increasing else RISES
        departure = describe(result.test.family).departure.removeprefix("the ")
        label: str | None = f"{departure}\nsomewhere in each range"
        for low, high in place(result.intervals):
            ax.axvspan(low, high, color=colour, alpha=0.13, lw=0, label=label, zorder=0)
            label = None  # one entry in the legend is enough
            lane = take_lane(lane_ends, low, high)
            height = 0.988 - 0.014 * lane
            transform = ax.get_xaxis_transform()
            ax.plot([low, high], [height, height], "|-", color=colour, ms=3, transform=transform)


def shade_bands(ax: Axes, bands: Bands, method: str, t: np.ndarray, start: float) -> None:
    """Shade each band's bounds on `method`, such as the CDF, at the ages `t`."""
    for band in _as_list(bands):
        _shade_band(ax, band, method, t, start)


def _shade_band(ax: Axes, band: object, method: str, t: np.ndarray, start: float) -> None:
    if not isinstance(band, Band) or np.ndim(band.empty):
        raise TypeError("band must be what iorjax.numpy.confidence_band returns for one sample")
    if not hasattr(band, method):
        raise ValueError("a band bounds the CDF, the odds rate and the hazard, but not the density")
    if band.start != start:
        raise ValueError(
            f"the band starts at age {band.start:g} and the plot at {start:g}; give both the same "
            "entry and start"
        )
    level = f"{100 * band.confidence_level:.12g}%"
    if band.family is None:
        name = "no class"
        colour = DATA
    else:
        name = family_name(band.family)
        colour = FIT
    if band.family is None and method != "cdf":
        ax.plot([], [], " ", label="no bounds on a rate without a class")
        return
    if band.empty:
        ax.plot([], [], " ", label=f"no {level} band: {name} does not fit")
        return
    bounds = np.array(getattr(band, method)(t))
    bottom, top = _limits_with_room(ax, bounds, is_cdf=method == "cdf")
    ax.set_ylim(bottom, top)
    low, high = np.clip(bounds, bottom, top)
    label = f"{level} band, assuming {name}"
    ax.fill_between(t, low, high, color=colour, alpha=0.2, lw=0, label=label)


def _limits_with_room(ax: Axes, bounds: np.ndarray, *, is_cdf: bool) -> tuple[float, float]:
    """The vertical limits, widened for most of a band. Its bounds can run off to 0 or infinity."""
    bottom, top = ax.get_ylim()
    ceiling = 1 if is_cdf else np.inf
    known = bounds[(bounds > 0) & (bounds < ceiling)]
    if len(known):
        share_shown = 1 if is_cdf else 0.85
        least, most = np.quantile(known, [0.1, share_shown])
        bottom = min(bottom, max(least, bottom / 4))
        top = np.clip(1.05 * most, top, 4 * top)
    return bottom, top
