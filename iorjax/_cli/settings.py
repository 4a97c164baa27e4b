"""What the flags ask of the library, whatever the command."""

import math
import sys
import warnings

import iorjax
from iorjax._choices import SLOW_NULL, USUAL_STAGES
from iorjax._cli import library
from iorjax._cli.arguments import FAMILIES, UsageError
from iorjax._cli.flags import FamilyFlags, NullFlags, OutputFlags
from iorjax._cli.formats import Fields


def start_cache(flags: OutputFlags, notes: list[str]) -> None:
    """Keep compiled programs on disk, unless ``--no-cache`` was given.

    Call this before anything is compiled, but after the checks that need no JAX, which it loads.
    """
    if flags.cache:
        # Looking the function up imports the library, whose warnings must not become notes.
        enable_cache = iorjax.numpy.enable_cache
        with warnings.catch_warnings(record=True) as caught:
            enable_cache()
        notes += [str(warning.message) for warning in caught]


def family_of(flags: FamilyFlags) -> tuple["iorjax.Family", str]:
    """The family, and its name in words."""
    name = flags.family
    if isinstance(name, str):
        if flags.decreasing:
            raise UsageError("--decreasing goes with a number; the named ones are dor and dhr")
        return library.NAMED[name], f"{FAMILIES[name]} ({name.upper()})"
    direction = "decreasing" if flags.decreasing else "increasing"
    family = iorjax.Family(name, not flags.decreasing)
    return family, f"{direction} class with xi = {name:g}"


def family_fields(family: "iorjax.Family") -> Fields:
    """A family as it appears in the JSON output."""
    return {"xi": family.xi, "increasing": family.increasing}


def warn_if_slow(flags: NullFlags, failures: int, replicates: int) -> None:
    """Say now, and not with the other notes at the end, that the null of KT and KS is slow."""
    if flags.stages is not None or failures * replicates < SLOW_NULL:
        return
    advice = "--statistic omnibus skips them"
    if failures > USUAL_STAGES and (flags.norm, flags.against) == (math.inf, "ecdf"):
        advice += (
            f", and --stages {USUAL_STAGES} approximates their null unless units leave or enter "
            "between failures"
        )
    print(
        f"iorjax: note: KT and KS will take long, since they simulate {failures:,} failures "
        f"{replicates:,} times; {advice}",
        file=sys.stderr,
        flush=True,
    )


def staged_in_words(stages: int) -> str:
    """The line of a report that says that ``--stages`` was used."""
    return f"With over {stages:,} failures, the null of KT and KS is approximated in stages."
