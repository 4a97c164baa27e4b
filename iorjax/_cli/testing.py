"""What `test` and `classify` share: the tests of one class on one group, and the output's frame."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

import iorjax
from iorjax._catalogue import STATISTICS, computed_with
from iorjax._choices import FEWEST_ROWS
from iorjax._cli import analysis, formats, library, output, settings
from iorjax._cli.analysis import Analysed, Skipped
from iorjax._cli.arguments import UsageError
from iorjax._cli.flags import TestFlags
from iorjax._cli.formats import Columns, Fields
from iorjax._cli.source import Loaded, UnitCounts
from iorjax._cli.text import as_table, paragraph, paragraphs
from iorjax._messages import NotAnalysable

_PAPER = computed_with("kt")
"""The paper's tests, which need the fewest failures and simulate every one of them."""


class Score(NamedTuple):
    """One test's figures, under their names in the JSON."""

    statistic: float
    pvalue: float
    pvalue_stderr: float
    reject: bool
    n_resamples: int
    stages: int | None
    intervals: np.ndarray | None
    """The ranges of age in which the class fails, if this test can say."""

    def fields(self) -> Fields:
        fields = self._asdict()
        if self.intervals is None:
            del fields["intervals"]
        return fields


class Tested(NamedTuple):
    """The tests of one class on one group."""

    family: "iorjax.Family"
    asked: tuple[str, ...]
    scores: dict[str, Score]
    """Those of the `asked` tests for which there were enough failures."""
    deciding: str
    """The test on which the verdict rests."""
    notes: list[str]
    # The deciding test's own results hold its null, which can be large. Only a picture keeps them.
    result: "iorjax.numpy.TestResult | None"
    violations: "iorjax.numpy.Violations | None"

    @property
    def decision(self) -> Score:
        return self.scores[self.deciding]

    def fields(self) -> Fields:
        scores = {name: score.fields() for name, score in self.scores.items()}
        return dict.fromkeys(self.asked) | scores


def simulator_for(flags: TestFlags, family: "iorjax.Family") -> "library.Simulator":
    """A simulator of nulls, once ``--resamples`` is known to be enough for ``--significance``."""
    library.check_resolution(flags.significance, flags.resamples)
    if flags.stop_after and "null" in (flags.panels or ()):
        raise UsageError("--stop-after keeps no null, so it cannot go with --panels null")
    return library.Simulator(family, flags.resamples, flags.seed, flags.stages, flags.stop_after)


def warn_if_slow(flags: TestFlags, data: Loaded, classes: int = 1) -> None:
    """Say now, and not with the other notes at the end, that KT and KS will take long."""
    if flags.statistic in (None, *_PAPER):
        failures = UnitCounts.of(data.contents.groups).failures
        settings.warn_if_slow(flags, failures, flags.resamples * classes)


def deciding(sample: "library.OneSample", named: str | None = None) -> str:
    """The test on which a verdict rests: the one that the user `named`, or else the default."""
    if named is not None:
        return named
    return "omnibus" if sample.n_failures >= FEWEST_ROWS else "kt"


def _tests_to_run(flags: TestFlags) -> tuple[str, ...]:
    if flags.statistic is not None:
        return computed_with(flags.statistic)
    if output.chosen_format(flags) == "json":
        return tuple(STATISTICS)
    return tuple(name for name, entry in STATISTICS.items() if entry.reported)


def run_tests(
    flags: TestFlags, sample: "library.OneSample", simulator: "library.Simulator"
) -> Tested:
    """Run the tests that the flags ask for.

    If the sample is too small for some of them, and the user named none, run only KT and KS.
    """
    level = flags.significance
    asked = _tests_to_run(flags)
    try:
        results, violations = simulator.test(sample, asked, level, flags.norm, flags.against)
    except NotAnalysable:
        if flags.statistic is not None:
            raise
        results, violations = simulator.test(sample, _PAPER, level, flags.norm, flags.against)

    def score(name: str) -> Score:
        result = results[name]
        return Score(
            statistic=float(result.statistic),
            pvalue=float(result.pvalue),
            pvalue_stderr=float(result.pvalue_stderr),
            reject=bool(result.pvalue <= level),
            n_resamples=int(result.n_resamples),
            stages=result.stages,
            intervals=violations[name].intervals if name in violations else None,
        )

    name = deciding(sample, flags.statistic)
    return Tested(
        sample.family,
        asked,
        scores={name: score(name) for name in STATISTICS if name in results},
        deciding=name,
        notes=[note for result in results.values() for note in result.notes],
        result=results[name] if flags.plot else None,
        violations=violations.get(name) if flags.plot else None,
    )


