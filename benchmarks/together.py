"""The options together: the tests' level, the band's coverage and the estimate's error.

Each design is a random combination of options. Its data come from the family's reference, where a
test rejects most often and a band covers least. It uses public names alone.

    python -m benchmarks.together [DESIGNS [SEED]]
"""

import sys
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.stats import genpareto

import iorjax.numpy as ior
from benchmarks.harness import print_machine, print_table

LEVEL, STEP, END = 0.1, 0.25, 3.0  # ages are in units of the median life
TESTS = ("omnibus", "kt", "ks")
AGES = np.arange(1, 21) * STEP / 2
ROUNDINGS = {"up": np.ceil, "down": np.floor, "nearest": np.round}
INSPECTIONS = np.array([0, 0.25, 0.5, 1, 1.25, 1.5, 2, 2.5, END])
Rng = np.random.Generator


class Design(NamedTuple):
    """One combination of options."""

    family: str = "ior"
    n: int = 1000
    record: str = "exact"
    """A rounding, or inspections: at "common" ages, on each unit's "own" schedule, or "once"."""
    told: str = "nothing"
    """What the functions are told of a rounding."""
    censoring: str = "none"
    entry: str = "none"
    start: float | None = None
    trim: int = 0
    counts: bool = False
    method: str | None = None
    follow_up: float = 2 * END
    """Censoring at random ages is uniform up to this long after entry."""

    def __str__(self) -> str:
        own = (f"{k}={v}" for k, v in self._asdict().items() if v != self._field_defaults[k])
        return ", ".join(own) or "plain"


CHOICES = {
    "family": ["ior", "dor", "ihr", "dhr"],
    "n": [100, 1000, 10_000],
    "record": ["exact", *ROUNDINGS, "common", "own", "once"],
    "told": ["nothing", "direction", "direction", "step", "direction and step"],
    "censoring": ["none", "at the end", "exact ages", "rounded ages"],
    "entry": ["none", "none", "zero", "cohorts", "exact ages", "rounded ages"],
    "start": [None, None, 0.75, 0.8],  # on the grid of records, and off it
    "trim": [0, 0, 3],
    "counts": [False, True],
    "method": [None, "likelihood"],
}


DELICATE = {
    "a start, rounded down": Design("dhr", 1000, "down", "direction", start=0.75),
    "entry at 0, rounded down": Design("dhr", 1000, "down", "direction", entry="zero"),
    "exact censoring, rounded up": Design(
        "ihr", 4000, "up", "direction", "exact ages", follow_up=1
    ),
    "counts, rounded up": Design("ior", 4000, "up", "direction", "at the end", counts=True),
    "exact entries, direction unknown": Design("dhr", 10_000, "up", entry="exact ages"),
    "rounded censoring": Design("ior", 10_000, "nearest", censoring="rounded ages"),
}
"""Combinations that are easy to get wrong. The tests run these."""


def random_design(rng: Rng) -> Design:
    """Any combination that has an answer."""
    design = Design(**{name: values[rng.integers(len(values))] for name, values in CHOICES.items()})
    if design.record not in ROUNDINGS:
        design = design._replace(told="nothing", trim=design.trim * (design.record != "own"))
    if design.record == "once":
        design = design._replace(censoring="none", entry="none", start=None, trim=0)
    if design.entry != "none" or design.start or design.trim:
        design = design._replace(method="paper")
    # A record may precede its unit's exact entry, which is taken only with the whole cell stated.
    precedes = design.record in ("down", "nearest") and design.told != "direction and step"
    if precedes and design.entry == "exact ages":
        return design._replace(entry="rounded ages")
    return design


def law_of(design: Design) -> Any:
    xi = float(design.family[1] == "o")
    return genpareto(xi, scale=1 / genpareto(xi).median())


