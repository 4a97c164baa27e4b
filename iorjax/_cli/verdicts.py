"""What the tests found and what to do next, in an engineer's words."""

import iorjax
from iorjax._catalogue import STATISTICS
from iorjax._choices import FEWEST_ROWS
from iorjax._cli import library
from iorjax._cli.flags import TestFlags
from iorjax._cli.testing import Tested
from iorjax._cli.text import listed, outwards, sentence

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
"""What it means in practice that a class is rejected."""


def _where(tested: Tested, unit: str | None) -> str:
    """How the data depart from a class that is rejected, and at what ages if that is known."""
    text = f"{library.describe(tested.family).departure} somewhere"
    intervals = tested.decision.intervals
    if intervals is None:
        return text
    shown = (outwards(*ends) for ends in intervals[:_MOST_RANGES])
    ranges = [f"between {low} and {high} {unit or ''}".rstrip() for low, high in shown]
    more = len(intervals) - len(ranges)
    if more > 0:
        noun = "range" if more == 1 else "ranges"
        ranges.append(f"in {more} more {noun} that --json lists")
    return f"{text} {', and '.join(ranges)}"


def _opening(flags: TestFlags, statistic: str) -> str:
    """The start of a verdict, up to its verb: the level, and the test on which it rests."""
    opening = f"At the {100 * flags.significance:g}% level, {STATISTICS[statistic].subject}"
    few_failures = flags.statistic is None and statistic == "kt"
    if few_failures:
        return (
            f"With fewer than {FEWEST_ROWS} failures the verdict rests on KT, and little can be "
            f"seen. {opening}"
        )
    return opening


def _dissenters(tested: Tested) -> list[str]:
    """The reported tests that reach the opposite verdict to that of the deciding one."""
    opposed = (name for name, one in tested.scores.items() if one.reject != tested.decision.reject)
    return [name for name in opposed if STATISTICS[name].reported]


def _disagree(names: list[str]) -> str:
    """A clause such as "KT and KS disagree"."""
    subjects = listed(STATISTICS[name].subject for name in names)
    verb = "disagrees" if len(names) == 1 else "disagree"
    return f"{subjects} {verb}"


def _family_flag(family: "iorjax.Family") -> str:
    """The flags that select a family, by its name if it has one."""
    names = [name for name, named in library.NAMED.items() if named == family]
    if names:
        return f"--family {names[0]}"
    flag = f"--family {family.xi:g}"
    return flag if family.increasing else f"{flag} --decreasing"


def on_same_data(command: str, family: "iorjax.Family") -> str:
    """Words that name a command to run next, for this family."""
    return f"`iorjax {command}` on the same data with `{_family_flag(family)}`"


def of_test(flags: TestFlags, tested: Tested, words: str, unit: str | None) -> str:
    """The verdict on one class, whose name is `words`."""
    opening = _opening(flags, tested.deciding)
    others = _dissenters(tested)
    if tested.decision.reject:
        name = library.describe(tested.family).name
        parts = [f"{opening} rejects the {words}: {_where(tested, unit)}."]
        parts.append(_MEANINGS.get(name, "Do not assume this class."))
        if others:
            parts.append(sentence(f"{_disagree(others)}, but a test can miss a real departure"))
        return " ".join([*parts, _BOUNDS])
    text = f"{opening} does not reject the {words}."
    if others:
        verb = "rejects" if len(others) == 1 else "reject"
        doubt = sentence(f"{_disagree(others)}, and {verb} it")
        return f"{text} {doubt} So it is in doubt: do not assume it. {_BOUNDS}"
    return (
        f"{text} The data are compatible with it, which is not proof that it holds: a test often "
        f"misses a departure. Assume it only on other grounds. {_BOUNDS}"
    )


def answer(tested: Tested) -> str:
    """A picture's answer to whether the rate ever moves against the class."""
    name = library.describe(tested.family).name
    test = STATISTICS[tested.deciding].subject.removeprefix("the ")
    pvalue = f"{test}, p = {tested.decision.pvalue:.2g}"
    if tested.decision.reject:
        return f"Yes: {name} is rejected ({pvalue})."
    others = _dissenters(tested)
    if others:
        return f"Perhaps: {name} is not rejected ({pvalue}), but {_disagree(others)}."
    return f"No sign of it: {name} is not rejected ({pvalue}), which is not proof."


