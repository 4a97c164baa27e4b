"""``iorjax classify``."""

from collections.abc import Callable
from functools import partial

import numpy as np

import iorjax
from iorjax._catalogue import STATISTICS
from iorjax._cli import analysis, library, output, testing, verdicts
from iorjax._cli.analysis import Analysed
from iorjax._cli.arguments import FAMILIES
from iorjax._cli.flags import TestFlags
from iorjax._cli.formats import Columns
from iorjax._files import Group


def _table(classes: dict[str, testing.Tested]) -> Columns:
    rows = classes.values()
    pvalues = {
        f"{STATISTICS[name].label} p": [tested.scores[name].pvalue for tested in rows]
        for name in classes["ior"].scores  # all four classes get the same tests
    }
    return {
        "class": [f"{name.upper()}  {FAMILIES[name]}" for name in classes],
        **pvalues,
        "verdict": ["rejected" if tested.decision.reject else "not rejected" for tested in rows],
    }


def _bound(
    flags: TestFlags, bound_at: Callable[[np.ndarray, float], "iorjax.numpy.TailIndexBound"]
) -> tuple[float | None, "iorjax.numpy.TailIndexBound"]:
    """The bound on ξ if there is one, and the last piece of the grid that was tested.

    JSON and one panel show the whole grid. The text needs it only up to the first ξ not rejected.
    """
    whole = "xi" in (flags.panels or ()) or output.chosen_format(flags) == "json"
    pieces = 1 if whole else len(library.XI_GRID) // 4
    lower = None
    for xi in np.array_split(library.XI_GRID, pieces):
        bound = bound_at(xi, 1 - flags.significance)
        rejected = bound.pvalue <= flags.significance
        if rejected[0]:
            lower = float(bound.lower)
        if not rejected.all():
            break
    return lower, bound


def run(flags: TestFlags, notes: list[str]) -> None:
    data = analysis.load(flags, notes, table=False)
    testing.warn_if_slow(flags, data, classes=len(FAMILIES))
    simulator = testing.simulator_for(flags, library.NAMED["ior"])

    def analyse(group: Group) -> testing.Verdict:
        sample = analysis.prepared(flags, group, library.NAMED["ior"])
        classes = {
            name: testing.run_tests(flags, sample.in_family(family), simulator)
            for name, family in library.NAMED.items()
        }
        ior = classes["ior"]
        bound_at = partial(simulator.bound, sample, list(ior.scores), ior.deciding)
        lower, bound = _bound(flags, bound_at)
        rejected = [name for name, tested in classes.items() if tested.decision.reject]
        return testing.Verdict(
            Analysed.of(group, sample, ior.notes),
            ior.deciding,
            words=verdicts.of_classes(flags, classes, lower, data.contents.unit),
            table=_table(classes),
            figures={
                "classes": {name: tested.fields() for name, tested in classes.items()},
                "rejected": rejected,
                "tail_index": {"lower": bound.lower, "xi": bound.xi, "pvalue": bound.pvalue},
            },
            drawn=testing.Pictured(
                answer=verdicts.answer_on_hazard(classes),
                tests=[classes["ihr"], classes["dhr"]],
                fitted=library.NAMED[verdicts.suggested(rejected) or "ior"],
                result=bound,
            ),
        )

    found = testing.Verdicts(flags, data, simulator.seed, *analysis.each_group(data, analyse))
    if flags.plot:
        question = "Does the risk of failure fall or rise with age?"
        found.draw(notes, question, library.NAMED["ihr"])  # whose rate is the hazard
    found.write(notes, data.heading(), hypothesis={})
