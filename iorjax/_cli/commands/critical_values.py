"""``iorjax critical-values``."""

from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import iorjax
from iorjax._cli.studies import run_study, runs


def run(arguments: Namespace, notes: list[str]) -> None:
    from iorjax._simulate.ranks import check_resolution

    levels = arguments.significance
    check_resolution(levels, arguments.resamples)

    def rows(n: int, **options: Any) -> Iterator[dict[str, Any]]:
        nulls: dict[str, Any] = {}
        for name, own in runs(arguments):
            null = iorjax.numpy.null_distribution(n, **own, **options)
            nulls |= null._asdict() if name is None else {name: null}
        values = {k: iorjax.numpy.critical_value(null, levels) for k, null in nulls.items()}
        for i, level in enumerate(levels):
            yield {"n": n, "significance": level} | {k: float(v[i]) for k, v in values.items()}

    run_study(arguments, notes, "Critical values: reject when the statistic is larger", rows)
