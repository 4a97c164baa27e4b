"""A whole study of power, as one long table."""

import math
import numbers
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from jax.sharding import Mesh
from jax.typing import DTypeLike
from numpy.typing import ArrayLike

from iorjax import _checks as checks
from iorjax._choices import Against, Rounding, TieRule
from iorjax._host.input import Rng
from iorjax._host.settings import driver_for, seed_of
from iorjax._inference.studies.plan import PowerStudy, Run
from iorjax._laws.family import FamilyLike, Reference, as_family
from iorjax._laws.law import Law
from iorjax._runtime.devices import cores, float64
from iorjax._runtime.driver import Driver, progress_bar
from iorjax._samples.ties import Ties
from iorjax._simulate.sources.recognise import Recognised, own_law, with_parameters
from iorjax._statistics.choice import Wanted
from iorjax._statistics.protocol import Statistic, Values
from iorjax.numpy._studies.setup import Setting, check_legal, lifetimes_of, recognise

_COLUMNS = ("n", "censoring", "significance", "statistic", "power", "stderr")
"""The columns that follow the distribution and its parameters."""
_MOST_AT_A_TIME = 4
"""Each size that is under way holds its nulls."""


class _Part(NamedTuple):
    """Some cases of a named distribution."""

    name: str
    distribution: Recognised
    parameters: list[dict[str, float]]
    """For each case, the values that tell it from the others."""


class _Task(NamedTuple):
    """A run, and the cells that it fills."""

    run: Run
    parts: list[int]
    """The numbers of the parts whose cases it runs, in their order."""
    design: tuple[int, int]
    """The size, and the number of the censoring."""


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


def _parts(distributions: Mapping[str, object], n: int, setting: Setting) -> Iterator[_Part]:
    if not isinstance(distributions, Mapping) or not distributions:
        raise TypeError("distributions must be a dictionary of names and laws, and not be empty")
    for name, whole in distributions.items():
        for distribution, columns in with_parameters(whole):
            recognised = recognise(distribution, n)
            reference = Reference(None, True)
            _, cases = lifetimes_of(recognised, n, setting.seed, reference, setting.driver)
            if not columns and cases:  # a sampler does not say what its parameters are
                columns = {"case": np.arange(math.prod(cases))}
            columns = {f"{k}_" if k in _COLUMNS else k: values for k, values in columns.items()}
            parameters = [
                {key: float(values[case]) for key, values in columns.items()}
                for case in range(math.prod(cases))
            ]
            yield _Part(name, recognised, parameters)


def _runs(
    setting: Setting, study: PowerStudy, levels: np.ndarray, parts: list[_Part], censoring: object
) -> Iterator[tuple[Run, list[int]]]:
    """The fewest runs that give a study for all the parts, and the parts of each.

    Our own laws share one. A statistic that needs float64 runs apart, so that it changes no other.
    """
    groups = defaultdict(list)
    for number, part in enumerate(parts):
        own = study.against(part.distribution)
        by_precision: dict[np.dtype, list[Statistic]] = defaultdict(list)
        for statistic in own.chosen.statistics:
            driver = setting.driver_of(own.with_statistics([statistic]), part.distribution)
            by_precision[driver.dtype].append(statistic)
        alone = None if isinstance(part.distribution, Law) else number
        for dtype, statistics in by_precision.items():
            groups[own.with_statistics(statistics), dtype, alone].append(number)
    for (own, dtype, _), members in groups.items():
        distributions = [parts[number].distribution for number in members]
        driver = replace(setting.driver, dtype=dtype)
        # Each level gets the nulls that it would have alone.
        yield (
            setting.run(own.sized_to(list(levels)), distributions, censoring, driver),
            members,
        )


_Cells = dict[tuple[int, int, tuple[int, int], str], np.ndarray]
"""By part, case, design and statistic: the power and its standard error at each level."""


def _cells(
    tasks: list[_Task], parts: list[_Part], levels: np.ndarray, advance: Callable[[int], object]
) -> _Cells:
    """Run the tasks of one size. Each null is drawn once."""

    def report(label: str, replicates: int) -> None:
        advance(replicates if label == "samples" else 0)

    cells: _Cells = {}
    nulls: dict[np.dtype, Values] = defaultdict(dict)
    for task in tasks:
        driver: Any = task.run.scheduler
        run = task.run._replace(scheduler=replace(driver, report=report))
        statistics = run.study.chosen.statistics
        known = nulls[run.scheduler.dtype]
        missing = [one for one in statistics if one.names[0] not in known]
        if missing:
            known |= run._replace(study=run.study.with_statistics(missing)).nulls()
        own = {name: known[name] for one in statistics for name in one.names if name in known}
        rates, illegal = run.rates(levels, own)
        cases = [(k, case) for k in task.parts for case in range(len(parts[k].parameters))]
        for place, (number, case) in enumerate(cases):
            check_legal(run, np.ravel(illegal)[place], f"the distribution {parts[number].name!r}")
            for name, rate in rates.items():
                by_case = np.reshape(rate, (2, len(cases), len(levels)))
                cells[number, case, task.design, name] = by_case[:, place]
    return cells


