"""Bounds that thin between failures, hold at one age, or come from single inspections."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import iorjax
import iorjax.numpy as ior
from benchmarks.narrow_bounds import draw
from tests.helpers import extra, margin

FANS = iorjax.datasets.load("genfan")
STAGGERED = {
    "x": [310, 740, 1000, 2000, 3000],
    "event": [1, 1, 0, 0, 0],
    "counts": [1, 1, 500, 200, 100],
}
AGES = np.array([2, 4, 6, 7, 8, 10, 12, 13, 14])
UNITS = np.array([400, 400, 400, 1, 300, 200, 100, 1, 10])
ONCE = {"x": AGES, "after": 0 * AGES, "event": UNITS == 1, "counts": UNITS}


def test_the_fans_step_comes_from_all_their_records():
    def high(**options):
        band = ior.confidence_band(FANS.times, event=FANS.event, family=None, rng=0, **options)
        return band.cdf([6000, 8000]).high

    assert (high() < [0.42, 0.52]).all()
    assert_allclose(high(ties="keep"), [0.38, 0.47], atol=0.012)


def test_exact_censored_times_do_not_narrow_coarse_failures():
    # Inspections at 1, 2, 4 and 12 found these failures, and the others left at exact ages.
    x = np.r_[np.repeat([1, 2, 4, 12], [5, 5, 5, 20]), np.linspace(0.37, 20, 60)]
    band = ior.confidence_band(x, event=np.arange(95) < 35, family=None, rng=0)
    assert band.cdf(5).high > ior.fit(x, event=np.arange(95) < 35).ecdf(12)


@pytest.mark.parametrize("family", ["ior", *extra("ihr", "dhr")])
def test_a_class_costs_little_where_units_thin_out(family):
    ages = np.linspace(100, 3000, 30)
    free, assumed = (ior.confidence_band(**STAGGERED, family=k, rng=0) for k in (None, family))
    assert free.cdf(2800).high == pytest.approx(0.051, abs=0.003)
    assert (np.diff(assumed.cdf(ages), axis=0) < 1.25 * np.diff(free.cdf(ages), axis=0)).all()


@pytest.mark.parametrize("name", ["uniform ages, 12 failures", "once, 100 units"])
@pytest.mark.extra
def test_coverage_and_width(rng, name):
    data, ages = draw(name, 200, rng)
    truth, widths = -np.expm1(-ages), []
    for family in (None, "ihr", "dhr"):
        band = ior.confidence_band(
            **data, family=family, confidence_level=0.8, n_resamples=199, rng=rng
        )
        low, high = band.cdf(ages)
        assert ((low <= truth) & (truth <= high)).all(axis=1).mean() > 0.8 - margin(
            0.8, 200, 199
        ) / 2
        widths.append(high - low)
    assert np.nanmedian(widths[1:] / widths[0], axis=1).max() < 1.1


def test_pointwise_bounds_of_a_complete_sample_are_clopper_and_pearsons():
    n = 1000
    band = ior.confidence_band(np.arange(1, n + 1), family=None, pointwise=True, n_resamples=1)
    failures = [0, 1, 17, 555, n]
    expected = [stats.binomtest(k, n).proportion_ci() for k in failures]
    assert_allclose(np.transpose(band.cdf(np.add(failures, 0.5))), expected, rtol=1e-7)
    low, high = band.ppf(0.1)  # the order statistics that bound a quantile
    assert stats.binom.cdf(low - 1, n, 0.1) <= 0.025 < stats.binom.cdf(low, n, 0.1)
    assert stats.binom.sf(high - 1, n, 0.1) <= 0.025 < stats.binom.sf(high - 2, n, 0.1)
    assert "pointwise" in repr(band)
    ended = ior.confidence_band([9, 9], event=[1, 0], counts=[1, 299], family=None, pointwise=True)
    assert_allclose(ended.cdf(9), stats.binomtest(1, 300).proportion_ci())
    with pytest.raises(ValueError, match="needs family=None"):
        ior.confidence_band([1, 2], pointwise=True)


def test_pointwise_bounds_under_censoring_are_the_beta_products(rng):
    x, event = rng.exponential(size=40), rng.random(40) < 0.6
    ages = np.quantile(x, [0.31, 0.62, 0.93])

    def quantile(at_risk, level):
        mean, square = np.prod(at_risk / (at_risk + 1)), np.prod(at_risk / (at_risk + 2))
        total = (mean - square) / (square - mean**2)
        return stats.beta.ppf(level, (1 - mean) * total, mean * total)

    expected = []
    for age in ages:
        at_risk = np.array([np.sum(x >= t) for t in x[event & (x <= age)]])
        expected.append(
            [quantile(at_risk, 0.025), quantile(np.append(at_risk, np.sum(x > age)), 0.975)]
        )
    band = ior.confidence_band(x, event=event, family=None, pointwise=True)
    assert_allclose(np.transpose(band.cdf(ages)), expected, rtol=1e-7)


def by_runs(failures, units, alpha=0.05):
    """The upper limit at each inspection, from every run in turn."""
    count, limits = len(units), np.ones(len(units))
    lengths = [2**k for k in range(count.bit_length())]
    for length in lengths:
        starts = range(0, count, max(length // 4, 1))
        for first in starts:
            k, n = failures[first:][:length].sum(), units[first:][:length].sum()
            limit = stats.beta.isf(alpha / 2 / len(lengths) / len(starts), k + 1, n - k)
            limits[: first + 1] = np.fmin(limits[: first + 1], limit)
    return limits


def test_single_inspections_get_the_runs_limits(rng):
    band = ior.confidence_band(**ONCE, family=None, rng=0)
    assert band.cdf(10).high == pytest.approx(0.024, abs=5e-4)
    assert "inspected once" in band.notes[0]
    ages, units = np.arange(1, 22), rng.integers(1, 30, 21)
    failures = rng.binomial(units, ages / 25)
    data = {"x": np.r_[ages, ages], "after": np.zeros(42), "event": np.arange(42) < 21}
    data["counts"] = np.r_[failures, units - failures]
    low, high = ior.confidence_band(**data, family=None, rng=0).cdf(ages)
    assert_allclose(high, by_runs(failures, units))
    assert_allclose(low, 1 - by_runs((units - failures)[::-1], units[::-1])[::-1], atol=1e-12)
    assumed = ior.confidence_band(**data, rng=0)
    assert (assumed.cdf(ages).high <= high + 1e-9).all()
    assert 0 < assumed.ppf(0.5).low < 12.5


@pytest.mark.parametrize("family", ["ior", *extra("dhr")])
def test_a_class_is_no_wider_at_the_inspections_own_ages(family):
    data = {"x": [1, 2, 3, 3, 4, 4], "event": [0, 0, 0, 1, 0, 1], "after": [0] * 6}
    data |= {"counts": [100, 100, 99, 1, 95, 5], "rng": 0}
    ages = [1, 2, 3, 4]
    free = ior.confidence_band(**data, family=None).cdf(ages)
    low, high = ior.confidence_band(**data, family=family).cdf(ages)
    assert np.all((low >= free.low * (1 - 1e-9)) & (high <= free.high * (1 + 1e-9)))


def test_survivors_that_were_watched_for_longer_are_not_single_inspections():
    data = {"x": [1, 1.5, 3], "after": [0, 0, 0], "event": [1, 1, 0], "counts": [20, 20, 60]}
    band = ior.confidence_band(**data, family=None, rng=0)
    assert not any("inspected once" in note for note in band.notes)
    assert band.cdf(3).low < 0.4 < band.cdf(3).high < 0.6


@pytest.mark.parametrize("options", [{"family": "ior"}, {"family": None, "pointwise": True}])
@pytest.mark.extra
@pytest.mark.unoptimised
def test_the_core_chooses_for_each_sample(key, rng, options):
    x, event = np.float32(rng.uniform(0, 2, (2, 40))), rng.random((2, 40)) < 0.4
    data = {"x": x, "event": event, "after": x * np.float32([[0], [0.9]])}
    ages = np.float32([0.4, 0.9, 1.5])
    found = jax.jit(lambda data: iorjax.confidence_band(key, **data, **options).cdf(ages))(data)
    expected = np.array(ior.confidence_band(**data, **options, axis=1, rng=0).cdf(ages))
    assert_allclose(np.array(found)[:, 0], expected[:, 0], atol=1e-4)
    assert_allclose(found, expected, atol=0.02)


@pytest.mark.parametrize(
    "data",
    [
        {"x": [20, 90, 700, 37000, 37000], "event": [1, 1, 1, 1, 0], "counts": [1, 1, 1, 1, 996]},
        {"x": [100, 200, 37000, 37000], "event": [1, 1, 1, 0], "counts": [1, 30, 1, 997]},
        {"x": np.r_[20, 90, 700, np.linspace(8e4, 1e5, 200)]},
    ],
    ids=["three early", "a tie", "among many"],
)
def test_early_failures_that_the_class_cannot_follow_get_a_note(data):
    assert "far from the data" in ior.fit(**data).notes[0]
