"""``iorjax classify``."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import iorjax
from iorjax import _host as library
from iorjax._catalogue import STATISTICS
from iorjax._cli import analysis, output, testing, verdicts
from iorjax._cli.analysis import Analysis, Fields
from iorjax._cli.arguments import FAMILIES
from iorjax._cli.text import as_table
from iorjax._files import Contents, Group


class _Classified(NamedTuple):
    """What the picture needs of one group."""

    classes: dict[str, testing.Tested]
    bound: "iorjax.numpy.TailIndexBound"


def _body(fields: Fields) -> str:
    """One group's table of p-values, and its verdict."""
    classes = fields["classes"]
    titles = [f"{name.upper()}  {words}" for name, words in FAMILIES.items()]
    table: dict[str, list[Any]] = {"class": titles}
    for name, entry in STATISTICS.items():
        if classes["ior"].get(name):  # every class gets the same tests
            table[f"{entry.label} p"] = [tests[name]["pvalue"] for tests in classes.values()]
    rejected = fields["rejected"]
    table["verdict"] = ["rejected" if name in rejected else "not rejected" for name in FAMILIES]
    paragraphs = fields["verdict"].split("\n\n")
    verdict = "\n\n".join(map(analysis.paragraph, paragraphs))
    return f"{as_table(table)}\n{verdict}"


def _bound(
    arguments: Namespace, bound_at: Callable[[np.ndarray, float], "iorjax.numpy.TailIndexBound"]
) -> tuple[float | None, "iorjax.numpy.TailIndexBound"]:
    """The bound on ξ if there is one, and the last piece of the grid that was tested.

    JSON and one panel show the whole grid. The text needs it only up to the first ξ not rejected.
    """
    whole = "xi" in (arguments.panels or ()) or output.chosen_format(arguments) == "json"
    pieces = 1 if whole else len(library.XI_GRID) // 4
    lower = None
    for xi in np.array_split(library.XI_GRID, pieces):
        bound = bound_at(xi, 1 - arguments.significance)
        rejected = bound.pvalue <= arguments.significance
        if rejected[0]:
            lower = float(bound.lower)
        if not rejected.all():
            break
    return lower, bound


def _draw(arguments: Namespace, data: Contents, done: list[Analysis], notes: list[str]) -> None:
    from iorjax._cli import figures
    from iorjax._cli.figures import ageing

    def finding(one: Analysis) -> ageing.Finding:
        details: _Classified = one.details
        hazard_tests = [details.classes["ihr"], details.classes["dhr"]]
        violations = [tested.violations for tested in hazard_tests if tested.violations]
        suggested = verdicts.suggested(one.fields["rejected"]) or "ior"
        answer = verdicts.answer_on_hazard(one.fields)
        return ageing.Finding(one, answer, violations, library.NAMED[suggested], details.bound)

    question = "Does the risk of failure fall or rise with age?"
    findings = [finding(one) for one in done]
    panels = ageing.panels(arguments, question, findings, library.NAMED["ihr"], data.unit)
    figures.write(arguments, list(panels), notes, data)


def run(arguments: Namespace, notes: list[str]) -> None:
    data = analysis.load(arguments, notes)
    testing.warn_if_slow(arguments, data, classes=len(FAMILIES))
    simulator = testing.simulator_for(arguments, library.NAMED["ior"])
    level = arguments.significance

    def analyse(group: Group) -> tuple[Fields, _Classified | None]:
        sample = analysis.prepared(arguments, group, library.NAMED["ior"])
        classes = {}
        for name, family in library.NAMED.items():
            classes[name] = testing.run_tests(arguments, sample.in_family(family), simulator)
        fields = testing.sample_fields(arguments, sample, classes["ior"])
        statistic = fields["statistic"]
        tested = list(classes["ior"].results)
        lower, bound = _bound(arguments, partial(simulator.bound, sample, tested, statistic))
        tests = {name: tested.fields for name, tested in classes.items()}
        fields["classes"] = tests
        fields["rejected"] = [name for name in FAMILIES if tests[name][statistic]["reject"]]
        fields["tail_index"] = {"lower": bound.lower, "xi": bound.xi, "pvalue": bound.pvalue}
        fields["verdict"] = verdicts.of_classes(
            fields, classes, lower, arguments.statistic, level, data.unit
        )
        # The results hold their nulls, which can be large, so only a picture keeps them.
        details = _Classified(classes, bound) if arguments.plot else None
        return fields, details

    done, skipped = analysis.each_group(arguments, data, analyse)
    if arguments.plot:
        _draw(arguments, data, done, notes)
    document = analysis.about(arguments, data, skipped, notes)
    document["results"] = [one.fields for one in done]
    testing.emit(arguments, document, analysis.heading(arguments, data), simulator.seed, _body)