def _all_cells(
    driver: Driver, by_size: list[list[_Task]], parts: list[_Part], levels: np.ndarray
) -> _Cells:
    """Run the tasks of all sizes, under one progress bar."""
    runs = [task.run for tasks in by_size for task in tasks]
    samples = sum(run.study.n_resamples for run in runs)
    # Compiling takes one core, so sizes go side by side. A user's Python sampler may not allow it.
    at_a_time = 1 if any(run.source.on_host for run in runs) else min(cores(), _MOST_AT_A_TIME)
    cells: _Cells = {}
    with progress_bar("table", samples, driver.progress) as advance:
        sizes = [partial(_cells, tasks, parts, levels, advance) for tasks in by_size]
        for first in range(0, len(sizes), at_a_time):
            for found in driver.together(*sizes[first : first + at_a_time]):
                cells |= found
    return cells


def power_table(
    distributions: Mapping[str, object],
    n: int | Sequence[int],
    *,
    statistic: Wanted = ("kt", "ks"),
    censoring: object = None,
    significance: ArrayLike = 0.05,
    n_resamples: int = 10_000,
    null_resamples: int | None = None,
    stages: int | None = None,
    norm: float = math.inf,
    against: Against = "ecdf",
    ties: TieRule = "spread",
    rounding: Rounding | None = None,
    step: float | None = None,
    trim: int = 0,
    family: FamilyLike = "ior",
    rng: Rng = None,
    dtype: DTypeLike | None = None,
    batch: int | None = None,
    mesh: Mesh | None = None,
    progress: bool | None = None,
) -> dict[str, np.ndarray]:
    """The power of each test at each level, for each distribution, size and censoring.

    All the statistics see the same samples, and each null is drawn once. A cell holds what `power`
    gives for it with the same seed and a tuple of statistics, whatever else is in the table.

    Args:
        distributions: Anything that `power` takes, by name. Parameters may be arrays.
        n, significance: One value or a list.
        statistic: One statistic, or a tuple or dictionary of them.
        censoring: What `power` takes, or a list of such, in which None stands for complete samples.
            A dictionary names them.
        n_resamples, null_resamples, stages, norm, against, ties, rounding, step, trim, family, rng,
        dtype, batch, mesh, progress: As in `power`, with one value for the whole table.

    Returns:
        Columns of one length by name, which `pandas.DataFrame` and `iorjax.plot.power_table` take:
        ``distribution``, one for each parameter, ``n``, ``censoring``, ``significance``,
        ``statistic``, ``power`` and ``stderr``. A parameter that a law lacks is NaN, and so is the
        censoring of complete samples in a column of ages. The cases of a sampler are numbered in
        ``case``.

    Example:
        >>> laws = {"Weibull": iorjax.distributions.Weibull([0.5, 0.7])}
        >>> table = iorjax.numpy.power_table(laws, [50, 100], statistic="trend", rng=0)
        >>> print(table["a"], table["n"], table["power"].round(1))
        [0.5 0.5 0.7 0.7] [ 50 100  50 100] [0.8 1.  0.  0. ]
    """
    if np.ndim(as_family(family).xi):
        raise ValueError("a table takes one family, and not an array of xi; call once for each")
    levels = np.asarray(checks.level("significance", _listed("significance", significance)))
    labels, censorings = _censorings(censoring)
    several = statistic if isinstance(statistic, tuple | list | Mapping) else (statistic,)
    with float64():
        studies = {
            (size, number): PowerStudy.of(
                size,
                levels,
                np.float64,
                statistic=several,
                norm=norm,
                against=against,
                family=family,
                ties=Ties.of(ties, rounding, step),
                censoring=one,
                trim=trim,
                n_resamples=n_resamples,
                null_resamples=null_resamples,
                stages=stages,
            )
            for size, (number, one) in product(_listed("n", n), enumerate(censorings))
        }
    driver = driver_for(family, dtype, batch, mesh, progress)
    setting = Setting(family, step, seed_of(rng, mesh), driver, dtype)
    first = next(iter(studies.values()))
    parts = list(_parts(distributions, first.n, setting))

    # Every task is set up before any runs, so that a bad cell is refused at once.
    by_size: dict[int, list[_Task]] = defaultdict(list)
    for design, study in studies.items():
        runs = _runs(setting, study, levels, parts, censorings[design[1]])
        by_size[study.n] += [_Task(run, members, design) for run, members in runs]
    cells = _all_cells(driver, list(by_size.values()), parts, levels)

    rows = []
    named = list(zip(first.chosen.names, first.chosen.sources, strict=True))
    for number, part in enumerate(parts):
        crossed = product(enumerate(part.parameters), studies, enumerate(levels), named)
        for (case, parameters), design, (place, level), (name, source) in crossed:
            power, stderr = cells[number, case, design, source][:, place]
            values = studies[design].n, labels[design[1]], level, name, power, stderr
            row = dict(zip(_COLUMNS, values, strict=True))
            rows.append({"distribution": part.name, **parameters, **row})
    keys = dict.fromkeys(key for part in parts for one in part.parameters for key in one)
    columns = ["distribution", *keys, *_COLUMNS]
    return {column: np.array([row.get(column, math.nan) for row in rows]) for column in columns}
