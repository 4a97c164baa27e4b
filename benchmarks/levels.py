"""How often a true hypothesis is rejected at level 0.1: with rounding, censoring and late entry.

Name the studies to run, or none for all: rounding, censoring, entry, violations. The
environment's TESTS may name fewer tests, which get the same samples.
"""

import itertools
import os
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.stats import genpareto

import iorjax
from benchmarks.harness import print_machine, print_table
from iorjax._host.input import Arguments
from iorjax._host.samples import Samples
from iorjax._host.settings import Simulation
from iorjax._inference.tests import Tests, run_tests
from iorjax._runtime.scheduler import Scheduler
from iorjax._samples.gather import gather
from iorjax._simulate.frames import Draws
from iorjax._statistics.choice import choose

LEVEL, SAMPLES = 0.1, 2000
OWN_SAMPLES = {30: 8000, 40: 8000, 100: 8000, 200: 4000, 1000: 4000}
"""For each size, where each sample has a null of its own."""
NAMES = tuple(os.environ.get("TESTS", "omnibus multiscale kt ks trend").split())
Rounder = Callable[[np.ndarray, float], np.ndarray]
Rng = np.random.Generator


def two_digits(x: np.ndarray, _: float) -> np.ndarray:
    unit = 10.0 ** (np.floor(np.log10(x)) - 1)
    return (np.round(x / unit) * unit).astype(np.float32).astype(float)


ROUNDINGS: dict[str, Rounder] = {
    "nearest": lambda x, step: np.round(x / step),
    "up": lambda x, step: np.ceil(x / step),
    "down": lambda x, step: np.floor(x / step),
    "two digits": two_digits,
}
# With ξ as a JAX array, the families of one direction share their programs.
FAMILIES = {
    name: iorjax.Family(jax.numpy.float32(xi), name[0] == "I")
    for name, xi in [("IOR", 1), ("DOR", 1), ("IHR", 0), ("DHR", 0)]
}
DENSITIES = {
    f"{word} density": iorjax.Family(jax.numpy.float32(-1), word == "increasing")
    for word in ("increasing", "decreasing")
}


def worst(rates: Any) -> str:
    return " / ".join(f"{rate:.3f}" for rate in np.max(list(rates), axis=0))


def rounded_rates(family: iorjax.Family, n: int, kind: str, rng: Rng) -> Iterator[list[float]]:
    """The rates for each step, with the rounding unknown and known."""
    law = genpareto(float(family.xi))
    for share in (0.02, 0.1, 0.3) if kind != "two digits" and n <= 1000 else (0.1,):
        x = ROUNDINGS[kind](law.rvs((SAMPLES, n), random_state=rng), share * law.median())
        for rounding in (None, "nearest" if kind == "two digits" else kind):
            samples = Samples.read(Arguments(x, axis=1, ties="spread", rounding=rounding), family)
            results, _ = samples.test(choose(NAMES), Simulation.of(family, 9999, rng))
            yield [np.mean(results[name].pvalue <= LEVEL) for name in NAMES]


def rounded_rows(rng: Rng) -> Iterator[list[str]]:
    for name, family in (FAMILIES | DENSITIES).items():
        yield [name] + [
            worst(r for n in (30, 100, 1000, 10_000) for r in rounded_rates(family, n, kind, rng))
            for kind in ROUNDINGS
        ]


@jax.jit
def own_pvalues(seeds: jax.Array, family: iorjax.Family, *columns: Any) -> list[jax.Array]:
    """What `family_test` does. With 29 fresh replicates for each sample, 3/30 is an exact level."""

    def one(row: Any) -> list[jax.Array]:
        seed, x, event, entry = row
        sample, _ = gather(x, event=event, entry=entry, family=family, ties="spread")
        tests, draws = Tests(choose(NAMES)), Draws(Scheduler(x.dtype), seed, 29)
        outcomes, _ = run_tests(draws, tests, sample, sample.reference)
        return [outcomes[name].pvalue for name in NAMES]

    return jax.lax.map(one, (seeds, *columns))


class Rates(NamedTuple):
    """Of each test, in one design."""

    rejected: np.ndarray
    failures: float
    """In a sample, on average."""


def own_rates(family: iorjax.Family, x: Any, event: Any, entry: Any, rng: Rng) -> Rates:
    seeds = rng.integers(2**32, size=(len(x), 2), dtype=np.uint32)
    pvalues = np.asarray(own_pvalues(seeds, family, x, event, entry))
    rejected = np.sum(pvalues <= LEVEL + 1e-6, axis=1) / np.sum(~np.isnan(pvalues), axis=1)
    return Rates(rejected, event.sum(axis=1).mean())


def censor(scheme: str, x: np.ndarray, share: float, rng: Rng) -> np.ndarray:
    """Censoring times that censor about this share of the lifetimes."""
    if scheme == "type II":
        return np.sort(x)[:, [round((1 - share) * x.shape[1]) - 1]]
    pattern = {
        "type I": np.ones(x.shape),
        "uniform": rng.random(x.shape),
        "exponential": rng.exponential(size=x.shape),
        "batch withdrawal": rng.choice([1.0, 3.0, 9.0], x.shape),
    }[scheme]
    return pattern * np.quantile(x / pattern, 1 - share)


