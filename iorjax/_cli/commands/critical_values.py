"""``iorjax critical-values``."""

from collections import defaultdict
from typing import Any

import iorjax
from iorjax._cli import library, studies
from iorjax._cli.flags import StudyFlags


def _critical_values(
    flags: StudyFlags, conditions: studies.Conditions, n: int
) -> dict[str, list[float]]:
    """Each statistic's critical value at each level, for one size."""
    names: Any = list(dict.fromkeys(flags.statistic))
    chosen, nulls = library.null_without_data(
        n,
        flags.resamples,
        names,
        {
            "norm": flags.norm,
            "against": flags.against,
            "stages": flags.stages,
            "trim": flags.trim,
            "family": conditions.family,
            "rng": conditions.seed,
            "mesh": conditions.mesh,
            "progress": conditions.progress,
        },
        paired=False,
    )
    return {
        name: iorjax.numpy.critical_value(nulls[name], flags.significance).tolist()
        for statistic in chosen.statistics
        for name in statistic.names
    }


def run(flags: StudyFlags, notes: list[str]) -> None:
    levels = flags.significance
    smallest = min(levels)
    # At the usual levels, a rough table is what a user who lowers --resamples has asked for.
    library.check_resolution(smallest, flags.resamples, reused=smallest < 0.01)
    with studies.running(flags, notes, flags.resamples) as conditions:
        by_size = [_critical_values(flags, conditions, n) for n in flags.n]
    if not conditions.leader:
        return
    columns: dict[str, list[float]] = defaultdict(list)
    for n, by_statistic in zip(flags.n, by_size, strict=True):
        columns["n"] += [n] * len(levels)
        columns["significance"] += levels
        for name, values in by_statistic.items():
            columns[name] += values
    title = "Critical values: reject when the statistic is larger"
    studies.write(flags, conditions, title, columns, {})
