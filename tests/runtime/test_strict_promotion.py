"""Every core function under JAX's strict rules for mixing types and ranks.

Those rules act while a function is traced, and tracing covers the accelerator's path too. So these
tests compile nothing.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import iorjax
from benchmarks.calls import CALLS
from iorjax.distributions import BetaPrime, Weibull

N = 70  # the accelerator's hull merges halves from 33 rows on
FEW = {"n_resamples": 99}


def variation(x):
    return x.std() / x.mean()


def sampler(key, shape):
    return jax.random.exponential(key, shape, jnp.float32)


def read(curve, x):
    methods = [curve.cdf, curve.odds_rate, curve.hazard, curve.ppf, curve.mean]
    return [(method(x[0]), method(0.5), method(1)) for method in methods]


def censored(x):
    return {"event": x > 0.1, "entry": x / 2, "trim": 1}


def estimates(key, x, **options):
    estimate = iorjax.fit(x, **options)
    attributes = estimate.knots, estimate.probabilities, estimate.start, estimate.ecdf(1)
    return attributes, read(estimate, x), read(estimate.smooth(0.1), x), estimate.sample(key, 2)


def everything(key, x, **options):
    wanted = "kt", "ks", "multiscale", "omnibus"
    return iorjax.family_test(key, x, statistic=wanted, **FEW, **options)


def bands(key, x, **options):
    band = partial(iorjax.confidence_band, key, x, **FEW, **options)
    return [read(band(family=family), x) for family in ("dhr", None)]


def power(key, x, distribution, **options):
    return iorjax.power(key, distribution, N, null_resamples=99, **FEW, **options)


def derivatives(key, x):
    def total(x, weights, xi):
        options = {"event": x > 0.1, "weights": weights, "family": iorjax.Family(xi)}
        estimate = iorjax.fit(x, **options)
        values = (
            iorjax.kt_statistic(x, norm=2, **options),
            iorjax.ks_statistic(x, against="unconstrained", **options),
            estimate.mean(1.0),
            estimate.smooth().ppf(0.5),
            iorjax.isotonic_regression(x, weights),
            iorjax.concave_majorant(x, weights).values,
            BetaPrime(xi, 2.0).ppf(x),
        )
        return sum(value.sum() for value in values)

    return jax.grad(total, (0, 1, 2))(x, x, x[0, 0])


WITH_OPTIONS = {
    "censored KT": lambda key, x: iorjax.kt_statistic(x, event=x > 0.1),
    "censored KS": lambda key, x: iorjax.ks_statistic(x, event=(x > 0.1).astype(int), family="dor"),
    "tests, rounded": lambda key, x: everything(
        key, x, family=iorjax.Family(np.array([0.0, 2])), step=0.1, rounding="down", **censored(x)
    ),
    "tests, ties guessed": lambda key, x: everything(key, x, family="dor", start=1, **censored(x)),
    "tests, own": lambda key, x: iorjax.ior_test(key, x, statistic=variation, **FEW),
    "spreading": lambda key, x: iorjax.spread_ties(x, after=x / 2, event=x > 0.1, entry=x / 4),
    "estimates, inspected": lambda key, x: estimates(key, x, after=x / 2, event=x > 0.1),
    "estimates, weighted": lambda key, x: estimates(key, x, weights=x, family="dhr", **censored(x)),
    "bands, complete": bands,
    "bands, rounded": lambda key, x: bands(key, x, step=0.1, **censored(x)),
    "null, censored": lambda key, x: iorjax.null_distribution(
        key, N, event=x[0] > 0.1, statistic=("omnibus", "ks"), norm=2, dtype="float32", **FEW
    ),
    "power, paired": lambda key, x: power(
        key, x, BetaPrime(2, 3), statistic=("omnibus", variation), significance=[0.1, 0.2]
    ),
    "power, life test": lambda key, x: power(key, x, Weibull(0.5), censoring=sampler, step=0.1),
    "power, float32": lambda key, x: power(
        key, x, sampler, censoring=2, statistic="multiscale", dtype="float32"
    ),
    "error study": lambda key, x: iorjax.mse_ratio(key, Weibull(2), N, [0.5], dtype="float32"),
    "p-values": lambda key, x: iorjax.pvalue(x[:, 0], jnp.ones((2, 10**5), jnp.float32)),
    "derivatives": derivatives,
}
ALL = CALLS | WITH_OPTIONS


@pytest.mark.parametrize("call", ALL.values(), ids=ALL)
@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.usual("float32-censored")
def test_no_type_or_rank_is_promoted(key, call, dtype, x64):
    """In 64-bit mode the default types are not those of float32 times, so more can clash."""
    x = jax.ShapeDtypeStruct((2, N), dtype)
    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        results = jax.eval_shape(lambda *args: call(*args), key, x)
    assert jax.tree.leaves(results)


@pytest.mark.extra
def test_a_long_comparison_promotes_nothing(key, x64):
    with jax.numpy_dtype_promotion("strict"):
        result = jax.eval_shape(CALLS["strata"], key, jax.ShapeDtypeStruct((2, 2**15), "float32"))
    assert result.logrank.pvalue.dtype == jnp.float32


@pytest.mark.parametrize("model", ["odds", "hazards"])
@pytest.mark.parametrize("cells", ["after", "step"])
def test_a_regression_promotes_nothing_with_all_its_options(model, cells):
    def regress(x):
        options = {"after": x / 2} if cells == "after" else {"step": 0.5, "rounding": "nearest"}
        options |= {"event": x > 0.1, "entry": x / 3, "weights": x, "strata": x > 1}
        unit = iorjax.regress(x, x[..., None], model=model, **options).given(1.0, strata=0)
        return unit.cdf(1), unit.ppf(0.5), unit.mean(1), unit.start

    with jax.numpy_dtype_promotion("strict"), jax.enable_x64(True):
        results = jax.eval_shape(regress, jax.ShapeDtypeStruct((2, N), jnp.float32))
    assert {result.dtype for result in results} == {jnp.dtype("float32")}
