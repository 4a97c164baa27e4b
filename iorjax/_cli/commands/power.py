"""``iorjax power``, which computes one table, and writes it wide or tidy, and draws it."""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

import iorjax
from iorjax._catalogue import CLASSICAL, STATISTICS, computed_with
from iorjax._cli import output, studies
from iorjax._cli.arguments import DISTRIBUTIONS, UsageError
from iorjax._cli.flags import PowerFlags
from iorjax._cli.formats import Columns, Fields

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from iorjax._host.studies.table import PowerTable

_MAX_COLOURS = 10
_SETTINGS = ("a", "b", "n", "significance")
"""The flags that take several values. The table has a point for each combination of them."""


class _Point(NamedTuple):
    """The results for one value of each of the `_SETTINGS`, by test."""

    settings: dict[str, float]
    power: dict[str, float]
    stderr: dict[str, float]


def _law(flags: PowerFlags, name: str) -> object:
    """One law for every combination of the parameters, with a vector for each parameter."""
    kind = getattr(iorjax.distributions, name)
    takes_b = any(field.name == "b" for field in dataclasses.fields(kind))
    if takes_b and flags.b is None:
        raise UsageError(f"{name} needs second parameter -b")
    if not takes_b and flags.b is not None:
        raise UsageError(f"{name} has no second parameter -b")
    given = [flags.a] if flags.b is None else [flags.a, flags.b]
    return kind(*zip(*product(*given), strict=True))


def _compute(
    flags: PowerFlags, conditions: studies.Conditions, laws: dict[str, object]
) -> "PowerTable":
    from iorjax._host.studies import StudyOptions
    from iorjax._host.studies.table import tabulate

    options = StudyOptions(
        significance=list(dict.fromkeys(flags.significance)),
        n_resamples=flags.resamples,
        null_resamples=flags.null_resamples,
        stages=flags.stages,
        norm=flags.norm,
        against=flags.against,
        censoring=flags.censor_at,
        rounding=flags.rounding,
        step=flags.step,
        trim=flags.trim,
        family=conditions.family,
        rng=conditions.seed,
        mesh=conditions.mesh,
        progress=conditions.progress,
    )
    statistics: Any = [
        getattr(iorjax.classical, name) if name in CLASSICAL else name
        for name in dict.fromkeys(flags.statistic)
    ]
    sizes = list(dict.fromkeys(flags.n))
    # Only --tidy promises that all tests see the same samples. That takes every row, and without it
    # the omnibus test of a million lifetimes costs no more than that of a hundred.
    return tabulate(laws, sizes, statistics, options, paired=flags.tidy)


def _points(table: "PowerTable") -> Iterator[_Point]:
    """The table's points, in the order of the output: by size, then parameters, then level."""
    axes = enumerate(table.sizes), enumerate(table.cases), enumerate(table.levels)
    for (j, n), (i, case), (k, level) in product(*axes):
        cell = i, j, 0, k  # the command has one censoring
        yield _Point(
            settings={"n": n, **case.parameters, "significance": float(level)},
            power=dict(zip(table.statistics, table.power[cell].tolist(), strict=True)),
            stderr=dict(zip(table.statistics, table.stderr[cell].tolist(), strict=True)),
        )


def _tidy(flags: PowerFlags, table: "PowerTable") -> Columns:
    """A row for each test: the columns of `power_table`, with the rows of each size together."""
    columns = {name: values.tolist() for name, values in table.columns().items()}
    sizes = columns["n"]
    columns["censoring"] = [flags.censor_at] * len(sizes)
    order = sorted(range(len(sizes)), key=lambda row: table.sizes.index(sizes[row]))
    return {name: [values[row] for row in order] for name, values in columns.items()}


def _wide(points: list[_Point]) -> Columns:
    """A row for each point, with two columns for each test. KT and KS share their place."""
    first = points[0]
    columns = {name: [point.settings[name] for point in points] for name in first.settings}
    groups = [*dict.fromkeys(map(computed_with, reversed(STATISTICS)))]
    groups += [(name,) for name in CLASSICAL]
    for group in groups:
        tests = [test for test in group if test in first.power]
        for test in tests:
            columns[test] = [point.power[test] for point in points]
        for test in tests:
            columns[f"{test}_stderr"] = [point.stderr[test] for point in points]
    return columns


