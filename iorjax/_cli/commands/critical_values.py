"""``iorjax critical-values``."""

from collections.abc import Iterator
from typing import Any

import iorjax
from iorjax import _host as library
from iorjax._cli.flags import StudyFlags
from iorjax._cli.studies import Row, run_study


def run(arguments: StudyFlags, notes: list[str]) -> None:
    levels = arguments.significance
    # At the usual levels, a rough table is what a user who lowers --resamples has asked for.
    check = library.check_resolution if min(levels) >= 0.01 else library.check_critical_value
    check(levels, arguments.resamples)

    def rows(n: int, **options: Any) -> Iterator[Row]:
        nulls: dict[str, Any] = {}
        simulations = library.calls_for(
            arguments.statistic, arguments.norm, arguments.against, arguments.stages
        )
        for name, statistic_options in simulations:
            null = iorjax.numpy.null_distribution(n, **statistic_options, **options)
            if name is None:  # KT and KS come together
                nulls |= null._asdict()
            else:
                nulls[name] = null
        critical = {name: iorjax.numpy.critical_value(null, levels) for name, null in nulls.items()}
        for i, level in enumerate(levels):
            at_level = {name: float(values[i]) for name, values in critical.items()}
            yield {"n": n, "significance": level, **at_level}

    title = "Critical values: reject when the statistic is larger"
    run_study(arguments, notes, title, rows, arguments.resamples)
