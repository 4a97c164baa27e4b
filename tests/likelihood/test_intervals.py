"""The likelihood with a baseline of any shape, if failures lie in cells."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import iorjax
import iorjax.numpy as ior
from tests.likelihood.any_shape import SHAPE, cox, draw, for_each

ALL = ("entry", "strata", "weights")
models = pytest.mark.parametrize("model", ["odds", "hazards"])


def in_cells(rng, **options):
    """A batch whose cells overlap, with exact times too. Some unit survives each finite jump."""
    data = draw(rng, *ALL, **options)
    data["after"] = np.maximum(data["x"] - rng.choice([0, 0.25, 0.5, 1, 9], SHAPE), 0)
    for name, value in {"x": 50, "event": False, "entry": 0, "weights": 1}.items():
        data[name][:, :2] = value
    data["strata"][:, :2] = [-7, 3]
    return data


def best(model, x, after, event, risk, entry):
    """One stratum's greatest log-likelihood, if the baseline may jump at any age inside a cell."""
    after = np.maximum(after, entry)
    exact = event & (after == x)
    lone = exact & ((exact & (x == x[:, None])).sum(axis=1) == 1)
    after = np.where(exact, x - 0.01, after)
    ages = np.unique([x, after, entry])
    ages = ages[(event & (after < ages[:, None]) & (ages[:, None] <= x)).any(axis=1)]

    def loss(jumps):
        high, low, start = (risk * ((ages <= t[:, None]) @ jumps) for t in (x, after, entry))
        at_high, at_low, at_start = (
            np.log1p(y) if model == "odds" else y for y in (high, low, start)
        )
        growth = np.where(event, high - low, 1)
        in_cell = np.log(-np.expm1(np.where(event, at_low - at_high, -1))) - at_low
        alone = np.log(growth) + (-2 * at_high if model == "odds" else 1 - at_high)
        return -np.sum(np.where(lone, alone, np.where(event, in_cell, -at_high)) + at_start)

    options = {"ftol": 1e-15, "gtol": 1e-9, "maxfun": 10**6}
    bounds = [(1e-5, None)] * len(ages)
    found = optimize.minimize(lambda a: loss(a**2), 0 * ages + 0.3, bounds=bounds, options=options)
    return -found.fun


def definition(model, x, after, event, log_risk, entry, strata, weights):
    copies = weights.astype(int) * (entry < x)
    own = (np.repeat(np.arange(len(x)), copies * (strata == s)) for s in np.unique(strata))
    return sum(best(model, x[i], after[i], event[i], np.exp(log_risk[i]), entry[i]) for i in own)


@models
def test_it_is_what_the_definition_gives(rng, model, either_path):
    data = in_cells(rng)
    expected = for_each(definition, data, model=model)
    assert_allclose(iorjax.log_likelihood(**data, model=model), expected, atol=3e-4)


def test_exact_times_and_ties_give_what_they_do_without_cells(rng):
    for _ in range(10):
        data = draw(rng, *ALL)
        data["weights"] *= rng.choice([1, 0.7])
        data["x"][0] -= data["x"][0].min()
        data["entry"][0] = 0
        expected = ior.log_likelihood(**data, axis=1)
        assert_allclose(ior.log_likelihood(**data, after=data["x"], axis=1), expected, atol=1e-7)

        data["weights"] = 2 * np.ceil(data["weights"])  # so that no failure is alone
        found = ior.log_likelihood(**data, after=np.maximum(data["x"] - 0.25, 0), axis=1)
        assert_allclose(found, ior.log_likelihood(**data, axis=1), atol=1e-7)

        data["x"] += rng.random(SHAPE)
        data["weights"] = np.sign(data["weights"])
        found = iorjax.log_likelihood(**data, after=data["x"], model="hazards")
        assert_allclose(found, for_each(cox, data), atol=1e-4)


@models
def test_float32_takes_risks_that_differ_widely(rng, model):
    for spread, late in ((8, 0), (3, 1)) * 5:
        data = in_cells(rng, spread=spread)
        data["entry"] *= late
        expected = ior.log_likelihood(**data, model=model, axis=1)
        assert_allclose(iorjax.log_likelihood(**data, model=model), expected, rtol=1e-4, atol=1e-2)


@models
def test_gradient_and_hessian(x64, rng, model):
    data = in_cells(rng)
    data["weights"] *= 0.7  # away from 1 and 2, where a row begins to be a tie
    risk, weight = rng.normal(size=(2, *SHAPE))

    def moved(s, data, risk, weight):
        changed = {"log_risk": data["log_risk"] + s * risk}
        changed["weights"] = data["weights"] * jnp.exp(s * weight / 4)
        return iorjax.log_likelihood(**data | changed, model=model)

    @jax.jit
    @jax.vmap
    def derivatives(s, *rest):
        along = jax.value_and_grad(lambda s: moved(s, *rest))
        (value, slope), (_, curvature) = jax.jvp(along, (s,), (1.0,))
        return jnp.stack([value, slope, curvature])

    below, at, above = (
        derivatives(np.full(len(risk), s), data, risk, weight) for s in (-1e-4, 0.0, 1e-4)
    )
    assert_allclose(at[:, 1:], (above - below)[:, :2] / 2e-4, rtol=1e-4, atol=1e-4)


