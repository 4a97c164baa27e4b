"""The share that fails of one cause: how often its bounds hold, and its speed beside lifelines'."""

from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate

import iorjax.numpy as ior
from benchmarks.harness import print_machine, print_table, processor_seconds, race
from iorjax._cli.commands.compare.incidence import averaged, difference
from iorjax._host import RecordedIncidence

AGES = np.array([0.25, 0.5, 1.0, 1.5])
STEP = 0.25
SAMPLES = 2000
Data = dict[str, Any]


class Design(NamedTuple):
    """The cause wears out as a Weibull of shape 2, and the other has the constant hazard 0.7."""

    withdrawal: float = 0.5
    """The hazard of being censored."""
    inspected: bool = False
    """Whether failures are found, and units withdrawn, only at inspections `STEP` apart."""
    rounded: bool = False
    """Whether every age is rounded up to `STEP`, though units leave at any time."""
    late: float = 0
    """The share of units that are first seen at an age of up to 1."""
    start: float | None = None
    exact_censoring: bool = False


DESIGNS = {
    "no censoring": Design(withdrawal=0),
    "a quarter censored": Design(),
    "over half censored": Design(withdrawal=2),
    "all ages rounded up": Design(rounded=True),
    "the same, wrongly with exact_censoring": Design(rounded=True, exact_censoring=True),
    "inspections, with exact_censoring": Design(inspected=True, exact_censoring=True),
    "half enter late": Design(late=0.5),
    "all enter late, start at 0.2": Design(late=1, start=0.2),
    "all enter late, default start": Design(late=1),
    "those inspections, and half enter late": Design(
        inspected=True, late=0.5, exact_censoring=True
    ),
}


def rounded_up(ages: np.ndarray) -> np.ndarray:
    return STEP * np.ceil(ages / STEP)


def draw(rng: np.random.Generator, shape: tuple[int, ...], design: Design) -> Data:
    """Samples along the first axis. A unit that fails before it enters is never seen."""
    own, other = rng.weibull(2, shape), rng.exponential(1 / 0.7, shape)
    entry = rng.uniform(0, 1, shape) * (rng.random(shape) < design.late)
    leaves = entry + rng.exponential(1, shape) / max(design.withdrawal, 1e-9)
    if design.inspected:
        entry, leaves = rounded_up(entry), rounded_up(leaves)
    life = np.minimum(own, other)
    failed = life <= leaves
    x = np.minimum(life, leaves)
    data = {
        "x": rounded_up(x) if design.inspected or design.rounded else x,
        "event": failed & (own < other),
        "competing": failed & (own >= other),
    }
    if design.late:
        seen = x > entry
        data |= {"entry": entry * seen, "counts": seen.astype(int), "start": design.start}
    return data


def truth(start: np.ndarray, ages: np.ndarray = AGES) -> np.ndarray:
    """The incidence at these ages, among the units that reach each start."""
    grid = np.linspace(0, 2, 20_001)
    survival = np.exp(-(grid**2) - 0.7 * grid)
    incidence = integrate.cumulative_simpson(2 * grid * survival, x=grid, initial=0)
    gained = np.interp(ages, grid, incidence) - np.interp(start, grid, incidence)[:, None]
    return np.maximum(gained, 0) / np.interp(start, grid, survival)[:, None]


def coverage(design: Design, n: int) -> float:
    """How often the bounds hold, at the age at which that is rarest."""
    data = draw(np.random.default_rng(n), (n, SAMPLES), design)
    if design.start is not None:  # a sample with nobody at risk then is refused
        watched = data["counts"] * (data["entry"] <= design.start) * (data["x"] > design.start)
        kept = watched.any(axis=0)
        data = {name: a[:, kept] if np.ndim(a) else a for name, a in data.items()}
    curve = ior.cumulative_incidence(**data, exact_censoring=design.exact_censoring)
    low, high = curve.bounds(AGES, 0.9)
    true = truth(np.asarray(curve.start))
    return ((low <= true) & (true <= high)).mean(axis=0).min()


def coverage_rows() -> Iterator[list[str]]:
    for name, design in DESIGNS.items():
        yield [name, *(f"{coverage(design, n):.3f}" for n in (15, 100, 1000))]


