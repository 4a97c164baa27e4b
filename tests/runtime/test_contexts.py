"""The package under JAX's own switches and transformations."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import iorjax
import iorjax.numpy as ior
from iorjax.distributions import Weibull
from tests.helpers import run_python, shared_store

X = np.array([1.0, 2, 4, 9, 11, 30])
FEW = {"n_resamples": 99}


def numpy_results():
    estimate, seeded = ior.fit(X, event=X != 4), {"rng": 0, **FEW}
    return [
        *(
            estimate.cdf(3),
            estimate.smooth().ppf(0.2),
            estimate.knots[2],
            estimate.probabilities[2],
        ),
        *(ior.ior_test(X, **seeded).pvalue, ior.confidence_band(X, **seeded).cdf(3).high),
        ior.power(ior.distributions.Weibull(0.5), 6, null_resamples=99, **seeded).ks,
        ior.power(Weibull(0.5).sample, 6, null_resamples=99, **seeded).ks,
        ior.mse_ratio(Weibull(2.0), 6, 0.5, **seeded),
        *(ior.isotonic_regression(X[::-1])[0], ior.distributions.Weibull(2).sample(rng=0)),
    ]


@pytest.mark.extra
def test_the_numpy_layer_in_any_context():
    expected = numpy_results()
    with jax.disable_jit():
        assert numpy_results() == expected

    @jax.jit
    def traced(factor):
        with jax.ensure_compile_time_eval():
            return factor * jnp.array(numpy_results())

    assert_allclose(traced(1.0), expected, rtol=1e-6)


@pytest.mark.extra
def test_the_numpy_layer_under_a_transfer_guard():
    program = "from tests.runtime.test_contexts import *; print(np.isfinite(numpy_results()).all())"
    assert run_python(program, JAX_TRANSFER_GUARD="disallow", **shared_store()) == "True\n"


@pytest.mark.extra
@pytest.mark.unoptimised
def test_simulations_without_jit(key):
    def results():
        return (
            iorjax.null_distribution(key, 6, **FEW).ks[:3],
            iorjax.ior_test(key, X, **FEW).pvalue,
            iorjax.ior_test(key, X, statistic="omnibus", event=X != 4, **FEW).pvalue,
            iorjax.power(key, Weibull(0.5), 6, null_resamples=99, **FEW).ks,
            iorjax.confidence_band(key, X, **FEW).cdf(3.0).high,
        )

    with jax.disable_jit():
        found = results()
    assert_allclose(np.hstack(found), np.hstack(results()), rtol=1e-4)


INVALID = {
    "kt": iorjax.kt_statistic,
    "fit": lambda x: iorjax.fit(x).cdf(2.0),
    "omnibus": iorjax.omnibus_statistic,
    "entry": lambda x: iorjax.ttt(jnp.abs(x), entry=jnp.where(x < 0, 99, 0 * x))[..., 2],
    "weights": lambda x: iorjax.ks_statistic(X, weights=x),
    "regression": lambda x: iorjax.isotonic_regression(X, x)[..., 2],
    "law": lambda x: Weibull(x).cdf(0.9).sum(axis=-1) + 0 * iorjax.ttt(x)[..., 0],
}


@pytest.mark.parametrize("function", INVALID.values(), ids=INVALID)
@pytest.mark.extra
@pytest.mark.unoptimised
def test_an_invalid_sample_has_a_nan_gradient_in_its_row_alone(function):
    x = jnp.array([X, X * [1, 1, -1, 1, 1, 1], X * [np.nan, 1, 1, 1, 1, 1]])
    gradient = jax.grad(lambda x: function(x).sum())(x)
    assert np.isnan(gradient[1:]).all()
    assert_allclose(gradient[0], jax.grad(function)(x[0]), rtol=1e-4, atol=1e-7, equal_nan=False)
    assert np.isnan(jax.jvp(function, (x,), (jnp.ones_like(x),))[1]).tolist() == [False, True, True]


def test_an_invalid_parameter_has_a_nan_gradient(key):
    for function in (lambda a: Weibull(a).cdf(0.5), lambda a: Weibull(a).sample(key)):
        gradient = jax.grad(lambda a, function=function: function(a).sum())(jnp.array([2.0, -1]))
        assert np.isnan(gradient).tolist() == [False, True]


def results_to_export(x):
    key, estimate = jax.random.key(0), iorjax.fit(x, family="dhr", weights=x)
    return {
        "estimates": (iorjax.fit(x), estimate, estimate.smooth()),
        "bands": [iorjax.confidence_band(key, x, family=k, **FEW) for k in ("ior", None)],
        "test": iorjax.ior_test(key, x, start=1.5, **FEW),
        "null": iorjax.null_distribution(key, 6, 9),
        "hull": iorjax.concave_majorant(x, x),
        "records": (iorjax.Power(*x[:4]), iorjax.RejectionRate(*x[:2]), iorjax.Interval(*x[:2])),
        "laws": (iorjax.Family(x[0], False), Weibull(x), iorjax.Family(x[0]).reference),
    }


def test_results_can_be_serialised_and_their_paths_have_names():
    shapes = jax.eval_shape(results_to_export, X)
    assert "flat index" not in str(
        paths := [*map(jax.tree_util.keystr, dict(jax.tree.leaves_with_path(shapes)))]
    )
    assert {"['estimates'][0]._piecewise.odds", "['laws'][1].a", "['test'].pvalue"} <= set(paths)
    stored = jax.export.export(jax.jit(lambda results: results))(shapes).serialize()
    assert jax.export.deserialize(stored).out_tree == jax.tree.structure(shapes)


def test_a_stored_program_returns_an_estimate():
    stored = jax.export.export(jax.jit(iorjax.fit))(jnp.asarray(X)).serialize()
    assert jax.export.deserialize(stored).call(jnp.asarray(X)).cdf(3.0) == iorjax.fit(X).cdf(3.0)
