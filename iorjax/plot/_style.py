"""What the pictures share: colours, labels, legends and scales."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from iorjax._drawing import is_heavy

# From Okabe and Ito's palette, which colour-blind readers can use.
DATA = "#333333"
FIT = "#0072B2"
MARK = "#D55E00"
SMOOTH = "#009E73"
FALLS = "#E69F00"
RISES = "#CC79A7"
TREND = "#56B4E9"
# Those, and then some of Paul Tol's: one for each group that can be drawn.
COLOURS = [FIT, MARK, SMOOTH, RISES, FALLS, TREND, "#000000"]
COLOURS += ["#332288", "#999933", "#882255", "#44AA99", "#888888"]
GUIDE = "#777777"


def axes(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    """The given Axes or a new one, labelled."""
    if ax is None:
        from matplotlib import pyplot  # which chooses a back end, so only when it is needed

        _, ax = pyplot.subplots(figsize=(5.5, 4), layout="constrained")
    ax.set(xlabel=xlabel, ylabel=ylabel)
    return ax


def plain(name: str) -> str:
    """A name as text in which Matplotlib finds no formula between dollar signs."""
    return name.replace("$", r"\$")


def visible(label: str) -> str:
    """A label that a legend shows. Matplotlib leaves out any that starts with an underscore."""
    return f"\N{ZERO WIDTH SPACE}{label}" if str(label).startswith("_") else label


def legend(ax: Axes, start: float = 0) -> Axes:
    """Finish a picture with its legend, whose title names the `start` if there is one."""
    if ax.get_xscale() == "linear":  # or the labels of tiny shares would run into each other
        ax.ticklabel_format(axis="x", scilimits=(-3, 5))
    title = f"given survival to {start:g}" if start else None
    ax.legend(title=title, fontsize="small", title_fontsize="small")
    return ax


def number(value: float, _: object = None, smallest: float = 1e-6) -> str:
    """A tick's label, with commas between thousands, and an exponent only if it would be long.

    Matplotlib passes the tick's position as the second argument, which is not used.
    """
    if value == 0 or smallest <= abs(value) < 1e7:
        return f"{value:,.10f}".rstrip("0").rstrip(".")
    digits, exponent = f"{value:.6e}".split("e")
    return f"{digits.rstrip('0').rstrip('.')}e{int(exponent)}"


def percentage(share: float, _: object = None) -> str:
    return f"{number(100 * share)}%"


def _locator(decades: float) -> ticker.Locator:
    """Where the ticks go on a logarithmic axis that spans this many powers of ten."""
    if decades < 0.8:
        return ticker.MaxNLocator(5)
    if decades < 2:
        return ticker.LogLocator(subs=(1, 2, 5), numticks=8)
    if decades < 3:
        return ticker.LogLocator(subs=(1, 3), numticks=8)
    return ticker.LogLocator(subs=(1,), numticks=8)


def label_logarithmic(axis: Axis, low: float, high: float) -> None:
    """Give a logarithmic axis at least two labels, and few enough to be read."""
    decades = np.log10(high / low)
    axis.set_major_locator(_locator(decades))
    # If the lowest label needs an exponent, all those below 1 get one, so that they match.
    smallest = 1e-6 if low > 1e-6 else 1
    axis.set_major_formatter(ticker.FuncFormatter(partial(number, smallest=smallest)))
    axis.set_minor_formatter(ticker.NullFormatter())


def age_axis(
    ax: Axes, start: float, end: float, failures: Sequence[np.ndarray], log: bool = False
) -> None:
    """Set up one axis of age for all groups. It is logarithmic with `log`, or for a long tail."""
    ages = np.concatenate(failures)
    ages = ages[ages > max(start, 0)]
    long_tail = start >= 0 and len(ages) > 0 and is_heavy(ages, end)
    if end > 0 and (log or long_tail):
        first = ages.min(initial=end)
        margin = 2 if len(ages) else 100
        left = max(start, first / margin)
        ax.set(xscale="log", xlim=(left, end * (end / left) ** 0.02))
        label_logarithmic(ax.xaxis, left, end)
    else:
        ax.set_xlim(start, end + 0.02 * (end - start))
        ax.xaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
        ax.xaxis.set_major_formatter(number)


def rate_axis(ax: Axes, label: str, values: np.ndarray) -> None:
    """Make the vertical axis logarithmic, and tall enough to show all these rates."""
    values = values[(values > 0) & (values < np.inf)]
    if len(values):
        low = values.min() / 1.3
        high = values.max() * 1.3
    else:
        low = 0.1
        high = 10
    ax.set(yscale="log", ylim=(low, high * (high / low) ** 0.06), ylabel=label)
    label_logarithmic(ax.yaxis, low, high)


def per(unit: str | None) -> str:
    """Words such as " per hour" to follow the name of a rate, or nothing if there is no unit."""
    return f" per {unit.removesuffix('s')}" if unit else ""
