"""Comparing groups on the host: their labels, the checks and notes, and the result."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from operator import itemgetter
from statistics import NormalDist
from typing import Any

import jax
import numpy as np

from iorjax._choices import MAX_GROUPS
from iorjax._groups.comparison import (
    Coarseness,
    Compiled,
    Effect,
    GroupTest,
    Question,
    comparison_of,
    in_other_unit,
)
from iorjax._groups.null import padded_failures
from iorjax._groups.readings import may_be_coarse
from iorjax._groups.table import Events
from iorjax._host.input import Arguments, Prepared, with_timeline
from iorjax._host.input.arguments import one_age
from iorjax._host.input.convert import numbered
from iorjax._host.input.notes import Finding, notes_from
from iorjax._host.input.records import transposed
from iorjax._host.results import shown, table
from iorjax._host.settings import Simulation
from iorjax._host.strata import StrataOfSamples
from iorjax._messages import Argument, Message
from iorjax._stored import public
from iorjax._types import Age, PerSample


@public("iorjax.numpy")
@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` returns. What has a value for each group has the groups on its last axis.

    Attributes:
        groups: The labels, in order. Every group is measured against the first.
        logrank, maxcombo, hazard_ratio, mean_difference, mean, up_to, start, crossing: As in
            `iorjax.Comparison`.
        n, n_failures: Each group's units and failures.
        confidence_level: That of the intervals.
        n_resamples: The number of null replicates.
        seed: Passed as ``rng=``, it repeats this result.
        notes: Plain sentences about what the data may hide.
        n_strata: How many strata have units, or None if no `strata` were given.
    """

    groups: np.ndarray
    logrank: GroupTest[PerSample]
    maxcombo: GroupTest[PerSample]
    hazard_ratio: Effect[np.ndarray]
    mean_difference: Effect[np.ndarray]
    mean: np.ndarray
    up_to: PerSample
    start: PerSample
    crossing: np.ndarray
    n: np.ndarray
    n_failures: np.ndarray
    confidence_level: float
    n_resamples: int
    seed: int
    notes: tuple[str, ...]
    n_strata: PerSample | None = None

    def __repr__(self) -> str:
        def described(effect: Effect[np.ndarray], g: int) -> str:
            estimate, low, high = (shown(values[..., g]) for values in effect)
            return f"{estimate} ({low} to {high})"

        rows = {
            name: f"statistic {shown(test.statistic)}, p = {shown(test.pvalue)}"
            for name, test in (("log-rank", self.logrank), ("max-combo", self.maxcombo))
        }
        for g in range(1, len(self.groups)):
            ratio = described(self.hazard_ratio, g)
            difference = described(self.mean_difference, g)
            rows[f"group {self.groups[g]}"] = f"hazard ratio {ratio}, mean difference {difference}"
        rows["means up to"] = shown(self.up_to)
        rows["null"] = f"{self.n_resamples:,} replicates, seed {self.seed}"
        level = f"{100 * self.confidence_level:.12g}%"
        title = f"Comparison with group {self.groups[0]}, with {level} intervals"
        if self.n_strata is not None:
            title += ", within strata"
            rows = {"strata": shown(self.n_strata)} | rows
        return table(title, rows, self.start, self.notes)


def numbered_groups(groups: Any) -> tuple[np.ndarray, Any]:
    """The groups as `numbered` gives them, if they are not too many."""
    labels, codes = numbered("groups", groups)
    if len(labels) > MAX_GROUPS:
        raise ValueError(
            f"groups has {len(labels):,} labels, and at most {MAX_GROUPS} can be compared"
        )
    return labels, codes


def _sizes(events: Events[np.ndarray], count: int) -> tuple[np.ndarray, np.ndarray]:
    """The units of each of one sample's groups that reach the start, and their failures."""
    columns = np.maximum(events.units, 0) * events.counted, events.failed
    units, failures = (np.bincount(events.groups, a, count).astype(np.int32) for a in columns)
    return units, failures


