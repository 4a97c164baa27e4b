"""Estimates from intervals that overlap."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import iorjax
import iorjax.numpy as ior
from tests.helpers import temporary_bytes

AFTER = np.array([0, 0, 1, 2, 2, 3, 4, 4, 5, 6, 7, 3, 6, 9.0])
X = np.array([2, 5, 3, 4, 7, 6, 5, 8, 9, 8, 10] + [np.inf] * 3)
COUNTS = np.array([3, 2, 4, 1, 2, 5, 2, 3, 1, 4, 2, 3, 2, 4])
# KaplanMeierFitter().fit_interval_censoring of lifelines 0.30.3, at ages 2 to 10. Its intervals
# are closed, so it was given lower ends that are 1e-7 larger.
LIFELINES = [0.180974, 0.22273, 0.266494, 0.577358, 0.577358, 0.590487, 0.836897, 0.836897, 1.0]


def self_consistent(after, x, entry, ages):
    """Turnbull's own iteration, with a mass at every age. An entrant stands for unseen units."""
    grid = np.append(np.unique(np.r_[x[x < np.inf], entry[entry > 0]]), np.inf)[None]
    holds = np.where(
        (after == x)[:, None], grid == x[:, None], (grid > after[:, None]) & (grid <= x[:, None])
    )
    seen, mass = grid > entry[:, None], np.ones(grid.size)
    for _ in range(30_000):
        mass = mass * ((1 / (holds @ mass)) @ holds + (1 / (seen @ mass)) @ ~seen)
        mass /= mass.sum()
    return (grid <= ages[:, None]) @ mass


def inspected(rng, n, late):
    """Whole ages: some exact, some left-censored, some in intervals and some still running."""
    entry = rng.integers(0, 4, n) * (rng.random(n) < 0.4 * late)
    life = entry + rng.geometric(0.2, n)
    after = np.maximum(life - rng.integers(0, 5, n), entry)
    x = np.where(after == life, life, life + rng.integers(0, 3, n))
    running = rng.random(n) < 0.25
    return (
        np.where(running, np.maximum(after, entry + 1), after),
        np.where(running, np.inf, x),
        entry,
    )


def test_the_ecdf_is_that_of_lifelines():
    assert_allclose(
        ior.fit(X, after=AFTER, counts=COUNTS).ecdf(np.arange(2, 11)), LIFELINES, atol=1e-4
    )


@pytest.mark.parametrize("late", [False, True])
def test_the_ecdf_is_self_consistent(rng, late):
    for _ in range(3):
        after, x, entry = inspected(rng, 60, late)
        ages = np.unique(x[x < 12])
        expected = self_consistent(after, x, entry, ages)
        options = {"after": after, "entry": entry if late else None}
        assert_allclose(ior.fit(x, start=0, **options).ecdf(ages), expected, atol=1e-3)
        later = ior.fit(x, start=ages[2], **options)
        assert later.start == ages[2]
        assert_allclose(later.ecdf(ages[2:]), 1 - (1 - expected[2:]) / (1 - expected[2]), atol=1e-3)


@pytest.mark.parametrize(("family", "power"), [("ior", 2), ("dhr", 0.7)])
@pytest.mark.extra
def test_the_estimate_is_in_its_family_and_near_the_truth(rng, family, power):
    life, period = rng.weibull(power, 4000), rng.choice([0.2, 0.3], 4000)
    last = period * np.floor(life / period)
    estimate, ages = (
        ior.fit(last + period, after=last, family=family),
        np.array([0.2, 0.6, 0.9, 1.2]),
    )
    assert_allclose(estimate.cdf(ages), -np.expm1(-(ages**power)), atol=0.03)
    rate = estimate.odds_rate if family == "ior" else lambda t: -estimate.hazard(t)
    assert (np.diff(rate(np.linspace(0, 2, 100))) > -1e-9).all()


@pytest.mark.extra
def test_the_core_takes_each_sample_of_a_batch_on_its_own(rng, either_path):
    after, x, _ = map(np.stack, zip(*(inspected(rng, 40, False) for _ in range(3)), strict=True))
    event = x < np.inf
    x, after = np.float32(np.where(event, x, after)), np.float32(after)
    after[1], after[2, event[2].argmax()] = x[1] - 1, 99  # no overlap, and an illegal interval
    ages = np.arange(1.0, 8)
    found = jax.jit(jax.vmap(lambda x, a, e: iorjax.fit(x, after=a, event=e).cdf(ages)))(
        x, after, event
    )
    for i in range(2):
        assert_allclose(
            found[i], ior.fit(x[i], after=after[i], event=event[i]).cdf(ages), atol=2e-3
        )
    assert np.isnan(found[2]).all()


@pytest.mark.extra
def test_memory_is_linear():
    x = jax.ShapeDtypeStruct((10**6,), np.float32)
    assert temporary_bytes(lambda x, after: iorjax.fit(x, after=after), x, x) < 400 * 10**6