def censored_rates(family: iorjax.Family, scheme: str, rng: Rng) -> Iterator[Rates]:
    for n, share in itertools.product((30, 100, 1000), (0.33, 0.8)):
        x = genpareto(float(family.xi)).rvs((OWN_SAMPLES[n], n), random_state=rng)
        limit = censor(scheme, x, share, rng)
        yield own_rates(family, np.minimum(x, limit), x <= limit, None, rng)


def censored_rows(rng: Rng) -> Iterator[list[str]]:
    schemes = ("type I", "type II", "uniform", "exponential", "batch withdrawal")
    few: dict[str, list[np.ndarray]] = {name: [] for name in FAMILIES}
    for scheme in schemes:
        cells = []
        for name, family in FAMILIES.items():
            rates = list(censored_rates(family, scheme, rng))
            few[name] += [one.rejected for one in rates if one.failures < 10]
            cells.append(worst(one.rejected for one in rates if one.failures >= 10))
        yield [scheme, *cells]
    yield ["any of them, with about six failures", *map(worst, few.values())]


ENTRIES: dict[str, Callable[[Rng, Any], np.ndarray]] = {  # in units of the median life
    "half new, half uniform": lambda rng, size: rng.uniform(-2, 2, size).clip(0),
    "uniform to 2 medians": lambda rng, size: rng.uniform(0, 2, size),
    "uniform to 10 medians": lambda rng, size: rng.uniform(0, 10, size),
    "exponential": lambda rng, size: rng.exponential(1, size),
    "bell-shaped": lambda rng, size: rng.gamma(9, 1 / 9, size),
    "three cohorts": lambda rng, size: rng.choice([0, 0.5, 1.5], size),
}


def entry_rates(family: iorjax.Family, design: str, rng: Rng) -> Iterator[Rates]:
    """Units that fail before they enter are never seen. The rest may be followed for a while."""
    law = genpareto(float(family.xi))
    for n, follow_up in itertools.product((40, 200), (np.inf, 2)):
        count = OWN_SAMPLES[n]
        entry = law.median() * ENTRIES[design](rng, 8 * count * n)
        life = law.rvs(len(entry), random_state=rng)
        life, entry = (a[life > entry][: count * n].reshape(count, n) for a in (life, entry))
        limit = entry + follow_up * law.median()
        yield own_rates(family, np.minimum(life, limit), life <= limit, entry, rng)


def entry_rows(rng: Rng) -> Iterator[list[str]]:
    for design in ENTRIES:
        rates = (entry_rates(family, design, rng) for family in FAMILIES.values())
        yield [design, *(worst(one.rejected for one in own) for own in rates)]


def violation_cell(n: int, step: float, censored: bool, rng: Rng) -> str:
    """LL(1) whose odds rate drops to a third at time 2. A range without that time is wrong."""
    wrong, right = [], []
    for _ in range(SAMPLES // 2):
        odds = rng.pareto(1, n)
        life = np.where(odds < 2, odds, 2 + 3 * (odds - 2))
        limit = rng.uniform(0, 20, n) if censored else np.inf
        x, event = np.minimum(life, limit), life <= limit if censored else None
        x = np.round(x / step) * step if step else x
        found = iorjax.numpy.violations(
            x, event=event, statistic="omnibus", significance=LEVEL, n_resamples=199, rng=rng
        )
        holds = (found.intervals[:, 0] < 2) & (found.intervals[:, 1] > 2)
        wrong.append(not holds.all())
        right.append(holds.any())
    return f"{np.mean(wrong):.3f} / {np.mean(right):.2f}"


def violation_rows(rng: Rng) -> Iterator[list[str]]:
    for name, *case in (("exact", 0, False), ("rounded to 0.2", 0.2, False), ("censored", 0, True)):
        yield [
            name,
            *map(partial(violation_cell, step=case[0], censored=case[1], rng=rng), (100, 1000)),
        ]


STUDIES = {
    "rounding": (
        "n = 30 to 10⁴, steps of 2% to 30% of the median.",
        ["family", *ROUNDINGS],
        rounded_rows,
    ),
    "censoring": (
        "n = 30, 100 and 1000, 33% and 80% censored.",
        ["censoring", *FAMILIES],
        censored_rows,
    ),
    "entry": ("n = 40 and 200, with and without censoring.", ["entry ages", *FAMILIES], entry_rows),
    "violations": (
        "Any wrong range / any right one.",
        ["times", "n = 100", "1000"],
        violation_rows,
    ),
}

if __name__ == "__main__":
    print_machine()
    print(f"A cell is the largest of several rates of {' / '.join(NAMES)}, at the reference.")
    for study in sys.argv[1:] or STUDIES:
        title, header, rows = STUDIES[study]
        print_table(title, header, rows(np.random.default_rng(0)))
