"""``iorjax test``."""

from typing import NamedTuple

from iorjax import _host as library
from iorjax._catalogue import STATISTICS
from iorjax._cli import analysis, settings, testing, verdicts
from iorjax._cli.analysis import Analysed
from iorjax._cli.flags import TestFlags
from iorjax._cli.formats import Columns, Fields
from iorjax._cli.source import Loaded
from iorjax._cli.text import as_table, paragraph
from iorjax._files import Group


class _TestedGroup(NamedTuple):
    sample: Analysed
    tested: testing.Tested
    verdict: str

    @property
    def deciding(self) -> str:
        return self.tested.deciding

    def fields(self) -> Fields:
        return self.tested.fields() | {"verdict": self.verdict}

    def text(self) -> str:
        scores = self.tested.scores
        errors = [float(f"{score.pvalue_stderr:.2g}") for score in scores.values()]
        table: Columns = {
            "test": [STATISTICS[name].label for name in scores],
            "statistic": [score.statistic for score in scores.values()],
            "p-value": [score.pvalue for score in scores.values()],
            "simulation error": [error or None for error in errors],  # 0 shows as a dash
        }
        return f"{as_table(table)}\n{paragraph(self.verdict)}"


def _draw(data: Loaded, groups: list[_TestedGroup], notes: list[str]) -> None:
    from iorjax.plot._figures import ageing

    family = groups[0].tested.family
    words = library.describe(family)
    findings = [
        ageing.Finding(
            testing.subject(data, one.sample, family, words.name),
            answer=verdicts.answer(one.tested),
            violations=[one.tested.violations] if one.tested.violations else [],
            fitted=family,
            result=one.tested.result,
        )
        for one in groups
    ]
    rate = "the risk of failure" if family.xi == 0 else words.rate
    move = "fall" if family.increasing else "rise"
    question = f"Does {rate} ever {move} with age?"
    caption = analysis.caption(data, [one.sample for one in groups], words.name)
    panels = ageing.panels(
        data.flags.panels, question, caption, findings, family, data.contents.unit
    )
    analysis.draw(data, panels, notes)


def run(flags: TestFlags, notes: list[str]) -> None:
    data = analysis.load(flags, notes, table=False)
    testing.warn_if_slow(flags, data)
    family, words = settings.family_of(flags)
    simulator = testing.simulator_for(flags, family)

    def analyse(group: Group) -> _TestedGroup:
        sample = analysis.prepared(flags, group, family)
        tested = testing.run_tests(flags, sample, simulator)
        verdict = verdicts.of_test(flags, tested, words, data.contents.unit)
        return _TestedGroup(Analysed.of(group, sample, tested.notes), tested, verdict)

    groups, skipped = analysis.each_group(data, analyse)
    if flags.plot:
        _draw(data, groups, notes)
    hypothesis: Fields = {
        "family": settings.family_fields(family),
        "norm": flags.norm,
        "against": flags.against,
    }
    found = testing.Verdicts(flags, data, simulator.seed, groups, skipped)
    found.write(notes, f"{data.heading()}\nHypothesis: {words}", hypothesis)
