"""Confidence bands: their coverage, their width beside a band with no shape, and their cost.

Name some studies to run only those, as in ``python -m benchmarks.bands widths cost``. A study of
coverage may be followed by families, as in ``censored:ior,dhr``.
"""

import itertools
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import optimize, special, stats

import iorjax
import iorjax.numpy as ior
from benchmarks.harness import print_machine, print_table

LEVEL, SAMPLES, SIZES = 0.9, 1000, (10, 100, 1000, 10_000)
FAMILIES = {
    "ior": iorjax.Family(1),
    "dor": iorjax.Family(1, increasing=False),
    "ihr": iorjax.Family(0),
    "dhr": iorjax.Family(0, increasing=False),
    "increasing density": iorjax.Family(-1),
    "decreasing density": iorjax.Family(-1, increasing=False),
}
LONG_FAMILIES = FAMILIES | {"heavy": iorjax.Family(3)}
SHARES = np.array([0.02, 0.1, 0.5, 0.9, 0.98])
Rows = Iterator[list[Any]]


class Member(NamedTuple):
    """The law with G⁻¹(F(t)) = t^power. It is on its family's boundary at power 1."""

    xi: float
    power: float

    def ppf(self, q: Any) -> np.ndarray:
        return stats.genpareto.ppf(q, self.xi) ** (1 / self.power)

    def truth(self, q: np.ndarray) -> dict[str, np.ndarray]:
        t = self.ppf(q)
        hazard = self.power * t ** (self.power - 1) * (1 - q) ** self.xi
        return {"cdf": q, "hazard": hazard, "odds_rate": hazard / (1 - q)}


def members(family: iorjax.Family) -> dict[str, Member]:
    inside = Member(family.xi, 2 if family.increasing else 0.5)
    return {"boundary": Member(family.xi, 1), "inside": inside}


def grid(n: int) -> np.ndarray:
    """64 probabilities that reach past a sample's ends."""
    return special.expit(np.linspace(-1, 1, 64) * np.log(3 * n))


def holds(band: Any, ages: np.ndarray, truth: dict[str, Any]) -> Any:
    """Whether all the bounds hold. An empty band's do not."""
    bounds = [(*getattr(band, name)(ages), value) for name, value in truth.items()]
    return sum(((a <= v) & (v <= b)).all(axis=-1) * 1 for a, b, v in bounds) == len(bounds)


def coverage(x: np.ndarray, law: Member, rng: np.random.Generator, **options: Any) -> float:
    band = ior.confidence_band(x, confidence_level=LEVEL, axis=1, rng=rng, **options)
    q = grid(x.shape[1])
    return holds(band, law.ppf(q), law.truth(q)).mean()


def complete(names: list[str], rng: np.random.Generator) -> Rows:
    for name in names:
        for where, law in members(FAMILIES[name]).items():
            samples = (law.ppf(rng.random((SAMPLES, n))) for n in SIZES)
            rates = [coverage(x, law, rng, family=FAMILIES[name]) for x in samples]
            yield [name, where, *(f"{rate:.3f}" for rate in rates)]


@jax.jit
def each_holds(keys: Any, family: Any, data: dict[str, Any], ages: Any, truth: Any) -> Any:
    """Coverage with a fresh calibration for each sample, and whether the sample has a band."""

    def one(case: tuple[Any, dict[str, Any]]) -> tuple[Any, Any]:
        options = {"confidence_level": LEVEL, "family": family, "n_resamples": 59}
        band = iorjax.confidence_band(case[0], **case[1], **options)
        # The truth, given survival to the start, whose own probability is interpolated.
        later = ages > band.start
        total = jax.numpy.interp(band.start, *truth["table"])
        cdf = -jax.numpy.expm1(total + jax.numpy.log1p(-truth["cdf"]))
        own = {"cdf": cdf, "hazard": truth["hazard"], "odds_rate": truth["hazard"] / (1 - cdf)}
        own = {k: jax.numpy.where(later, v, 0) for k, v in own.items()}
        points = jax.numpy.where(later, ages, -1)
        return holds(band, points, own), band.empty | (band.cdf(0.0).low >= 0)

    return jax.lax.map(one, (keys, data))


