"""``iorjax power``."""

import dataclasses
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import iorjax
from iorjax import _host as library
from iorjax._catalogue import CLASSICAL, STATISTICS
from iorjax._cli import output
from iorjax._cli.arguments import DISTRIBUTIONS, UsageError
from iorjax._cli.flags import PowerFlags
from iorjax._cli.studies import Row, run_study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_COLOURS = 10
_SETTINGS = ("a", "b", "n", "significance")
"""The flags that take several values. The table has a row for each combination of them."""
_ALWAYS_COLUMNS = {"kt", "ks", "multiscale", "omnibus"}
"""Programs read CSV in which these tests have columns, so only ``--tidy`` gives them rows."""


def _plot_layout(arguments: PowerFlags) -> tuple[str, list[str]]:
    """The setting along the horizontal axis, and those that tell the curves apart."""
    sizes = {name: len(set(getattr(arguments, name) or ())) for name in _SETTINGS}
    along = max(("a", "b", "n"), key=lambda name: sizes[name])
    others = [name for name, size in sizes.items() if size > 1 and name != along]
    count = math.prod(sizes[name] for name in others)
    if arguments.plot and count > _MAX_COLOURS:
        raise UsageError(
            f"--plot draws at most {_MAX_COLOURS} curves for each test, and the values of "
            f"{' and '.join(others)} make {count}"
        )
    return along, others


def _recording(arguments: PowerFlags) -> str:
    """Words on how the lifetimes are censored and rounded, to follow the distribution's name."""
    text = ""
    if arguments.censor_at:
        text += f", censored at {arguments.censor_at:g}"
    if arguments.step:
        way = f"{arguments.rounding} " if arguments.rounding in ("up", "down") else ""
        text += f", rounded {way}to steps of {arguments.step:g}"
    return text


def _hypothesis(arguments: PowerFlags) -> str:
    """The class's short name, for the picture's title."""
    family = arguments.family
    name = family.upper() if isinstance(family, str) else f"ξ = {family:g}"
    return f"{name}, decreasing" if arguments.decreasing else name


def _rejection_rate(points: list[Row], statistic: str) -> "iorjax.RejectionRate":
    """One test's power along a curve, gathered from the table's rows."""
    power = [point[statistic] for point in points]
    stderr = [point[f"{statistic}_stderr"] for point in points]
    return iorjax.RejectionRate(power, stderr)


def _draw(arguments: PowerFlags, name: str, rows: list[Row], notes: list[str]) -> None:
    from iorjax._cli import figures

    along, others = _plot_layout(arguments)
    curves = defaultdict(list)
    for row in sorted(rows, key=lambda row: row[along]):
        label = ", ".join(f"{setting} = {row[setting]:.12g}" for setting in others)
        curves[label].append(row)
    xlabel = "sample size n" if along == "n" else f"shape parameter {along}"

    def draw(ax: "Axes") -> None:
        for label, points in curves.items():
            tests = [test for test in (*STATISTICS, *CLASSICAL) if test in points[0]]
            rates = {test: _rejection_rate(points, test) for test in tests}
            iorjax.plot.power(
                [point[along] for point in points],
                rates,
                significance=points[0]["significance"],
                xlabel=xlabel,
                label=label or None,
                ax=ax,
            )

    first = rows[0]
    varied = [along, *others]
    fixed = [setting for setting in _SETTINGS if setting in first and setting not in varied]
    settings = "".join(f", {setting} = {first[setting]:.12g}" for setting in fixed)
    remarks = [f"The lifetimes are {name}{settings}{_recording(arguments)}."]
    question = f"How often do the tests reject {_hypothesis(arguments)}?"
    panel = figures.Panel(question, remarks, draw)
    figures.write(arguments, [panel], notes)


def _is_tidy(arguments: PowerFlags) -> bool:
    """Whether each test gets a row of its own, and not two columns."""
    as_columns = set(arguments.statistic) <= _ALWAYS_COLUMNS
    return arguments.tidy or (output.chosen_format(arguments) in ("csv", "tsv") and not as_columns)


