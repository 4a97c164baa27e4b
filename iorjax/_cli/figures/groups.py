"""The groups that ``iorjax fit`` draws, and what all its panels do with them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from iorjax._cli.analysis import Fields
from iorjax._cli.figures import size_of, style
from iorjax._cli.text import printable
from iorjax._colours import DATA, FIT

MOST_BOUNDED = 4
"""The most groups whose bounds are drawn. With more, the bounds would hide everything."""


class Curves(NamedTuple):
    """What is drawn of one group."""

    fields: Fields
    """The group's results, as they appear in the JSON output."""
    table: dict[str, np.ndarray]
    """The table of ``fit``, at ages close enough together to draw."""
    failures: np.ndarray
    """The ages of the failures, thinned out if there are many."""
    censored: np.ndarray
    """The ages at which units are censored, thinned out if there are many."""
    lives: list[Fields]
    """The ages by which given shares fail, such as B10."""
    trusted: bool
    """Whether to draw what assumes the class. It is false if the class does not fit."""
    pointwise: bool = False
    """Whether the bounds with no class hold only one at a time."""


class Colours(NamedTuple):
    """The colours of one group."""

    observed: str
    """The colour of what assumes no class."""
    assumed: str
    """The colour of what assumes the class."""


def coloured(groups: Sequence[Curves]) -> list[tuple[Curves, Colours]]:
    """Each group with its colours. A group that is alone gets two, and otherwise each gets one."""
    if len(groups) == 1:
        return [(groups[0], Colours(DATA, FIT))]
    pairs = zip(groups, style.COLOURS, strict=False)
    return [(group, Colours(colour, colour)) for group, colour in pairs]


def name_groups(ax: Axes, groups: Sequence[Curves]) -> None:
    """Give each group an entry in the legend, if there are several."""
    if len(groups) == 1:
        return
    for group, colours in coloured(groups):
        # The space keeps Matplotlib from hiding a name that starts with an underscore.
        label = f" {printable(group.fields['group'])}: {size_of(group.fields)}"
        ax.plot([], [], color=colours.observed, lw=4, label=label)


def set_age_axis(ax: Axes, groups: Sequence[Curves], log: bool = False) -> None:
    ages = np.concatenate([group.table["time"] for group in groups])
    style.age_axis(ax, ages.min(), ages.max(), [group.failures for group in groups], log)