def answer_on_hazard(classes: dict[str, Tested]) -> str:
    """A picture's answer to whether the hazard rate ever falls, and whether it ever rises."""
    words = []
    for name, moves in (("ihr", "falls"), ("dhr", "rises")):
        test = classes[name].decision
        found = f"It {moves} somewhere" if test.reject else f"No sign that it {moves}"
        words.append(f"{found} (p = {test.pvalue:.2g}).")
    return " ".join([*words, f"By {STATISTICS[classes['ihr'].deciding].subject}."])


def suggested(rejected: list[str]) -> str | None:
    """The class to draw: one that the data point to, or else the widest they allow."""
    hazards = [name for name in ("ihr", "dhr") if name not in rejected]
    others = [name for name in ("ior", "dor") if name not in rejected]
    if len(hazards) == 1:
        return hazards[0]
    allowed = others + hazards
    return allowed[0] if allowed else None


def _ageing(classes: dict[str, Tested], unit: str | None) -> str:
    """What the tests of IHR and DHR say about early failures and wear-out."""
    signs = {"ihr": "early failures or a mix of weak and strong units", "dhr": "wear-out"}
    found = [
        sentence(f"{_where(classes[name], unit)}, a sign of {sign}")
        for name, sign in signs.items()
        if classes[name].decision.reject
    ]
    return " ".join(found) or "That shows neither wear-out nor early failures."


def _bound(lower: float | None, level: float) -> str:
    """The lower bound on ξ, in words about the hazard rate.

    In the class of index ξ, the hazard grows by a factor of at least 2^(−ξ) as the survivors halve.
    """
    if lower is None:
        return "These data put no limit on how steeply the hazard rate may grow with age."
    change = f"{100 * abs(2**-lower - 1):.0f}% for each halving of the survivors"
    if lower > 0:
        pace = f"falls, by more than {change}"
    elif lower < 0:
        pace = f"grows by less than {change}, or falls"
    else:
        pace = "falls"
    sure = f"With {100 * (1 - level):g}% confidence"
    return f"{sure}, there are ages at which the hazard rate {pace} (xi is above {lower:g})."


def _advice(kept: list[str], doubted: list[str]) -> str:
    """What to do next, given the classes that pass every test and those that pass only some."""
    if kept:
        return (
            f"The data are compatible with {listed(kept)}, which is not proof. Assume a class "
            f"only on other grounds. {_BOUNDS}"
        )
    predicate = "is safe to assume" if doubted else "fits"
    return f"None of the classes {predicate}. {_MIXED} {_BOUNDS}"


def of_classes(
    flags: TestFlags, classes: dict[str, Tested], lower: float | None, unit: str | None
) -> str:
    """The verdict on the four named classes, in paragraphs. `lower` is the bound on ξ."""
    statistic = classes["ior"].deciding
    rejected = []
    doubted = []
    kept = []
    disputed: dict[str, list[str]] = {}  # classes on which the same tests disagree share a sentence
    for name, tested in classes.items():
        others = _dissenters(tested)
        if others:
            disputed.setdefault(_disagree(others), []).append(name.upper())
        if tested.decision.reject:
            rejected.append(name.upper())
        elif others:
            doubted.append(name.upper())
        else:
            kept.append(name.upper())
    which = listed(rejected) if rejected else "none of these classes"
    parts = [f"{_opening(flags, statistic)} rejects {which}.", _ageing(classes, unit)]
    parts += [
        sentence(f"{who} with {STATISTICS[statistic].subject} about {listed(names)}")
        for who, names in disputed.items()
    ]
    if doubted:
        parts.append(f"So do not assume {' or '.join(doubted)}.")
    return "\n\n".join([" ".join(parts), _advice(kept, doubted), _bound(lower, flags.significance)])
