"""``iorjax critical-values``."""

from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import iorjax
from iorjax import _interface as library
from iorjax._cli.studies import run_study


def run(arguments: Namespace, notes: list[str]) -> None:
    levels = arguments.significance
    library.check_resolution(levels, arguments.resamples)

    def rows(n: int, **options: Any) -> Iterator[dict[str, Any]]:
        nulls: dict[str, Any] = {}
        for name, own in library.simulations(
            arguments.statistic, arguments.norm, arguments.against
        ):
            null = iorjax.numpy.null_distribution(n, **own, **options)
            nulls |= null._asdict() if name is None else {name: null}
        values = {k: iorjax.numpy.critical_value(null, levels) for k, null in nulls.items()}
        for i, level in enumerate(levels):
            yield {"n": n, "significance": level} | {k: float(v[i]) for k, v in values.items()}

    run_study(arguments, notes, "Critical values: reject when the statistic is larger", rows)
