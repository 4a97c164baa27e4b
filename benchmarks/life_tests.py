"""Power under censoring, beside a loop that tests each simulated sample. And a user's statistic."""

import time
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.stats

import iorjax
import iorjax.numpy as ior
from benchmarks.harness import print_machine, print_table, processor_seconds, race
from iorjax._messages import NotAnalysable

LEVEL = 0.05
ROUNDERS = {"nearest": np.round, "up": np.ceil, "down": np.floor}


class Plan(NamedTuple):
    """A test of n Weibull lifetimes."""

    statistic: str
    family: str
    shape: float
    n: int
    censoring: Any
    step: float | None = None
    rounding: str | None = None
    trim: int = 0

    def options(self) -> dict[str, Any]:
        names = "statistic", "family", "step", "rounding", "trim"
        return {name: getattr(self, name) for name in names} | {"progress": False}

    def power(self, **options: Any) -> Any:
        law = iorjax.distributions.Weibull(self.shape)
        return ior.power(law, self.n, censoring=self.censoring, **self.options(), **options)


def by_testing_each(plan: Plan, count: int, rng: np.random.Generator, **options: Any) -> float:
    if plan.step and not plan.rounding:  # which is what a study does, and tells its test
        plan = plan._replace(rounding="nearest")
    rejected = 0
    for _ in range(count):
        life, limit = rng.weibull(plan.shape, plan.n), plan.censoring
        record = ROUNDERS[plan.rounding](life / plan.step) * plan.step if plan.step else life
        limit = limit.rvs(plan.n, random_state=rng) if hasattr(limit, "rvs") else limit
        event = None if limit is None else life <= limit
        x = record if event is None else np.where(event, record, limit)
        try:
            test = ior.family_test(x, event=event, rng=rng, **plan.options(), **options)
            rejected += test.pvalue <= LEVEL
        except NotAnalysable:
            pass
    return rejected / count


PLANS = {
    "omnibus, n = 100, a fixed age": Plan("omnibus", "ior", 0.6, 100, 1.0),
    "omnibus, n = 100, uniform ages": Plan("omnibus", "ior", 0.6, 100, scipy.stats.uniform(0, 3)),
    "omnibus, n = 1000, a fixed age": Plan("omnibus", "ior", 0.8, 1000, 0.5),
    "KS, n = 100, uniform ages, rounded": Plan(
        "ks", "ihr", 0.7, 100, scipy.stats.uniform(0, 3), 0.05
    ),
}


def plan_rows(rng: np.random.Generator, count: int = 400) -> Iterator[list[str]]:
    for name, plan in PLANS.items():
        plan.power(n_resamples=1), by_testing_each(plan, 1, rng)  # which compile
        start = time.perf_counter()
        ours, middle = plan.power(rng=0), time.perf_counter()
        looped, end = by_testing_each(plan, count, rng), time.perf_counter()
        yield [
            name,
            f"{ours.power:.3f} ± {ours.stderr:.3f}",
            f"{looped:.2f} ± {np.sqrt(looped * (1 - looped) / count):.2f}",
            f"{middle - start:.1f} s",
            f"{(end - middle) / count / ((middle - start) / 10**4):.0f}",
        ]


def gini(x: jax.Array) -> jax.Array:
    return jnp.arange(1 - len(x), len(x), 2) @ x / (len(x) * x.sum())


def log_spacings(x: jax.Array) -> jax.Array:
    return jnp.mean(jnp.log1p(jnp.diff(x) / x[len(x) // 2]))


def own_rows() -> Iterator[list[str]]:
    """The peer draws LL(1) in order as we do, with no sort, and holds every sample at once."""

    def by_hand(function: Any, n: int, count: int, key: jax.Array) -> jax.Array:
        steps = jax.random.exponential(key, (count, n)) / jnp.arange(n, 0, -1)
        return jax.vmap(function)(jnp.expm1(jnp.cumsum(steps, axis=1)))

    def ratio(function: Any, n: int) -> str:
        count, key = 4 * 10**6 // n, jax.random.key(0)
        work = {
            "core": partial(iorjax.null_distribution, key, n, count, statistic=function),
            "NumPy": partial(ior.null_distribution, n, count, statistic=function, rng=0),
            "peer": partial(jax.jit(partial(by_hand, function, n, count)), key),
        }
        times = race(work, 5, processor_seconds)
        return " / ".join(f"{times[layer] / times['peer']:.2f}" for layer in ("core", "NumPy"))

    for function in (gini, log_spacings):
        yield [function.__name__, *(ratio(function, n) for n in (20, 100, 1000))]


if __name__ == "__main__":
    print_machine()
    print_table(
        "A user's statistic: processor time over that of drawing and `vmap`, core / NumPy layer.",
        ["statistic", "n = 20", "100", "1000"],
        own_rows(),
    )
    print_table(
        "Power under censoring, from 10⁴ samples.",
        ["plan", "power", "by the loop", "time", "the loop's time for a sample over ours"],
        plan_rows(np.random.default_rng(0)),
    )
