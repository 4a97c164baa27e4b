"""``iorjax test``."""

from argparse import Namespace

import iorjax
from iorjax import _host as library
from iorjax._catalogue import STATISTICS
from iorjax._cli import analysis, settings, testing, verdicts
from iorjax._cli.analysis import Analysis, Fields
from iorjax._cli.testing import Tested
from iorjax._cli.text import as_table
from iorjax._files import Contents, Group


def _simulation_error(test: Fields) -> float | None:
    """The standard error of a p-value, to two digits. None stands for 0, and shows as a dash."""
    rounded = float(f"{test['pvalue_stderr']:.2g}")
    return rounded or None


def _body(fields: Fields) -> str:
    """One group's table of tests, and its verdict."""
    tests = {entry.label: fields[name] for name, entry in STATISTICS.items() if fields.get(name)}
    table = {
        "test": list(tests),
        "statistic": [test["statistic"] for test in tests.values()],
        "p-value": [test["pvalue"] for test in tests.values()],
        "simulation error": [_simulation_error(test) for test in tests.values()],
    }
    return f"{as_table(table)}\n{analysis.paragraph(fields['verdict'])}"


def _draw(
    arguments: Namespace,
    data: Contents,
    done: list[Analysis],
    family: "iorjax.Family",
    notes: list[str],
) -> None:
    from iorjax._cli import figures
    from iorjax._cli.figures import ageing

    words = library.describe(family)

    def finding(one: Analysis) -> ageing.Finding:
        tested: Tested = one.details
        statistic = one.fields["statistic"]
        answer = verdicts.answer(tested.fields, statistic, words.name)
        found = [tested.violations] if tested.violations else []
        return ageing.Finding(one, answer, found, family, tested.results[statistic])

    rate = "the risk of failure" if family.xi == 0 else words.rate
    move = "fall" if family.increasing else "rise"
    question = f"Does {rate} ever {move} with age?"
    findings = [finding(one) for one in done]
    panels = ageing.panels(arguments, question, findings, family, data.unit)
    figures.write(arguments, list(panels), notes, data)


def run(arguments: Namespace, notes: list[str]) -> None:
    data = analysis.load(arguments, notes)
    testing.warn_if_slow(arguments, data)
    family, words = settings.family_of(arguments)
    simulator = testing.simulator_for(arguments, family)

    def analyse(group: Group) -> tuple[Fields, Tested | None]:
        sample = analysis.prepared(arguments, group, family)
        tested = testing.run_tests(arguments, sample, simulator)
        fields = testing.sample_fields(arguments, sample, tested) | tested.fields
        fields["verdict"] = verdicts.of_test(
            fields, tested, words, arguments.statistic, arguments.significance, data.unit
        )
        # The results hold their nulls, which can be large, so only a picture keeps them.
        details = tested if arguments.plot else None
        return fields, details

    done, skipped = analysis.each_group(arguments, data, analyse)
    if arguments.plot:
        _draw(arguments, data, done, family, notes)
    document = analysis.about(arguments, data, skipped, notes)
    document |= {
        "family": settings.family_fields(family),
        "norm": arguments.norm,
        "against": arguments.against,
        "results": [one.fields for one in done],
    }
    head = f"{analysis.heading(arguments, data)}\nHypothesis: {words}"
    testing.emit(arguments, document, head, simulator.seed, _body)
