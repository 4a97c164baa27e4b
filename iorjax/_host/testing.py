"""What a test needs on the host: its statistics, checks of their rows, its null and its results."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from iorjax import _checks as checks
from iorjax._choices import MAX_SIZE, USUAL_STAGES
from iorjax._host.input import Arguments, Prepared
from iorjax._host.input.convert import as_events
from iorjax._host.input.notes import notes_of, notes_on, notes_on_undefined
from iorjax._host.results import TestResult
from iorjax._host.settings import SimulatingMany, Simulation
from iorjax._inference.null import null_of_pattern
from iorjax._inference.tests import Outcome
from iorjax._laws.family import Family, FamilyLike, Reference
from iorjax._options import (
    InFamily,
    Metric,
    OnDevices,
    Precision,
    Seeded,
    Staging,
    Trimming,
    WithEvents,
    among,
)
from iorjax._runtime.batches import padded_rows
from iorjax._runtime.devices import float64
from iorjax._samples.gather import check_trim
from iorjax._samples.risk import Design
from iorjax._samples.sample import Sample
from iorjax._simulate.null import stages_would_help
from iorjax._statistics.choice import Choice, Size, Wanted
from iorjax._statistics.own import OfTimes
from iorjax._statistics.protocol import Statistic, Values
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
    cut = {
        "trim": data.trim or None,
        "entry": data.entry,
        "start": data.start,
        "event": censored or None,
    }
    with float64():
        chosen = Choice.of(wanted or (), metric, family, Size(n, rows), np.float64, **cut)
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


class NullOptions(
    Staging,
    Seeded,
    Precision,
    OnDevices,
    Metric,
    WithEvents[Numbers],
    Trimming,
    InFamily,
    total=False,
): ...


def _pattern(
    n: int, event: Numbers | None, trim: int
) -> tuple[Design | Sample[np.ndarray], int, bool]:
    """A sample that has only an order of failures, how many they are, and whether any unit outlives
    them, which gives its table a closing row."""
    rows = n - check_trim(trim, n)
    if event is None:
        return Design(np.int32(n), np.int32(rows)), rows, False
    flags = as_events(event)
    if flags.shape != (n,) or np.isnan(flags).any():
        raise ValueError(f"event needs {n} entries with none missing; its shape is {flags.shape}")
    sample = Sample(
        times=np.arange(1.0, n + 1)[None],
        size=np.int32(n),
        trim=np.int32(trim),
        reference=Reference(None, True),
        failed=flags[None] == 1,
    )
    return sample, int(flags[:rows].sum()), bool(flags[rows - 1] == 0)


def null_without_data(
    n: int,
    n_resamples: int,
    wanted: Wanted | None,
    options: NullOptions,
    *,
    first: int = 0,
    paired: bool = True,
) -> tuple[Choice, Values]:
    """The statistics that were chosen, and their nulls, for the arguments of `null_distribution`.

    Unless the statistics are `paired`, each gets the null that it would have alone.
    """
    options = among(NullOptions, options)  # the command leaves some out
    family = options["family"]
    n = checks.whole_number("n", n, 2, MAX_SIZE)
    pattern, failures, outlived = _pattern(n, options["event"], options["trim"])
    if failures < 2:
        raise ValueError("event and trim leave too few failures; at least 2 are needed")
    cut = {"event": options["event"], "trim": options["trim"] or None}
    with float64():
        chosen = Choice.of(wanted, options, family, Size(n, failures + outlived), np.float64, **cut)
    statistics = [replace(one, paired=paired and one.paired) for one in chosen.statistics]
    for one in statistics:
        one.check_rows(failures + (one.closing and outlived))

    given = among(SimulatingMany, {**options, "n_resamples": n_resamples})
    simulation = Simulation.of(family, **given).suited_to(statistics, family, options["dtype"])
    first = checks.first_replicate(first, simulation.n_resamples)
    if first and options["rng"] is None:
        raise ValueError("first= continues the replicates of a seed, so it needs that seed as rng=")
    draws = simulation.in_stages(options["stages"], statistics).draws._replace(first=first)
    reference = Reference.of(family, np.float64, np)
    return chosen, null_of_pattern(draws, statistics, n, pattern, reference)