def _inspected(design: Design, life: Any, entry: Any, limit: Any, rng: Rng) -> dict[str, Any]:
    """A unit is followed up to its last inspection before its limit."""
    phase = STEP * rng.random(life.shape)

    def around(age: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if design.record == "own":
            before = phase + STEP * np.floor((age - phase) / STEP)
            return before, before + STEP
        later = np.minimum(np.searchsorted(INSPECTIONS, age, "right"), len(INSPECTIONS) - 1)
        return INSPECTIONS[later - (age < END)], INSPECTIONS[later]

    limit = np.maximum(around(np.minimum(limit, END))[0], entry)
    (before, found), event = around(life), life <= limit
    return {"x": np.where(event, found, limit), "event": event, "after": np.maximum(before, entry)}


def _counted(columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Equal rows as one, with counts. Rows that are left over get the count 0."""
    rows, counts = np.stack(list(columns.values()), axis=-1), np.zeros(columns["x"].shape, int)
    for sample, count in zip(rows, counts, strict=True):
        distinct, copies = np.unique(sample, axis=0, return_counts=True)
        sample[: len(copies)], count[: len(copies)] = distinct, copies
    return dict(zip(columns, np.moveaxis(rows, -1, 0), strict=True)) | {"counts": counts}


def draw(design: Design, samples: int, rng: Rng) -> dict[str, Any]:
    """The arguments that describe so many samples."""
    shape, law = (samples, design.n), law_of(design)
    entry = np.zeros(shape)
    if design.entry == "cohorts":
        entry = rng.choice([0, 0.5, 1], shape)
    elif "ages" in design.entry:
        entry = rng.uniform(-0.5, 1, shape).clip(0)
    life = law.isf(law.sf(entry) * (1 - rng.random(shape)))
    limit = np.full(shape, END if design.censoring == "at the end" else np.inf)
    if "ages" in design.censoring:
        limit = entry + rng.uniform(0, design.follow_up, shape)

    def recorded(age: np.ndarray, rounded: bool = True) -> np.ndarray:
        if rounded and design.record in ROUNDINGS:
            return STEP * ROUNDINGS[design.record](age / STEP)
        return age

    if design.record == "once":
        seen = rng.uniform(0, END, shape)
        columns = {"x": seen, "event": life <= seen, "after": 0 * seen}
    elif design.record in ("common", "own"):
        columns = _inspected(design, life, entry, limit, rng)
    else:
        left = recorded(limit, design.censoring == "rounded ages")
        entry = np.minimum(recorded(entry, design.entry == "rounded ages"), left)
        columns = {"x": np.where(life <= limit, recorded(life), left)}
        columns |= {} if design.censoring == "none" else {"event": life <= limit}
    columns |= {} if design.entry == "none" else {"entry": entry}
    options = {"family": design.family, "start": design.start, "trim": design.trim, "axis": 1}
    options |= {"rounding": design.record} if "direction" in design.told else {}
    options |= {"step": STEP} if "step" in design.told else {}
    return (_counted(columns) if design.counts else columns) | options


class Outcome(NamedTuple):
    samples: int
    resamples: int
    rejections: dict[str, float]
    """Empty where cells overlap, and there is no test."""
    coverage: float
    free_coverage: float
    """That of the band with no class."""
    pointwise_coverage: float
    """That of the pointwise bounds, at their worst age."""
    error: float
    """The estimate's largest error at the ages where it can be right, over what is allowed."""


def _truth(design: Design, start: np.ndarray, ages: np.ndarray) -> np.ndarray:
    law = law_of(design)
    return np.maximum(1 - law.sf(ages)[None] / law.sf(start)[:, None], 0)


def _error(design: Design, data: dict[str, Any]) -> float:
    """Sampling error is allowed, and where a cell's edges are unknown, that cell's share too."""
    some = {k: v[:16] if np.ndim(v) else v for k, v in data.items()}
    if design.record in ROUNDINGS and design.told == "nothing":  # or large ties would be refused
        some["step"] = STEP
    estimate, ages = ior.fit(**some, method=design.method), INSPECTIONS[1:-2]
    if design.record == "nearest":
        ages = ages + STEP / 2
    errors = np.abs(estimate.cdf(ages) - _truth(design, estimate.start, ages))
    allowed, cell = 2.5 / design.n**0.5, law_of(design).cdf(STEP)
    if design.record in ROUNDINGS and "direction" not in design.told:
        allowed += cell
    elif design.record == "once":  # such an estimate converges more slowly
        allowed = 1 / design.n ** (1 / 3)
    elif design.record == "own" or design.censoring == "rounded ages":
        allowed += cell / 10
    return float(np.mean(np.nanmax(errors, axis=1)) / allowed)


def run(
    design: Design,
    rng: Rng,
    samples: int | None = None,
    resamples: int | None = None,
    tests: Any = TESTS,
) -> Outcome:
    large = design.n > 4000
    samples = samples or (100 if large else 400)
    resamples = resamples or (199 if large else 499)
    data, options = draw(design, samples, rng), {"n_resamples": resamples, "rng": rng}
    rejections = {
        name: float(np.mean(ior.family_test(**data, **options, statistic=name).pvalue <= LEVEL))
        for name in tests
        if design.record not in ("own", "once")
    }

    def covered(family: str | None, pointwise: bool = False) -> np.ndarray:
        band = ior.confidence_band(
            **data | {"family": family}, **options, confidence_level=1 - LEVEL, pointwise=pointwise
        )
        (low, high), truth = band.cdf(AGES), _truth(design, band.start, AGES)
        return (low <= truth) & (truth <= high)  # an empty band's NaN fails

    return Outcome(
        samples,
        resamples,
        rejections,
        covered(design.family).all(axis=1).mean(),
        covered(None).all(axis=1).mean(),
        covered(None, pointwise=True).mean(axis=0).min(),
        _error(design, data),
    )


def noise_of(outcome: Outcome) -> float:
    """Three standard errors of a rate of rejection or of coverage."""
    return 3 * np.sqrt(LEVEL * (1 - LEVEL) * (1 / outcome.samples + 1 / outcome.resamples))


def faults(design: Design, outcome: Outcome) -> Iterator[str]:
    """Whatever is more than three standard errors from what the manual states."""
    noise = noise_of(outcome)
    approximate = "ages" in design.censoring or design.entry not in ("none", "zero")
    level = 0.13 if approximate else LEVEL
    for name, rate in outcome.rejections.items():
        if rate > level + noise:
            yield f"{name} rejects {rate:.2f}"
    if outcome.coverage < 1 - LEVEL - noise:
        yield f"the band covers {outcome.coverage:.2f}"
    if outcome.free_coverage < 1 - LEVEL - noise:
        yield f"the band with no class covers {outcome.free_coverage:.2f}"
    if outcome.pointwise_coverage < 1 - LEVEL - noise:
        yield f"the pointwise bounds cover {outcome.pointwise_coverage:.2f}"
    if not outcome.error <= 1:
        yield f"the estimate's error is {outcome.error:.1f} times what is allowed"


def summary(results: list[tuple[Design, Outcome]]) -> Iterator[list[Any]]:
    """For the designs that share an option: the mean figure, and in brackets the worst."""
    groups = defaultdict(list)
    for design, outcome in results:
        for name in ("family", "n", "record", "censoring", "entry", "method"):
            groups[name, getattr(design, name)].append(outcome)

    def figure(values: list[float], worst: Any) -> str:
        return f"{np.mean(values):.2f} ({worst(values):.2f})" if values else "none"

    for name, values in CHOICES.items():
        for value in dict.fromkeys(values):
            if own := groups[name, value]:
                rates = [[o.rejections[k] for o in own if o.rejections] for k in TESTS]
                cells = [figure(rate, max) for rate in rates]
                cells += [
                    figure([o.coverage for o in own], min),
                    figure([o.free_coverage for o in own], min),
                    figure([o.pointwise_coverage for o in own], min),
                    figure([o.error for o in own], max),
                ]
                yield [f"{name}: {value}", len(own), *cells]


def main(count: int = 72, seed: int = 0) -> int:
    print_machine()
    results, found = [], 0
    for number in range(count):
        rng = np.random.default_rng([seed, number])
        design = random_design(rng)
        results.append((design, outcome := run(design, rng)))
        jax.clear_caches()  # or all the designs' programs would pass Linux's limit on memory maps
        for fault in faults(design, outcome):
            found += 1
            print(f"FAULT in design {number} ({design}): {fault}", flush=True)
    header = ["option", "designs", *TESTS, "coverage", "with no class", "pointwise", "error"]
    print_table(f"Level {LEVEL}: the mean, and in brackets the worst.", header, summary(results))
    return found


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])) > 0)