def _plot_layout(flags: PowerFlags) -> tuple[str, list[str]]:
    """The setting along the horizontal axis, and those that tell the curves apart."""
    sizes = {name: len(set(getattr(flags, name) or ())) for name in _SETTINGS}
    along = max(("a", "b", "n"), key=lambda name: sizes[name])
    others = [name for name, size in sizes.items() if size > 1 and name != along]
    count = math.prod(sizes[name] for name in others)
    if flags.plot and count > _MAX_COLOURS:
        raise UsageError(
            f"--plot draws at most {_MAX_COLOURS} curves for each test, and the values of "
            f"{' and '.join(others)} make {count}"
        )
    return along, others


def _recording(flags: PowerFlags) -> str:
    """Words on how the lifetimes are censored and rounded, to follow the distribution's name."""
    text = ""
    if flags.censor_at:
        text += f", censored at {flags.censor_at:g}"
    if flags.step:
        way = f"{flags.rounding} " if flags.rounding in ("up", "down") else ""
        text += f", rounded {way}to steps of {flags.step:g}"
    return text


def _hypothesis(flags: PowerFlags) -> str:
    """The class's short name, for the picture's title."""
    family = flags.family
    name = family.upper() if isinstance(family, str) else f"ξ = {family:g}"
    return f"{name}, decreasing" if flags.decreasing else name


def _curve(points: list[_Point], test: str) -> "iorjax.RejectionRate[list[float]]":
    power = [point.power[test] for point in points]
    stderr = [point.stderr[test] for point in points]
    return iorjax.RejectionRate(power, stderr)


def _draw(flags: PowerFlags, name: str, points: list[_Point], notes: list[str]) -> None:
    from iorjax.plot._figures import Panel

    along, others = _plot_layout(flags)
    curves = defaultdict(list)
    for point in sorted(points, key=lambda point: point.settings[along]):
        label = ", ".join(f"{setting} = {point.settings[setting]:.12g}" for setting in others)
        curves[label].append(point)
    tests = [test for test in (*STATISTICS, *CLASSICAL) if test in flags.statistic]
    xlabel = "sample size n" if along == "n" else f"shape parameter {along}"

    def draw(ax: "Axes") -> None:
        for label, own in curves.items():
            iorjax.plot.power(
                [point.settings[along] for point in own],
                {test: _curve(own, test) for test in tests},
                significance=own[0].settings["significance"],
                xlabel=xlabel,
                label=label or None,
                ax=ax,
            )

    first = points[0].settings
    varied = [along, *others]
    fixed = [setting for setting in _SETTINGS if setting in first and setting not in varied]
    settings = "".join(f", {setting} = {first[setting]:.12g}" for setting in fixed)
    remarks = [f"The lifetimes are {name}{settings}{_recording(flags)}."]
    question = f"How often do the tests reject {_hypothesis(flags)}?"
    panel = Panel(question, remarks, draw)
    output.write_figure(flags, [panel], notes)


def run(flags: PowerFlags, notes: list[str]) -> None:
    _plot_layout(flags)  # to refuse too many curves before any work
    name = DISTRIBUTIONS[flags.distribution]
    law = _law(flags, name)
    # A censored sample has a small null of its own, which cannot be staged.
    null_resamples = 0 if flags.censor_at else flags.null_resamples or 10**5
    with studies.running(flags, notes, null_resamples) as conditions:
        table = _compute(flags, conditions, {name: law})
    if not conditions.leader:
        return

    title = f"Power against {name}{_recording(flags)}"
    if flags.censor_at:
        title += "\nA sample with too few failures for a test counts as not rejected."
    about: Fields = {
        "distribution": name,
        "censor_at": flags.censor_at,
        "step": flags.step,
        "rounding": flags.rounding,
    }
    points = list(_points(table))
    columns = _tidy(flags, table) if flags.tidy else _wide(points)
    studies.write(flags, conditions, title, columns, about)
    if flags.plot:
        _draw(flags, name, points, notes)
