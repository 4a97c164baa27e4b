"""``iorjax classify``."""

from argparse import Namespace
from typing import Any

import numpy as np

import iorjax
from iorjax import _interface as library
from iorjax._catalogue import STATISTICS
from iorjax._cli import analysis, output, testing, verdicts
from iorjax._cli.analysis import Analysis, Fields
from iorjax._cli.arguments import FAMILIES
from iorjax._files import Contents, Group


def _body(fields: Fields) -> str:
    classes = fields["classes"]
    table: dict[str, list[Any]] = {"class": [f"{k.upper()}  {v}" for k, v in FAMILIES.items()]}
    for name, entry in STATISTICS.items():
        if classes["ior"].get(name):
            table[f"{entry.label} p"] = [tests[name]["pvalue"] for tests in classes.values()]
    table["verdict"] = ["rejected" if k in fields["rejected"] else "not rejected" for k in FAMILIES]
    verdict = "\n\n".join(map(analysis.paragraph, fields["verdict"].split("\n\n")))
    return f"{output.as_table(table)}\n{verdict}"


def _bound(
    arguments: Namespace, group: Group, statistic: str, seed: int
) -> tuple[float | None, "iorjax.numpy.TailIndexBound"]:
    """The bound on ξ if there is one, and the last piece of the grid that was tested.

    JSON and one panel show the whole grid. The text needs it only up to the first ξ not rejected.
    """
    options = analysis.sample_options(arguments, group)
    options |= {"statistic": statistic, "n_resamples": arguments.resamples, "rng": seed}
    whole = "xi" in (arguments.panels or ()) or output.chosen_format(arguments) == "json"
    lower = None
    for xi in np.array_split(library.XI_GRID, 1 if whole else len(library.XI_GRID) // 4):
        bound = iorjax.numpy.tail_index_bound(
            group.times, 1 - arguments.significance, xi=xi, **options
        )
        rejected = bound.pvalue <= arguments.significance
        lower = float(bound.lower) if rejected[0] else lower
        if not rejected.all():
            break
    return lower, bound


def _draw(arguments: Namespace, data: Contents, done: list[Analysis], notes: list[str]) -> None:
    from iorjax._cli import figures
    from iorjax._cli.figures import ageing

    def finding(one: Analysis) -> ageing.Finding:
        classes, bound = one.drawn
        found = [own for name in ("ihr", "dhr") if (own := classes[name].violations)]
        fitted = library.NAMED[verdicts.suggested(one.fields["rejected"]) or "ior"]
        return ageing.Finding(one, verdicts.answer_on_hazard(one.fields), found, fitted, bound)

    question = "Does the risk of failure fall or rise with age?"
    panels = ageing.panels(
        arguments, question, [*map(finding, done)], library.NAMED["ihr"], data.unit
    )
    figures.write(arguments, list(panels), notes, data)


def run(arguments: Namespace, notes: list[str]) -> None:
    data = analysis.load(arguments, notes)
    testing.warn_if_slow(arguments, data, classes=len(FAMILIES))
    simulator = testing.simulator_for(arguments, library.NAMED["ior"])
    level = arguments.significance

    def analyse(group: Group) -> tuple[Fields, Any]:
        sample = analysis.prepared(arguments, group, library.NAMED["ior"])
        classes = {}
        for name, family in library.NAMED.items():
            classes[name] = testing.run_tests(arguments, sample.in_family(family), simulator)
        fields = testing.sample_fields(arguments, sample, classes["ior"])
        lower, bound = _bound(arguments, group, fields["statistic"], simulator.seed)
        fields["classes"] = tests = {name: tested.fields for name, tested in classes.items()}
        fields["rejected"] = [k for k in FAMILIES if tests[k][fields["statistic"]]["reject"]]
        fields["tail_index"] = {"lower": bound.lower, "xi": bound.xi, "pvalue": bound.pvalue}
        fields["verdict"] = verdicts.of_classes(
            fields, classes, lower, arguments.statistic, level, data.unit
        )
        return fields, (classes, bound) if arguments.plot else None  # a null can be large

    done, skipped = analysis.each_group(arguments, data, analyse)
    if arguments.plot:
        _draw(arguments, data, done, notes)
    document = analysis.about(arguments, data, skipped, notes)
    document["results"] = [one.fields for one in done]
    testing.emit(arguments, document, analysis.heading(arguments, data), simulator.seed, _body)
