"""The tests of groups: their level and power, and how often their intervals hold the truth."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import stats

import iorjax
from benchmarks.harness import print_machine, print_table

LEVEL = 0.05


class Design(NamedTuple):
    """Groups of exponential lives with mean 1, unless the second group is told to differ."""

    sizes: tuple[int, ...]
    censoring: tuple[float, ...] = (0.0,)
    """The rate at which the units of each group leave unfailed. It repeats for further groups."""
    step: float = 0.0
    """All ages are rounded up to this."""
    entry: tuple[float, ...] = (0.0,)
    """Half of each group enters at an age that is uniform up to this."""
    ratio: float = 1.0
    shape: float = 1.0
    """The second group's lives are Weibull with this shape, and the first's median."""

    def __str__(self) -> str:
        own = (f"{k}={v}" for k, v in self._asdict().items() if v != self._field_defaults.get(k))
        return ", ".join(own)


UNEQUAL = (0.1, 1.5)
ALIKE = {
    "two groups": [
        Design(sizes, censoring)
        for sizes in [(5, 5), (5, 50), (50, 5), (20, 20), (200, 200)]
        for censoring in [(0.0,), UNEQUAL]
    ],
    "ties": [
        Design(sizes, censoring, step)
        for sizes in [(5, 5), (5, 50), (50, 5), (200, 200)]
        for censoring, step in [((0.0,), 1.0), (UNEQUAL, 0.25)]
    ],
    "late entry": [
        Design(sizes, censoring, entry=entry)
        for sizes in [(5, 5), (5, 50), (50, 5), (200, 200)]
        for censoring, entry in [((0.0,), (1.0,)), (UNEQUAL, (2.0, 0.2))]
    ],
    "three to five groups": [
        Design(sizes, censoring)
        for sizes in [(5, 5, 5), (5, 20, 50), (5, 5, 5, 5, 50), (50,) * 4]
        for censoring in [(0.0,), UNEQUAL]
    ],
    "all of those together": [
        Design(sizes, UNEQUAL, 0.25, (2.0, 0.2)) for sizes in [(5, 5, 5), (5, 20, 50), (50,) * 4]
    ],
}
DIFFERENT = [
    Design((5, 5), (0.3,), ratio=2),
    Design((20, 20), (0.3,), ratio=2),
    Design((50, 50), (0.3,), ratio=2),
    Design((50, 50), (0.3,), 0.25, ratio=2),
    Design((50, 50), (0.3,), entry=(1.0,), ratio=2),
    Design((50, 50, 50), (0.3,), ratio=2),
    Design((50, 50), (0.3,), ratio=1.3),
    Design((50, 50), (0.3,), shape=2.2),
    Design((200, 200), (0.3,), shape=2.2),
]


def second_law(design: Design) -> Any:
    scale = np.log(2) ** (1 - 1 / design.shape) / design.ratio
    return stats.weibull_min(design.shape, scale=scale)


def run(design: Design, samples: int, rng: np.random.Generator) -> iorjax.Comparison:
    count = len(design.sizes)
    groups = np.repeat(np.arange(count), design.sizes)
    shape = (samples, len(groups))
    entry = np.resize(design.entry, count)[groups] * rng.uniform(-1, 1, shape).clip(0)
    if design.step:
        entry = design.step * np.floor(entry / design.step)
    law = second_law(design)
    uniform = 1 - rng.random(shape)
    life = np.where(groups == 1, law.isf(law.sf(entry) * uniform), entry - np.log(uniform))
    with np.errstate(divide="ignore"):
        seen = entry + rng.exponential(size=shape) / np.resize(design.censoring, count)[groups]
    if design.step:
        life, seen = (design.step * np.ceil(age / design.step) for age in (life, seen))
    data = {"x": np.minimum(life, seen), "event": life <= seen, "entry": entry}
    keys = jax.random.split(jax.random.key(rng.integers(2**31)), samples)

    def one(pair: tuple[jax.Array, dict]) -> iorjax.Comparison:
        key, data = pair
        return iorjax.compare(key, **data, groups=groups, n_groups=count, n_resamples=199)

    return jax.tree.map(np.asarray, jax.lax.map(one, (keys, data)))


def rejections(design: Design, found: iorjax.Comparison) -> list[float]:
    usual = stats.chi2(len(design.sizes) - 1).sf(found.logrank.statistic)
    return [
        np.mean(p <= LEVEL + 1e-6) for p in (usual, found.logrank.pvalue, found.maxcombo.pvalue)
    ]


def level_rows(samples: int = 10_000) -> Iterator[list[Any]]:
    rng = np.random.default_rng(0)
    for name, designs in ALIKE.items():
        rates = np.array([rejections(design, run(design, samples, rng)) for design in designs])
        worst = designs[rates[:, 1:].max(axis=1).argmax()]
        yield [name, len(designs), *(f"{rate:.3f}" for rate in rates.max(axis=0)), worst]


def power_rows(samples: int = 4000) -> Iterator[list[Any]]:
    rng = np.random.default_rng(1)
    for design in DIFFERENT:
        found = run(design, samples, rng)
        law = second_law(design)
        ages = found.start[:, None] + np.outer(found.up_to - found.start, np.linspace(0, 1, 201))
        recorded = design.step * np.floor(ages / design.step) if design.step else ages
        gap = law.sf(recorded) / law.sf(ages[:, :1]) - np.exp(ages[:, :1] - recorded)
        truths = [
            (found.hazard_ratio, design.ratio),
            (found.mean_difference, np.trapezoid(gap, ages)),
        ]
        covered = [np.mean((e.low[:, 1] <= truth) & (truth <= e.high[:, 1])) for e, truth in truths]
        if design.shape != 1:  # the hazards then have no one ratio
            covered[0] = np.nan
        figures = [*rejections(design, found), *covered, found.crossing[:, 1].mean()]
        yield [design, *(f"{figure:.2f}" for figure in figures)]


if __name__ == "__main__":
    print_machine()
    tests = ["chi-square law", "log-rank", "max-combo"]
    print_table(
        f"Groups alike: the largest rate of rejection at {LEVEL}.",
        ["designs", "how many", *tests, "the worst"],
        level_rows(),
    )
    print_table(
        "Groups that differ: power, the coverage of the 95% intervals, and warnings of crossing.",
        ["design", *tests, "hazard ratio", "mean difference", "crossing"],
        power_rows(),
    )