def cell_rows(n: int = 400, count: int = 500) -> Iterator[list[str]]:
    """As the command treats failures in cells. Two of the ages lie inside one."""
    ages = np.array([0.3, 0.5, 0.9, 1.5])
    data = draw(np.random.default_rng(0), (n, count), Design(withdrawal=2))
    true = truth(np.zeros(1), ages)
    for name in ("--after, with exact ages of leaving", "--rounding nearest --step"):
        estimates, held = [], []
        for x, event, competing in zip(*(a.T for a in data.values()), strict=True):
            cells: Data = {"rounding": "nearest", "step": STEP}
            times = STEP * np.round(x / STEP)
            if "after" in name:
                cells = {"after": rounded_up(x) - STEP}
                times = np.where(event | competing, rounded_up(x), x)
            causes = {"event": event, "competing": competing}
            curve = RecordedIncidence(times, False, ties="spread", **causes, **cells)
            low, high = curve.bounds(ages, 0.9)
            estimates.append(curve.cdf(ages))
            held.append((low <= true[0]) & (true[0] <= high))
        bias = np.abs(np.nanmean(estimates, axis=0) - true[0]).max()
        yield [name, f"{np.mean(held, axis=0).min():.3f}", f"{bias:.3f}"]


def difference_rows() -> Iterator[list[str]]:
    """Two alike groups, of which only the first loses units unless its strata are tiny."""
    for strata, n in [(1, 15), (1, 200), (5, 40), (50, 1)]:
        groups = []
        for seed, withdrawal in enumerate([0.5 * (n > 1), 0]):
            data = draw(np.random.default_rng(seed), (n, SAMPLES, strata), Design(withdrawal))
            curve = ior.cumulative_incidence(**data)
            figures = curve.cdf(0.75), *curve.bounds(0.75, 0.9)
            groups.append(averaged(np.full(strata, 1 / strata), *figures))
        estimate, low, high = np.array(difference(*groups))
        held = ((low <= 0) & (high >= 0))[~np.isnan(estimate)]
        yield [str(strata), str(n), f"{held.mean():.3f}"]


def speed_rows() -> Iterator[list[str]]:
    """Each side fits, and is read at 100 ages."""
    from lifelines import AalenJohansenFitter

    ages = np.linspace(0, 1.5, 100)

    def ours(data: Data) -> object:
        curve = ior.cumulative_incidence(**data)
        return curve.cdf(ages), curve.bounds(ages)

    def theirs(data: Data, bounded: bool) -> object:
        fitter = AalenJohansenFitter(calculate_variance=bounded)
        return fitter.fit(data["x"], data["event"] + 2 * data["competing"], 1).predict(ages).values

    for n in (1000, 10**4, 10**5, 10**6):
        data = draw(np.random.default_rng(0), (n,), Design())
        contestants = {"ours": partial(ours, data), "estimate": partial(theirs, data, False)}
        if n <= 1000:  # its bounds take a time that grows as n²
            contestants["bounds"] = partial(theirs, data, True)
        times = race(contestants, rounds=3, clock=processor_seconds)
        ratios = [times.get(name, np.nan) / times["ours"] for name in ("estimate", "bounds")]
        yield [f"{n:,}", f"{1000 * times['ours']:.3g}", *(f"{r:.3g}" for r in ratios)]


if __name__ == "__main__":
    print_machine()
    print_table(
        f"The coverage of 90% bounds, at the worst of four ages, in {SAMPLES:,} samples.",
        ["records", "n = 15", "100", "1000"],
        coverage_rows(),
    )
    print_table(
        "The command, with 400 units of which over half are censored, at the worst of four ages.",
        ["flags", "90% bounds cover", "bias"],
        cell_rows(),
    )
    print_table(
        "The difference of two groups.",
        ["strata", "units of a group in each", "90% interval covers"],
        difference_rows(),
    )
    if find_spec("lifelines"):
        print_table(
            "Our estimate with its bounds, and lifelines' processor time over ours.",
            ["n", "ours, ms", "its estimate alone", "with its bounds"],
            speed_rows(),
        )
