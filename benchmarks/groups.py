"""The tests of groups: their level and power, and how often their intervals hold the truth."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple
from unittest import mock

import jax
import numpy as np
from scipy import stats

import iorjax
import iorjax.numpy as ior
from benchmarks.harness import print_machine, print_table
from iorjax._groups.comparison import NullJobs
from iorjax._groups.null.normal import is_normal
from iorjax._groups.null.stages import stage_of_ties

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
    strata: int = 0
    """Each group is shared among so many, in which units fail and leave ⅓ to 3 times as fast."""
    lopsided: bool = False
    """Whether the second group lies mostly in the slow strata, and the first in the fast."""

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
WIDE = [
    Design((500, 500), censoring, step, ratio=2, ageing=ageing, rounded=way, told=told, strata=n)
    for censoring, step, way, told in [
        ((0.0, 2.0), 1.0, ("up", "exact"), "after"),
        ((2.0, 0.0), 1.0, ("up", "exact"), "nothing"),
        ((0.0, 2.0), 3.0, ("down", "exact"), "both"),
        ((0.0,), 3.0, ("up", "up"), "after"),
    ]
    for ageing in (0.5, 1, 3)
    for n in (0, 3)
]
BARELY_NORMAL = [
    Design((1700, 1700)),
    Design((1000, 6000)),
    Design((5500, 4900), (0.1, 0.6), 0.25, (1.0, 0.2)),
    Design((1100, 1100), strata=1100),
    Design((4200,) * 3, (0.3,), strata=700),
]
"""Samples with hardly more failures than it takes for the null to be drawn in one stage."""
WITH_A_SMALL_GROUP = [
    Design((4200, 1)),
    Design((4200, 3)),
    Design((2100, 2100, 3)),
    Design((4200, 40)),
    Design((5000, 300), (0.3, 2.0), entry=(0.0, 1.0)),
    Design((5500, 5), (0.3, 1.0), 0.01, (0.0, 2.0)),
    Design((4200, 10), step=1.0),
    Design((90_000, 100), (20.0,)),
    Design((3000, 3000, 30, 5, 2), (0.3,), strata=3),
]
"""Samples with about as few failures as are taken in stages."""
TAILS = np.array([0.05, 1e-2, 1e-3, 1e-4])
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
STRATIFIED = {
    "2 to 5 strata, lopsided": [
        Design(sizes, censoring, strata=strata, lopsided=True)
        for sizes, strata in [((10, 10), 2), ((100, 100), 5)]
        for censoring in [(0.0,), UNEQUAL]
    ],
    "strata of 10, or of 1 and 3": [
        Design(sizes, censoring, strata=strata)
        for sizes, strata in [((100, 100), 20), ((50, 150), 50)]
        for censoring in [(0.0,), UNEQUAL]
    ],
    "10 or 100 matched pairs": [
        Design((n, n), censoring, strata=n) for n in (10, 100) for censoring in [(0.0,), UNEQUAL]
    ],
    "three groups, or late entry": [
        Design((20, 30, 50), (0.3,), strata=3, lopsided=True),
        Design((100, 100), UNEQUAL, entry=(2.0, 0.2), strata=4, lopsided=True),
    ],
    "coarse records, in 3 or 50 strata or in pairs": [
        Design((500, 500), censoring, step, rounded=way, told=told, strata=strata)
        for strata in (3, 50, 500)
        for censoring, step, way, told in [
            ((0.0,), 1.0, ("up", "up"), "nothing"),
            ((0.0, 1.0), 0.25, ("up", "up"), "nothing"),
            ((0.0, 1.0), 0.25, ("up", "exact"), "after"),
            ((0.0, 2.0), 1.0, ("up", "exact"), "after"),
        ]
    ],
}


def strata_of(design: Design) -> tuple[np.ndarray, np.ndarray]:
    """Each unit's stratum, and what each stratum multiplies the hazards by."""
    powers = np.ones(len(design.sizes))
    if design.lopsided:
        powers[:2] = 2 / 3, 2
    places = [((np.arange(n) + 0.5) / n) ** p for n, p in zip(design.sizes, powers, strict=True)]
    rates = np.geomspace(1 / 3, 3, design.strata) if design.strata else np.ones(1)
    return (np.concatenate(places) * len(rates)).astype(int), rates


def groups_of(design: Design) -> np.ndarray:
    return np.repeat(np.arange(len(design.sizes)), design.sizes)


def second_law(design: Design) -> Any:
    scale = np.log(2) ** (1 - 1 / design.shape) / design.ratio
    return stats.weibull_min(design.shape, scale=scale)