def _check_groups(samples: Prepared, labels: np.ndarray, units: np.ndarray) -> None:
    """Refuse a sample that has one group, or none of the group that the others are measured by."""
    i = samples.first_among(np.count_nonzero(units, axis=1) < 2)
    if i is not None:
        found = "".join(f", {label}," for label in labels[units[i] > 0])
        fault = f" has units of only one group{found} and a comparison needs two"
        raise ValueError(Message(samples.axes.name("x", i), fault))
    i = samples.first_among(units[:, 0] == 0)
    if i is not None:
        fault = f" has no unit left in the first group, {labels[0]}, to measure the others by"
        raise ValueError(Message(samples.axes.name("x", i), fault))


def _check_records(samples: Prepared, labels: np.ndarray, unlike: np.ndarray) -> None:
    """Refuse groups that are rounded to different steps, which would then seem to differ."""
    i = samples.first_among(np.asarray(unlike.any(axis=1)))
    if i is not None:
        fault = (
            f" has the failures of group {labels[unlike[i].argmax()]} in coarser steps than the "
            "others', so the order of the failures is unknown; round every group to the same ages"
        )
        raise ValueError(Message(samples.axes.name("x", i), fault))


def _check_age(samples: Prepared, labels: np.ndarray, unknown: np.ndarray, up_to: float) -> None:
    """Refuse an age for the means that some group's curve does not reach."""
    i = samples.first_among(np.asarray(unknown.any(axis=1)))
    if i is not None:
        fault = f" lies outside the ages over which group {labels[unknown[i].argmax()]} was watched"
        raise ValueError(
            Message(Argument("up_to", up_to), fault, "; leave it out for the longest span")
        )


def _notes(
    samples: Prepared,
    labels: np.ndarray,
    found: Any,
    coarse: Coarseness,
    units: np.ndarray,
    strata: StrataOfSamples | None,
) -> tuple[str, ...]:
    def named(marked: np.ndarray) -> str:
        return " and ".join(map(str, labels[marked]))

    def crossing(i: int) -> str:
        return (
            f"The curve of {named(found.crossing[i])} crosses that of {labels[0]}: which is better "
            "depends on the age. Do not rely on the hazard ratio, which blends the ages. Use the "
            "max-combo test, and the mean lives up to the age that matters to you."
        )

    def unsettled(i: int) -> str:
        stated = samples.ties.edges_known
        direction = Message("give ", Argument("rounding"), " or ", Argument("after"), ", and ")
        limit = (
            " Where most of a group fails or leaves between two records, only finer records of the "
            "failures can settle it."
        )
        return Message(
            "The records are too coarse to show how long the units that left or entered were at "
            "risk, and the groups differ in that. So the tests and the intervals say only what "
            "holds either way. To settle it, ",
            "" if stated else direction,
            "give the exact ages of those units. If they are exact already, add ",
            Argument("exact_censoring", True),
            ".",
            limit if coarse.wide[i] else "",
        )

    def unusual(i: int) -> str:
        names = "tests", "hazard ratios", "intervals of the means"
        changed = coarse.tests[i], coarse.ratios[i, 1:].any(), coarse.means[i, 1:].any()
        *others, last = (f"the {name}" for name in compress(names, changed))
        listed = f"{', '.join(others)} and {last}" if others else last
        return (
            f"Many failures share a record, so {listed} allow for the time between records. "
            "Figures that take the records as exact would differ."
        )

    def fleeting(i: int) -> str:
        return f"Left out: {samples.fleeting[i]:,} of the units, which leave as they enter."

    unwatched = np.isnan(found.mean) & (units > 0) & (found.up_to > found.start)[:, None]

    def no_mean(i: int) -> str:
        if strata is not None:
            return strata.no_mean(i, unwatched[i])
        return (
            f"There is no mean life for {named(unwatched[i])}, which was not watched over all the "
            "ages that the means cover."
        )

    where = "" if strata is None else " in every stratum"
    apart = f"There is no age at which all groups were watched{where}, so they have no mean lives."
    findings: list[Finding] = [
        (samples.fleeting > 0, fleeting),
        ((units == 0).any(axis=1), lambda i: f"No unit is left in {named(units[i] == 0)}."),
        *([] if strata is None else strata.findings(found, units)),
        (found.up_to <= found.start, lambda _: apart),
        (np.asarray(unwatched.any(axis=1)), no_mean),
        (coarse.unsettled, unsettled),
        (~coarse.unsettled & (coarse.ratios | coarse.means)[:, 1:].any(axis=1), unusual),
        (found.crossing.any(axis=1), crossing),
    ]
    return notes_from(samples, [lambda _: iter(findings)])


