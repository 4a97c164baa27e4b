"""The share that fails of one cause, against exact arithmetic and Clopper and Pearson."""

import pickle
from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import iorjax
import iorjax.numpy as ior

AGES = np.arange(-1, 27) / 2
"""At and between the whole ages of the samples, and on both sides of them all."""


def curve_of(x, cause, layer=ior, **options):
    cause = np.asarray(cause)
    return layer.cumulative_incidence(x, event=cause == 1, competing=cause == 2, **options)


def brute_force(x, cause, entry, start, t, exact):
    """The estimate and its 90% bounds, a unit at a time, going backwards in fractions."""

    def in_order(causes):
        """Each failure's cause and number at risk, if at one age the causes come in this order."""
        steps = []
        for age in np.unique(x[(x > start) & (x <= t)]):
            at_risk = int(np.sum((entry < age) & (x >= age)))
            order = (1, 2, 0) if exact or age == x.max() else causes
            tied = enumerate(sorted(cause[x == age], key=order.index))
            steps += [(int(c == 1), at_risk - k) for k, c in tied if c]
        return steps

    still = int(np.sum((entry < t) & ((x > t) | ((x == t) & (cause == 0)))))

    def quantile(steps, level):
        mean = square = Fraction(0)
        for own, r in reversed(steps):
            b, bb = Fraction(1, r + 1), Fraction(2, (r + 1) * (r + 2))
            square = own * (bb + 2 * (b - bb) * mean) + (1 - 2 * b + bb) * square
            mean = own * b + (1 - b) * mean
        if mean in (0, 1):
            return float(mean)
        size = mean * (1 - mean) / (square - mean**2) - 1
        return stats.beta.ppf(level, float(mean * size), float((1 - mean) * size))

    estimate = Fraction(0)
    for own, r in reversed(in_order((2, 1, 0))):
        estimate = Fraction(own, r) + (1 - Fraction(1, r)) * estimate
    high = quantile([*in_order((2, 0, 1)), (1, still)], 0.95) if t > start else 0
    return float(estimate), quantile(in_order((1, 0, 2)), 0.05), high


@pytest.fixture
def samples(rng):
    """Four samples with ties of every kind, in which half of the units enter late."""
    x = rng.integers(1, 12, (4, 40)).astype(float)
    entry = np.where(np.arange(40) % 2, rng.integers(0, x), 0).astype(float)
    x[:, 0] = 12  # so that there is no gap
    cause = rng.integers(0, 3, x.shape)
    cause[:, 0] = [0, 1, 2, 0]
    return x, cause, entry


def expected(samples, start, exact=False):
    found = np.array(
        [[brute_force(*one, start, t, exact) for t in AGES] for one in zip(*samples, strict=True)]
    )
    found[np.ix_(samples[1][:, 0] == 0, AGES > 12, [0])] = np.nan
    return np.moveaxis(found, -1, 0)


def test_the_example_of_the_method():
    curve = curve_of(np.arange(1, 9), [1, 2, 0, 1, 2, 0, 1, 0])
    assert_allclose(curve.cdf([4.5, 7.5]), [0.275, 0.5])
    assert_allclose(curve.bounds([4.5, 7.5]), [[0.0345, 0.1093], [0.7044, 0.8907]], atol=5e-5)
    assert "by 8" in repr(curve)
    assert "0.5 (0.109" in repr(curve)


@pytest.mark.parametrize(("start", "exact"), [(0, False), (2, True), (3.5, False)])
def test_the_numpy_layer_against_brute_force(samples, start, exact):
    x, cause, entry = samples
    curve = curve_of(x, cause, entry=entry, start=start, exact_censoring=exact, axis=1)
    found = [curve.cdf(AGES), *curve.bounds(AGES, 0.9)]
    assert_allclose(found, expected(samples, start, exact), 1e-9)
    assert_array_equal(curve.start, [start] * 4)


def test_the_core_in_float32_under_jit_and_vmap(samples, either_path):
    def figures(x, cause, entry):
        curve = iorjax.cumulative_incidence(
            x, event=cause == 1, competing=cause // 2, entry=entry, start=2
        )
        return curve.cdf(AGES), *curve.bounds(AGES, 0.9)

    # A fifth sample is illegal, and spoils no other.
    x, cause, entry = (np.vstack([a, a[:1]]) for a in samples)
    cause[-1, 3] = 4
    found = np.array(jax.jit(jax.vmap(figures))(x, cause, entry))
    assert found.dtype == np.float32
    assert_allclose(found[:, :-1], expected(samples, 2), atol=3e-6)
    assert np.isnan(found[:, -1]).all()