def draw(design: Design, samples: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """So many samples, as arguments of `compare`."""
    count = len(design.sizes)
    groups = groups_of(design)
    strata, rates = strata_of(design)
    shape = (samples, len(groups))
    entry = np.resize(design.entry, count)[groups] * rng.uniform(-1, 1, shape).clip(0)
    if design.step:
        entry = design.step * np.floor(entry / design.step)
    law = second_law(design)
    uniform = (1 - rng.random(shape)) ** (1 / rates[strata])
    life = np.where(groups == 1, law.isf(law.sf(entry) * uniform), entry - np.log(uniform))
    entry, life = (age ** (1 / design.ageing) for age in (entry, life))
    leaving = np.resize(design.censoring, count)[groups] * rates[strata]
    with np.errstate(divide="ignore"):
        seen = entry + rng.exponential(size=shape) / leaving
    event = life <= seen
    if design.step:
        pairs = zip((life, seen), design.rounded, strict=True)
        life, seen = (design.step * ROUNDINGS[way](age / design.step) for age, way in pairs)
    data = {"x": np.where(event, life, seen), "event": event}
    if any(design.entry):
        data["entry"] = entry
    if design.told == "after":
        data["after"] = np.maximum(data["x"] - design.step, 0)
    if design.strata:
        data["strata"] = np.broadcast_to(strata, shape)
    return data


def run(
    design: Design,
    samples: int | dict[str, np.ndarray],
    rng: np.random.Generator,
    layer: Any = iorjax,
    n_resamples: int = 199,
) -> Any:
    """Compare these samples, or so many. The core is quicker, but compiles for each design."""
    data = samples if isinstance(samples, dict) else draw(design, samples, rng)
    groups = groups_of(design)
    options = {
        "step": design.step if design.told in ("step", "both") else None,
        "rounding": design.rounded[0] if design.told in ("direction", "both") else None,
        "n_resamples": n_resamples,
    }
    if layer is not iorjax:
        return layer.compare(**data, groups=groups, axis=1, rng=rng, **options)
    keys = jax.random.split(jax.random.key(rng.integers(2**31)), len(data["x"]))
    found = _compare_each(keys, data, groups, n_groups=len(design.sizes), **options)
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


def shares_of(design: Design, data: dict[str, np.ndarray], start: np.ndarray) -> np.ndarray:
    """The weight of each stratum in each sample's means, as docs/method.md defines it."""
    later = (data["x"] > start[:, None]) | (start[:, None] == 0)
    there = later & (data.get("entry", 0) <= start[:, None])
    cells = np.eye(len(design.sizes))[groups_of(design), :, None]
    cells = cells * np.eye(design.strata)[data["strata"][0], None]
    sizes = np.tensordot(later, cells, 1) * (np.tensordot(there, cells, 1) > 0)
    sizes = sizes.sum(axis=1) * (sizes[:, 0] > 0) * sizes[:, 1:].any(axis=1)
    return sizes / np.maximum(sizes.sum(axis=1, keepdims=True), 1)


def coverage(design: Design, found: iorjax.Comparison, data: Any = None) -> list[float]:
    """How often the intervals of the second group hold its true ratio and difference.

    With strata, the truth depends on the `data`, which decide their weights.
    """
    law = second_law(design)
    ages = found.start[:, None] + np.outer(found.up_to - found.start, np.linspace(0, 1, 1001) ** 2)
    lives = ages**design.ageing
    second, first = law.logsf(lives) - law.logsf(lives[:, :1]), lives[:, :1] - lives
    shares = shares_of(design, data, found.start) if design.strata else np.ones((1, 1))
    gap = sum(
        share[:, None] * (np.exp(rate * second) - np.exp(rate * first))
        for share, rate in zip(shares.T, strata_of(design)[1], strict=True)
    )
    truths = [(found.hazard_ratio, design.ratio), (found.mean_difference, np.trapezoid(gap, ages))]
    has_means = ~np.isnan(found.mean_difference.estimate[:, 1])
    ratio, mean = ((e.low[:, 1] <= truth) & (truth <= e.high[:, 1]) for e, truth in truths)
    # With another shape, the hazards have no one ratio.
    ratio = ratio.mean() if design.shape == 1 else np.nan
    return [ratio, mean[has_means].mean() if has_means.any() else np.nan]


def coverage_in(
    design: Design, samples: int, rng: np.random.Generator, layer: Any = iorjax
) -> list[float]:
    data = draw(design, samples, rng)
    return coverage(design, run(design, data, rng, layer, n_resamples=1), data)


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
        "1 or 3 mean lives, in which most of a group fails or leaves": WIDE,
        "a quarter of a mean life, one group losing units": coarse((500, 500), (0, 1), ratio=2),
    }
    for name, designs in studies.items():
        covered = np.array([coverage_in(design, samples, rng) for design in designs])
        worst = designs[covered.min(axis=1).argmin()]
        yield [name, len(designs), *(f"{rate:.3f}" for rate in covered.min(axis=0)), worst]