def _blank(found: Any) -> Any:
    """The results of a sample with a missing value: NaN, or false."""
    return jax.tree.map(lambda a: a & False if a.dtype == bool else a * np.nan, found)


def compare_numbered(
    data: Arguments,
    labels: np.ndarray,
    up_to: Age | None,
    confidence: float,
    exact_censoring: bool,
    simulation: Simulation,
    needs_means: bool = True,
) -> Comparison:
    """The comparison of samples whose ``groups`` are places among the `labels`.

    Unless it `needs_means`, a group that was not watched as far as `up_to` has a mean of NaN.
    """
    if isinstance(data.origin, str):
        raise ValueError(Message("a comparison needs a number for ", Argument("origin")))
    data = data._replace(ties="spread")  # which joins times that differ only by rounding error
    samples, timeline = with_timeline(data)
    samples.refuse_overlap(
        "the order of the failures is then unknown, and groups cannot be compared"
    )
    origin = samples.origin[0]
    last_age = None
    if up_to is not None:
        age = one_age("up_to", up_to, samples.given.durations, "one finite number")
        last_age = np.float64(age) - origin
    count = max(len(labels), 2)
    events = transposed(Events.of(timeline))
    each = [jax.tree.map(itemgetter(i), events) for i in range(len(events.times))]
    units, failures = np.stack([_sizes(one, count) for one in each], axis=1)
    _check_groups(samples, labels, units[:, : len(labels)])
    question = Question(1 - confidence, NormalDist().inv_cdf((1 + confidence) / 2), last_age)

    def of_sample(one: Events[np.ndarray], spoiled: bool) -> Any:
        length = padded_failures(int(one.failed.sum()))
        if spoiled:
            one = one._replace(failed=one.failed & False)
        coarse = may_be_coarse(one.times, one.failed, one.ties)
        layout = Compiled(count, length, coarse, exact_censoring)
        one = one.merged(count)
        # Variances square the ages, which a power of two keeps from overflowing.
        unit = 2.0 ** np.frexp(np.nan_to_num(one.times[-1]))[1]
        asked = question._replace(up_to=None if last_age is None else last_age / unit)
        with np.errstate(all="ignore"):
            found, coarse, strata = comparison_of(
                simulation.draws, one.multiplied(1 / unit), asked, layout
            )
        result = in_other_unit(found, unit), coarse
        return _blank(result) if spoiled else result, strata

    results, by_stratum = zip(*map(of_sample, each, samples.given.spoiled), strict=True)
    found, coarse = jax.tree.map(lambda *values: np.stack(values), *results)
    _check_records(samples, labels, coarse.unlike)
    strata = None
    if data.strata is not None:
        strata = StrataOfSamples(data, labels, each, by_stratum, up_to is None)
        strata.check(samples)
    elif last_age is not None and (needs_means or (found.up_to <= found.start).any()):
        _check_age(samples, labels, np.isnan(found.mean) & (units > 0), float(last_age + origin))
    notes = _notes(samples, labels, found, coarse, units, strata)
    start = np.where(found.start == 0, 0, found.start + origin)
    found = found._replace(mean=found.mean + origin, up_to=found.up_to + origin, start=start)

    def on_axes(values: np.ndarray) -> Any:
        return values.reshape(samples.axes.leading + values.shape[1:])[()]

    return Comparison(
        groups=labels,
        **jax.tree.map(on_axes, found)._asdict(),
        n=on_axes(units),
        n_failures=on_axes(failures),
        confidence_level=confidence,
        n_resamples=simulation.n_resamples,
        seed=simulation.seed,
        notes=notes,
        n_strata=None if strata is None else on_axes(strata.number("occupied")),
    )


def compare_in_order(
    times: np.ndarray,
    names: Sequence[str],
    *,
    up_to: float | None,
    confidence: float,
    exact_censoring: bool,
    n_resamples: int,
    seed: int | None,
    needs_means: bool,
    **options: Any,
) -> Comparison:
    """As `iorjax.numpy.compare`, for ``groups`` that are places among these unsorted names."""
    simulation = Simulation.of("ior", n_resamples, seed)
    data = Arguments(times, **options)
    return compare_numbered(
        data, np.array(names), up_to, confidence, exact_censoring, simulation, needs_means
    )
