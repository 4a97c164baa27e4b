"""``iorjax test``."""

from iorjax._catalogue import STATISTICS
from iorjax._cli import analysis, library, settings, testing, verdicts
from iorjax._cli.analysis import Analysed
from iorjax._cli.flags import TestFlags
from iorjax._cli.formats import Columns, Fields
from iorjax._files import Group


def _table(tested: testing.Tested) -> Columns:
    scores = tested.scores
    errors = [float(f"{score.pvalue_stderr:.2g}") for score in scores.values()]
    return {
        "test": [STATISTICS[name].label for name in scores],
        "statistic": [score.statistic for score in scores.values()],
        "p-value": [score.pvalue for score in scores.values()],
        "simulation error": [error or None for error in errors],  # 0 shows as a dash
    }


def run(flags: TestFlags, notes: list[str]) -> None:
    data = analysis.load(flags, notes, table=False)
    testing.warn_if_slow(flags, data)
    family, words = settings.family_of(flags)
    simulator = testing.simulator_for(flags, family)

    def analyse(group: Group) -> testing.Verdict:
        sample = analysis.prepared(flags, group, family)
        tested = testing.run_tests(flags, sample, simulator)
        return testing.Verdict(
            Analysed.of(group, sample, tested.notes),
            tested.deciding,
            words=verdicts.of_test(flags, tested, words, data.contents.unit),
            table=_table(tested),
            figures=tested.fields(),
            drawn=testing.Pictured(verdicts.answer(tested), [tested], family, tested.result),
        )

    found = testing.Verdicts(flags, data, simulator.seed, *analysis.each_group(data, analyse))
    if flags.plot:
        described = library.describe(family)
        rate = "the risk of failure" if family.xi == 0 else described.rate
        move = "fall" if family.increasing else "rise"
        found.draw(notes, f"Does {rate} ever {move} with age?", family, described.name)
    hypothesis: Fields = {
        "family": settings.family_fields(family),
        "norm": flags.norm,
        "against": flags.against,
    }
    found.write(notes, f"{data.heading()}\nHypothesis: {words}", hypothesis)
