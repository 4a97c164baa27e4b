"""``iorjax power``."""

import dataclasses
import itertools
import math
from argparse import Namespace
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import iorjax
from iorjax import _interface as library
from iorjax._catalogue import STATISTICS
from iorjax._cli.arguments import DISTRIBUTIONS, UsageError
from iorjax._cli.studies import Row, run_study

_MAX_COLOURS = 10


def _plot_layout(arguments: Namespace) -> tuple[str, list[str]]:
    """The setting along the horizontal axis, and those that tell the curves apart."""
    sizes = {k: len(set(getattr(arguments, k) or ())) for k in ("a", "b", "n", "significance")}
    along = max(("a", "b", "n"), key=sizes.__getitem__)
    others = [k for k, size in sizes.items() if size > 1 and k != along]
    if arguments.plot and (count := math.prod(sizes[k] for k in others)) > _MAX_COLOURS:
        raise UsageError(
            f"--plot draws at most {_MAX_COLOURS} curves for each test, and the values of "
            f"{' and '.join(others)} make {count}"
        )
    return along, others


def _records(arguments: Namespace) -> str:
    """How the lifetimes are recorded, to follow the distribution's name."""
    text = f", censored at {arguments.censor_at:g}" if arguments.censor_at else ""
    way = f"{arguments.rounding} " if arguments.rounding in ("up", "down") else ""
    return text + (f", rounded {way}to steps of {arguments.step:g}" if arguments.step else "")


def _draw(arguments: Namespace, name: str, rows: list[Row], notes: list[str]) -> None:
    from iorjax._cli import figures

    along, others = _plot_layout(arguments)
    curves = defaultdict(list)
    for row in sorted(rows, key=lambda row: row[along]):
        curves[", ".join(f"{k} = {row[k]:.12g}" for k in others)].append(row)

    def draw(ax: Any) -> None:
        for label, points in curves.items():
            rates = {
                k: iorjax.RejectionRate(*([p[k + end] for p in points] for end in ("", "_stderr")))
                for k in STATISTICS
                if k in points[0]
            }
            iorjax.plot.power(
                [point[along] for point in points],
                rates,
                significance=points[0]["significance"],
                xlabel="sample size n" if along == "n" else f"shape parameter {along}",
                label=label or None,
                ax=ax,
            )

    fixed = [
        k for k in ("a", "b", "n", "significance") if k in rows[0] and k not in [along, *others]
    ]
    family = arguments.family
    hypothesis = family.upper() if isinstance(family, str) else f"ξ = {family:g}"
    hypothesis += ", decreasing" * arguments.decreasing
    settings = "".join(f", {k} = {rows[0][k]:.12g}" for k in fixed) + _records(arguments)
    remarks = [f"The lifetimes are {name}{settings}."]
    panel = figures.Panel(f"How often do the tests reject {hypothesis}?", remarks, draw)
    figures.write(arguments, [panel], notes)


def run(arguments: Namespace, notes: list[str]) -> None:
    _plot_layout(arguments)
    name = DISTRIBUTIONS[arguments.distribution]
    kind = getattr(iorjax.distributions, name)
    names = [field.name for field in dataclasses.fields(kind)]
    if ("b" in names) != (arguments.b is not None):
        raise UsageError(f"{name} {'needs' if 'b' in names else 'has no'} second parameter -b")
    points = list(itertools.product(*(getattr(arguments, parameter) for parameter in names)))
    law = kind(*zip(*points, strict=True))
    levels = arguments.significance
    rounding = {"step": arguments.step, "rounding": arguments.rounding}

    def rows(n: int, **options: Any) -> Iterator[Row]:
        options |= {"significance": levels, "null_resamples": arguments.null_resamples}
        options |= {"censoring": arguments.censor_at, **rounding}
        rates: dict[str, Any] = {}
        for k, own in library.simulations(arguments.statistic, arguments.norm, arguments.against):
            result = iorjax.numpy.power(law, n, **own, **options)
            rates |= {k: result.power, f"{k}_stderr": result.stderr} if k else result._asdict()
        for (i, point), (j, level) in itertools.product(enumerate(points), enumerate(levels)):
            row = {"n": n, **dict(zip(names, point, strict=True)), "significance": level}
            yield row | {field: float(values[i, j]) for field, values in rates.items()}

    about = {"distribution": name, "censor_at": arguments.censor_at, **rounding}
    title = f"Power against {name}{_records(arguments)}"
    if arguments.censor_at:
        title += "\nA sample with too few failures for a test counts as not rejected."
    table = run_study(arguments, notes, title, rows, **about)
    if arguments.plot and table:
        _draw(arguments, name, table, notes)
