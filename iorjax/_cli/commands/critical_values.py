"""``iorjax critical-values``."""

from collections import defaultdict

import iorjax
from iorjax._cli import library, studies
from iorjax._cli.flags import StudyFlags


def _critical_values(
    flags: StudyFlags, conditions: studies.Conditions, n: int
) -> dict[str, list[float]]:
    """Each statistic's critical value at each level, for one size."""
    import numpy as np

    nulls: dict[str, np.ndarray] = {}
    for name, arguments in library.calls_for(
        flags.statistic, flags.norm, flags.against, flags.stages
    ):
        null = iorjax.numpy.null_distribution(
            n,
            n_resamples=flags.resamples,
            trim=flags.trim,
            family=conditions.family,
            rng=conditions.seed,
            mesh=conditions.mesh,
            progress=conditions.progress,
            **arguments,
        )
        nulls |= null._asdict() if name is None else {name: null}  # KT and KS come together
    levels = np.array(flags.significance)
    return {
        name: iorjax.numpy.critical_value(null, levels).tolist() for name, null in nulls.items()
    }


def run(flags: StudyFlags, notes: list[str]) -> None:
    levels = flags.significance
    smallest = min(levels)
    # At the usual levels, a rough table is what a user who lowers --resamples has asked for.
    check = library.check_resolution if smallest >= 0.01 else library.check_critical_value
    check(smallest, flags.resamples)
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
