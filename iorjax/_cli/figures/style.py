"""Colours, scales and tick labels."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from iorjax._colours import FALLS, FIT, MARK, RISES, SMOOTH
from iorjax._drawing import is_heavy

# Okabe and Ito's colours, and then some of Paul Tol's: one for each group that can be drawn.
COLOURS = [FIT, MARK, SMOOTH, RISES, FALLS, "#56B4E9", "#000000"]
COLOURS += ["#332288", "#999933", "#882255", "#44AA99", "#888888"]
GUIDE = "#777777"


def number(value: float, _: object = None, smallest: float = 1e-6) -> str:
    """With separators, and with an exponent only if it would be long."""
    if value == 0 or smallest <= abs(value) < 1e7:
        return f"{value:,.10f}".rstrip("0").rstrip(".")
    digits, exponent = f"{value:.6e}".split("e")
    return f"{digits.rstrip('0').rstrip('.')}e{int(exponent)}"


def percentage(share: float, _: object = None) -> str:
    return f"{number(100 * share)}%"


def label_logarithmic(axis: Axis, low: float, high: float) -> None:
    """Few enough labels to be read, and at least two, however many decades there are."""
    decades = np.log10(high / low)
    multiples = (1, 2, 5) if decades < 2 else (1, 3) if decades < 3 else (1,)
    few = ticker.LogLocator(subs=multiples, numticks=8)
    axis.set_major_locator(ticker.MaxNLocator(5) if decades < 0.8 else few)
    axis.set_major_formatter(
        ticker.FuncFormatter(partial(number, smallest=1e-6 if low > 1e-6 else 1))
    )
    axis.set_minor_formatter(ticker.NullFormatter())


def age_axis(
    ax: Axes, start: float, end: float, failures: Sequence[np.ndarray], log: bool = False
) -> None:
    """One scale for every group. A long tail makes it logarithmic."""
    ages = np.concatenate(failures)
    ages = ages[ages > max(start, 0)]
    if end > 0 and (log or (start >= 0 and len(ages) and is_heavy(ages, end))):
        left = max(start, ages.min(initial=end) / (2 if len(ages) else 100))
        ax.set(xscale="log", xlim=(left, end * (end / left) ** 0.02))
        label_logarithmic(ax.xaxis, left, end)
    else:
        ax.set_xlim(start, end + 0.02 * (end - start))
        ax.xaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
        ax.xaxis.set_major_formatter(number)


def rate_axis(ax: Axes, label: str, values: np.ndarray) -> None:
    """A logarithmic scale that shows all these rates."""
    values = values[(values > 0) & (values < np.inf)]
    low, high = (values.min() / 1.3, values.max() * 1.3) if len(values) else (0.1, 10)
    ax.set(yscale="log", ylim=(low, high * (high / low) ** 0.06), ylabel=label)
    label_logarithmic(ax.yaxis, low, high)


def per(unit: str | None) -> str:
    """What follows the name of a rate."""
    return f" per {unit.removesuffix('s')}" if unit else ""
