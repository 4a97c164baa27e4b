"""A whole study of power: distributions, crossed with sizes, censoring, levels and statistics.

Each cell could be one call of `power`. But cells share work: a null serves every distribution, a
sample every statistic, and one program all of our own laws. So the cells are gathered into as few
runs as can be, and each run writes its rates into its own places of the table's arrays.
"""

import math
import numbers
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from iorjax import _checks as checks
from iorjax._host.settings import Nulls, Simulation
from iorjax._host.studies import (
    StudyOptions,
    check_legal,
    lifetimes,
    plan,
    recognise,
    run_of,
    simulation_for,
    suited,
)
from iorjax._inference.studies import PowerStudy, Run
from iorjax._laws.family import as_family
from iorjax._laws.law import Law
from iorjax._options import among
from iorjax._runtime.devices import cores
from iorjax._runtime.driver import Driver, progress_bar
from iorjax._simulate.frames import Draws
from iorjax._simulate.sources.recognise import Recognised, own_law, with_parameters
from iorjax._statistics.choice import Wanted
from iorjax._statistics.protocol import Statistic

_COLUMNS = ("n", "censoring", "significance", "statistic", "power", "stderr")
"""The columns that follow the distribution and its parameters."""
_MOST_AT_A_TIME = 4
"""Each size that is under way holds its nulls."""


class Alternative(NamedTuple):
    """One case of a named distribution."""

    name: str
    parameters: dict[str, float]
    """The values that tell it from the others of that name."""


class PowerTable(NamedTuple):
    """The power in each cell. The arrays have an axis for each of the first five fields."""

    cases: list[Alternative]
    sizes: list[int]
    censorings: list[float] | list[str]
    """Ages, with NaN for complete samples, or else names."""
    levels: list[float]
    statistics: list[str]
    power: np.ndarray
    stderr: np.ndarray

    def columns(self) -> dict[str, np.ndarray]:
        """The long layout, with a row for each cell."""
        case, size, censoring, level, statistic = np.indices(self.power.shape).reshape(5, -1)
        columns = {"distribution": np.array([one.name for one in self.cases])[case]}
        for key in dict.fromkeys(key for one in self.cases for key in one.parameters):
            columns[key] = np.array([one.parameters.get(key, math.nan) for one in self.cases])[case]
        return columns | {
            "n": np.array(self.sizes)[size],
            "censoring": np.array(self.censorings)[censoring],
            "significance": np.array(self.levels)[level],
            "statistic": np.array(self.statistics)[statistic],
            "power": self.power.ravel(),
            "stderr": self.stderr.ravel(),
        }


class _Part(NamedTuple):
    """A distribution that is drawn as a whole, and the places of its cases in the table."""

    distribution: Recognised
    cases: range


class _Task(NamedTuple):
    """A run, and the places of its cases, its size and its censoring in the table."""

    run: Run
    cases: list[int]
    size: int
    censoring: int


def _listed(name: str, values: Any) -> list[Any]:
    """An argument that takes one value or several, as a list with no repeats."""
    values = values.tolist() if hasattr(values, "tolist") else values
    listed = list(values) if isinstance(values, list | tuple | range) else [values]
    if not listed:
        raise ValueError(f"{name} is empty; give at least one value")
    given = [value for value in listed if value is None or isinstance(value, numbers.Real)]
    if len(set(given)) < len(given):
        raise ValueError(f"{name} has a value twice, which would repeat rows of the table")
    return listed


def _censorings(censoring: object) -> tuple[list[Any], list[object]]:
    """What the table shows for each censoring, and the censorings themselves."""
    if isinstance(censoring, Mapping):
        return _listed("censoring", list(censoring)), list(censoring.values())
    listed = _listed("censoring", censoring)
    if all(one is None or (np.ndim(one) == 0 and hasattr(one, "__float__")) for one in listed):
        return [math.nan if one is None else float(one) for one in listed], listed

    def label(place: int, one: object) -> str:
        if one is None:
            return "none"
        plain = isinstance(own_law(one), Law | numbers.Real)
        return str(one) if plain else f"censoring {place + 1}"

    return [label(place, one) for place, one in enumerate(listed)], listed


def _parts(
    distributions: Mapping[str, object], n: int, simulation: Simulation
) -> tuple[list[_Part], list[Alternative]]:
    """The distributions in parts, and all their cases."""
    if not isinstance(distributions, Mapping) or not distributions:
        raise TypeError("distributions must be a dictionary of names and laws, and not be empty")
    parts = []
    cases: list[Alternative] = []
    for name, whole in distributions.items():
        for distribution, columns in with_parameters(whole):
            recognised = recognise(distribution, n)
            _, shape = lifetimes(simulation, recognised, n)
            count = math.prod(shape)
            if shape and not columns:  # a sampler does not say what its parameters are
                columns = {"case": np.arange(count)}
            columns = {f"{k}_" if k in _COLUMNS else k: values for k, values in columns.items()}
            parts.append(_Part(recognised, range(len(cases), len(cases) + count)))
            for case in range(count):
                parameters = {key: float(values[case]) for key, values in columns.items()}
                cases.append(Alternative(name, parameters))
    return parts, cases


class _Sharing(NamedTuple):
    """What parts must have in common to share a run."""

    study: PowerStudy
    dtype: np.dtype
    alone: int | None
    """The number of a part that is none of our own laws, and so shares with no other."""