class Pictured(NamedTuple):
    """What a picture shows of one group's tests. `ageing.Finding` explains the fields."""

    answer: str
    tests: list[Tested]
    """Those whose violations are marked."""
    fitted: "iorjax.Family"
    result: "iorjax.numpy.TestResult | iorjax.numpy.TailIndexBound | None"


class Verdict(NamedTuple):
    """What `test` or `classify` found in one group."""

    sample: Analysed
    deciding: str
    """The test on which it rests."""
    words: str
    table: Columns
    """The figures, as the report shows them."""
    figures: Fields
    """The figures, as the JSON has them."""
    drawn: Pictured

    def fields(self) -> Fields:
        own = {"statistic": self.deciding, **self.figures, "verdict": self.words}
        return self.sample.fields() | own

    def text(self) -> str:
        return f"{as_table(self.table)}\n" + "\n\n".join(map(paragraph, self.words.split("\n\n")))


class Verdicts(NamedTuple):
    """What `test` or `classify` found in all groups."""

    flags: TestFlags
    data: Loaded
    seed: int
    groups: Sequence[Verdict]
    skipped: Sequence[Skipped]

    def document(self, notes: list[str], hypothesis: Fields) -> Fields:
        used = {one.deciding for one in self.groups}
        return {
            "significance": self.flags.significance,
            "n_resamples": self.flags.resamples,
            "stages": self.flags.stages,
            "stop_after": self.flags.stop_after,
            "seed": self.seed,
            "statistic": used.pop() if len(used) == 1 else "omnibus",
            **self.data.fields(notes, [one.fields() for one in self.skipped]),
            **hypothesis,
            "results": [one.fields() for one in self.groups],
        }

    def report(self, heading: str) -> str:
        flags = self.flags
        at_most = "at most " if flags.stop_after else ""
        replicates = f"{at_most}{flags.resamples:,} simulated samples"
        heading += f"\nP-values: from {replicates}, seed {self.seed}"
        if len(self.groups) > 1:
            heading += f"; not adjusted for the {len(self.groups):,} groups"
        if flags.stop_after:
            heading += f"\nEach test stops once {flags.stop_after:,} of them reach its statistic."
        if flags.stages and any(one.sample.n_failures > flags.stages for one in self.groups):
            heading += f"\n{settings.staged_in_words(flags.stages)}"
        parts = [heading]
        for one in self.groups:
            parts += [paragraphs(one.sample.lines()), one.text()]
        parts += [paragraphs(one.lines()) for one in self.skipped]
        return "\n\n".join(part for part in parts if part) + "\n"

    def draw(
        self, notes: list[str], question: str, family: "iorjax.Family", class_name: str = ""
    ) -> None:
        """Write the ``--plot`` file, whose main panel shows the rate of this family."""
        from iorjax.plot._figures import ageing

        flags = self.flags
        data = self.data
        findings = [
            ageing.Finding(
                name=one.sample.name,
                size=one.sample.size(),
                caption=analysis.caption(data, [one.sample], class_name),
                times=one.sample.group.times,
                options=analysis.sample_options(flags, one.sample.group),
                sample=analysis.prepared(flags, one.sample.group, family),
                answer=one.drawn.answer,
                violations=[tested.violations for tested in one.drawn.tests if tested.violations],
                fitted=one.drawn.fitted,
                result=one.drawn.result,
            )
            for one in self.groups
        ]
        caption = analysis.caption(data, [one.sample for one in self.groups], class_name)
        unit = data.contents.unit
        panels = ageing.panels(flags.panels, question, caption, findings, family, unit)
        analysis.draw(data, panels, notes)

    def write(self, notes: list[str], heading: str, hypothesis: Fields) -> None:
        """Write the JSON, with the fields of the `hypothesis`, or the report under its heading."""
        if output.chosen_format(self.flags) == "json":
            text = formats.as_json(self.document(notes, hypothesis))
        else:
            text = self.report(heading)
        output.emit(self.flags, [text])
