import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import genpareto

import iorjax
import iorjax.numpy as ior
from benchmarks.levels import ROUNDINGS
from tests.helpers import extra, margin
from tests.oracle import awkward_samples, random_events, reference_quantile


def spread_by_the_rules(x, xi, rounding):
    x, n = np.sort(x), len(x)
    values, first, counts = np.unique(x, return_index=True, return_counts=True)
    gaps = np.diff(values)
    share = {"up": 1, "down": 0}.get(rounding, 0.5)
    low, high = values - share * np.r_[gaps[0], gaps], values + (1 - share) * np.r_[gaps, gaps[-1]]
    if values[0] > 0 or rounding:
        low[0] = max(low[0], 0)
    for start, count, a, b in zip(first, counts, low, high, strict=True):
        if count > 1:
            ranks = [start + 0.5, *range(start + 1, start + count + 1), start + count + 0.5]
            places = np.array([reference_quantile(xi, j / (n + 1)) for j in ranks])
            x[start : start + count] = np.interp(places[1:-1], places[[0, -1]], [a, b])
    return x - (low[0] if values[0] == 0 and counts[0] > 1 else 0)


@pytest.mark.parametrize("rounding", [None, "nearest", "up", "down"])
@pytest.mark.parametrize("xi", [1, 0])
def test_the_rules(rng, x64, xi, rounding):
    x = awkward_samples(rng, 40, 15)
    found = np.asarray(iorjax.spread_ties(x, rounding=rounding, family=iorjax.Family(xi)))
    in_order = np.take_along_axis(found, np.argsort(x, stable=True), 1)
    assert_allclose(in_order, [spread_by_the_rules(row, xi, rounding) for row in x], atol=1e-12)


@pytest.mark.parametrize("family", ["ior", "dhr"])
def test_order_and_numbers_at_risk_stay(rng, x64, family):
    x = awkward_samples(rng, 200, 15)
    event = random_events(rng, x)
    found = np.asarray(iorjax.spread_ties(x, event=event, family=family))
    in_order = np.take_along_axis(found, np.lexsort((~event, x)), 1)
    assert (np.diff(in_order, prepend=0) >= -1e-12).all()
    untied = rng.exponential(size=x.shape)
    assert_array_equal(iorjax.spread_ties(untied, event=event, family=family), untied)


def test_a_cell_that_observation_cuts_short_becomes_an_atom():
    x, event = jnp.array([1.0, 2, 3, 3, 3, 3]), jnp.array([1, 1, 1, 1, 0, 0])
    assert_array_equal(iorjax.spread_ties(x, event=event), [1, 2, 2.5, 2.5, 3, 3])


def test_a_decreasing_family_keeps_zeros_and_closes_the_gap_after_them():
    spread = iorjax.spread_ties(jnp.array([0.0, 0, 1, 1, 2, 5]), family="dhr")
    assert_array_equal(spread[jnp.array([0, 1, 4, 5])], [0, 0, 1.5, 4.5])
    assert 0 < spread[2] < spread[3] < 1


@pytest.mark.extra
def test_a_large_offset_costs_the_float32_test_nothing(rng, key):
    x = 2.0**22 + np.round(rng.pareto(1, 2000) * 3)
    single = iorjax.family_test(key, x.astype(np.float32), "ior", n_resamples=1).statistic
    assert single == pytest.approx(ior.ior_test(x, n_resamples=1).statistic, abs=1e-5)


@pytest.mark.parametrize("family", ["ior", "dhr", *extra("dor", "ihr")])
@pytest.mark.extra
def test_rounded_data_hold_the_level(rng, family):
    laws = [genpareto(int(family[1] == "o"))] + [genpareto(0)] * (family == "ior")
    for law in laws:
        for kind, rounder in ROUNDINGS.items():
            x = rounder(law.rvs((500, 1000), random_state=rng), 0.1)
            for statistic in ("kt", "ks"):
                p = ior.family_test(x, family, statistic=statistic, axis=1, rng=1).pvalue
                assert np.mean(p <= 0.1) <= 0.1 + margin(0.1, 500), (kind, statistic)


def test_kept_ties_are_read_as_evidence(rng):
    x = np.round(rng.exponential(size=(500, 1000)), 1)
    assert (ior.ior_test(x, ties="keep", axis=1, rng=1).pvalue <= 0.1).mean() > 0.9
