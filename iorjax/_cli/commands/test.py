"""``iorjax test``."""

from argparse import Namespace
from functools import partial

import iorjax
from iorjax._cli import analysis, figures, output, settings, testing, verdicts
from iorjax._cli.analysis import Analysis, Fields
from iorjax._cli.arguments import LABELS
from iorjax._cli.testing import Tested
from iorjax._files import Group


def _body(fields: Fields) -> str:
    tests = {label: fields[name] for name, label in LABELS.items() if fields.get(name)}
    table = {
        "test": list(tests),
        "statistic": [test["statistic"] for test in tests.values()],
        "p-value": [test["pvalue"] for test in tests.values()],
        "simulation error": [
            float(f"{test['pvalue_stderr']:.2g}") or None for test in tests.values()
        ],
    }
    return f"{output.as_table(table)}\n{analysis.paragraph(fields['verdict'])}"


def run(arguments: Namespace, notes: list[str]) -> None:
    data = analysis.load(arguments, notes)
    testing.warn_if_slow(arguments, data)
    family, words = settings.family_of(arguments)
    simulation = testing.simulation_for(arguments, family)

    def analyse(group: Group) -> tuple[Fields, Tested | None]:
        samples = analysis.prepared(arguments, group, family)
        tested = testing.run_tests(arguments, samples, family, simulation)
        fields = testing.sample_fields(arguments, samples, tested) | tested.fields
        fields["verdict"] = verdicts.of_test(
            fields, tested, words, arguments.statistic, arguments.significance, data.unit
        )
        return fields, tested if arguments.plot else None  # a null can be large

    def panels(one: Analysis) -> list[figures.Panel]:
        options = analysis.sample_options(arguments, one.group)
        options |= {"family": family, "violations": one.drawn.violations}
        return [
            partial(iorjax.plot.ttt, one.group.times, **options),
            partial(iorjax.plot.cdf, one.group.times, **options),
            partial(iorjax.plot.null, one.drawn.results[one.fields["statistic"]]),
        ]

    done, skipped = analysis.each_group(arguments, data, analyse)
    if arguments.plot:
        figures.draw_groups(arguments, data, done, panels, notes)
    document = analysis.about(arguments, data, skipped, notes)
    document |= {"family": settings.family_fields(family), "norm": arguments.norm}
    document |= {"against": arguments.against, "results": [one.fields for one in done]}
    head = f"{analysis.heading(arguments, data)}\nHypothesis: {words}"
    testing.emit(arguments, document, head, simulation.seed, _body)
