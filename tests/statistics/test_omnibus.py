import csv
import re

import jax
import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import iorjax
import iorjax.numpy as ior
from benchmarks.trimming import defective
from iorjax._statistics.omnibus import Omnibus
from tests import oracle
from tests.helpers import ROOT, extra, margin, reference_table

OMNIBUS = {"statistic": "omnibus", "rng": 0}
WORKED = [
    ([1, 10, 11, 12], [2.84220392, 2.91246187, 4.60114748, 2.98184545]),
    ([1, 2, 3, 4, 50, 60], [3.28713337, 5.61802169, 3.02923230, 6.92826217]),
    (
        [3, 5, 7, 18, 43, 85, 91, 98, 100, 130, 230, 487],
        [3.28448232, 3.93031400, 3.49457885, 8.85040699],
    ),
]
# Ten slow failures among the last units, after 1600 quick ones.
LATE_DROP = {
    "x": np.r_[1:1601, 1600, 1700:2601:100, 2600],
    "event": np.r_[[1] * 1600, 0, [1] * 10, 0],
    "counts": np.r_[[1] * 1600, 2500, [1] * 10, 100],
}


def test_worked_examples():
    families = "ior", "ihr", "dhr", iorjax.Family(-1.0)
    for x, values in WORKED:
        assert_allclose([ior.omnibus_statistic(x, family=f) for f in families], values, atol=1e-8)
    x, event = [1, 2, 3, 4, 5, 6, 100, 100], [1, 1, 0, 1, 1, 1, 0, 0]
    assert ior.omnibus_statistic(x, event=event) == pytest.approx(3.79672922, abs=1e-8)


def test_knots():
    assert set(oracle.omnibus_knots(100)) - set(oracle.multiscale_knots(100)) == {1, 98, 99}
    assert len(oracle.omnibus_triples(100)) == 125
    for m in [*range(4, 500), 1719, 3000, 3001, 10**6 + 1, 2**24 + 1]:
        knots = Omnibus(("omnibus",)).sized(m).knots.knots(np.int32(m), np)[:, 0]
        expected = oracle.omnibus_knots(m)
        assert knots.tolist() == expected + [m] * (len(knots) - len(expected))


@pytest.mark.parametrize(("censored", "increasing"), [(True, True), *extra((False, False))])
@pytest.mark.usual("cpu")
@pytest.mark.unoptimised
def test_against_the_definition_in_both_precisions(either_path, rng, x64, censored, increasing):
    x, xi = rng.weibull(0.7, (6, 45)).astype(np.float32), np.array([-1.0, 0, 1, 1, 3, 20])
    event = rng.random(x.shape) < (0.7 if censored else 1)
    samples = [oracle.Oracle(a, e, 2, int(k)) for a, e, k in zip(x, event, xi, strict=True)]
    expected = [
        oracle.omnibus(*(one.evened() if censored else one.rows()), one.xi, increasing)
        for one in samples
    ]
    options = {"event": event if censored else None, "family": iorjax.Family(xi, increasing)}
    for dtype, tolerance in ((float, 1e-9), (np.float32, 1e-4)):
        found = iorjax.omnibus_statistic(x.astype(dtype), trim=2, **options)
        assert_allclose(found, expected, rtol=tolerance)


@pytest.mark.extra
def test_a_long_sample_matches_the_definition_in_float32(rng):
    x = np.sort(rng.pareto(1, 10**5).astype(np.float32))
    expected = oracle.omnibus(np.arange(1e5, 0, -1), np.diff(x.astype(float), prepend=0), 1, True)
    assert ior.omnibus_statistic(x) == pytest.approx(expected, rel=1e-8)
    assert iorjax.omnibus_statistic(x) == pytest.approx(expected, abs=2e-3)


@pytest.mark.extra
@pytest.mark.parametrize("n", [100, 10**6])
def test_the_null_is_right_in_float32_up_to_the_largest_xi(n):
    family = iorjax.Family(np.array([-1.0, 1, 20]))
    single, double = (
        ior.null_distribution(n, 3000, dtype=dtype, family=family, **OMNIBUS)
        for dtype in ("float32", "float64")
    )
    assert np.isfinite(single).all()
    assert np.mean(abs(single - double) > 0.05) < 2e-3


@pytest.mark.extra
@pytest.mark.unoptimised
def test_gradients_match_finite_differences(either_path, rng, x64):
    x, way = rng.weibull(0.5, (2, 12)), rng.normal(size=(2, 12))

    def value(x, xi):
        return iorjax.omnibus_statistic(x, event=np.arange(12) % 4 > 0, family=iorjax.Family(xi))

    values = jax.jit(jax.vmap(jax.value_and_grad(value, (0, 1)), (0, None)))
    for xi in (0.5, -0.5):
        by_x, by_xi = values(x, xi)[1]
        up, down = (values(x * (1 + h * way), xi + h)[0] for h in (1e-6, -1e-6))
        assert_allclose(np.sum(by_x * x * way, 1) + by_xi, (up - down) / 2e-6, rtol=1e-5)