class Tails(NamedTuple):
    """In place of a job's thresholds, several for each statistic."""

    least: Any
    steadying: Any

    def reached_by(self, sums: Any) -> Any:
        statistics = sums.steadied(self.steadying).statistics()
        return (statistics[:, None] >= self.least[..., None]).astype(np.int32)


def nulls_of(**data: Any) -> NullJobs:
    """The nulls that the NumPy layer has for one sample."""
    with mock.patch.object(
        NullJobs, "reaching", autospec=True, side_effect=NullJobs.reaching
    ) as spy:
        ior.compare(**data, n_resamples=1)
    return spy.call_args.args[0]


def in_stages(nulls: NullJobs) -> Any:
    return nulls.in_stages(stage_of_ties(nulls.table))


def shares(
    nulls: NullJobs, way: Callable[[NullJobs], Any], points: np.ndarray, count: int
) -> np.ndarray:
    """How often the null that is drawn in this way reaches each of the two tests' points."""
    scheduler = nulls.draws.scheduler
    thresholds = Tails(points.astype(scheduler.dtype), nulls.thresholds.steadying)
    return scheduler.run(way(nulls._replace(thresholds=thresholds)), count, "tails") / count


def tails(design: Design, replicates: int, rng: np.random.Generator) -> np.ndarray:
    """How often the exact null passes the points that the quick one passes as often as `TAILS`.

    The result has a row for each test.
    """
    nulls = nulls_of(**draw(design, 1, rng), groups=groups_of(design), axis=1, rng=rng)
    if is_normal(nulls.covariance):
        grid = stats.chi2(len(design.sizes) - 1).isf(np.geomspace(0.1, 1e-5, 12))
        passed = shares(nulls, NullJobs.at_once, np.stack([grid, grid]), 10 * replicates)
        points = [np.interp(-np.log(TAILS), -np.log(row + 1e-12), grid) for row in passed]
        return shares(nulls, NullJobs.singly, np.array(points), replicates)
    # A small group's law has steps, so take the last point that is passed often enough, and scale.
    grid = np.geomspace(1, 1e5, 120)
    passed = shares(nulls, in_stages, np.stack([grid, grid]), 2 * replicates)
    last = (passed[..., None] >= TAILS).sum(axis=1) - 1
    exact = shares(nulls, NullJobs.singly, grid[last], replicates)
    return exact * TAILS / np.take_along_axis(passed, last, 1)


def tail_rows(designs: list[Design], replicates: int) -> Iterator[list[Any]]:
    rng = np.random.default_rng(4)
    for design in designs:
        ratios = tails(design, replicates, rng) / TAILS
        yield [design, *(f"{one:.2f}, {other:.2f}" for one, other in ratios.T)]


def stratified_figures(design: Design, samples: int, rng: np.random.Generator) -> list[float]:
    """The three levels, and at a hazard ratio of 2 the two coverages and the share with means."""
    levels = rejections(design, run(design, samples, rng))
    design = design._replace(ratio=2)
    data = draw(design, samples, rng)
    found = run(design, data, rng)
    has_means = np.isfinite(found.mean_difference.estimate[:, 1])
    return [*levels, *coverage(design, found, data), has_means.mean()]


def stratified_rows() -> Iterator[list[Any]]:
    rng = np.random.default_rng(3)
    for name, designs in STRATIFIED.items():
        for design in designs:
            figures = stratified_figures(design, 1000 if design.step else 4000, rng)
            yield [name, design, *(f"{figure:.3f}" for figure in figures)]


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
        "The null in one stage: each test's true level over the stated one, by the exact null.",
        ["design", *map(str, TAILS)],
        tail_rows(BARELY_NORMAL, 10**6),
    )
    print_table(
        "The null in stages: the same.",
        ["design", *map(str, TAILS)],
        tail_rows(WITH_A_SMALL_GROUP, 200_000),
    )
    print_table(
        "Coarse records: the least coverage of the 95% intervals.",
        ["designs", "how many", "hazard ratio", "mean difference", "the worst"],
        coarse_rows(),
    )
    print_table(
        "Strata: the rates of rejection, the coverage, and the share of samples that have means.",
        ["kind", "design", *tests, "hazard ratio", "mean difference", "with means"],
        stratified_rows(),
    )
