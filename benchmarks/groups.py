"""The tests of groups: their level and power, and how often their intervals hold the truth."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import stats

import iorjax
from benchmarks.harness import print_machine, print_table

LEVEL = 0.05
ROUNDINGS = {"up": np.ceil, "down": np.floor, "nearest": np.round, "exact": np.asarray}


class Design(NamedTuple):
    """Groups of exponential lives with mean 1, unless the second group is told to differ."""

    sizes: tuple[int, ...]
    censoring: tuple[float, ...] = (0.0,)
    """The rate at which the units of each group leave unfailed. It repeats for further groups."""
    step: float = 0.0
    """The ages are rounded to this."""
    entry: tuple[float, ...] = (0.0,)
    """Half of each group enters at an age that is uniform up to this."""
    ratio: float = 1.0
    shape: float = 1.0
    """The second group's lives are Weibull with this shape, and the first's median."""
    ageing: float = 1.0
    """Every life and entry is raised to the power 1/ageing, which keeps the hazard ratio."""
    rounded: tuple[str, str] = ("up", "up")
    """How the ages of the failures, and of the units that leave, are recorded."""
    told: str = "nothing"
    """What `compare` is told of that: the "step", the "direction", "both", or "after"."""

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
        for sizes in [(5, 5, 5), (5, 20, 50), (5, 5, 5, 5, 50), (50,) * 4, (100, 100, 1)]
        for censoring in [(0.0,), UNEQUAL]
    ],
    "all of those together": [
        Design(sizes, UNEQUAL, 0.25, (2.0, 0.2)) for sizes in [(5, 5, 5), (5, 20, 50), (50,) * 4]
    ],
}
RECORDS = [
    *((way, way) for way in ("up", "down", "nearest")),
    *((way, "exact") for way in ("up", "down", "nearest")),
]


def coarse(sizes: tuple[int, ...], censoring: tuple[float, ...], **others: Any) -> list[Design]:
    """A design for each way to round to a quarter of the mean life, and to say so."""
    ways = [(way, told) for way in RECORDS for told in ("nothing", "step", "direction", "both")]
    ways += [(("up", left), "after") for left in ("up", "down", "exact")]
    ways += [(("up", "down"), "nothing")]
    return [Design(sizes, censoring, 0.25, rounded=way, told=told, **others) for way, told in ways]


ALIKE["coarse, 2000 each, one losing units"] = coarse((2000, 2000), (0.0, 1.0))
INSPECTED = [
    Design((n, n), step=1.0, ratio=ratio, ageing=ageing, told=told)
    for told in ("nothing", "after")
    for n in (50, 1000)
    for ratio in (1, 2, 4)
    for ageing in (0.5, 1, 2, 4)
]
DIFFERENT = [
    Design((5, 5), (0.3,), ratio=2),
    Design((5, 5), ratio=2),
    Design((20, 20), (0.3,), ratio=2),
    Design((50, 50), (0.3,), ratio=2),
    Design((50, 50), (0.3,), 0.25, ratio=2),
    Design((50, 50), (0.3,), entry=(1.0,), ratio=2),
    Design((50, 50, 50), (0.3,), ratio=2),
    Design((100, 100, 1), ratio=2),
    Design((200, 200), (1.0,), ratio=1.4),
    Design((200, 200), (1.0,), 0.25, ratio=1.4, told="both"),
    Design((50, 50), (0.3,), ratio=1.3),
    Design((50, 50), (0.3,), shape=2.2),
    Design((200, 200), (0.3,), shape=2.2),
]


def second_law(design: Design) -> Any:
    scale = np.log(2) ** (1 - 1 / design.shape) / design.ratio
    return stats.weibull_min(design.shape, scale=scale)


def run(
    design: Design,
    samples: int,
    rng: np.random.Generator,
    layer: Any = iorjax,
    n_resamples: int = 199,
) -> Any:
    """Compare so many samples. The core is quicker, but compiles for each design."""
    count = len(design.sizes)
    groups = np.repeat(np.arange(count), design.sizes)
    shape = (samples, len(groups))
    entry = np.resize(design.entry, count)[groups] * rng.uniform(-1, 1, shape).clip(0)
    if design.step:
        entry = design.step * np.floor(entry / design.step)
    law = second_law(design)
    uniform = 1 - rng.random(shape)
    life = np.where(groups == 1, law.isf(law.sf(entry) * uniform), entry - np.log(uniform))
    entry, life = (age ** (1 / design.ageing) for age in (entry, life))
    with np.errstate(divide="ignore"):
        seen = entry + rng.exponential(size=shape) / np.resize(design.censoring, count)[groups]
    event = life <= seen
    if design.step:
        pairs = zip((life, seen), design.rounded, strict=True)
        life, seen = (design.step * ROUNDINGS[way](age / design.step) for age, way in pairs)
    data = {"x": np.where(event, life, seen), "event": event}
    if any(design.entry):
        data["entry"] = entry
    if design.told == "after":
        data["after"] = np.maximum(data["x"] - design.step, 0)
    options = {
        "step": design.step if design.told in ("step", "both") else None,
        "rounding": design.rounded[0] if design.told in ("direction", "both") else None,
        "n_resamples": n_resamples,
    }
    if layer is not iorjax:
        return layer.compare(**data, groups=groups, axis=1, rng=rng, **options)
    keys = jax.random.split(jax.random.key(rng.integers(2**31)), samples)
    found = _compare_each(keys, data, groups, n_groups=count, **options)
    return jax.tree.map(np.asarray, found)


@partial(jax.jit, static_argnames=["n_groups", "n_resamples", "rounding"])
def _compare_each(keys: jax.Array, data: dict, groups: np.ndarray, **options: Any) -> Any:
    def one(pair: tuple[jax.Array, dict]) -> iorjax.Comparison:
        key, data = pair
        return iorjax.compare(key, **data, groups=groups, **options)

    return jax.lax.map(one, (keys, data))


def rejections(design: Design, found: iorjax.Comparison) -> list[float]:
    usual = stats.chi2(len(design.sizes) - 1).sf(found.logrank.statistic)
    return [
        np.mean(p <= LEVEL + 1e-6) for p in (usual, found.logrank.pvalue, found.maxcombo.pvalue)
    ]


def coverage(design: Design, found: iorjax.Comparison) -> list[float]:
    """How often the intervals of the second group hold its true ratio and difference."""
    law = second_law(design)
    ages = found.start[:, None] + np.outer(found.up_to - found.start, np.linspace(0, 1, 1001) ** 2)
    lives = ages**design.ageing
    gap = law.sf(lives) / law.sf(lives[:, :1]) - np.exp(lives[:, :1] - lives)
    truths = [(found.hazard_ratio, design.ratio), (found.mean_difference, np.trapezoid(gap, ages))]
    has_means = ~np.isnan(found.mean_difference.estimate[:, 1])
    ratio, mean = ((e.low[:, 1] <= truth) & (truth <= e.high[:, 1]) for e, truth in truths)
    # With another shape, the hazards have no one ratio.
    return [ratio.mean() if design.shape == 1 else np.nan, mean[has_means].mean()]


def samples_for(design: Design) -> int:
    return 10_000 if sum(design.sizes) <= 400 else 1000


def level_rows() -> Iterator[list[Any]]:
    rng = np.random.default_rng(0)
    for name, designs in ALIKE.items():
        rates = np.array([rejections(one, run(one, samples_for(one), rng)) for one in designs])
        worst = designs[rates[:, 1:].max(axis=1).argmax()]
        yield [name, len(designs), *(f"{rate:.3f}" for rate in rates.max(axis=0)), worst]


def power_rows(samples: int = 4000) -> Iterator[list[Any]]:
    rng = np.random.default_rng(1)
    for design in DIFFERENT:
        found = run(design, samples, rng)
        figures = [*rejections(design, found), *coverage(design, found)]
        yield [design, *(f"{figure:.2f}" for figure in [*figures, found.crossing[:, 1].mean()])]


def coarse_rows(samples: int = 1000) -> Iterator[list[Any]]:
    rng = np.random.default_rng(2)
    studies = {
        "inspected once in a mean life": INSPECTED,
        "a quarter of a mean life, one group losing units": coarse((500, 500), (0, 1), ratio=2),
    }
    for name, designs in studies.items():
        found = (run(design, samples, rng, n_resamples=1) for design in designs)
        covered = np.array(list(map(coverage, designs, found)))
        worst = designs[covered.min(axis=1).argmin()]
        yield [name, len(designs), *(f"{rate:.3f}" for rate in covered.min(axis=0)), worst]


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
    print_table(
        "Coarse records: the least coverage of the 95% intervals.",
        ["designs", "how many", "hazard ratio", "mean difference", "the worst"],
        coarse_rows(),
    )