def observed(scheme: str, law: Member, n: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Samples of n under a scheme. The censoring is by time, set by the law's median."""
    median, uniform = law.ppf(0.5), rng.random((2, SAMPLES, n))
    if scheme == "late entry":  # at ages by which up to half have failed
        entry, x = law.ppf(uniform[0] / 2), law.ppf(1 - (1 - uniform[0] / 2) * uniform[1])
        return {"x": np.minimum(x, entry + median), "event": x < entry + median, "entry": entry}
    x = law.ppf(uniform[1])
    limit = median * (1 if scheme == "type I" else 2 * uniform[0])
    if scheme == "five failures":  # expected, among units that entered service one by one
        limit = law.ppf(min(10 / n, 0.9)) * uniform[0]
    return {"x": np.minimum(x, limit), "event": x < limit}


def censored(names: list[str], rng: np.random.Generator, *schemes: str) -> Rows:
    for scheme, name in itertools.product(schemes, names):
        family, cells = FAMILIES[name], []
        family = iorjax.Family(np.array([family.xi]), family.increasing)
        family = jax.tree.map(lambda xi: xi[0], family)
        for n in SIZES:
            rates = []
            for law in members(FAMILIES[name]).values():
                q, fine = grid(n), np.linspace(0, 0.9, 10**4)
                truth = law.truth(q) | {"table": (law.ppf(fine), -np.log1p(-fine))}
                count = SAMPLES if n < 10_000 else SAMPLES // 4
                data = {k: v[:count] for k, v in observed(scheme, law, n, rng).items()}
                keys = jax.random.split(jax.random.key(rng.integers(2**31)), count)
                held, valid = map(np.asarray, each_holds(keys, family, data, law.ppf(q), truth))
                rates.append(held[valid].mean())
            cells.append("{:.3f} ({:.3f})".format(*rates))
        yield [scheme, name, *cells]


def watched(scheme: str, n: int, rng: np.random.Generator) -> tuple[Any, Any, Any]:
    """The shares failed at which n units enter, fail, and would leave."""
    first, second, third = rng.random((3, n))
    entry, leaving = np.zeros(n), first
    if scheme == "complete":
        leaving = np.ones(n)
    elif scheme == "late entry":
        entry = np.maximum(first / 2 - 0.01, 0)
        leaving = entry + (1 - entry) * third
    elif scheme == "collapse":  # five batches, each a sixth as large as the one before
        sizes = 6.0 ** -np.arange(5)
        leaving = rng.choice([0.15, 0.3, 0.5, 0.7, 0.95], n, p=sizes / sizes.sum())
    elif scheme == "trough":  # 30 units bridge the ages between two large cohorts
        late = np.arange(n) >= n // 2
        entry = np.where(late, 0.45, 0)
        leaving = np.where(late | (np.arange(n) < 30), 0.9, 0.3)
    return entry, entry + (1 - entry) * second, leaving


def long_sample(scheme: str, law: Member, n: int, rng: np.random.Generator) -> dict[str, Any]:
    entry, life, leaving = watched(scheme, n, rng)
    data = {"x": law.ppf(np.minimum(life, leaving)), "event": life < leaving}
    if scheme == "ties":  # to a thousandth of the median, which the band is not told
        data["x"] = np.ceil(data["x"] / law.ppf(0.5) * 1000) * law.ppf(0.5) / 1000
    if entry.any():
        data |= {"entry": law.ppf(entry), "start": 0}
    return data


def long(names: list[str], rng: np.random.Generator, n: int, samples: int, *schemes: str) -> Rows:
    """One long sample at a time, on the borderline. With no class the law does not matter."""
    q = grid(n)
    for scheme in schemes:
        held: dict[str, list[Any]] = {name: [] for name in [*names, "no class", "pointwise"]}
        for _, name in itertools.product(range(samples), names):
            family = LONG_FAMILIES[name]
            law = Member(family.xi, 1)
            data = long_sample(scheme, law, n, rng)
            bounds = partial(
                ior.confidence_band, **data, confidence_level=LEVEL, n_resamples=199, rng=rng
            )
            ages = law.ppf(q)
            held[name].append(holds(bounds(family=family), ages, law.truth(q)))
            if name == names[0]:
                held["no class"].append(holds(bounds(family=None), ages, {"cdf": q}))
                low, high = bounds(family=None, pointwise=True).cdf(ages)
                held["pointwise"].append((low <= q) & (q <= high))
        yield [scheme, *(f"{np.mean(each, axis=0).min():.3f}" for each in held.values())]


def long_widths(_: list[str], rng: np.random.Generator) -> Rows:
    """A class's width over that with no class, well inside the class: the median of 5 samples."""
    q = special.expit(np.linspace(-1, 1, 401) * np.log(10**4))
    parts = q < 0.01, (q >= 0.01) & (q <= 0.99), q > 0.99
    cases = [("ior", stats.weibull_min(2)), ("ihr", stats.weibull_min(2))]
    cases.append(("dhr", stats.weibull_min(0.5)))
    for n, (family, law) in itertools.product((10**4, 10**5, 10**6), cases):
        ratios = []
        for x in law.rvs((5, n), random_state=rng):
            assumed, free = (
                np.diff(ior.confidence_band(x, family=k, rng=rng).cdf(law.ppf(q)), axis=0)[0]
                for k in (family, None)
            )
            ratios.append(assumed / free)
        typical = np.median(ratios, axis=0)
        yield [n, family, *(f"{typical[k].mean():.2f} ({typical[k].max():.2f})" for k in parts)]


def local_level(n: int, rng: np.random.Generator) -> float:
    """The level of each order statistic's interval in the 95% equal-local-levels band."""
    if n == 100:
        return 0.002195272  # from R's qqconf
    u, k = np.sort(rng.random((min(20_000, 5 * 10**7 // n), n))), np.arange(1, n + 1)

    def excess(log_level: float) -> float:
        low = stats.beta.ppf(np.exp(log_level) / 2, k, n + 1 - k)
        return ((u < low) | (u > 1 - low[::-1])).any(axis=1).mean() - 0.05

    return np.exp(optimize.brentq(excess, -10, -3, xtol=1e-3))


def widths(_: list[str], rng: np.random.Generator) -> Rows:
    cases = [
        ("ior", "LL(1)", stats.fisk(1)),
        ("ior", "exponential", stats.expon()),
        ("ior", "Weibull(2)", stats.weibull_min(2)),
        ("ihr", "exponential", stats.expon()),
        ("ihr", "Weibull(2)", stats.weibull_min(2)),
        ("dhr", "Weibull(0.5)", stats.weibull_min(0.5)),
    ]
    for n in SIZES[:3]:
        k = np.arange(1, n + 1)
        least = np.r_[0, stats.beta.ppf(local_level(n, rng) / 2, k, n + 1 - k)]
        for family, name, law in cases:
            x, ages = law.rvs((2000, n), random_state=rng), law.ppf(SHARES)
            band = ior.confidence_band(x, family=family, n_resamples=99_999, axis=1, rng=rng)
            low, high = band.cdf(ages)
            free = (1 - least[::-1] - least)[(x[..., None] <= ages).sum(axis=1)]
            ratios = np.nanmean(high - low, axis=0) / free.mean(axis=0)
            yield [n, family, name, *(f"{ratio:.2f}" for ratio in ratios)]


def free(_: list[str], rng: np.random.Generator) -> Rows:
    """The band with no class, between every two failures of a complete sample."""
    for n in SIZES[1:]:
        k = np.arange(1, n + 1)
        least = np.r_[0, stats.beta.ppf(local_level(n, rng) / 2, k, n + 1 - k)]
        low, high = ior.confidence_band(k, family=None, rng=rng).cdf(np.arange(n + 1) + 0.5)
        ratios = (high - low) / (1 - least[::-1] - least)
        yield [n, f"{ratios.mean():.2f}", f"{ratios.max():.2f}"]


MILLION = """
import gc, sys, time, numpy as np
from iorjax._cli import arguments, source
gc.set_threshold(10**6)  # as the command does
start = time.perf_counter()
flags = arguments.parse(["fit", sys.argv[1], "--event", "failed"]).flags
(group,) = source.read(flags, []).groups
times = [time.perf_counter() - start]
import iorjax.numpy as ior
from benchmarks.harness import seconds
band = lambda: ior.confidence_band(group.times, event=group.event, family=None, rng=0)
print(*times, *(seconds(band) for _ in range(2)))
"""


def million(_: list[str], rng: np.random.Generator) -> Rows:
    life, limit = 1000 * rng.weibull(2, (2, 10**6))
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        rows = np.c_[np.minimum(life, limit), life < limit]
        np.savetxt(file.name, rows, "%.4f,%d", header="hours,failed", comments="")
        times = subprocess.check_output([sys.executable, "-c", MILLION, file.name]).split()
    yield [f"{float(t):.1f} s ({float(t) / float(times[0]):.1f})" for t in times]


TIMED = """
import time, jax, numpy as np, iorjax, iorjax.numpy as ior
from benchmarks.harness import seconds
rng, key = np.random.default_rng(0), jax.random.key(0)
x, event = rng.pareto(1, {shape}), rng.random({shape}) < 0.7
times = [seconds(lambda: {call}) for _ in range(8)]
print(times[0], np.median(times[1:]))
"""
CALLS = {
    "NumPy, n = 100": (100, "ior.{}(x, rng=0)"),
    "NumPy, n = 1000": (1000, "ior.{}(x, rng=0)"),
    "NumPy, n = 10⁴": (10**4, "ior.{}(x, rng=0)"),
    "NumPy, n = 1000, censored": (1000, "ior.{}(x, event=event, rng=0)"),
    "NumPy, 1000 samples of 100": ((100, 1000), "ior.{}(x, rng=0)"),
    "core, n = 100": (100, "iorjax.{}(key, x)"),
    "core, n = 1000, censored": (1000, "iorjax.{}(key, x, event=event)"),
}


def cost(_: list[str], rng: np.random.Generator) -> Rows:
    for label, (shape, call) in CALLS.items():
        cells = []
        for name in ("ior_test", "confidence_band"):
            program = TIMED.format(shape=shape, call=call.format(name))
            first, later = map(
                float, subprocess.check_output([sys.executable, "-c", program]).split()
            )
            cells.append([f"{first:.1f} s", f"{1000 * later:.0f} ms"])
        yield [label, *np.transpose(cells).ravel()]


def under(*schemes: str) -> tuple[str, list[str], Any]:
    title = "Coverage at the boundary (and inside)."
    return title, ["scheme", "family", *BY_SIZE], lambda *args: censored(*args, *schemes)


def when_long(n: int, samples: int, *schemes: str) -> tuple[str, list[str], Any]:
    title = f"Coverage of {samples} samples of {n:,}. Pointwise bounds have their worst age's."
    header = ["scheme", "each family", "no class", "pointwise"]
    return title, header, lambda *args: long(*args, n, samples, *schemes)


BY_SIZE = [f"n = {n:,}" for n in SIZES]
STUDIES = {
    "complete": ("Coverage of complete samples.", ["family", "law", *BY_SIZE], complete),
    "censored": under("type I", "uniform", "five failures"),
    "entry": under("late entry"),
    "long": when_long(10**4, 200, "uniform", "late entry", "ties", "collapse", "trough"),
    "longer": when_long(10**5, 200, "collapse"),
    "long-widths": (
        "Mean (and largest) width over that with no class, by the share failed.",
        ["n", "family", "0.0001 to 0.01", "to 0.99", "to 0.9999"],
        long_widths,
    ),
    "widths": ("Width over equal local levels.", ["n", "family", "law", *map(str, SHARES)], widths),
    "free": ("With no class: width over equal local levels.", ["n", "mean", "largest"], free),
    "million": ("With no class: 10⁶ censored rows.", ["reading", "first", "later"], million),
    "cost": ("Time.", ["call", "test, first", "band, first", "test, later", "band, later"], cost),
}

if __name__ == "__main__":
    print_machine()
    for argument in sys.argv[1:] or STUDIES:
        study, _, chosen = argument.partition(":")
        title, header, rows = STUDIES[study]
        names = chosen.split(",") if chosen else [*FAMILIES][: 6 if study == "complete" else 4]
        if study in ("long", "longer"):
            names = names if chosen else ["dor", "heavy"]
            header = [header[0], *names, *header[2:]]
        print_table(title, header, rows(names, np.random.default_rng(0)))