def inspected(rng, n, periods):
    """Units with one covariate, whose log odds ratio is 1."""
    z = rng.normal(size=n)
    life = np.exp((rng.logistic(size=n) - z) / 2)
    period = rng.choice(periods, n)
    after = np.minimum(period * np.floor(life / period), 3)
    return {"x": np.where(after < 3, after + period, np.inf), "after": after}, z


@models
def test_equal_risks_give_turnbulls_estimate(rng, model):
    data, _ = inspected(rng, 200, [0.25, 0.375, 1])
    ages = np.unique(data["x"])[:-1]
    expected = ior.fit(**data).ecdf(ages)
    assert_allclose(ior.fit(**data, family=None, model=model).cdf(ages), expected, atol=1e-5)
    censored = stats.CensoredData.interval_censored(data["after"], data["x"])
    assert_allclose(ior.fit(censored, family=None, model=model).cdf(ages), expected, atol=1e-5)
    assert ior.log_likelihood(censored, model=model) == pytest.approx(ior.log_likelihood(**data))


@models
def test_one_inspection_of_each_unit_gives_the_isotonic_regression(rng, model):
    ages = np.sort(rng.uniform(0.1, 2, 200))
    failed = rng.exponential(size=200) < ages
    data = {"x": np.where(failed, ages, np.inf), "after": np.where(failed, 0, ages)}
    expected = optimize.isotonic_regression(failed).x
    assert_allclose(ior.fit(**data, family=None, model=model).cdf(ages), expected, atol=1e-6)


@models
@pytest.mark.usual("odds")
def test_thousands_of_equal_risks_meet_the_conditions_for_a_maximum(rng, model):
    data, _ = inspected(rng, 3000, rng.uniform(0.5, 1.5, 40))
    weights = rng.integers(0, 4, 3000)
    estimate = ior.fit(**data, weights=weights, family=None, model=model)
    low, high = data["after"][weights > 0], data["x"][weights > 0]
    chances = estimate.sf(low) - np.where(high < np.inf, estimate.sf(high), 0)
    # Moving a little of the mass to any one age must gain nothing.
    ages = np.unique(high)[:, None]
    slopes = ((low < ages) & (ages <= high)) @ (weights[weights > 0] / chances)
    assert slopes.max() == pytest.approx(weights.sum(), rel=1e-6)


def test_a_jump_that_nobody_survives_spares_later_entrants():
    data = {"x": [1, 1, 3, 4, 4], "after": [0, 0, 2, 3, 3], "entry": [0, 0, 2, 2, 2]}
    # The first two count as exact, which gives Y = 1. Of the others, one in three fails by age 3.
    expected = np.log(1 / 4**2 * 1 / 3 * (2 / 3) ** 2)
    assert ior.log_likelihood(**data) == pytest.approx(expected)


def test_a_regression_on_a_common_schedule_is_that_of_ties(rng):
    data, z = inspected(rng, 200, [0.5])
    cells = ior.regress(covariates=z, **data)
    failed = data["x"] < np.inf
    tied = ior.regress(np.minimum(data["x"], 3), z, event=failed)
    assert_allclose([cells.coefficients, cells.stderr], [tied.coefficients, tied.stderr], rtol=1e-6)
    ages = [0.2, 0.5, 1.2, 3]
    assert_allclose(cells.given([1.0]).bounds(ages), tied.given([1.0]).bounds(ages), rtol=1e-5)


def test_a_regression_on_cells_that_overlap_is_the_top_and_has_no_bounds(rng):
    data, z = inspected(rng, 200, [0.25, 0.375, 1])
    found = ior.regress(covariates=z, **data)
    best = optimize.minimize_scalar(lambda b: -ior.log_likelihood(**data, log_risk=b * z))
    assert found.coefficients[0] == pytest.approx(best.x, abs=1e-5)
    # With the baseline at its best, a unit's score is the derivative of its own term.
    above, below = (
        ior.fit(**data, log_risk=(best.x + s) * z, family=None, extrapolate=True).given(
            (best.x + s) * z
        )
        for s in (1e-4, -1e-4)
    )
    ends = np.minimum([data["after"], data["x"]], 1e30)
    terms = [np.log(np.diag(a.sf(ends[0])) - np.diag(a.sf(ends[1]))) for a in (above, below)]
    scores = (terms[0] - terms[1]) / 2e-4
    assert found.stderr[0] == pytest.approx(np.sum(scores**2) ** -0.5, rel=1e-4)
    with pytest.raises(ValueError, match="intervals overlap"):
        found.given([1.0]).bounds(1.0)


def test_a_class_needs_few_passes_for_thousands_of_cells(rng):
    z, period, phase = rng.normal(size=4000), rng.uniform(0.5, 1.5, 4000), rng.random(4000)
    life = (rng.exponential(size=4000) / np.exp(z)) ** (2 / 3)
    x = period * (np.ceil(life / period - phase) + phase)
    after = np.maximum(x - period, 0)
    found = ior.regress(x, z, after=after, family="ihr", max_passes=500)

    def value(b):
        return ior.log_likelihood(x, after=after, log_risk=b * z, family="ihr", max_passes=500)

    # Half a standard error from the top, the profile is lower by 1/8.
    best, error = found.coefficients[0], found.stderr[0]
    drops = [found.log_likelihood - value(best + side * error / 2) for side in (-1, 1)]
    assert_allclose(drops, 1 / 8, rtol=0.02)
    truth = np.log(np.exp(-np.exp(z) * after**1.5) - np.exp(-np.exp(z) * x**1.5)).sum()
    assert 0 < found.log_likelihood - truth < 25
