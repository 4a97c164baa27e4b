"""Confidence bands as their users see them."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import iorjax.numpy as ior
from iorjax._runtime.driver import Driver
from tests.helpers import margin

COUNT = 1000
SHARES = np.array([1e-3, 0.02, 0.1, 0.5, 0.9, 0.98, 0.995, 0.9999])


def truth(law, ages):
    cdf, sf, pdf = law.cdf(ages), law.sf(ages), law.pdf(ages)
    return {"cdf": cdf, "sf": sf, "odds": cdf / sf, "hazard": pdf / sf, "odds_rate": pdf / sf**2}


def coverage(band, law):
    ages = law.ppf(SHARES)
    pairs = [(getattr(band, name)(ages), value) for name, value in truth(law, ages).items()]
    pairs.append((band.ppf(SHARES), ages))
    return np.all([(b.low <= value) & (value <= b.high) for b, value in pairs], axis=(0, 2)).mean()


@pytest.mark.parametrize("increasing", [True, False])
@pytest.mark.parametrize("xi", [-1, 0, 3])
def test_coverage_at_the_boundary_is_the_level_or_a_little_more(rng, xi, increasing):
    law, family = stats.genpareto(xi), ior.Family(xi, increasing)
    x, slack = law.rvs((60, COUNT), random_state=rng), margin(0.8, COUNT, 9999)
    for trim in (0, 20):
        band = ior.confidence_band(x, confidence_level=0.8, family=family, trim=trim, rng=rng)
        assert 0.8 - slack < coverage(band, law) < 0.84 + slack


@pytest.mark.parametrize("family", ["ihr", "dhr"])
def test_coverage_of_rounded_times(rng, family):
    law, least = stats.expon(scale=8), 0.8 - margin(0.8, COUNT, 9999)
    x, options = law.rvs((60, COUNT), random_state=rng), {"confidence_level": 0.8, "rng": 0}
    for times in (np.ceil(x), np.floor(x)):
        assert coverage(ior.confidence_band(times, family=family, **options), law) > least
    exact = ior.confidence_band(np.floor(x) + 1, family=family, ties="keep", **options)
    assert coverage(exact, law) < least


def test_coverage_when_a_study_ends_at_a_fixed_age(rng):
    law = stats.expon()
    x = law.rvs((60, COUNT), random_state=rng)
    band = ior.confidence_band(
        np.minimum(x, 0.3), event=x < 0.3, confidence_level=0.8, family="dhr", rng=0
    )
    assert abs(coverage(band, law) - 0.82) < 0.02 + margin(0.8, COUNT, 9999)


@pytest.mark.extra
def test_rounded_censoring_does_not_bias_a_large_sample():
    # The expected counts of 200,000 exponential lives and withdrawals, rounded down.
    ages = np.arange(8) / 4
    counts = np.round(1e5 * np.exp(-2 * ages) * -np.expm1(-0.5))
    x, event, counts = np.r_[ages, ages, 2], np.arange(17) < 8, np.r_[counts, counts, 3663]
    options = {"family": "dhr", "rounding": "down", "n_resamples": 99, "rng": 0}
    low, high = ior.confidence_band(x, event=event, counts=counts, **options).cdf(ages[1:])
    assert (low < -np.expm1(-ages[1:])).all()
    assert (high > -np.expm1(-ages[1:])).all()


@pytest.mark.extra
def test_the_width_beside_equal_local_levels(rng):
    rank, shares = np.arange(1, 101), SHARES[1:6]
    least = np.r_[0, stats.beta.ppf(0.002195272 / 2, rank, 101 - rank)]
    for law, expected in [
        (stats.fisk(1), [0.27, 0.55, 0.75, 0.54, 0.27]),
        (stats.weibull_min(2), [0.73, 0.89, 0.95, 0.98, 0.91]),
    ]:
        x, ages = law.rvs((100, COUNT), random_state=rng), law.ppf(shares)
        low, high = ior.confidence_band(x, rng=0).cdf(ages)
        free = (1 - least[::-1] - least)[(x[..., None] <= ages).sum(axis=0)]
        assert_allclose(np.nanmean(high - low, axis=0) / free.mean(axis=0), expected, atol=0.04)


@pytest.mark.parametrize("family", ["ihr", "dhr"])
def test_quantiles_invert_the_cdf_and_no_bound_is_0_1_or_infinity(rng, family):
    band = ior.confidence_band(rng.exponential(size=30), family=family, rng=0)
    early, late = band.ppf([0.3, 0.5, 0.7])
    assert_allclose([band.cdf(early).high, band.cdf(late).low], [[0.3, 0.5, 0.7]] * 2)
    assert_array_equal(band.cdf([-1, np.inf, np.nan]), [[0, 1, np.nan]] * 2)
    assert_array_equal(band.ppf([0, -0.1, 1.1]), [[0, np.nan, np.nan]] * 2)
    assert band.cdf(np.ones((2, 300))).low.shape == (2, 300)
    assert band.cdf([]).low.shape == (0,)
    if family == "ihr":  # everything may fail at the last time seen, and nothing before the first
        assert (band.cdf(50).high, band.hazard(50).high, band.hazard(1e-9).low) == (1, np.inf, 0)
        assert 0 < band.ppf(0.01).low < band.ppf(0.999).high < np.inf
    else:  # some may fail at once, and some never
        assert (band.hazard(0).high, band.hazard(50).low) == (np.inf, 0)
        assert (band.ppf(0.01).low, band.ppf(0.999).high) == (0, np.inf)


@pytest.mark.parametrize("units", [100, 10**9])
def test_survivors_of_the_last_failure_inform_the_band(units):
    def band(end):
        counts, event = [1] * 5 + [units - 5], [1] * 5 + [0]
        return ior.confidence_band(
            [1, 2, 3, 4, 5, end], event=event, counts=counts, family="dhr", rng=0
        )

    # Clopper and Pearson's bound at one age is a floor, and Bonferroni's for six knots a ceiling.
    low, high = band(1000).cdf(1000)
    assert stats.beta.isf(0.025, 6, units - 5) < high < stats.beta.isf(1e-4, 6, units - 5)
    assert stats.beta.ppf(1e-4, 5, units - 4) < low < stats.beta.ppf(0.025, 5, units - 4)
    assert band(5).cdf(1000).high > 5 * high


def test_an_atom_at_the_end():
    x, event = [1, 2, 3] + [4] * 97, [1] * 99 + [0]
    low, high = ior.confidence_band(x, event=event, family="ihr", ties="keep", rng=0).cdf([3, 4])
    assert high[0] < 0.15
    assert (low[1] > 0.9, high[1]) == (True, 1)


def test_an_empty_band_says_so(rng):
    x = np.c_[rng.weibull(0.3, 60), rng.weibull(2, 60)]
    band = ior.confidence_band(x[:, 0], family="ihr", rng=0)
    assert band.empty is True
    assert np.isnan([band.cdf(1), band.hazard(1), band.ppf(0.5)]).all()
    assert "no member of the family fits; use family=None" in repr(band)
    both = ior.confidence_band(x, family="ihr", rng=0)
    assert_array_equal(both.empty, [True, False])
    assert "fits 1 of them" in repr(both)


def test_a_batch_shares_calibrations_and_matches_its_samples(rng, monkeypatch):
    x = rng.weibull(2, (2, 60, 2))
    x[0, :10, 1], x[1, :, 1] = np.nan, np.nan
    lengths, run = [], Driver.run
    monkeypatch.setattr(Driver, "run", lambda *a: (lengths.append(a[1].rows), run(*a))[1])
    band = ior.confidence_band(x, axis=1, nan_policy="omit", family="ihr", rng=3)
    assert len(lengths) == 2
    ior.confidence_band(rng.random(4000), family="ihr")
    assert len(set(lengths)) == 1  # a replicate's arrays do not grow with the sample
    for i, j in [(0, 0), (0, 1), (1, 0)]:
        alone = ior.confidence_band(x[i, :, j], nan_policy="omit", family="ihr", rng=3)
        assert_allclose(np.array(band.ppf(0.5))[:, i, j], alone.ppf(0.5))
    assert np.isnan(band.ppf(0.5).low[1, 1])
    assert not band.empty.any()


def test_counts_origin_and_start(rng):
    x, counts = np.arange(1.0, 13), rng.integers(1, 5, 12)
    event, options = x % 3 > 0, {"family": "ihr", "rng": 0}
    band = ior.confidence_band(x.repeat(counts), event=event.repeat(counts), **options)
    counted = ior.confidence_band(x + 100, event=event, counts=counts, origin=100, **options)
    assert_allclose(counted.cdf(x + 100), band.cdf(x))
    late = ior.confidence_band(
        np.r_[50, x + 100], event=np.r_[1, event], counts=np.r_[1, counts], start=100, **options
    )
    assert_allclose(late.ppf(0.3), np.add(band.ppf(0.3), 100))
    assert (late.start, band.start) == (100, 0)
    assert "leaves out 1 earlier failure" in " ".join(late.notes)


def test_durations_seeds_and_pickles(rng):
    seconds = rng.permutation(5000)[:30] + 1
    band = ior.confidence_band(seconds.astype("m8[s]"), confidence_level=0.9, family="ihr")
    plain = ior.confidence_band(seconds, confidence_level=0.9, family="ihr", rng=band.seed)
    assert band.cdf(np.timedelta64(30, "m")) == plain.cdf(1800)
    with pytest.raises(TypeError, match="plain numbers"):
        plain.cdf(np.timedelta64(30, "m"))
    with pytest.raises(TypeError, match="duration"):
        band.ppf(np.timedelta64(1, "s"))
    assert b"iorjax._" not in pickle.dumps(band)
    assert b"iorjax.numpy._" not in pickle.dumps(band)
    assert repr(pickle.loads(pickle.dumps(band))) == repr(band)
    assert repr(band).startswith("90% confidence band for IHR\n  B1 life")
