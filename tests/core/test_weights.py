"""Whole weights are repeated rows, a weight of 0 is no row, and the rest is smooth."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

import iorjax
import iorjax.numpy as ior
from iorjax._arrays.power_sums import power_sum

AGES, SHARES = np.array([0.0, 0.3, 0.7, 1.0, 1.6, 2.5]), np.array([0.1, 0.3, 0.6])
DESIGNS = {
    "complete": {},
    "censored, trimmed, dhr": {"event": True, "trim": 4, "family": "dhr"},
    "late entry": {"event": True, "entry": True, "family": iorjax.Family(2.0)},
    "a start, ihr": {"start": 0.2, "trim": 3, "family": "ihr"},
}


def columns(rng, design, n=14, samples=40):
    """Times with ties and zeros, and whole weights of which some are 0 and some large."""
    x = np.round(rng.weibull(1.2, (samples, n)), 1)
    data = {"x": x, "weights": rng.choice([0, 1, 1, 2, 3, 40], x.shape).astype(float)}
    if design.get("event"):
        data["event"] = rng.random(x.shape) < 0.75
    if design.get("entry"):
        data["entry"] = np.round(x * rng.random(x.shape) ** 3, 2)
    return data, {k: v for k, v in design.items() if k not in data}


def readings(layer, x, **options):
    distances = [layer.kt_statistic(x, norm=p, **options) for p in (np.inf, 2.5)]
    distances += [layer.ks_statistic(x, norm=p, **options) for p in (np.inf, 2.5)]
    distances.append(layer.ks_statistic(x, against="unconstrained", **options))
    fit, free = (
        layer.fit(x, constrained=flag, method="paper", **options) for flag in (True, False)
    )
    curves = (
        fit.cdf(AGES),
        fit.ecdf(AGES),
        fit.hazard(AGES + 0.01),
        free.cdf(AGES),
        fit.ppf(SHARES + 1e-4),
    )
    transform = layer.ttt(x, **options)[..., -1]
    return [*distances, transform, *curves, fit.smooth().cdf(AGES), fit.start]


@pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
@pytest.mark.extra
def test_whole_weights_are_repeated_rows(rng, design):
    data, options = columns(rng, design)
    compared = 0
    for own in ({k: v[i] for k, v in data.items()} for i in range(len(data["x"]))):
        copies = own["weights"].astype(int)
        repeated = {k: np.repeat(v, copies) for k, v in own.items() if k != "weights"}
        try:
            expected = readings(ior, **repeated, **options)
        except ValueError:  # too few failures
            continue
        own["x"] = np.where(copies > 0, own["x"], np.nan)
        for found, wanted in zip(readings(ior, **own, **options), expected, strict=True):
            assert_allclose(found, wanted, rtol=1e-7, atol=1e-9)
        compared += 1
    assert compared > 25


@pytest.mark.extra
def test_the_core_masks_rows_whatever_they_hold(rng):
    data, options = columns(rng, DESIGNS["late entry"] | {"trim": 2}, n=40, samples=9)
    counts, masked = data.pop("weights"), {}
    for name, values in data.items():
        masked[name] = np.where(counts > 0, values, rng.choice([np.nan, -1, np.inf], counts.shape))

    def results(layer, **arguments):
        return layer.ks_statistic(**arguments), layer.fit(**arguments).ecdf(AGES + 0.01)

    expected = results(ior, counts=counts, axis=1, **data, **options)
    for found, wanted in zip(
        results(iorjax, weights=counts, **masked, **options), expected, strict=True
    ):
        assert_allclose(found, wanted, atol=2e-5)


@pytest.mark.extra
def test_the_transform_has_a_point_for_each_row():
    x, weights = np.array([12.0, 1, 11, 5, 10]), np.array([2, 1, 3, 0, 1])
    expected = ior.ttt(np.repeat(x, weights))[[0, 1, 2, 5, 7]]
    assert_allclose(ior.ttt(x, weights=weights), expected)
    assert_allclose(iorjax.ttt(x, weights=weights), [*expected, expected[-1]], rtol=1e-6)
    estimate = ior.fit(x, weights=weights)
    assert_allclose(estimate.knots, [0, 1, 10, 11, 12])
    assert_allclose(estimate.probabilities, np.array([0, 1, 2, 5, 7]) / 7)
    assert_allclose(
        ior.kt_statistic(x, weights=weights, counts=[2] * 5),
        ior.kt_statistic(x, counts=2 * weights),
    )


def test_small_weights_count_through_their_ratios_alone(rng):
    x, weights = np.sort(rng.pareto(0.7, 50)), rng.dirichlet(np.full(50, 0.3))
    # KT from its definition, for the transform of the weighted empirical distribution.
    p = np.append(0, np.cumsum(weights))
    heights = np.append(0, np.cumsum(np.cumsum(weights[::-1])[::-1] ** 2 * np.diff(x, prepend=0)))
    expected = np.max(p - ior.convex_minorant(heights, p).values)
    scales = np.array([[1], [1e-3], [1e-20]])
    assert_allclose(ior.kt_statistic(x, weights=weights * scales, axis=1), expected, rtol=1e-7)
    assert_allclose(iorjax.kt_statistic(x, weights=weights * scales), expected, rtol=1e-4)


@pytest.mark.extra
def test_neither_the_order_nor_the_sum_of_small_weights_matters(rng):
    entry = rng.uniform(0, 2, 64)
    data = {"x": np.ceil(5 * (entry + rng.exponential(size=64))) / 5, "entry": entry}
    for weights in (rng.dirichlet(np.ones(64)), np.full(64, 1 / 64)):
        expected = readings(ior, **data, weights=weights)
        found = readings(ior, **{k: v[::-1] for k, v in data.items()}, weights=weights[::-1] / 3)
        assert_allclose(np.hstack(found), np.hstack(expected), rtol=1e-9)


FUNCTIONS = {
    "kt": iorjax.kt_statistic,
    "fit": lambda x, **options: iorjax.fit(x, **options).cdf(0.8),
    "ks, censored": partial(iorjax.ks_statistic, event=np.arange(12) % 4 > 0, family="dhr", norm=2),
    "ttt, late entry": lambda x, **options: iorjax.ttt(x, entry=x / 9, start=0.1, **options)[5],
    "modified ks": partial(iorjax.ks_statistic, against="unconstrained"),
}


@pytest.mark.parametrize("function", FUNCTIONS.values(), ids=FUNCTIONS)
@pytest.mark.extra
@pytest.mark.unoptimised
def test_derivatives_match_finite_differences(rng, x64, function):
    x, h = rng.pareto(0.8, 12), 1e-7
    of = jax.jit(jax.value_and_grad(lambda x, w: function(x, weights=w), (0, 1)))
    for weights in (np.ones(12), 3 * rng.random(12), np.r_[0, 0, rng.random(10)]):
        times = np.where(weights > 0, x, np.nan)
        found = of(times, weights)[1]
        for i, unit in enumerate(h * np.eye(12)):
            by_time = of(times + unit, weights)[0] - of(times - unit, weights)[0]
            by_weight = of(times, weights + unit)[0] - of(times, weights - unit)[0]
            expected = np.array([by_time, by_weight if weights[i] else 0]) / (2 * h)
            assert_allclose([found[0][i], found[1][i]], expected, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("power", [1.0, 2.5, 30.0, -1.0, -2.0, 0.0])
def test_power_sums(x64, power):
    count = np.array([0, 1, 5, 16, 17, 1000])
    expected = [np.sum((0.02 + np.arange(k) / 1000) ** power) for k in count]
    found = power_sum(jnp.full(6, 0.02), jnp.full(6, 1e-3), jnp.asarray(count, float), power)
    assert_allclose(found, expected, rtol=1e-5 if power > 10 else 1e-9)


def test_bad_weights_and_what_cannot_take_them(key):
    x, ones = np.array([1.0, 2, 4, 9]), np.ones(4)
    weights = np.array([[1, 1, 1, 1], [1, -1, 1, 1], [1, np.nan, 1, 1], [1, np.inf, 1, 1], [0] * 4])
    assert np.isnan(iorjax.kt_statistic(x, weights=weights)).tolist() == [False] + [True] * 4
    for row in weights[1:4]:
        with pytest.raises(ValueError, match=r"row 1 .* of weights is .*finite number from 0 up"):
            ior.fit(x, weights=row)
    refusing = [ior.ior_test, ior.confidence_band, ior.violations, ior.tail_index_bound]
    for function in (
        *refusing,
        partial(iorjax.ior_test, key),
        partial(iorjax.confidence_band, key),
    ):
        with pytest.raises(ValueError, match=r"take no weights.*counts="):
            function(x, weights=ones)
    for layer in (iorjax, ior):
        with pytest.raises(ValueError, match="weights cannot go with rounding"):
            layer.fit(x, weights=ones, step=1)
        with pytest.raises(ValueError, match="needs norm=inf"):
            layer.ks_statistic(x, weights=ones, norm=2, against="unconstrained")
    with pytest.raises(ValueError, match="cannot go with weights"):
        ior.ttt(x, weights=ones, origin="min")


@pytest.mark.parametrize("increasing", [True, False])
@pytest.mark.usual("cpu-True")
def test_a_weight_of_zero_masks_a_value_in_a_regression(x64, either_path, rng, increasing):
    weights = rng.random((30, 40)) * (rng.random((30, 40)) < 0.6)
    weights[0, 5:] = weights[1, :30] = weights[2] = 0
    y = np.where(
        weights > 0, rng.normal(size=weights.shape), rng.choice([np.nan, np.inf, 1e300], 40)
    )

    def regression(y, weights):
        return iorjax.isotonic_regression(y, weights, increasing=increasing)

    found = np.asarray(regression(y, weights))
    assert np.isnan(found[2]).all()
    for row in (0, 1, *range(3, 30)):
        kept = weights[row] > 0
        options = {"weights": weights[row, kept], "increasing": increasing}
        expected = scipy.optimize.isotonic_regression(y[row, kept], **options).x
        assert_allclose(found[row, kept], expected, atol=1e-12)
        assert np.isin(found[row], found[row, kept]).all()
    gradients = jax.grad(lambda *row: jnp.sum(regression(*row) ** 2), (0, 1))(y[3:], weights[3:])
    for gradient in map(np.asarray, gradients):
        assert np.isfinite(gradient).all()
        assert (gradient[weights[3:] == 0] == 0).all()
        assert gradient.any()
