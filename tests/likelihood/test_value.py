"""The log-likelihood at the best baseline."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import iorjax
import iorjax.numpy as ior
from tests.likelihood.brute_force import XI, draw, maximum, one

EXAMPLES = {
    "complete": {"x": [1, 10, 11, 12]},
    "censored": {"x": [1, 2, 2, 3, 5, 9], "event": [1, 1, 1, 0, 1, 0]},
    "risks": {
        "x": [1, 2, 4, 5, 8, 9],
        "event": [1, 1, 1, 0, 1, 1],
        "log_risk": np.log([4, 2, 1, 1, 0.5, 1]),
    },
    "cells": {"x": [2, 3, 6, 4, 7, 8], "after": [0, 1, 3, 4, 5, 8], "event": [1, 1, 1, 1, 1, 0]},
}
# From a separate prototype in float64: the log-likelihood, and the baseline's F(4).
VALUES = {
    "ior": [
        (-10.849934, 0.254644),
        (-10.800143, 0.536523),
        (-12.465755, 0.39558),
        (-9.119833, 0.506978),
    ],
    "ihr": [
        (-10.174827, 0.227455),
        (-10.813689, 0.517689),
        (-11.480404, 0.432663),
        (-9.331681, 0.505967),
    ],
    "dhr": [
        (-12.29405, 0.42305),
        (-9.843759, 0.56446),
        (-12.572503, 0.486583),
        (-9.731217, 0.56331),
    ],
}


in_ior = partial(ior.log_likelihood, family="ior")


def rule(data):
    """These samples' ties are exact, unless the cells are given."""
    return "keep" if data.get("after") is None else "spread"


def loss(data, increasing=True, **options):
    return iorjax.log_likelihood(
        **data, family=iorjax.Family(XI, increasing), ties=rule(data), **options
    )


@pytest.mark.parametrize("family", VALUES)
@pytest.mark.usual("ior")
def test_worked_examples(family):
    for data, (value, share) in zip(EXAMPLES.values(), VALUES[family], strict=True):
        assert ior.log_likelihood(**data, family=family, ties=rule(data)) == pytest.approx(
            value, abs=1e-6
        )
        estimate = ior.fit(**data, family=family, method="likelihood")
        assert estimate.cdf(4) == pytest.approx(share, abs=2e-6)


@pytest.mark.parametrize("increasing", [True, False], ids=["rising", "falling"])
@pytest.mark.parametrize("cells", [False, True], ids=["exact", "cells"])
@pytest.mark.usual("cells-rising")
def test_it_is_the_maximum_that_scipy_finds(rng, cells, increasing):
    data = draw(rng, cells)
    expected = [maximum(xi, increasing, **one(data, i)) for i, xi in enumerate(XI)]
    assert_allclose(loss(data, increasing), expected, atol=1e-4)


@pytest.mark.extra
def test_the_accelerators_path_and_vmap_give_the_same(rng, either_path):
    data = draw(rng, cells=True)
    expected = [maximum(xi, True, **one(data, i)) for i, xi in enumerate(XI)]
    mapped = jax.vmap(lambda data, xi: iorjax.log_likelihood(**data, family=iorjax.Family(xi)))
    assert_allclose(jax.jit(mapped)(data, XI), expected, atol=1e-4)


def test_what_should_change_nothing(rng):
    data = draw(rng, cells=True)
    expected = loss(data)
    assert_allclose(loss(data | {"log_risk": data["log_risk"] + 200}), expected, atol=2e-4)
    order = rng.permutation(12)
    assert_allclose(loss({k: v[:, order] for k, v in data.items()}), expected, atol=1e-4)
    masked = {k: np.where(data["weights"] > 0, data[k], np.nan) for k in ("x", "after", "log_risk")}
    assert np.array_equal(loss(data | masked), expected)
    assert_allclose(loss(data | {"weights": data["weights"] * 1e20}) / 1e20, expected, atol=1e-4)
    exact = np.sum(data["weights"] * data["event"] * (data["after"] == data["x"]), axis=1)
    longer = {k: data[k] * 2.0**80 for k in ("x", "after")}
    assert_allclose(loss(data | longer), expected - exact * np.log(2.0**80), rtol=1e-5)


@pytest.mark.parametrize("cells", [False, True], ids=["exact", "cells"])
@pytest.mark.extra
def test_float32_takes_risks_of_e_to_the_30(rng, cells):
    for _ in range(10):
        data = draw(rng, cells, spread=30)
        expected = ior.log_likelihood(**data, family=iorjax.Family(XI), ties=rule(data), axis=1)
        assert_allclose(loss(data), expected, rtol=1e-4, atol=1e-3)


@pytest.mark.extra
def test_float32_takes_odds_past_its_range(rng):
    x, family = np.float32(rng.weibull(2, 2000)), iorjax.Family(20.0)
    assert ior.fit(x, family=family, method="likelihood").logsf(x.max()) * 20 < -100
    assert_allclose(
        *(layer.log_likelihood(x, family=family, ties="keep") for layer in (iorjax, ior)), rtol=1e-4
    )


def test_a_narrow_cell_is_an_exact_time_times_its_width(rng):
    data = draw(rng, cells=True)
    data |= {"x": data["x"] + np.arange(12) / 64, "event": np.ones((6, 12), bool)}
    # In an increasing class the last cell would be sure, however narrow.
    exact = ior.log_likelihood(**data | {"after": None}, family="dor", ties="keep", axis=1)
    narrow = ior.log_likelihood(**data | {"after": data["x"] - 2.0**-24}, family="dor", axis=1)
    assert_allclose(narrow, exact + data["weights"].sum(axis=1) * np.log(2.0**-24), atol=1e-5)


