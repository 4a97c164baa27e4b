"""The profile likelihood's derivatives, against finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import iorjax
from iorjax._arrays.paths import known_platform
from tests.helpers import with_two_derivatives
from tests.likelihood.brute_force import XI, draw

STEP = 1e-5


def in_class(**data):
    return iorjax.log_likelihood(**data, ties="spread" if "after" in data else "keep")


def along_a_line(rng, cells, increasing, function=in_class):
    """The function of each sample as its risks, weights, times and ξ all move. Ties stay ties."""
    data = draw(rng, cells)
    risk, weight = rng.normal(size=(2, 6, 12))

    def moved(s):
        column = s[:, None]
        changed = {"x": data["x"] ** (1 + column / 4)}
        if cells:
            begun = data["after"] > 0
            changed["after"] = begun * np.where(begun, data["after"], 1) ** (1 + column / 4)
        changed["log_risk"] = data["log_risk"] + column * risk
        changed["weights"] = data["weights"] * jnp.exp(column * weight / 2)
        return function(**data | changed, family=iorjax.Family(XI * (1 + s), increasing))

    return moved


def difference(function):
    zero = np.zeros(len(XI))
    return (function(zero + STEP) - function(zero - STEP)) / (2 * STEP)


@pytest.mark.parametrize(
    ("cells", "increasing"),
    [(False, True), (True, True), (True, False)],
    ids=["exact", "cells", "falling"],
)
@pytest.mark.usual("exact")
def test_gradient_and_hessian(x64, rng, cells, increasing):
    moved = along_a_line(rng, cells, increasing)

    derivatives = with_two_derivatives(moved)
    found = derivatives(np.zeros(len(XI)))
    assert_allclose(found[1:], difference(derivatives)[:2], rtol=1e-4, atol=1e-5)


@pytest.mark.extra
def test_the_estimates_gradient(x64, rng):
    def share(**data):
        return iorjax.fit(**data, method="likelihood").given(0.5).logsf(2.1)

    moved = jax.jit(along_a_line(rng, False, True, share))
    found = jax.grad(lambda s: moved(s).sum())(np.zeros(len(XI)))
    assert_allclose(found, difference(moved), rtol=1e-4, atol=1e-5)


@pytest.mark.extra
def test_float32_gives_the_standard_errors_of_float64(rng, either_path):
    covariates = rng.normal([0, 5], size=(300, 2))
    life = np.exp(rng.logistic(size=300) - covariates @ [1, -0.5]) ** 0.5
    seen = np.quantile(life, 0.8)

    def loss(beta):
        log_risk = covariates.astype(beta.dtype) @ beta
        x = np.minimum(life, seen).astype(beta.dtype)
        return -in_class(x=x, event=life < seen, log_risk=log_risk, family="ior")

    beta = np.array([1, -0.5])
    found = jax.jit(jax.hessian(loss))(np.float32(beta))
    with jax.enable_x64(True):
        gradient = jax.jit(jax.grad(loss))
        expected = [
            (gradient(beta + h) - gradient(beta - h)) / (2 * STEP) for h in STEP * np.eye(2)
        ]
    assert found.dtype == np.float32
    assert_allclose(found, expected, rtol=1e-3, atol=1e-2)


@pytest.mark.extra
def test_gradients_of_masked_invalid_and_extreme_samples(rng):
    data = draw(rng, cells=True, spread=30)
    masked = data["weights"] == 0
    data["x"][masked] = data["log_risk"][masked] = np.nan
    data["x"][0, 0] = -1
    data["event"][1] = False

    def loss(moving):
        return iorjax.log_likelihood(**data | moving, family=iorjax.Family(XI)).sum()

    found = jax.jit(jax.grad(loss))({name: data[name] for name in ("log_risk", "weights")})
    assert np.isnan(found["log_risk"][0, 0])
    for gradient in found.values():
        assert np.isfinite(gradient[1:]).all()
        assert not gradient[1:][masked[1:]].any()
        assert not gradient[1].any()
    assert_allclose(found["log_risk"][1:].sum(axis=1), 0, atol=1e-3)


def test_a_gradient_of_a_batch_runs_the_passes_once():
    def searches(function):
        """The loops that wait for convergence. Each asks whether any lane is still going."""
        x = jax.ShapeDtypeStruct((1024, 30), np.float32)
        with known_platform("cpu"):
            return str(jax.make_jaxpr(function)(x)).count("reduce_or")

    def loss(x):
        return in_class(x=x, log_risk=x, family="ior").sum()

    assert searches(jax.value_and_grad(loss)) == searches(loss) == 1
