"""The likelihood's estimate, the curves of single units, and the logarithms that score them."""

import pickle

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import iorjax
import iorjax.numpy as ior
from tests.helpers import extra
from tests.likelihood.brute_force import XI, draw, one

AGES = np.array([0.5, 1.5, 3.0])
ONE_INSPECTION = {
    "x": [2, 4, 6, 8, 10, 12, 14, 7, 13],
    "after": [0] * 9,
    "event": [0] * 7 + [1, 1],
    "counts": [400, 400, 400, 300, 200, 100, 10, 1, 1],
}


def score(units, x, event, weights, log_risk, after=None):
    """The log-likelihood, from the batch of curves of these `units`."""
    low = x if after is None else np.where(event, after, x)
    at_low, at_high, density = (
        np.diag(f(t)) for f, t in [(units.logsf, low), (units.logsf, x), (units.logpdf, x)]
    )
    in_cell = at_low + np.log(-np.expm1(np.where(low < x, at_high - at_low, -1)))
    terms = np.where(event, np.where(low < x, in_cell, density), at_low)
    return weights[weights > 0] @ terms[weights > 0]


@pytest.mark.parametrize("cells", [False, True], ids=["exact", "cells"])
@pytest.mark.parametrize("layer", [ior, iorjax], ids=["numpy", "core"])
@pytest.mark.usual("numpy")
def test_the_units_curves_score_the_log_likelihood(rng, layer, cells):
    batch = draw(rng, cells)
    for i in (3, 4):
        data = one(batch, i)
        data["log_risk"] = data["log_risk"] + 120  # whose baseline is past the range of float32
        estimate = layer.fit(**data, method="likelihood", extrapolate=True)
        assert estimate.converged
        found = score(estimate.given(data["log_risk"]), **data)
        assert found == pytest.approx(
            ior.log_likelihood(**data, family="ior", ties="spread" if cells else "keep"), abs=5e-4
        )


@pytest.mark.parametrize("method", ["likelihood", "paper"])
def test_a_risk_multiplies_the_odds_or_the_cumulative_hazard(method):
    x, risks = [1, 2, 4, 5, 8, 9], np.array([0.5, 3])
    estimate = ior.fit(x, method=method)
    for curve in (estimate, estimate.smooth(0.5))[: 1 + (method == "likelihood")]:
        units = curve.given(np.log(risks))
        assert_allclose(units.odds(AGES), np.outer(risks, curve.odds(AGES)))
        assert_allclose(units.odds_rate(AGES), np.outer(risks, curve.odds_rate(AGES)))
    units = estimate.given(np.log(risks))
    assert_allclose(np.diag(units.cdf(units.ppf(0.3))), 0.3)
    assert_allclose(units.given(-np.log(3)).cdf(AGES)[1], estimate.cdf(AGES))
    assert units.knots.shape == (2, 7)
    assert units.start.shape == units.converged.shape == (2,)


@pytest.mark.extra
def test_a_batch_of_units_has_every_method(key, rng):
    x, risks = rng.weibull(2, (3, 20)), np.log([0.5, 3])
    grid = np.linspace(0, 1, 2001)
    for layer, axis in ((iorjax, {}), (ior, {"axis": 1})):
        estimate = layer.fit(x, family="ihr", method="likelihood", **axis)
        units = estimate.given(risks)
        survival = np.asarray(estimate.sf(grid))[:, None] ** np.exp(risks)[:, None]
        assert_allclose(units.sf(grid), survival, atol=1e-5)
        assert_allclose(units.mean(1.0), np.trapezoid(survival, grid), atol=1e-5)
        assert_allclose(units.ecdf(0.7)[:, 1], np.mean(x <= 0.7, axis=1), rtol=1e-6)
        draws = units.sample(4000, rng=0) if layer is ior else units.sample(key, 4000)
        assert_allclose(np.mean(draws > 1, axis=-1), survival[..., -1], atol=0.035)
        assert np.array_equal(pickle.loads(pickle.dumps(units)).sf(grid), units.sf(grid))
        assert np.isnan(estimate.given(np.array([0, np.nan])).sf(grid)[:, 1]).all()


def test_it_has_no_atom_and_its_logarithms_reach_far():
    estimate = ior.fit([1, 10, 11, 12], method="likelihood", family="ihr")
    assert 0 < estimate.sf(12) == pytest.approx(estimate.sf(12 - 1e-9))
    rate, far = estimate.hazard(12), 1e6
    assert estimate.sf(far) == 0
    assert estimate.logsf(far) == pytest.approx(estimate.logsf(12) - rate * (far - 12))
    assert estimate.logpdf(far) == pytest.approx(estimate.logsf(far) + np.log(rate))
    assert estimate.logsf(1e-30) == pytest.approx(-1e-30 * estimate.hazard(0), abs=0)
    papers = ior.fit([1, 10, 11, 12])
    assert_allclose(papers.logpdf(AGES), np.log(papers.pdf(AGES)))
    assert_allclose(papers.logsf([-1, 3, 12]), [0, np.log(papers.sf(3)), -np.inf])
    assert (papers.logpdf([-1, 12]) == -np.inf).all()


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (ior.distributions.Weibull(2), stats.weibull_min(2)),
        (ior.distributions.LogNormal(0.5), stats.lognorm(0.5)),
    ],
)
def test_the_logarithms_of_a_distribution(ours, theirs):
    x = np.array([-1, 1e-20, 0.5, 3, 1e12])
    assert_allclose(ours.logsf(x), theirs.logsf(x))
    assert_allclose(ours.logpdf(x), theirs.logpdf(x))