def test_a_last_cell_that_nobody_outlives_is_sure():
    # The first two cells can get their shares of 1/4 and 1/2, and the last then takes what is left.
    cells = {"x": [1, 2, 3], "after": [0, 1, 2], "counts": [1, 2, 1]}
    assert in_ior(**cells) == pytest.approx(np.log(1 / 4**2 / 2**2))
    estimate = ior.fit(**cells, method="likelihood")
    assert_allclose(estimate.cdf([1, 2, 3]), [0.25, 0.75, 1], atol=1e-6)
    assert np.isfinite(estimate.logpdf([2.5, 30])).all()
    assert in_ior([1, 2], after=[0, 0]) == 0


def test_an_invalid_sample_is_nan_and_one_without_failures_is_zero(rng):
    data = draw(rng, cells=True)
    expected = loss(data)
    data["x"][0, 0], data["log_risk"][1, 0], data["weights"][2, 0] = -1, np.inf, -1
    data["event"][3] = False
    values, converged = loss(data, return_converged=True)
    assert converged.tolist() == [False, False, False, True, True, True]
    assert np.isnan(values[:3]).all()
    assert values[3] == 0
    assert np.array_equal(loss(data)[4:], expected[4:])


def test_passes_that_have_not_converged_say_so(rng):
    data = draw(rng, cells=True)
    reached, converged = loss(data, max_passes=2, return_converged=True)
    assert not converged.any()
    assert (reached < loss(data))[2:].all()
    assert np.isnan(loss(data, max_passes=2)).all()
    with pytest.warns(RuntimeWarning, match="not converged.*max_passes"):
        assert in_ior(**EXAMPLES["cells"], max_passes=2) < -9.12
    with pytest.warns(RuntimeWarning, match="not converged"):
        estimate = ior.fit(**EXAMPLES["cells"], max_passes=2)
    assert not estimate.converged
    assert "not converged" in estimate.notes[0]


@pytest.mark.extra
def test_wide_cells_need_few_passes(rng):
    age = rng.uniform(0, 2.5, 5000)
    failed = rng.weibull(1.5, 5000) < age
    _, converged = iorjax.log_likelihood(
        age, after=0 * age, event=failed, family="ior", max_passes=300, return_converged=True
    )
    assert converged
    # On the class's borderline too, and by way of the cells that `fit` prepares.
    failed = rng.exponential(size=5000) < age
    assert ior.fit(age, after=0 * age, event=failed, family="ihr", max_passes=400).converged


@pytest.mark.parametrize("layer", [iorjax, ior], ids=["core", "numpy"])
def test_refusals_give_the_reason(layer):
    x = np.array([1.0, 2, 3])
    for function in (
        partial(layer.log_likelihood, family="ior"),
        partial(layer.fit, method="likelihood"),
    ):
        with pytest.raises(ValueError, match=r"late entry.*another method"):
            function(x, entry=x / 2)
        with pytest.raises(ValueError, match=r"xi < 0.*mixture of exponentials"):
            function(x, family=iorjax.Family(-0.5))
        with pytest.raises(ValueError, match="log_risk has shape"):
            function(x, log_risk=x[:2])
    for options, cause in [
        ({"method": "likelihood", "trim": 1}, "cannot take trim"),
        ({"method": "likelihood", "constrained": False}, "no maximum without a class"),
        ({"method": "paper", "log_risk": x}, "takes no log_risk"),
        ({"method": "mle"}, "method must be one of"),
        ({"after": x - 1, "weights": x}, "method='likelihood'"),
    ]:
        with pytest.raises(ValueError, match=cause):
            layer.fit(x, **options)


def test_the_numpy_layers_input():
    data = EXAMPLES["cells"]
    counts = np.array([2, 1, 3, 0, 1, 4])
    repeated = {name: np.repeat(values, counts) for name, values in data.items()}
    expected = in_ior(**repeated)
    assert in_ior(**data, counts=counts) == pytest.approx(expected)
    assert in_ior(**data, weights=counts) == pytest.approx(expected)
    risks = np.where(counts == 0, np.nan, 1.0)
    assert np.isnan(in_ior(**data, log_risk=risks))
    omitted = in_ior(**data, log_risk=risks, counts=counts + (counts == 0), nan_policy="omit")
    assert omitted == pytest.approx(expected)
    moved = {name: np.add(data[name], 5) for name in ("x", "after")}
    assert in_ior(**data | moved, origin=5) == pytest.approx(-9.119833)
    with pytest.raises(ValueError, match=r"row 1 .* of log_risk is infinite"):
        in_ior([1, 2], log_risk=[0, np.inf])
    with pytest.raises(ValueError, match="seen working at a positive age"):
        in_ior([0, 0])
    with pytest.raises(ValueError, match="too many orders of magnitude"):
        in_ior([1, 2], log_risk=[-2000, 2000])


@pytest.mark.extra
def test_a_traced_negative_xi_gives_nan():
    values = jax.jit(
        lambda xi: iorjax.log_likelihood(jnp.array([1.0, 10, 11, 12]), family=iorjax.Family(xi))
    )
    assert_allclose(values(jnp.array([-0.5, 1])), [np.nan, -10.849934], rtol=1e-6)
