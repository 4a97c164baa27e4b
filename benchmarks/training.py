"""The likelihood's estimate against known truths, and what minibatches do."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

import iorjax
from benchmarks.harness import print_machine, print_table
from benchmarks.regression import draw
from iorjax._choices import ModelName

SHARES = np.array([0.1, 0.5, 0.9])


def error_rows(samples: int = 10_000) -> Iterator[list[Any]]:
    rng = np.random.default_rng(0)
    laws = {"LL(1)": stats.fisk(1), "Weibull(2)": stats.weibull_min(2)}
    for name, n in [("LL(1)", 30), ("LL(1)", 100), ("LL(1)", 1000), ("Weibull(2)", 100)]:
        x = laws[name].rvs((samples, n), random_state=rng)
        cells = []
        for method in ("paper", "likelihood"):
            errors = iorjax.fit(x, method=method).cdf(laws[name].ppf(SHARES)) - SHARES[None]
            ratios = np.mean(np.square(errors), axis=0) / (SHARES * (1 - SHARES) / n)
            cells.append(", ".join(f"{ratio:.2f}" for ratio in ratios))
        yield [f"{name}, {n}", *cells]


def bootstrap_rows(samples: int = 400, n: int = 100, resamples: int = 200) -> Iterator[list[Any]]:
    """How often a 95% percentile interval of the paper's estimate holds the truth, at LL(1)."""
    rng = np.random.default_rng(3)
    x = stats.fisk(1).rvs((samples, 1, n), random_state=rng)
    resampled = np.take_along_axis(x, rng.integers(n, size=(samples, resamples, n)), axis=2)
    shares = iorjax.fit(resampled).cdf(stats.fisk(1).ppf(SHARES))
    low, high = np.quantile(shares, [0.025, 0.975], axis=1)
    yield [f"{share:.2f}" for share in np.mean((low <= SHARES) & (high >= SHARES), axis=0)]


def profile(beta: jax.Array, data: dict[str, Any], model: ModelName) -> jax.Array:
    """The log-likelihood, summed over the batches."""
    log_risk = beta * data["covariates"][..., 0]
    return iorjax.log_likelihood(
        data["x"], event=data["event"], log_risk=log_risk, model=model
    ).sum()


@partial(jax.jit, static_argnums=1)
def settled(data: dict[str, Any], model: ModelName) -> jax.Array:
    """Where stochastic gradients settle: at the top of the sum of the batches' likelihoods."""

    def newton(_: int, beta: jax.Array) -> jax.Array:
        gradient = jax.grad(partial(profile, data=data, model=model))
        slope, curvature = jax.jvp(gradient, (beta,), (jnp.ones_like(beta),))
        return beta - slope / curvature

    return jax.lax.fori_loop(0, 4, newton, jnp.ones(()))


def minibatch_rows(units: int = 2**17) -> Iterator[list[Any]]:
    for model in ("odds", "hazards"):
        whole = draw(np.random.default_rng(2), (units,), "LL(2), inside IOR", model)
        cells = []
        for size in (8, 32, 128, 512):
            data = {name: a.reshape(-1, size, *a.shape[1:]) for name, a in whole.items()}
            cells.append(f"{settled(data, model):.3f}")
        yield [model, *cells]


if __name__ == "__main__":
    print_machine()
    print_table(
        "Mean squared error over the empirical CDF's, where the CDF is 0.1, 0.5 and 0.9.",
        ["law, n", "the paper's", "the likelihood's"],
        error_rows(),
    )
    print_table(
        "A bootstrap's coverage, where the CDF is:", ["0.1", "0.5", "0.9"], bootstrap_rows()
    )
    print_table(
        "Where a true coefficient of 1 settles, by the units in a batch.",
        ["model", "8", "32", "128", "512"],
        minibatch_rows(),
    )