def clopper_pearson(k, n):
    low = np.where(k > 0, stats.beta.ppf(0.025, np.maximum(k, 1), n - k + 1), 0)
    return k / n, low, np.where(k < n, stats.beta.ppf(0.975, k + 1, np.maximum(n - k, 1)), 1)


@pytest.mark.parametrize("causes", [[1, 2], [1], [2]])
@pytest.mark.parametrize("most", [5, 10**5])
def test_counts_with_no_censoring_give_clopper_and_pearson(rng, causes, most):
    x, cause, counts = rng.integers(0, 12, 30), rng.choice(causes, 30), rng.integers(0, most, 30)
    curve = curve_of(x, cause, counts=counts)
    ages = AGES[1:]
    failed = (x[None] <= ages[:, None]) @ (counts * (cause == 1))
    found = [curve.cdf(ages), *curve.bounds(ages)]
    assert_allclose(found, clopper_pearson(failed, counts.sum()), 1e-7)


def test_a_long_sample_in_float32(rng):
    n = 300_000
    x = rng.permutation(n).astype(np.float32) + 1
    cause = np.where(x % 50 == 0, 2, 1)
    curve = curve_of(x, cause, iorjax)
    ages = np.array([3, n / 2, n - 2, n], np.float32)
    found = [curve.cdf(ages), *curve.bounds(ages)]
    assert_allclose(found, clopper_pearson((ages - ages // 50).astype(float), n), 2e-5)
    assert repr(curve) == "CumulativeIncidence(0.98 between the ages 0 and 300000)"
    stored = pickle.dumps(curve)
    assert b"iorjax._" not in stored
    assert pickle.loads(stored).cdf(ages)[1] == found[0][1]


def test_one_early_entrant_does_not_decide_the_curve():
    x, cause, entry = [1, 5, 6, 7, 8], [1, 1, 2, 1, 0], [0, 2, 2, 2, 2]
    curve = curve_of(x, cause, entry=entry)
    assert (curve.start, curve.end) == (2, 8)
    assert_allclose(curve.cdf([1, 5, 8, 9]), [0, 0.25, 0.5, np.nan])
    assert "leaves out 1 earlier failure" in curve.notes[0]
    # Asked for, its failure leaves nobody at risk, and the later ages unknown.
    early = curve_of(x, cause, entry=entry, start=0)
    assert_allclose(early.cdf([1, 6]), [1, np.nan])
    assert_allclose(early.bounds(6), [0.025, 1])
    assert "leaves out 3 later failures" in early.notes[0]
    with pytest.raises(ValueError, match=r"a start, 1\.5, at which nobody was at risk"):
        curve_of(x, cause, entry=entry, start=1.5)


def test_an_entry_fills_the_gap_that_a_withdrawal_would_leave():
    for second_entry, share in [(2, 0.5), (2.5, np.nan)]:
        curve = curve_of([2, 4, 5], [0, 1, 0], entry=[0, second_entry, 3], start=0)
        assert_allclose(curve.cdf(4), share)


def test_missing_values_durations_and_pickles():
    x = np.array([1, 2, 3, 4], "m8[h]")
    causes = {"event": [1, 0, 0, 1], "competing": [0, 1, np.nan, 0]}
    assert np.isnan(ior.cumulative_incidence(x, **causes).bounds(x[0])).all()
    stored = pickle.dumps(ior.cumulative_incidence(x, **causes, nan_policy="omit"))
    assert b"iorjax._" not in stored
    assert_allclose(pickle.loads(stored).cdf(x), [1 / 3, 1 / 3, 1 / 3, 2 / 3])


def test_a_unit_fails_only_once():
    with pytest.raises(ValueError, match=r"row 1 .* of competing is true, and so is event"):
        ior.cumulative_incidence([1, 2], event=[1, 1], competing=[0, 1])
    with pytest.raises(ValueError, match=r"competing must be true/false"):
        ior.cumulative_incidence([1, 2], event=[1, 0], competing=[0, 2])
    curve = iorjax.cumulative_incidence(jnp.ones(2), event=jnp.ones(2), competing=jnp.arange(2))
    assert np.isnan(curve.cdf(1.0))
