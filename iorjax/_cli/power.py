"""``iorjax power``."""

import dataclasses
import itertools
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import iorjax
from iorjax._cli.arguments import DISTRIBUTIONS, UsageError
from iorjax._cli.studies import run_study


def run(arguments: Namespace, notes: list[str]) -> None:
    name = DISTRIBUTIONS[arguments.distribution]
    kind = getattr(iorjax.distributions, name)
    names = [field.name for field in dataclasses.fields(kind)]
    if ("b" in names) != (arguments.b is not None):
        raise UsageError(f"{name} {'needs' if 'b' in names else 'has no'} second parameter -b")
    points = list(itertools.product(*(getattr(arguments, parameter) for parameter in names)))
    law = kind(*zip(*points, strict=True))

    def rows(n: int, **options: Any) -> Iterator[dict[str, Any]]:
        levels, size = arguments.significance, arguments.null_resamples
        result = iorjax.numpy.power(law, n, significance=levels, null_resamples=size, **options)
        for (i, point), (j, level) in itertools.product(enumerate(points), enumerate(levels)):
            row = {"n": n, **dict(zip(names, point, strict=True)), "significance": level}
            yield row | {field: float(rates[i, j]) for field, rates in result._asdict().items()}

    run_study(arguments, f"Power against {name}", rows, distribution=name)
