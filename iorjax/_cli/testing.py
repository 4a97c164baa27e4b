"""What `test` and `classify` share: running the tests of one class on one group."""

import sys
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

import iorjax
from iorjax._cli import analysis, output
from iorjax._cli.analysis import Fields
from iorjax._cli.arguments import STATISTICS
from iorjax._files import Contents
from iorjax._limits import FEWEST_ROWS
from iorjax._messages import NotAnalysable

if TYPE_CHECKING:
    from iorjax._statistics.protocol import Statistic, Values
    from iorjax.numpy import TestResult, Violations
    from iorjax.numpy._input import Prepared
    from iorjax.numpy._settings import Simulation

_PAPER = ("kt", "ks")
_SLOW = 10**9
"""Simulating so many lifetimes takes seconds on a laptop."""


class Tested(NamedTuple):
    """The tests of one class."""

    results: dict[str, "TestResult"]
    violations: "Violations | None"
    """Those of the test on which the verdict rests."""
    fields: Fields


def simulation_for(arguments: Namespace, family: "str | iorjax.Family" = "ior") -> "Simulation":
    """The null simulation that the flags ask for."""
    from iorjax._simulate.ranks import check_resolution
    from iorjax.numpy._settings import Simulation

    check_resolution(arguments.significance, arguments.resamples)
    return Simulation.of(family, arguments.resamples, arguments.seed)._replace(known={})


def warn_if_slow(arguments: Namespace, data: Contents, classes: int = 1) -> None:
    """Say now, and not with the other notes at the end, that KT and KS will take long."""
    failures = sum(group.failures for group in data.groups)
    if arguments.statistic in (None, *_PAPER) and failures * arguments.resamples * classes >= _SLOW:
        print(
            f"iorjax: note: KT and KS will take long, since they simulate {failures:,} failures "
            f"{arguments.resamples * classes:,} times; --statistic omnibus skips them",
            file=sys.stderr,
            flush=True,
        )


def deciding(samples: "Prepared", named: str | None = None) -> str:
    """The test on which a verdict rests."""
    return named or ("omnibus" if samples.n_failures[0] >= FEWEST_ROWS else "kt")


def _names(arguments: Namespace) -> tuple[str, ...]:
    """The tests to run. KT and KS are one computation, and only JSON shows the multiscale test."""
    if arguments.statistic is not None:
        return _PAPER if arguments.statistic in _PAPER else (arguments.statistic,)
    return STATISTICS if output.chosen_format(arguments) == "json" else ("omnibus", *_PAPER)


def _results(
    samples: "Prepared",
    family: "iorjax.Family",
    chosen: tuple["Statistic", ...],
    simulation: "Simulation",
) -> tuple[dict[str, "TestResult"], "Values"]:
    from iorjax._core.risk import Design
    from iorjax._simulate.null import simulate_null
    from iorjax.numpy._tests import results_of

    run = partial(results_of, samples, family, chosen, simulation, details=True)
    if samples.sample.failed is None or simulation.known or not chosen[-1].evened:
        return run()
    # Under censoring a null must wait for the life table. But an evened table's runs the program
    # of a complete sample, which takes longest to compile, so one replicate of that starts now.
    rows = np.int32(max(samples.n_failures[0], FEWEST_ROWS))
    draws = simulation._replace(n_resamples=1, known=None).draws
    design = Design(rows, rows)
    reference = samples.sample.reference
    rehearse = partial(simulate_null, draws, chosen[-1], design, int(rows), reference)
    results, details = simulation.driver.together(rehearse, run)[1]
    return results, details


def run_tests(
    arguments: Namespace, samples: "Prepared", family: "iorjax.Family", simulation: "Simulation"
) -> Tested:
    """The tests that the flags ask for, as far as there are failures enough."""
    from iorjax._statistics import choose
    from iorjax.numpy._tests.violations import locate

    level = arguments.significance
    named = arguments.statistic
    names = _names(arguments)
    options = (arguments.norm, arguments.against) if "norm" in arguments else ()
    try:
        results, details = _results(samples, family, choose(names, *options), simulation)
    except NotAnalysable:
        if named is not None:
            raise
        results, _ = _results(samples, family, choose(_PAPER, *options), simulation)

    fields: Fields = dict.fromkeys(names)
    for name, result in results.items():
        fields[name] = {
            "statistic": result.statistic,
            "pvalue": result.pvalue,
            "pvalue_stderr": result.pvalue_stderr,
            "reject": bool(result.pvalue <= level),
        }
    located = {k: locate(samples, results[k], details, level) for k in results if k not in _PAPER}
    for name, violations in located.items():
        fields[name]["intervals"] = violations.intervals
    return Tested(results, located.get(deciding(samples, named)), fields)


def sample_fields(arguments: Namespace, samples: "Prepared", tested: Tested) -> Fields:
    """The JSON fields that describe one tested group."""
    results = list(tested.results.values())
    fields = analysis.sample_fields(samples, (note for one in results for note in one.notes))
    return fields | {"statistic": deciding(samples, arguments.statistic)}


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
        settings = {"significance": arguments.significance}
        settings |= {"n_resamples": arguments.resamples, "seed": seed}
        settings["statistic"] = used.pop() if len(used) == 1 else "omnibus"
        output.emit(arguments, [output.as_json(settings | document)])
        return
    head += f"\nP-values: from {arguments.resamples:,} simulated samples, seed {seed}"
    if len(results) > 1:
        head += f"; not adjusted for the {len(results):,} groups"
    output.emit(arguments, [head, "\n", analysis.report(results + document["skipped"], body)])
