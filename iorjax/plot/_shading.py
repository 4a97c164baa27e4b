"""Violations and confidence bands, shaded behind the curves."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes

from iorjax._colours import DATA, FALLS, FIT, RISES
from iorjax.numpy._band import Band
from iorjax.numpy._results import Violations
from iorjax.numpy._words import describe, family_name

Bands = Band | Sequence[Band] | None
Found = Violations | Sequence[Violations] | None


def shade_violations(ax: Axes, found: Found, place: Callable[[np.ndarray], np.ndarray]) -> None:
    """Shade each range, whose ages `place` takes to the horizontal axis.

    Ranges may overlap, so each also gets a bar of its own along the top.
    """
    results = [] if found is None else found if isinstance(found, list | tuple) else [found]
    ends: list[float] = []  # of the last bar in each lane
    for result in results:
        if not isinstance(result, Violations):
            raise TypeError(f"violations must be what `violations` returns, not {result!r}")
        colour = FALLS if result.test.family.increasing else RISES
        departure = describe(result.test.family).departure.removeprefix("the ")
        label: str | None = f"{departure}\nsomewhere in each range"
        for low, high in place(result.intervals):
            ax.axvspan(low, high, color=colour, alpha=0.13, lw=0, label=label, zorder=0)
            lane = next((i for i, end in enumerate(ends) if end < low), len(ends))
            ends[lane : lane + 1] = [high]
            label = None
            height = [0.988 - 0.014 * lane] * 2
            ax.plot(
                [low, high], height, "|-", color=colour, ms=3, transform=ax.get_xaxis_transform()
            )


def shade_bands(ax: Axes, bands: Bands, method: str, t: np.ndarray, start: float) -> None:
    """Shade the bounds on one function of time."""
    for band in [] if bands is None else bands if isinstance(bands, list | tuple) else [bands]:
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
    name, colour = ("no class", DATA) if band.family is None else (family_name(band.family), FIT)
    if band.family is None and method != "cdf":
        ax.plot([], [], " ", label="no bounds on a rate without a class")
        return
    if band.empty:
        ax.plot([], [], " ", label=f"no {level} band: {name} does not fit")
        return
    bounds = np.array(getattr(band, method)(t))
    bottom, top = ax.get_ylim()
    known = bounds[(bounds > 0) & (bounds < (1 if method == "cdf" else np.inf))]
    if len(known):  # make room for most of it, since a bound can run off to 0 or infinity
        least, most = np.quantile(known, [0.1, 1 if method == "cdf" else 0.85])
        bottom = min(bottom, max(least, bottom / 4))
        top = np.clip(1.05 * most, top, 4 * top)
    ax.set_ylim(bottom, top)
    label = f"{level} band, assuming {name}"
    ax.fill_between(t, *np.clip(bounds, bottom, top), color=colour, alpha=0.2, lw=0, label=label)