def test_kept_ties_are_all_the_evidence_or_none():
    assert ior.omnibus_statistic([0, 1, 2, 3, 4]) == np.inf
    assert np.isfinite(ior.omnibus_statistic([1, 2, 3, 4, 4]))
    assert ior.omnibus_statistic([1, 2, 3, 4, 4], family="dhr") == np.inf


@given(st.integers(0, 2**32), st.integers(4, 80), st.sampled_from([-1.0, 0.0, 2.0]), st.booleans())
def test_a_transform_into_the_family_never_raises_it(seed, n, xi, increasing):
    """The proof of the level. The transform is concave, or convex for a decreasing family."""
    rng = np.random.default_rng(seed)
    x, trim = np.sort(scipy.stats.genpareto(xi).rvs(n, rng)), rng.integers(n - 3)
    slopes = np.exp(np.cumsum(rng.exponential(size=n) * (rng.random(n) < rng.random() ** 2)) / 8)
    bent = np.cumsum(np.diff(x, prepend=0) * (1 / slopes if increasing else slopes))
    options = {"trim": trim, "family": iorjax.Family(xi, increasing)}
    before, after = (ior.omnibus_statistic(a, **options) for a in (x, bent))
    assert after <= before + 1e-7


@pytest.mark.extra
def test_a_lone_failure_that_was_rounded_to_zero_is_no_evidence(rng):
    days = iorjax.datasets.load("coal").times  # whose smallest are 0, 1 and 1
    assert ior.omnibus_statistic(days) == np.inf
    assert ior.ior_test(days, statistic="omnibus", rng=0).pvalue > 0.1
    x = np.floor(100 * rng.pareto(1, (2000, 100)))  # over a third of these have one zero
    for rounding in (None, "down"):
        result = ior.ior_test(x, statistic="omnibus", rounding=rounding, axis=1, rng=0)
        assert np.mean(result.pvalue <= 0.1) < 0.1 + margin(0.1, 2000)


def test_null_quantiles_match_the_reference():
    for row in reference_table("omnibus_null.csv"):
        null = ior.null_distribution(row["n"], 10**5, **OMNIBUS)
        for column, level in (("q90", 0.1), ("q95", 0.05), ("q99", 0.01)):
            assert abs(np.mean(null > row[column]) - level) < margin(level, 10**5, 4e5)


with (ROOT / "tests/data/omnibus_power.csv").open() as file:
    POWER = {row["distribution"]: float(row["omnibus"]) for row in csv.DictReader(file)}


@pytest.mark.parametrize("name", POWER)
@pytest.mark.usual("Weibull")
def test_power_matches_the_reference(name):
    kind, *shapes = re.split(r"[(), ]+", name.rstrip(")"))
    kind = getattr(ior.distributions, kind, scipy.stats.lomax)
    law = defective if "%" in name else kind(*map(float, shapes))
    found = ior.power(law, 100, significance=0.1, **OMNIBUS)
    assert abs(found.power - POWER[name]) <= 4 * found.stderr * 1.25**0.5 + 1e-3


@pytest.mark.extra
def test_it_sees_and_places_a_drop_among_the_last_failures():
    assert ior.ior_test(**LATE_DROP, statistic="multiscale", rng=0).pvalue > 0.3
    found = ior.violations(**LATE_DROP, **OMNIBUS)
    assert found.pvalue < 0.01
    assert "omnibus test" in repr(found)
    assert ((found.intervals[:, 0] <= 1600) & (found.intervals[:, 1] > 1600)).all()
    with pytest.raises(ValueError, match="'multiscale', 'omnibus'"):
        ior.violations(**LATE_DROP, statistic="kt")


@pytest.mark.extra
def test_sample_size_the_bound_and_the_core(rng, key):
    law = ior.distributions.Weibull(0.7)
    assert 85 < ior.sample_size(law, 0.305, significance=0.1, **OMNIBUS) < 115
    assert 1.5 < ior.tail_index_bound(rng.pareto(0.5, 2000), **OMNIBUS).lower <= 2
    law = iorjax.distributions.Weibull(0.7)
    found = jax.jit(lambda key: iorjax.power(key, law, 100, statistic="omnibus", significance=0.1))
    assert found(key).power == pytest.approx(0.305, abs=0.02)