def _statistic(name: str) -> Any:
    return getattr(iorjax.classical, name) if name in CLASSICAL else name


def _tidy_rows(
    arguments: PowerFlags, name: str, law: object, n: int, **options: Any
) -> Iterator[Row]:
    """The rows of `power_table`."""
    statistics = [_statistic(one) for one in dict.fromkeys(arguments.statistic)]
    options |= {"norm": arguments.norm, "against": arguments.against, "stages": arguments.stages}
    table = iorjax.numpy.power_table({name: law}, n, statistic=statistics, **options)
    for values in zip(*(column.tolist() for column in table.values()), strict=True):
        yield dict(zip(table, values, strict=True)) | {"censoring": arguments.censor_at}


def _wide_rows(
    arguments: PowerFlags, points: list[Row], law: object, n: int, **options: Any
) -> Iterator[Row]:
    """A row for each of the law's `points` and each level, with two columns for each test."""
    ours = [name for name in arguments.statistic if name not in CLASSICAL]
    calls = list(library.calls_for(ours, arguments.norm, arguments.against, arguments.stages))
    calls += [(k, {"statistic": _statistic(k)}) for k in CLASSICAL if k in arguments.statistic]
    rates: dict[str, Any] = {}
    for statistic, statistic_options in calls:
        result = iorjax.numpy.power(law, n, **statistic_options, **options)
        if statistic is None:  # KT and KS come together
            rates |= result._asdict()
        else:
            rates[statistic] = result.power
            rates[f"{statistic}_stderr"] = result.stderr
    for i, parameters in enumerate(points):
        for j, level in enumerate(arguments.significance):
            found = {field: float(values[i, j]) for field, values in rates.items()}
            yield {"n": n, **parameters, "significance": level, **found}


def _widened(rows: list[Row]) -> list[Row]:
    """Tidy rows as `_wide_rows` gives them."""
    wide: dict[tuple[object, ...], Row] = {}
    for row in rows:
        settings = {setting: row[setting] for setting in _SETTINGS if setting in row}
        own = wide.setdefault(tuple(settings.values()), settings)
        own |= {row["statistic"]: row["power"], f"{row['statistic']}_stderr": row["stderr"]}
    return list(wide.values())


def run(arguments: PowerFlags, notes: list[str]) -> None:
    _plot_layout(arguments)  # to refuse too many curves before any work
    name = DISTRIBUTIONS[arguments.distribution]
    kind = getattr(iorjax.distributions, name)
    names = [field.name for field in dataclasses.fields(kind)]
    if "b" in names and arguments.b is None:
        raise UsageError(f"{name} needs second parameter -b")
    if "b" not in names and arguments.b is not None:
        raise UsageError(f"{name} has no second parameter -b")
    values_given = [getattr(arguments, parameter) for parameter in names]
    points = list(itertools.product(*values_given))
    # One law holds all the points, with a vector for each parameter.
    vectors = zip(*points, strict=True)
    law = kind(*vectors)
    rounding = {"step": arguments.step, "rounding": arguments.rounding}
    shared = {"significance": arguments.significance, "null_resamples": arguments.null_resamples}
    shared |= {"censoring": arguments.censor_at, **rounding}
    if _is_tidy(arguments):
        rows = partial(_tidy_rows, arguments, name, law, **shared)
    else:
        parameters = [dict(zip(names, point, strict=True)) for point in points]
        rows = partial(_wide_rows, arguments, parameters, law, **shared)

    about = {"distribution": name, "censor_at": arguments.censor_at, **rounding}
    title = f"Power against {name}{_recording(arguments)}"
    if arguments.censor_at:
        title += "\nA sample with too few failures for a test counts as not rejected."
    # A censored sample has a small null of its own, which cannot be staged.
    null_resamples = 0 if arguments.censor_at else arguments.null_resamples or 10**5
    table = run_study(arguments, notes, title, rows, null_resamples, **about)
    if arguments.plot and table:
        _draw(arguments, name, _widened(table) if _is_tidy(arguments) else table, notes)
