"""What a test needs on the host: its statistics, checks of their rows, and its results."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from iorjax._choices import USUAL_STAGES, Against
from iorjax._host.input import Arguments, Prepared
from iorjax._host.input.convert import as_events
from iorjax._host.input.notes import notes_of, notes_on, notes_on_undefined
from iorjax._host.results import TestResult
from iorjax._host.settings import Simulation
from iorjax._inference.tests import Outcome
from iorjax._laws.family import Family, FamilyLike, Reference
from iorjax._options import Metric
from iorjax._runtime.batches import padded_rows
from iorjax._runtime.devices import float64
from iorjax._samples.gather import check_trim
from iorjax._samples.risk import Design
from iorjax._samples.sample import Sample
from iorjax._simulate.null import stages_would_help
from iorjax._simulate.staged import can_be_staged, check_stages
from iorjax._statistics.choice import Choice, Size, Wanted, choose
from iorjax._statistics.own import OfTimes
from iorjax._statistics.protocol import Statistic
from iorjax._types import Numbers

_SLOW_NOTE = (
    f"The exact null of so many failures is slow. stages={USUAL_STAGES} approximates it far "
    "faster, unless units leave or enter between failures."
)


def check_rows(samples: Prepared, statistic: Statistic, rows: np.ndarray | None = None) -> None:
    """Refuse a sample that has no life table, or too short a one.

    Until the table's `rows` are known, a censored sample is taken to have a closing row.
    """
    samples.refuse_overlap("there is no test for such data, but there are estimates and bounds")
    if rows is None:
        rows = samples.n_failures + (statistic.closing and samples.sample.failed is not None)
    i = samples.first_among(rows < statistic.fewest)
    if i is not None:
        statistic.check_rows(samples.n_failures[i], samples.axes.name("x", i))


def choice_for(
    wanted: Wanted,
    metric: Metric,
    family: FamilyLike,
    data: Arguments,
    samples: Prepared,
) -> tuple[Choice, Prepared]:
    """The statistics, and the samples as they need them: complete, for a function of times."""
    whole = ~samples.given.spoiled
    sizes = np.unique(samples.n[whole])
    censored = (samples.n_failures < samples.n)[whole].any()
    n = int(sizes[-1]) if len(sizes) else samples.length
    rows = max(n - data.trim, 1)
    if samples.sample.failed is not None:  # rounded up, so that other samples can share a program
        rows = min(rows, padded_rows(int(samples.n_failures.max()) + 1))
    with float64():
        chosen = Choice.of(
            wanted or (),
            metric["norm"],
            metric["against"],
            family,
            Size(n, rows),
            np.float64,
            trim=data.trim or None,
            entry=data.entry,
            start=data.start,
            event=censored or None,
        )
    if not any(isinstance(statistic, OfTimes) for statistic in chosen.statistics):
        return chosen, samples
    if len(sizes) > 1:
        raise ValueError(
            f"your own statistic takes samples of one size, and these have {sizes[0]:,} to {n:,} "
            "units; test the samples of each size in a call of their own"
        )
    complete = replace(samples.sample, failed=None, units=None)
    return chosen, replace(samples, sample=complete)


def results_from(
    outcomes: dict[str, Outcome],
    statistics: Sequence[Statistic],
    samples: Prepared,
    family: Family,
    simulation: Simulation,
    keepdims: bool,
) -> dict[str, TestResult]:
    """Each test's outcome as a result on the input's axes, with its notes."""

    def shaped(values: ArrayLike) -> Any:
        return samples.axes.reduced(np.array(values), keepdims)

    spread = shaped(samples.spread)

    def result(name: str, outcome: Outcome, notes: tuple[str, ...]) -> TestResult:
        p = np.asarray(outcome.pvalue)
        null = np.asarray(outcome.null_distribution)
        drawn = outcome.n_resamples
        count = simulation.n_resamples if drawn is None else np.maximum(drawn, 1)
        return TestResult(
            statistic=shaped(outcome.statistic),
            pvalue=shaped(p),
            pvalue_stderr=shaped(np.sqrt(p * (1 - p) / count)),
            null_distribution=null if null.ndim == 1 else null.reshape(*samples.axes.leading, -1),
            ties_spread=spread if spread.ndim else bool(spread),
            n=shaped(samples.n),
            n_failures=shaped(samples.n_failures),
            n_missing=shaped(samples.given.missing),
            statistic_name=name,
            family=family,
            seed=simulation.seed,
            start=shaped(samples.reported_start),
            notes=notes,
            stages=outcome.stages,
            stop_after=simulation.stop_after,
            _drawn=None if drawn is None else shaped(drawn),
        )

    results: dict[str, TestResult] = {}
    shared = notes_on(samples)
    for statistic in statistics:
        notes = shared + notes_of(statistic, samples)
        for name in statistic.names:
            undefined = notes_on_undefined(np.isnan(outcomes[name].statistic), samples)
            results[name] = result(name, outcomes[name], notes + undefined)
    return results


def with_advice_on_stages(
    results: dict[str, TestResult],
    statistics: Sequence[Statistic],
    samples: Prepared,
    simulation: Simulation,
) -> dict[str, TestResult]:
    """The results, with a note on each whose null would have been far quicker in stages."""
    if simulation.stop_after is not None:
        return results
    rows = int(samples.n_failures.max())
    slow = [one for one in statistics if stages_would_help(simulation.draws, one, rows)]
    names = [name for one in slow for name in one.names]
    return results | {
        name: replace(results[name], notes=(*results[name].notes, _SLOW_NOTE)) for name in names
    }


class NullPattern(NamedTuple):
    """The order of failures and censored times in a sample that has no ages."""

    sample: Design | Sample[np.ndarray]
    failures: int
    outlived: bool
    """Whether a unit outlives the last failure, which gives the table a closing row."""

    @staticmethod
    def of(n: int, event: Numbers | None, trim: int) -> "NullPattern":
        rows = n - check_trim(trim, n)
        pattern = NullPattern(Design(np.int32(n), np.int32(rows)), rows, outlived=False)
        if event is not None:
            flags = as_events(event)
            if flags.shape != (n,) or np.isnan(flags).any():
                raise ValueError(
                    f"event needs {n} entries with none missing; its shape is {flags.shape}"
                )
            sample = Sample(
                times=np.arange(1.0, n + 1)[None],
                size=np.int32(n),
                trim=np.int32(trim),
                reference=Reference(None, True),
                failed=flags[None] == 1,
            )
            pattern = NullPattern(sample, int(flags[:rows].sum()), bool(flags[rows - 1] == 0))
        if pattern.failures < 2:
            raise ValueError("event and trim leave too few failures; at least 2 are needed")
        return pattern


def choice_for_null(
    wanted: Wanted | None,
    metric: Metric,
    family: FamilyLike,
    n: int,
    event: Numbers | None,
    trim: int,
) -> tuple[Choice, Design | Sample[np.ndarray]]:
    """The statistics of a null that has no data, and the pattern of its samples."""
    pattern = NullPattern.of(n, event, trim)
    size = Size(n, pattern.failures + pattern.outlived)
    with float64():
        chosen = Choice.of(
            wanted,
            metric["norm"],
            metric["against"],
            family,
            size,
            np.float64,
            event=event,
            trim=trim or None,
        )
    for one in chosen.statistics:
        one.check_rows(pattern.failures + (one.closing and pattern.outlived))
    return chosen, pattern.sample


def calls_for(
    names: Sequence[str], norm: float, against: Against, stages: int | None
) -> Iterator[tuple[str | None, dict[str, Any]]]:
    """The calls of `null_distribution` that give these statistics.

    Each is its ``statistic``, which is None for KT and KS together, and all its arguments.
    """
    given = {"norm": norm, "against": against}
    statistics = choose(names, norm, against)
    check_stages(stages, statistics)
    for statistic in statistics:
        name = statistic.names[0] if len(statistic.names) == 1 else None
        read = {option for one in statistic.names for option in statistic.provides[one]}
        arguments = {"statistic": name, "stages": stages if can_be_staged(statistic) else None}
        yield name, arguments | {option: given[option] for option in read}
