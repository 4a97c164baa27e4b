"""Coverage and width where units thin out, or are each inspected once; and of pointwise bounds.

Lives are exponential, so they are on the borderline of IHR and DHR, and inside IOR.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import iorjax.numpy as ior
from benchmarks.harness import print_machine, print_table

LEVEL = 0.9
Rng = np.random.Generator
Watch = Callable[[Rng, tuple[int, int]], np.ndarray]
"""Draws the age at which each unit leaves, or is inspected."""


def batches(ages: list[float], shares: list[float]) -> Watch:
    return lambda rng, shape: rng.choice(ages, shape, p=shares)


def uniform(end: float) -> Watch:
    return lambda rng, shape: rng.uniform(0, end, shape)


THINNING: dict[str, tuple[int, Watch]] = {
    "three batches, 3 failures": (800, batches([0.002, 0.004, 0.01], [0.6, 0.25, 0.15])),
    "three batches, 30 failures": (800, batches([0.02, 0.04, 0.1], [0.6, 0.25, 0.15])),
    "a few old units, 200 failures": (5000, batches([0.03, 1.0], [0.98, 0.02])),
    "10 old units, 950 failures": (10_000, batches([0.1, 1.5], [0.999, 0.001])),
    "five batches, 450 failures": (
        10_000,
        batches([0.03, 0.06, 0.12, 0.3, 1.0], [0.8, 0.16, 0.032, 0.007, 0.001]),
    ),
    "uniform ages, 12 failures": (70, uniform(0.4)),
    "uniform ages, 300 failures": (1000, uniform(0.8)),
    "uniform ages, 3000 failures": (10_000, uniform(0.8)),
}
INSPECTED_ONCE: dict[str, tuple[int, Watch]] = {
    "once, 100 units": (100, uniform(2)),
    "once, 1000 units": (1000, uniform(2)),
    "once, 10,000 units": (10_000, uniform(2)),
    "once at 5 ages, 3 failures": (1000, batches([0.001, 0.002, 0.003, 0.004, 0.005], [0.2] * 5)),
}


def draw(name: str, samples: int, rng: Rng) -> tuple[dict[str, Any], np.ndarray]:
    """The arguments that describe so many samples, and 40 ages that nearly all of them reach."""
    n, watch = (THINNING | INSPECTED_ONCE)[name]
    life, seen = rng.exponential(size=(samples, n)), watch(rng, (samples, n))
    ages = np.linspace(0, np.quantile(seen, 0.99 if n > 100 else 0.9), 41)[1:]
    data = {"x": np.minimum(life, seen), "event": life < seen, "axis": 1}
    if name in INSPECTED_ONCE:
        data |= {"x": seen, "after": 0 * seen}
    return data, ages


def rows(samples: int = 500) -> Iterator[list[Any]]:
    rng = np.random.default_rng(0)
    for name in THINNING | INSPECTED_ONCE:
        data, ages = draw(name, samples, rng)
        truth = -np.expm1(-ages)

        def bounds(data: dict = data, ages: Any = ages, **options: Any) -> tuple[Any, Any]:
            band = ior.confidence_band(
                **data, **options, confidence_level=LEVEL, n_resamples=999, rng=rng
            )
            return band.cdf(ages)

        low, high = bounds(family=None)
        free = high - low
        cells = [f"{((low <= truth) & (truth <= high)).all(axis=1).mean():.2f}"]
        for family in ("ior", "ihr", "dhr"):
            low, high = bounds(family=family)
            covered = ((low <= truth) & (truth <= high)).all(axis=1).mean()
            ratio = (high - low) / free
            typical = np.nanmedian(ratio, axis=0).max()
            cells.append(f"{covered:.2f}, {typical:.2f}, {np.nanmax(ratio):.2f}")
        low, high = bounds(family=None, pointwise=True)
        worst = ((low <= truth) & (truth <= high)).mean(axis=0).min()
        cells.append(f"{worst:.2f}, {np.median((high - low) / free):.2f}")
        yield [name, f"{np.median(free[:, 20]):.3f}", *cells]


if __name__ == "__main__":
    print_machine()
    print_table(
        f"Level {LEVEL}. A class has its coverage, and its width over that with no class: the "
        "median at the worst age, and the largest of all. Pointwise bounds have their worst age's "
        "coverage, and their median width over the band's.",
        ["design", "width halfway", "no class", "IOR", "IHR", "DHR", "pointwise"],
        rows(),
    )
