"""The likelihood's estimate and coefficients against known truths, and what minibatches do."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

import iorjax
from benchmarks.harness import print_machine, print_table

SHARES = np.array([0.1, 0.5, 0.9])
BASELINES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "LL(1), on the borderline": lambda odds: odds,
    "exponential, inside IOR": np.log1p,
    "LL(2), inside IOR": np.sqrt,
    "LL(0.7), outside IOR": lambda odds: odds ** (1 / 0.7),
}
"""The age at which each baseline reaches given odds."""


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


def draw(baseline: str, shape: tuple[int, ...], rng: np.random.Generator) -> dict[str, np.ndarray]:
    """One normal covariate whose coefficient is 1, and exponential censoring of about a third."""
    covariate = rng.normal(size=shape)
    life = BASELINES[baseline](np.exp(rng.logistic(size=shape) - covariate))
    seen = rng.exponential(3 * np.median(life), shape)
    return {"x": np.minimum(life, seen), "event": life < seen, "covariate": covariate}


def profile(beta: jax.Array, data: dict[str, Any]) -> jax.Array:
    """The log-likelihood of each sample, at its own coefficient."""
    log_risk = beta[..., None] * data["covariate"]
    return iorjax.log_likelihood(data["x"], event=data["event"], log_risk=log_risk)


@partial(jax.jit, static_argnums=1)
def regress(data: dict[str, Any], shared: bool = False) -> tuple[jax.Array, jax.Array]:
    """The coefficients and their standard errors, by Newton's method. Samples may share one."""
    gradient = jax.grad(lambda beta: profile(beta, data).sum())

    def step(beta: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        slope, curvature = jax.jvp(gradient, (beta,), (jnp.ones_like(beta),))
        return beta + jnp.clip(-slope / curvature, -0.5, 0.5), curvature

    start = jnp.full(1 if shared else len(data["x"]), 0.5)
    beta, curvatures = jax.lax.scan(step, start, length=10)
    return beta, (-curvatures[-1]) ** -0.5


def coefficient_rows(samples: int = 4000) -> Iterator[list[Any]]:
    rng = np.random.default_rng(1)
    for baseline in BASELINES:
        for n in (50, 200):
            data = draw(baseline, (samples, n), rng)
            beta, error = regress(data)
            assert np.isfinite(error).all()
            ratio = 2 * (profile(beta, data) - profile(jnp.ones(samples), data))
            yield [
                baseline,
                n,
                f"{1 - data['event'].mean():.2f}",
                f"{beta.mean():.3f} ({beta.std() / samples**0.5:.3f})",
                f"{np.mean(np.abs(beta - 1) < 1.96 * error):.3f}",
                f"{np.mean(ratio < stats.chi2(1).ppf(0.95)):.3f}",
            ]


def minibatch_rows(units: int = 2**18) -> Iterator[list[Any]]:
    """Where stochastic gradients settle: at the top of the sum of the batches' likelihoods."""
    rng = np.random.default_rng(2)
    for baseline in list(BASELINES)[:2]:
        whole = draw(baseline, (units,), rng)
        median = BASELINES[baseline](np.ones(()))
        for size in (8, 32, 128, 512, units):
            data = {name: values.reshape(-1, size) for name, values in whole.items()}
            beta, _ = regress(data, shared=True)
            log_risk = beta * data["covariate"]
            own = iorjax.fit(data["x"], event=data["event"], log_risk=log_risk, extrapolate=True)
            shares = np.asarray(own.cdf(median))
            gain = profile(beta, data).sum() - profile(beta, {k: v[None] for k, v in whole.items()})
            yield [
                baseline,
                size,
                f"{beta[0]:.3f}",
                f"{np.nanmean(shares):.3f} ± {np.nanstd(shares):.3f}",
                f"{gain[0] / units:.3f}",
            ]


if __name__ == "__main__":
    print_machine()
    print_table(
        "Mean squared error over the empirical CDF's, where the CDF is 0.1, 0.5 and 0.9.",
        ["law, n", "the paper's", "the likelihood's"],
        error_rows(),
    )
    print_table(
        "A coefficient of 1, and the coverage of its 95% intervals.",
        ["baseline", "n", "censored", "mean (its error)", "from the Hessian", "likelihood ratio"],
        coefficient_rows(),
    )
    print_table(
        "Minibatches. A batch's own F(median) should be 0.5.",
        ["baseline", "batch", "coefficient", "own F(median)", "log-likelihood gained, a unit"],
        minibatch_rows(),
    )
