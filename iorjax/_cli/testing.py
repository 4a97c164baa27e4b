"""What `test` and `classify` share: running the tests of one class on one group."""

from argparse import Namespace
from collections.abc import Callable
from typing import NamedTuple

import iorjax
from iorjax import _host as library
from iorjax._catalogue import STATISTICS, computed_with
from iorjax._cli import analysis, formats, output, settings
from iorjax._cli.analysis import Fields
from iorjax._cli.arguments import UsageError
from iorjax._files import Contents
from iorjax._limits import FEWEST_ROWS
from iorjax._messages import NotAnalysable

_PAPER = computed_with("kt")
"""The paper's tests, which need the fewest failures and simulate every one of them."""


class Tested(NamedTuple):
    """The tests of one class."""

    results: dict[str, "iorjax.numpy.TestResult"]
    violations: "iorjax.numpy.Violations | None"
    """Where the class fails, by the test on which the verdict rests, if that test can say."""
    fields: Fields
    """Each test's JSON fields by its name, or None if there were too few failures for it."""


def simulator_for(arguments: Namespace, family: "iorjax.Family") -> "library.Simulator":
    """A simulator of nulls, once ``--resamples`` is known to be enough for ``--significance``."""
    library.check_resolution(arguments.significance, arguments.resamples)
    if arguments.stop_after and "null" in (arguments.panels or ()):
        raise UsageError("--stop-after keeps no null, so it cannot go with --panels null")
    shortcuts = {"stages": arguments.stages, "stop_after": arguments.stop_after}
    return library.Simulator(family, arguments.resamples, arguments.seed, **shortcuts)


def warn_if_slow(arguments: Namespace, data: Contents, classes: int = 1) -> None:
    """Say now, and not with the other notes at the end, that KT and KS will take long."""
    failures = sum(group.failures for group in data.groups)
    if arguments.statistic in (None, *_PAPER):
        settings.warn_if_slow(arguments, failures, arguments.resamples * classes)


def deciding(sample: "library.OneSample", named: str | None = None) -> str:
    """The test on which a verdict rests: the one that the user `named`, or else the default."""
    if named is not None:
        return named
    return "omnibus" if sample.n_failures >= FEWEST_ROWS else "kt"


def _tests_to_run(arguments: Namespace) -> tuple[str, ...]:
    if arguments.statistic is not None:
        return computed_with(arguments.statistic)
    if output.chosen_format(arguments) == "json":
        return tuple(STATISTICS)
    return tuple(name for name, entry in STATISTICS.items() if entry.reported)


def run_tests(
    arguments: Namespace, sample: "library.OneSample", simulator: "library.Simulator"
) -> Tested:
    """Run the tests that the flags ask for.

    If the sample is too small for some of them, and the user named none, run only KT and KS.
    """
    level = arguments.significance
    names = _tests_to_run(arguments)
    # `classify` has neither --norm nor --against.
    options = (arguments.norm, arguments.against)
    try:
        results, violations = simulator.test(sample, names, level, *options)
    except NotAnalysable:
        if arguments.statistic is not None:
            raise
        results, violations = simulator.test(sample, _PAPER, level, *options)

    fields: Fields = dict.fromkeys(names)
    for name, result in results.items():
        fields[name] = {
            "statistic": result.statistic,
            "pvalue": result.pvalue,
            "pvalue_stderr": result.pvalue_stderr,
            "reject": bool(result.pvalue <= level),
            "n_resamples": int(result.n_resamples),
            "stages": result.stages,
        }
    for name, found in violations.items():
        fields[name]["intervals"] = found.intervals
    statistic = deciding(sample, arguments.statistic)
    return Tested(results, violations.get(statistic), fields)


def sample_fields(arguments: Namespace, sample: "library.OneSample", tested: Tested) -> Fields:
    """The JSON fields that describe one tested group."""
    notes = [note for result in tested.results.values() for note in result.notes]
    fields = analysis.sample_fields(sample, notes)
    return fields | {"statistic": deciding(sample, arguments.statistic)}


def emit(
    arguments: Namespace,
    document: Fields,
    head: str,
    seed: int,
    body: Callable[[Fields], str],
) -> None:
    """Write the document as JSON, or its ``results`` under a heading."""
    results = document["results"]
    if output.chosen_format(arguments) == "json":
        used = {fields["statistic"] for fields in results}
        statistic = used.pop() if len(used) == 1 else "omnibus"
        method = {
            "significance": arguments.significance,
            "n_resamples": arguments.resamples,
            "stages": arguments.stages,
            "stop_after": arguments.stop_after,
            "seed": seed,
            "statistic": statistic,
        }
        output.emit(arguments, [formats.as_json(method | document)])
        return
    at_most = "at most " if arguments.stop_after else ""
    head += f"\nP-values: from {at_most}{arguments.resamples:,} simulated samples, seed {seed}"
    if len(results) > 1:
        head += f"; not adjusted for the {len(results):,} groups"
    if arguments.stop_after:
        head += f"\nEach test stops once {arguments.stop_after:,} of them reach its statistic."
    if arguments.stages and any(fields["n_failures"] > arguments.stages for fields in results):
        head += f"\n{settings.staged_in_words(arguments.stages)}"
    report = analysis.report(results + document["skipped"], body)
    output.emit(arguments, [head, "\n", report])