def _runs(
    simulation: Simulation,
    study: PowerStudy,
    levels: np.ndarray,
    parts: list[_Part],
    options: StudyOptions,
) -> Iterator[tuple[Run, list[int]]]:
    """The fewest runs that give a study for all the parts, and the cases of each."""
    groups: dict[_Sharing, list[_Part]] = defaultdict(list)
    for number, part in enumerate(parts):
        own = study.against(part.distribution)
        # A statistic that needs float64 runs apart, so that it changes no other's result.
        by_precision: dict[np.dtype, list[Statistic]] = defaultdict(list)
        for statistic in own.chosen.statistics:
            single = own.with_statistics([statistic])
            needed = suited(simulation, single, part.distribution, options)
            by_precision[needed.driver.dtype].append(statistic)
        alone = None if isinstance(part.distribution, Law) else number
        for dtype, statistics in by_precision.items():
            groups[_Sharing(own.with_statistics(statistics), dtype, alone)].append(part)

    for shared, members in groups.items():
        precise = simulation.in_precision(shared.dtype)
        sized = shared.study.sized_to(list(levels))  # each level gets the null it would have alone
        run = run_of(precise, sized, [part.distribution for part in members], options)
        yield run, [case for part in members for case in part.cases]


def _fill_size(table: PowerTable, tasks: list[_Task], advance: Callable[[int], object]) -> None:
    """Run the tasks of one size, which share their nulls, and write their cells."""

    def report(label: str, replicates: int) -> None:
        advance(replicates if label == "samples" else 0)

    nulls = Nulls()

    def shared(draws: Draws) -> Draws:
        # This store lasts for one size only, so it can keep nulls of any length.
        return nulls.shared(draws)._replace(most_kept=math.inf)

    levels = np.array(table.levels)
    for task in tasks:
        driver = task.run.scheduler
        assert isinstance(driver, Driver)
        run = task.run._replace(scheduler=replace(driver, report=report))
        rates, illegal = run.rates(levels, run.nulls(shared))
        for case, count in zip(task.cases, np.ravel(illegal), strict=True):
            check_legal(run, count, f"the distribution {table.cases[case].name!r}")
        for place, source in enumerate(run.study.chosen.sources):
            if source in rates:  # else it runs in the other precision
                cells = task.cases, task.size, task.censoring, slice(None), place
                table.power[cells] = np.reshape(rates[source].power, (-1, len(levels)))
                table.stderr[cells] = np.reshape(rates[source].stderr, (-1, len(levels)))


def _fill(table: PowerTable, tasks: list[_Task], driver: Driver) -> None:
    """Run all the tasks, under one progress bar."""
    samples = sum(task.run.study.n_resamples for task in tasks)
    by_size: dict[int, list[_Task]] = defaultdict(list)
    for task in tasks:
        by_size[task.size].append(task)
    # Compiling takes one core, so sizes go side by side. A user's Python sampler may not allow it.
    in_python = any(task.run.source.on_host for task in tasks)
    at_a_time = 1 if in_python else min(cores(), _MOST_AT_A_TIME)
    with progress_bar("table", samples, driver.progress) as advance:
        sizes = [partial(_fill_size, table, own, advance) for own in by_size.values()]
        for first in range(0, len(sizes), at_a_time):
            driver.together(*sizes[first : first + at_a_time])


def tabulate(
    distributions: Mapping[str, object],
    n: int | Sequence[int],
    statistic: Wanted,
    options: StudyOptions,
    *,
    paired: bool = True,
) -> PowerTable:
    """The table for the arguments of `power_table`.

    Unless the statistics are `paired`, one that reads only a few knots draws only those. Its cost
    then does not grow with the size, but it does not see the samples that the others see.
    """
    options = among(StudyOptions, options)  # the command leaves some out
    if np.ndim(as_family(options["family"]).xi):
        raise ValueError("a table takes one family, and not an array of xi; call once for each")
    significance = _listed("significance", options["significance"])
    levels = np.asarray(checks.level("significance", significance))
    labels, censorings = _censorings(options["censoring"])
    by_censoring: list[StudyOptions] = [{**options, "censoring": one} for one in censorings]
    several = statistic if isinstance(statistic, tuple | list | Mapping) else (statistic,)
    studies = [
        [plan(size, several, levels, own) for own in by_censoring] for size in _listed("n", n)
    ]
    sizes = [row[0].n for row in studies]
    names = list(studies[0][0].chosen.names)
    simulation = simulation_for(options)
    parts, cases = _parts(distributions, sizes[0], simulation)

    # Every task is set up before any runs, so that a bad cell is refused at once.
    tasks = []
    for size, censoring in product(range(len(sizes)), range(len(labels))):
        study = studies[size][censoring]
        study = study.with_statistics(
            [replace(one, paired=paired) for one in study.chosen.statistics]
        )
        for run, own_cases in _runs(simulation, study, levels, parts, by_censoring[censoring]):
            tasks.append(_Task(run, own_cases, size, censoring))

    shape = len(cases), len(sizes), len(labels), len(levels), len(names)
    table = PowerTable(cases, sizes, labels, list(levels), names, np.empty(shape), np.empty(shape))
    _fill(table, tasks, simulation.driver)
    return table
