"""The report of ``iorjax regress``: the table of ratios, and what each means in plain words."""

from collections.abc import Sequence

import numpy as np

from iorjax._cli import analysis, library
from iorjax._cli.commands.regress.results import Coefficient, Regressed
from iorjax._cli.flags import RegressFlags
from iorjax._cli.source import Loaded, UnitCounts, noun_of
from iorjax._cli.text import counted, listed, paragraph, paragraphs, percent, printable

_MULTIPLIED = {
    "odds": "the odds of having failed by any given age",
    "hazards": "the rate of failure at any given age",
    None: "the generalised odds of having failed by any given age",
}
_MEANING = {
    "odds": (
        "The odds are the failed units for each one that is still running. An odds ratio of 2 "
        "takes a share failed of 10% to 18%, and one of 50% to 67%."
    ),
    "hazards": (
        "The hazard is the rate of failure among the units still running. A hazard ratio of 2 "
        "takes a share failed of 10% to 19%, and one of 50% to 75%."
    ),
    None: "The generalised odds are those that the class's xi defines.",
}
_LARGEST = np.log(1e6)
"""A larger ratio, for 1 more of a number whose values differ by less, says nothing to a reader."""
_MOST_SENTENCES = 4
"""For the levels of one category. The table has the others."""


def title(result: Regressed, class_words: str | None) -> str:
    """The model, and what it assumes of the baseline."""
    baseline = "of any shape" if class_words is None else f"assumed to be in a class: {class_words}"
    return f"{library.title_of(result.found.model)}, with a baseline {baseline}"


def _sentence(one: Coefficient) -> str:
    name = printable(one.covariate.name)
    if compared := one.compared():
        subject = "{} = {}, against {}".format(name, *compared)
    else:
        more = "later" if one.covariate.kind == "date" else "more"
        subject = f"{name}, for each {one.step_in_words()} {more}"
    doubt = ", but chance could explain that" if one.low <= 0 <= one.high else ""
    return f"- {subject}: times {one.ratio_in_words()}{doubt}."


def _effects(result: Regressed) -> str:
    """What each ratio means, with a list's hanging indent."""
    others = len({one.covariate.name for one in result.coefficients}) > 1
    alike = ["in one stratum"] * bool(result.n_strata) + ["alike in the other covariates"] * others
    among = f", among units that are {listed(alike)}" if alike else ""
    lines = [paragraph(f"Each ratio multiplies {_MULTIPLIED[result.found.model]}{among}:")]
    for one in result.coefficients:
        reference, *levels = result.found.levels.get(one.covariate.name, [None])
        if len(levels) <= _MOST_SENTENCES:
            text = _sentence(one)
        elif one.level == levels[0]:
            text = f"- {one.covariate.name}: see the table, where each is against {reference}."
        else:
            continue
        lines.append(paragraph(printable(text), indent="  "))
    return "\n".join(lines)


def _table(result: Regressed) -> str:
    """The library's table, and under it the level or the unit that each ratio is for."""
    found = result.found
    names = [printable(name) for name in found.names]
    scales = np.ones(len(names))
    for k, one in enumerate(result.coefficients):
        if one.step < 1 and max(-one.low, one.high) > _LARGEST:
            names[k] += f" (per {one.step_in_words()})"
            scales[k] = one.step
    scaled = scales * [found.coefficients, found.stderr, found.low, found.high]
    wald = library.Wald._make([*scaled, found.pvalue])
    footnotes = [f"{name} is measured against {own[0]}." for name, own in found.levels.items()]
    numbers = [one.covariate for one in result.coefficients if one.level is None]
    for covariate in numbers:
        if covariate.unit:
            footnotes.append(f"{covariate.name} is in {covariate.unit}.")
    if numbers:
        unless = "" if (scales == 1).all() else ", unless it says otherwise"
        footnotes.append(f"For a number, the table's ratio is for an increase of 1{unless}.")
    table = library.table_of(names, wald, found.model, found.confidence_level)
    return f"{table}\n{paragraph(printable(' '.join(footnotes)))}"


def _group(result: Regressed) -> list[str]:
    group, found, _ = result
    tally = UnitCounts(found.n, found.n_failures, found.n - found.n_failures)
    lines = analysis.group_lines(group)
    if tally != UnitCounts.of([group]):
        lines.append(f"Analysed: {tally.words(noun_of(group))}")
    lines += [f"Note: {note}" for note in result.notes]
    fit = f"The log-likelihood is {found.log_likelihood:.2f}."
    if not np.isnan(found.concordance):
        fit = (
            f"The concordance is {found.concordance:.3f}: of two units, that is how often the one "
            f"with the higher predicted risk failed first, and 0.5 is guessing. {fit}"
        )
    return [paragraphs(lines), _table(result), _effects(result), paragraph(fit)]


def _left_out(data: Loaded) -> str:
    """Which covariates the rows that were left out lack."""
    lacking = [
        f"{printable(one.name)} in {counted(one.missing, 'row')}"
        for one in data.contents.covariates
        if one.missing
    ]
    return paragraph(f"Missing: {listed(lacking)}") if lacking else ""


def _reading(flags: RegressFlags, data: Loaded, first: Regressed) -> str:
    """How to read the figures, and what they rest on."""
    texts = [
        f"A ratio above 1 goes with failing sooner. {_MEANING[first.found.model]}",
        "The model takes each ratio to be the same at every age.",
    ]
    if any(one.level is None and not one.two_values for one in first.coefficients):
        texts.append("It takes each step in a number to have the same ratio.")
    if flags.start:
        texts.append(f"Only the ages after {flags.start:g} count.")
    if flags.reading.strata:
        strata = printable(" and ".join(flags.reading.strata))
        texts.append(f"Each stratum of {strata} has a baseline of its own.")
    if first.group.repeated_ids:
        texts.append(
            "Over each row's ages, a unit is taken to fail at the rate of one that always had that "
            "row's covariates."
        )
    if data.contents.other_causes:
        texts.append(
            "The ratios concern this cause's own rate. The share that does fail of it depends on "
            "the other causes too."
        )
    texts.append(
        f"Each {percent(flags.confidence)} interval and p-value is Wald's, and holds alone. A "
        "ratio does not show that the covariate is the cause."
    )
    return paragraph(" ".join(texts))


def report(
    flags: RegressFlags,
    data: Loaded,
    class_words: str | None,
    results: Sequence[Regressed],
    skipped: Sequence[analysis.Skipped],
) -> str:
    parts = [
        "\n".join(filter(None, [data.heading(), _left_out(data)])),
        paragraph(title(results[0], class_words)),
        *(part for result in results for part in _group(result)),
        *(paragraphs(one.lines()) for one in skipped),
        _reading(flags, data, results[0]),
    ]
    return "\n\n".join(filter(None, parts)) + "\n"
