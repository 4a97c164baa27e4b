"""``iorjax regress``: how the lifetimes in a file depend on its other columns."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from iorjax._cli import analysis, formats, output
from iorjax._cli.arguments import UsageError
from iorjax._cli.commands.regress.report import report, title
from iorjax._cli.commands.regress.results import Coefficient, Regressed, regressed
from iorjax._cli.flags import FamilyFlags, RegressFlags
from iorjax._cli.formats import Columns, Fields
from iorjax._cli.settings import family_fields, family_of
from iorjax._cli.source import Loaded
from iorjax._messages import Argument, Message


def _check(flags: RegressFlags) -> None:
    """Refuse flags that do not go together, before the file is read."""
    if flags.origin == "min":
        raise UsageError("regress takes no --origin min; give a number that is below every time")
    if flags.family is None:
        if flags.decreasing:
            raise UsageError("--decreasing goes with a number in --family")
        return
    given = {"entry": flags.reading.entry, "start": flags.start, "strata": flags.reading.strata}
    for name, value in given.items():
        if value is not None:
            cure = "; leave out --family, for a baseline of any shape"
            raise UsageError(Message("a baseline in a class cannot take ", Argument(name), cure))


def _row(result: Regressed, one: Coefficient) -> Fields:
    """A coefficient, as the JSON and the CSV have it."""
    with np.errstate(over="ignore"):
        ratio, low, high = np.exp([one.estimate, one.low, one.high]).tolist()
    return {
        **({} if result.group.name is None else {"group": result.group.name}),
        "name": one.name,
        "estimate": one.estimate,
        "stderr": one.stderr,
        "low": one.low,
        "high": one.high,
        "pvalue": one.pvalue,
        "ratio": ratio,
        "ratio_low": low,
        "ratio_high": high,
        "covariate": one.covariate.name,
        "level": one.level,
        "reference": one.reference,
    }


def _columns(flags: RegressFlags, results: Sequence[Regressed]) -> Columns:
    """A row for each coefficient, which repeats what they all share."""
    rows = [
        _row(result, one)
        | {
            "level": one.level or "",
            "reference": one.reference or "",
            "model": result.found.model or "",
            "confidence": flags.confidence,
            "n": result.found.n,
            "n_failures": result.found.n_failures,
        }
        for result in results
        for one in result.coefficients
    ]
    return {name: [row[name] for row in rows] for name in rows[0]}


def _group_fields(result: Regressed) -> Fields:
    found = result.found
    return analysis.group_fields(result.group) | {
        "n": found.n,
        "n_failures": found.n_failures,
        "n_strata": result.n_strata,
        "log_likelihood": found.log_likelihood,
        "concordance": found.concordance,
        "covariance": found.covariance,
        "notes": result.notes,
    }


def _document(
    flags: RegressFlags,
    data: Loaded,
    results: Sequence[Regressed],
    skipped: Sequence[analysis.Skipped],
    notes: list[str],
) -> Fields:
    first = results[0].found
    return {
        **data.fields(notes, [one.fields() for one in skipped]),
        "model": first.model,
        "family": None if first.family is None else family_fields(first.family),
        "strata": flags.reading.strata,
        "start": flags.start,
        "confidence": flags.confidence,
        "covariates": data.contents.covariates,
        "coefficients": [_row(result, one) for result in results for one in result.coefficients],
        "results": [_group_fields(result) for result in results],
    }


def run(flags: RegressFlags, notes: list[str]) -> None:
    _check(flags)
    data = analysis.load(flags, notes)
    family, class_words = None, None
    if flags.family is not None:
        family, class_words = family_of(
            FamilyFlags(family=flags.family, decreasing=flags.decreasing)
        )
    results, skipped = analysis.each_group(data, partial(regressed, flags, data, family))

    if flags.plot:
        from iorjax._cli.commands.regress.picture import draw  # Matplotlib is optional

        draw(flags, data, title(results[0], class_words), results, notes)
    kind = output.chosen_format(flags)
    if kind == "json":  # which has "coefficients", and no "rows"
        output.emit(flags, [formats.as_json(_document(flags, data, results, skipped, notes))])
        return
    if kind != "table":  # a table of figures has no room for these
        notes.append(f"read {data.summary()}")
        notes += data.about_causes()
        for result in results:
            where = "" if result.group.name is None else f"group {result.group.name!r}: "
            notes += [where + note for note in result.notes]
        notes += [" ".join(one.lines()) for one in skipped]
    text = partial(report, flags, data, class_words, results, skipped)
    output.emit_table(flags, _columns(flags, results), {}, text)