def test_one_inspection_of_each_unit_gets_the_likelihood():
    estimate = ior.fit(**ONE_INSPECTION)
    assert estimate.cdf(10) == pytest.approx(0.0025, rel=0.01)
    assert estimate.cdf(10) == ior.fit(**ONE_INSPECTION, method="likelihood").cdf(10)
    assert not estimate.notes
    assert np.isnan(estimate.cdf(15))
    papers = ior.fit(**ONE_INSPECTION, method="paper")
    assert papers.cdf(10) > 0.02
    assert "far above the data" in papers.notes[0]
    assert np.array_equal(papers.ecdf(np.arange(14)), estimate.ecdf(np.arange(14)))


@pytest.mark.extra
def test_the_default_is_chosen_for_each_sample(rng):
    x = np.ceil(8 * rng.weibull(1.5, (4, 30)))
    after = np.maximum(x - np.array([[1], [3], [3], [1]]), 0)
    xi = np.array([1, 1, -0.5, -0.5])
    methods = ["paper", "likelihood", "paper", "paper"]
    expected = [
        ior.fit(x[i], after=after[i], family=iorjax.Family(xi[i]), method=methods[i]).cdf(AGES)
        for i in range(4)
    ]
    expected[2] *= np.nan  # its cells overlap, and the likelihood does not take its ξ
    some = [0, 1, 3]
    batch = ior.fit(x[some], after=after[some], family=iorjax.Family(xi[some]), axis=1)
    assert_allclose(batch.cdf(AGES), np.array(expected)[some])

    def shares(x):
        return iorjax.fit(x, after=after, family=iorjax.Family(xi)).cdf(AGES)

    found, pull_back = jax.vjp(jax.jit(shares), np.float32(x))
    assert_allclose(found, expected, atol=2e-4)
    assert np.isfinite(pull_back(np.ones_like(found))[0][np.array(some)]).all()


@pytest.mark.extra
def test_weights_act_as_counts_beside_cells(rng):
    data = draw(rng, cells=True)
    counts = np.ceil(data.pop("weights"))
    options = {"family": iorjax.Family(XI), "method": "likelihood", "axis": 1}
    counted = ior.fit(**data, counts=counts, **options)
    weighted = ior.fit(**data, weights=counts / 7, **options)
    assert_allclose(weighted.cdf(AGES), counted.cdf(AGES), atol=1e-8)
    for i, ends in enumerate(data["x"]):  # inside a cell, the spread failures differ
        seen = ends[(counts[i] > 0) & data["event"][i]]
        assert_allclose(weighted.ecdf(seen)[i], counted.ecdf(seen)[i], atol=1e-5)


@pytest.mark.parametrize("rounding", ["up", "down", "nearest"])
@pytest.mark.extra
def test_rounded_times_are_cells(rng, rounding):
    below = {"up": 1, "down": 0, "nearest": 0.5}[rounding]
    x = np.ceil(6 * rng.weibull(2, 80))
    options = {"event": x < 9, "method": "likelihood"}
    x = np.where(x < 9, x, 12)
    expected = ior.fit(x + (1 - below) * (x < 9), after=x - below, **options).cdf(AGES)
    assert_allclose(ior.fit(x, step=1, rounding=rounding, **options).cdf(AGES), expected, atol=1e-7)


def best_atom_and_rate(x, log_risk, xi):
    """The baseline's best odds at age 0 and its best rate, if it has only one."""
    law, risk = stats.genpareto(xi), np.exp(log_risk)

    def loss(logs):
        atom, rate = np.exp(logs)
        later = np.log(risk * rate) + law.logpdf(risk * (atom + rate * x))
        return -np.where(x == 0, law.logcdf(risk * atom), later).sum()

    return np.exp(optimize.minimize(loss, [0, 0], method="Nelder-Mead", tol=1e-10).x)


@pytest.mark.parametrize("layer", [ior, *extra(iorjax)], ids=["numpy", "core"])
@pytest.mark.parametrize("family", ["dor", *extra("dhr")])
@pytest.mark.parametrize("kind", ["exact", "risks", *extra("cells")])
def test_failures_at_age_zero_are_an_atom_in_a_decreasing_class(layer, family, kind):
    x = np.array([0, 0, 0, 4, 5, 5.5, 6, 6.5])  # the later ones wear out, and so pool into one rate
    log_risk = np.sin(np.arange(8.0)) / 2 * (kind == "risks")
    extras = {"exact": {}, "risks": {"log_risk": log_risk}, "cells": {"after": x}}[kind]
    estimate = layer.fit(x, family=family, method="likelihood", **extras)
    xi = int(family == "dor")
    atom, rate = best_atom_and_rate(x, log_risk, xi)
    ages = np.array([0.0, 2, 6])
    assert_allclose(estimate.cdf(ages), stats.genpareto(xi).cdf(atom + rate * ages), rtol=1e-4)
    assert estimate.ppf(0.2) == 0


@pytest.mark.parametrize("options", [{"start": 1}, *extra({"family": iorjax.Family(-0.5)})])
def test_overlapping_cells_never_fall_back_on_the_papers_estimate(options):
    cells = {"x": np.array([3.0, 4, 6, 7]), "after": np.array([1.0, 2, 3, 5])} | options
    with pytest.raises(ValueError, match=r"overlap.*method='paper'"):
        ior.fit(**cells).cdf(4)
    assert 0 < ior.fit(**cells, method="paper").cdf(4) < 1
    assert np.isnan(iorjax.fit(**cells).cdf(4.0))
