"""What the tests found and what to do next, in an engineer's words."""

import math
from collections.abc import Iterable
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

import iorjax
from iorjax import _interface as library
from iorjax._catalogue import STATISTICS
from iorjax._cli.analysis import Fields
from iorjax._cli.arguments import FAMILIES
from iorjax._cli.testing import Tested
from iorjax._limits import FEWEST_ROWS

_MOST_RANGES = 4
_MIXED = "Look for batches or failure modes that differ, and analyse them apart with --by."
_BOUNDS = (
    "For lifetimes, run `iorjax fit` on the same data with `--confidence 0.95`. It leads with "
    "bounds that assume no class."
)
_MEANINGS = {
    "IOR": f"That points to early failures, a mix of weak and strong units, or a very long tail. "
    f"{_MIXED}",
    "IHR": f"That points to early failures or a mix of weak and strong units, not to wear-out "
    f"alone. {_MIXED}",
    "DHR": "That is wear-out. To see whether there are early failures too, run `iorjax classify`.",
    "DOR": "Even a constant hazard rate does that, so it need not be wear-out. To find out, run "
    "`iorjax classify`.",
}


def _listed(words: Iterable[str]) -> str:
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."


def outwards(low: float, high: float) -> list[str]:
    """The ends of a range, rounded outwards, with the digits to tell them apart."""
    size = max(abs(low), abs(high)) / (high - low) if low < high < math.inf else 1
    digits = max(4, 2 + math.ceil(math.log10(size)))
    ends = (
        float(Context(digits, way).create_decimal(f"{end:.13g}"))
        for end, way in ((low, ROUND_FLOOR), (high, ROUND_CEILING))
    )
    return [f"{end:.13g}" for end in ends]


def _where(tested: Tested, statistic: str, unit: str | None) -> str:
    """How the data depart from a class that is rejected, and at what ages if that is known."""
    text = f"{library.describe(tested.results[statistic].family).departure} somewhere"
    if tested.violations is None:
        return text
    intervals = tested.violations.intervals
    shown = (outwards(*ends) for ends in intervals[:_MOST_RANGES])
    ranges = [f"between {low} and {high} {unit or ''}".rstrip() for low, high in shown]
    if (more := len(intervals) - len(ranges)) > 0:
        ranges.append(f"in {more} more range{'s' * (more > 1)} that --json lists")
    return f"{text} {', and '.join(ranges)}"


def _opening(fields: Fields, named: str | None, level: float) -> str:
    few = named is None and fields["statistic"] == "kt"
    caution = (
        f"With fewer than {FEWEST_ROWS} failures the verdict rests on KT, and little can be seen. "
    )
    return (
        caution * few + f"At the {100 * level:g}% level, {STATISTICS[fields['statistic']].subject}"
    )


def _dissenters(tests: Fields, statistic: str) -> list[str]:
    rejects = tests[statistic]["reject"]
    shown = (name for name, test in tests.items() if test and STATISTICS[name].reported)
    return [name for name in shown if tests[name]["reject"] != rejects]


def _disagree(names: list[str]) -> str:
    return (
        f"{_listed(STATISTICS[name].subject for name in names)} disagree{'s' * (len(names) == 1)}"
    )


def on_same_data(command: str, family: "iorjax.Family", more: str = "") -> str:
    """The next command to run."""
    name = next((name for name, named in library.NAMED.items() if named == family), None)
    flags = f"{family.xi:g}{'' if family.increasing else ' --decreasing'}"
    return f"`iorjax {command}` on the same data with `--family {name or flags}{more}`"


def of_test(
    fields: Fields, tested: Tested, words: str, named: str | None, level: float, unit: str | None
) -> str:
    """The verdict on one class."""
    statistic = fields["statistic"]
    opening = _opening(fields, named, level)
    family = tested.results[statistic].family
    others = _dissenters(tested.fields, statistic)
    if tested.fields[statistic]["reject"]:
        parts = [f"{opening} rejects the {words}: {_where(tested, statistic, unit)}."]
        parts.append(_MEANINGS.get(library.describe(family).name, "Do not assume this class."))
        if others:
            parts.append(_sentence(f"{_disagree(others)}, but a test can miss a real departure"))
        return " ".join([*parts, _BOUNDS])
    text = f"{opening} does not reject the {words}."
    if others:
        doubt = _sentence(f"{_disagree(others)}, and reject{'s' * (len(others) == 1)} it")
        return f"{text} {doubt} So it is in doubt: do not assume it. {_BOUNDS}"
    return (
        f"{text} The data are compatible with it, which is not proof that it holds: a test often "
        f"misses a departure. Assume it only on other grounds. {_BOUNDS}"
    )


