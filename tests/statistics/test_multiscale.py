import csv
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import iorjax
import iorjax.numpy as ior
from iorjax._statistics.multiscale import Multiscale
from tests.helpers import ROOT, extra, margin, reference_table
from tests.oracle import multiscale_knots

WORKED = [
    ([1, 10, 11, 12], [0, 0, 3.14740154]),
    ([1, 2, 3, 4, 50, 60], [0.97230641, 2.42516408, 0.88581258]),
    ([3, 5, 7, 18, 43, 85, 91, 98, 100, 130, 230, 487], [2.31630220, 2.97636305, 2.70914156]),
]


def test_worked_examples():
    for x, values in WORKED:
        found = [ior.multiscale_statistic(x, family=family) for family in ("ior", "ihr", "dhr")]
        assert_allclose(found, values, atol=1e-8)
    x, event = [1, 2, 3, 4, 5, 6, 100, 100], [1, 1, 0, 1, 1, 1, 0, 0]
    assert ior.multiscale_statistic(x, event=event) == pytest.approx(1.67080921, abs=1e-8)


def test_knots():
    assert multiscale_knots(100) == [0, 2, 4, 8, 15, 22, 31, 40, 50, 60, 69, 78, 85, 92, 96, 100]
    sizes = np.r_[4:600, 10**6 + 1, 2**24].astype(np.int32)
    for m, knots in zip(sizes, Multiscale.knots.knots(sizes, np).T, strict=True):
        assert np.unique(knots).tolist() == multiscale_knots(int(m))


@given(st.integers(0, 2**32), st.integers(4, 80), st.sampled_from(["ior", "ihr", "dhr"]))
def test_a_transform_into_the_family_never_raises_it(seed, n, family):
    """The proof of the level. The transform is concave, or convex for a decreasing family."""
    rng = np.random.default_rng(seed)
    x, trim = np.sort(rng.pareto(1, n)), rng.integers(n - 3)
    slopes = np.exp(np.cumsum(rng.exponential(size=n) * (rng.random(n) < rng.random() ** 2)) / 4)
    bent = np.cumsum(np.diff(x, prepend=0) * (slopes if family == "dhr" else 1 / slopes))
    before, after = (ior.multiscale_statistic(a, trim=trim, family=family) for a in (x, bent))
    assert after <= before + 1e-7


def test_null_quantiles_match_the_reference():
    for row in reference_table("multiscale_null.csv"):
        null = ior.null_distribution(row["n"], 10**5, statistic="multiscale", rng=0)
        for column, level in (("q90", 0.1), ("q95", 0.05), ("q99", 0.01)):
            assert np.mean(null > row[column]) == pytest.approx(
                level, abs=margin(level, 10**5, 4e5)
            )


@pytest.mark.parametrize(
    "name",
    [
        "Weibull",
        "Lomax",
        *extra("LogLogistic", "BetaPrime", "BirnbaumSaunders", "SplicedLogLogistic"),
    ],
)
@pytest.mark.usual("Weibull")
def test_power_matches_the_reference(name):
    with (ROOT / "tests/data/multiscale_power.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["distribution"].startswith(name)]
    assert rows
    for row in rows:
        shapes = map(float, re.findall(r"[\d.]+", row["distribution"]))
        law = (scipy.stats.lomax if name == "Lomax" else getattr(ior.distributions, name))(*shapes)
        found = ior.power(law, int(row["n"]), statistic="multiscale", significance=0.1, rng=0)
        assert abs(found.power - float(row["multiscale"])) <= 4 * found.stderr * 1.25**0.5 + 1e-3


@pytest.mark.parametrize("options", [{"trim": 3}, *extra({"family": "dhr"})], ids=str)
def test_the_null_from_knots_is_that_of_whole_samples(rng, options):
    x = rng.pareto(1, (5000, 40)) if "trim" in options else rng.exponential(size=(5000, 40))
    null = ior.null_distribution(40, 10**5, statistic="multiscale", rng=0, **options)
    assert scipy.stats.ks_2samp(ior.multiscale_statistic(x, axis=1, **options), null).pvalue > 1e-3


def test_progressive_censoring_is_exact(rng):
    x = np.sort(rng.pareto(1, (4000, 30)))
    x[:, 5:] = np.hstack([x[:, [4] * 12], rng.permuted(x[:, 5:], axis=1)[:, 12:]])
    event = (np.arange(30) < 5) | (np.arange(30) >= 17)
    null = ior.null_distribution(30, 10**5, statistic="multiscale", event=event, rng=0)
    assert (
        scipy.stats.ks_2samp(ior.multiscale_statistic(x, event=event, axis=1), null).pvalue > 1e-3
    )


@pytest.mark.extra
def test_a_long_null_is_right_in_float32():
    options = {"statistic": "multiscale", "rng": 0}
    single, double = (
        ior.null_distribution(10**7, dtype=d, **options) for d in ("float32", "float64")
    )
    assert np.mean(abs(single - double) > 0.05) < 1e-3


@pytest.mark.extra
def test_survivors_are_evidence(key):
    x, event = np.r_[1:6, [1000] * 95], np.arange(100) < 5
    kt = ior.ior_test(x, event=event, rng=0)
    assert kt.pvalue == 1
    assert "after the last failure" in kt.notes[0]
    assert ior.ior_test(x, event=event, statistic="multiscale", rng=0).pvalue < 0.001
    assert iorjax.ior_test(key, x, event=event, statistic="multiscale").pvalue < 0.001


@pytest.mark.extra
def test_the_core_under_jit(key):
    def curve(a):
        law = iorjax.distributions.Weibull(a)
        return iorjax.power(key, law, 100, statistic="multiscale", significance=0.1)

    assert_allclose(jax.jit(curve)(jnp.array([0.5, 0.7])).power, [0.992, 0.317], atol=0.02)


@pytest.mark.extra
def test_sample_size_and_the_bound(rng):
    law = ior.distributions.Weibull(0.5)
    assert 35 < ior.sample_size(law, 0.879, statistic="multiscale", significance=0.1, rng=0) < 60
    bound = ior.tail_index_bound(rng.pareto(0.5, 2000), statistic="multiscale", rng=0)
    assert 1.5 < bound.lower <= 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ior.multiscale_statistic([1, 2, 3]), "too few failures.*3.*needs 4"),
        (lambda: ior.ior_test([1, 2, 3, 3], event=[1, 1, 1, 0], statistic="multiscale"), "too few"),
        (lambda: ior.violations([1, 2, 3, 4], trim=1), "too few failures"),
        (lambda: ior.null_distribution(3, statistic="multiscale"), "too few failures"),
        (lambda: iorjax.multiscale_statistic([1, 2, 3]), "too few failures"),
        (
            lambda: ior.ior_test(range(9), statistic="multiscale", norm=2),
            "norm=2.0 is not an option",
        ),
        (lambda: ior.power(None, 9, statistic="multiscale", against="unconstrained"), "against="),
    ],
)
def test_errors_name_the_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
