"""What the pictures share."""

from matplotlib.axes import Axes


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