def answer(tests: Fields, statistic: str, name: str) -> str:
    """For a picture: whether the rate ever moves against a class, by these tests of it."""
    test = STATISTICS[statistic].subject.removeprefix("the ")
    pvalue = f"{test}, p = {tests[statistic]['pvalue']:.2g}"
    if tests[statistic]["reject"]:
        return f"Yes: {name} is rejected ({pvalue})."
    if others := _dissenters(tests, statistic):
        return f"Perhaps: {name} is not rejected ({pvalue}), but {_disagree(others)}."
    return f"No sign of it: {name} is not rejected ({pvalue}), which is not proof."


def answer_on_hazard(fields: Fields) -> str:
    """The same for the two classes of the hazard rate."""
    words = []
    for name, moves in (("ihr", "falls"), ("dhr", "rises")):
        test = fields["classes"][name][fields["statistic"]]
        found = f"It {moves} somewhere" if test["reject"] else f"No sign that it {moves}"
        words.append(f"{found} (p = {test['pvalue']:.2g}).")
    return " ".join([*words, f"By {STATISTICS[fields['statistic']].subject}."])


def suggested(rejected: list[str]) -> str | None:
    """The class to draw: one that the data point to, or else the widest they allow."""
    hazards = [name for name in ("ihr", "dhr") if name not in rejected]
    others = [name for name in ("ior", "dor") if name not in rejected]
    return hazards[0] if len(hazards) == 1 else next(iter(others + hazards), None)


def _ageing(fields: Fields, classes: dict[str, Tested], unit: str | None) -> str:
    signs = {"ihr": "early failures or a mix of weak and strong units", "dhr": "wear-out"}
    found = [
        _sentence(f"{_where(classes[name], fields['statistic'], unit)}, a sign of {sign}")
        for name, sign in signs.items()
        if name in fields["rejected"]
    ]
    return " ".join(found) or "That shows neither wear-out nor early failures."


def _bound(lower: float | None, level: float) -> str:
    """In the class of index ξ, the hazard grows by at least 2^(−ξ) as the survivors halve."""
    if lower is None:
        return "These data put no limit on how steeply the hazard rate may grow with age."
    change = f"{100 * abs(2**-lower - 1):.0f}% for each halving of the survivors"
    pace = f"falls, by more than {change}" if lower > 0 else "falls"
    pace = f"grows by less than {change}, or falls" if lower < 0 else pace
    sure = f"With {100 * (1 - level):g}% confidence"
    return f"{sure}, there are ages at which the hazard rate {pace} (xi is above {lower:g})."


def of_classes(
    fields: Fields,
    classes: dict[str, Tested],
    lower: float | None,
    named: str | None,
    level: float,
    unit: str | None,
) -> str:
    """The verdict on the named classes, in paragraphs."""
    statistic = fields["statistic"]
    rejected = [name.upper() for name in fields["rejected"]]
    which = _listed(rejected) if rejected else "none of these classes"
    parts = [f"{_opening(fields, named, level)} rejects {which}.", _ageing(fields, classes, unit)]
    disputed: dict[str, list[str]] = {}
    for name, tested in classes.items():
        if others := _dissenters(tested.fields, statistic):
            disputed.setdefault(_disagree(others), []).append(name.upper())
    parts += [
        _sentence(f"{who} with {STATISTICS[statistic].subject} about {_listed(names)}")
        for who, names in disputed.items()
    ]
    passed = [name.upper() for name in FAMILIES if name.upper() not in rejected]
    doubted = [name for name in passed if any(name in names for names in disputed.values())]
    if doubted:
        parts.append(f"So do not assume {' or '.join(doubted)}.")
    if kept := [name for name in passed if name not in doubted]:
        advice = (
            f"The data are compatible with {_listed(kept)}, which is not proof. Assume a class "
            f"only on other grounds. {_BOUNDS}"
        )
    else:
        none = "is safe to assume" if doubted else "fits"
        advice = f"None of the classes {none}. {_MIXED} {_BOUNDS}"
    return "\n\n".join([" ".join(parts), advice, _bound(lower, level)])
