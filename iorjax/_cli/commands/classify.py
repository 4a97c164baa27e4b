"""``iorjax classify``."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

import iorjax
from iorjax import _host as library
from iorjax._catalogue import STATISTICS
from iorjax._cli import analysis, output, testing, verdicts
from iorjax._cli.analysis import Analysed
from iorjax._cli.arguments import FAMILIES
from iorjax._cli.flags import TestFlags
from iorjax._cli.formats import Fields
from iorjax._cli.source import Loaded
from iorjax._cli.text import as_table, paragraph
from iorjax._files import Group


class _ClassifiedGroup(NamedTuple):
    sample: Analysed
    classes: dict[str, testing.Tested]
    """The tests of each named class. All four get the same tests."""
    bound: "iorjax.numpy.TailIndexBound"
    verdict: str

    @property
    def deciding(self) -> str:
        return self.classes["ior"].deciding

    @property
    def rejected(self) -> list[str]:
        return [name for name, tested in self.classes.items() if tested.decision.reject]

    def fields(self) -> Fields:
        bound = self.bound
        return {
            "classes": {name: tested.fields() for name, tested in self.classes.items()},
            "rejected": self.rejected,
            "tail_index": {"lower": bound.lower, "xi": bound.xi, "pvalue": bound.pvalue},
            "verdict": self.verdict,
        }

    def text(self) -> str:
        titles = [f"{name.upper()}  {FAMILIES[name]}" for name in self.classes]
        rows = self.classes.values()
        pvalues = {
            f"{STATISTICS[name].label} p": [tested.scores[name].pvalue for tested in rows]
            for name in self.classes["ior"].scores
        }
        words = ["rejected" if tested.decision.reject else "not rejected" for tested in rows]
        table = as_table({"class": titles, **pvalues, "verdict": words})
        return f"{table}\n" + "\n\n".join(map(paragraph, self.verdict.split("\n\n")))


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


def _draw(data: Loaded, groups: list[_ClassifiedGroup], notes: list[str]) -> None:
    from iorjax.plot._figures import ageing

    ihr = library.NAMED["ihr"]  # whose rate is the hazard

    def finding(one: _ClassifiedGroup) -> ageing.Finding:
        hazard_tests = [one.classes["ihr"], one.classes["dhr"]]
        return ageing.Finding(
            testing.subject(data, one.sample, ihr),
            answer=verdicts.answer_on_hazard(one.classes),
            violations=[tested.violations for tested in hazard_tests if tested.violations],
            fitted=library.NAMED[verdicts.suggested(one.rejected) or "ior"],
            result=one.bound,
        )

    question = "Does the risk of failure fall or rise with age?"
    caption = analysis.caption(data, [one.sample for one in groups])
    findings = [finding(one) for one in groups]
    panels = ageing.panels(data.flags.panels, question, caption, findings, ihr, data.contents.unit)
    analysis.draw(data, panels, notes)


def run(flags: TestFlags, notes: list[str]) -> None:
    data = analysis.load(flags, notes, table=False)
    testing.warn_if_slow(flags, data, classes=len(FAMILIES))
    simulator = testing.simulator_for(flags, library.NAMED["ior"])

    def analyse(group: Group) -> _ClassifiedGroup:
        sample = analysis.prepared(flags, group, library.NAMED["ior"])
        classes = {
            name: testing.run_tests(flags, sample.in_family(family), simulator)
            for name, family in library.NAMED.items()
        }
        ior = classes["ior"]
        bound_at = partial(simulator.bound, sample, list(ior.scores), ior.deciding)
        lower, bound = _bound(flags, bound_at)
        verdict = verdicts.of_classes(flags, classes, lower, data.contents.unit)
        return _ClassifiedGroup(Analysed.of(group, sample, ior.notes), classes, bound, verdict)

    groups, skipped = analysis.each_group(data, analyse)
    if flags.plot:
        _draw(data, groups, notes)
    found = testing.Verdicts(flags, data, simulator.seed, groups, skipped)
    found.write(notes, data.heading(), hypothesis={})
