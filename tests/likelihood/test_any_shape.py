"""The likelihood with a baseline of any shape, that baseline's curves, and the concordance."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import iorjax
import iorjax.numpy as ior
from tests.helpers import temporary_bytes, with_two_derivatives
from tests.likelihood import any_shape
from tests.likelihood.any_shape import draw, for_each

ALL = ("entry", "strata", "weights")
DEFINITIONS = {"odds": any_shape.odds, "hazards": any_shape.cox}
SIX = {"event": [1, 1, 1, 0, 1, 0], "log_risk": np.log([4, 2, 1, 1, 0.5, 1])}
models = pytest.mark.parametrize("model", DEFINITIONS)


@pytest.mark.parametrize(
    ("data", "value", "share"),  # from a separate prototype
    [
        ({"x": [1, 2, 4, 5, 8, 9]}, -8.856656, 0.39303),
        ({"x": [1, 2, 2, 5, 8, 9]}, -7.004608, 0.45844),
        ({"x": [1, 2, 4, 5, 8, 9], "entry": [0, 0, 1.5, 0, 3, 0]}, -8.623764, 0.41293),
    ],
)
def test_worked_examples(data, value, share):
    assert ior.log_likelihood(**data, **SIX) == pytest.approx(value, abs=1e-6)
    assert ior.fit(**data, **SIX, family=None).cdf(4) == pytest.approx(share, abs=1e-5)


@models
@pytest.mark.parametrize("extras", [(), ALL], ids=["plain", "all"])
def test_it_is_what_the_definition_gives(rng, model, extras, either_path):
    for _ in range(3):
        data = draw(rng, *extras)
        expected = for_each(DEFINITIONS[model], data)
        assert_allclose(iorjax.log_likelihood(**data, model=model), expected, atol=2e-4)


@models
@pytest.mark.parametrize("ties", ["spread", "keep"])
def test_the_numpy_layer_takes_counts_and_labels(rng, model, ties):
    data = draw(rng, *ALL)
    expected = for_each(DEFINITIONS[model], data, exact_ties=ties == "keep")
    data |= {"counts": data.pop("weights"), "strata": np.where(data["strata"] < 0, "a", "b")}
    assert_allclose(ior.log_likelihood(**data, model=model, ties=ties, axis=1), expected, atol=1e-5)


@models
def test_what_should_change_nothing(rng, model):
    data = draw(rng, *ALL)

    def loss(**changes):
        return iorjax.log_likelihood(**data | changes, model=model)

    expected = loss()
    assert_allclose(loss(log_risk=data["log_risk"] + 50 * data["strata"]), expected, atol=2e-3)
    assert np.array_equal(loss(x=data["x"] ** 2 * 1e30, entry=data["entry"] ** 2 * 1e30), expected)
    masked = {k: np.where(data["weights"] > 0, data[k], np.nan) for k in ("x", "entry", "log_risk")}
    assert np.array_equal(loss(**masked), expected)
    data["x"][0, :], data["log_risk"][1, :], data["event"][2] = -1, np.inf, False
    assert_allclose(loss(), [np.nan, np.nan, 0, *expected[3:]])


@models
def test_float32_takes_risks_that_differ_widely(rng, model):
    for spread, late in ((12, 0), (4, 1)) * 5:
        data = draw(rng, *ALL, spread=spread)
        data["entry"] *= late
        expected = ior.log_likelihood(**data, model=model, axis=1)
        assert_allclose(iorjax.log_likelihood(**data, model=model), expected, rtol=1e-4, atol=1e-2)


def test_a_risk_that_rounding_would_swamp_gives_nan(rng):
    lost = 0
    for _ in range(20):
        data = draw(rng, *ALL, spread=14)
        found = np.asarray(iorjax.log_likelihood(**data, model="hazards"))
        known = ~np.isnan(found)
        lost += np.sum(~known)
        assert_allclose(found[known], for_each(any_shape.cox, data)[known], rtol=1e-4, atol=0.05)
    assert 0 < lost < 100


@models
def test_gradient_and_hessian(x64, rng, model, either_path):
    data = draw(rng, *ALL)
    data["weights"] *= 0.7  # away from 1 and 2, where a row begins to be a tie
    risk, weight = rng.normal(size=(2, *any_shape.SHAPE))

    def moved(s):
        weights = data["weights"] * jnp.exp(s[:, None] * weight / 4)
        changed = {"log_risk": data["log_risk"] + s[:, None] * risk, "weights": weights}
        return iorjax.log_likelihood(**data | changed, model=model)

    derivatives = with_two_derivatives(moved)
    step = np.full(len(risk), 1e-5)
    differences = (derivatives(step) - derivatives(-step)) / 2e-5
    assert_allclose(derivatives(0 * step)[1:], differences[:2], rtol=1e-4, atol=1e-5)


@models
def test_vmap_of_the_hessian_gives_each_samples_own(rng, model):
    data = draw(rng)

    def loss(log_risk, x, event):
        return iorjax.log_likelihood(x, event=event, log_risk=log_risk, model=model)

    found = jax.jit(jax.vmap(jax.hessian(loss)))(data["log_risk"], data["x"], data["event"])
    direction = rng.normal(size=any_shape.SHAPE)
    values = [
        ior.log_likelihood(
            **data | {"log_risk": data["log_risk"] + s * direction}, model=model, axis=1
        )
        for s in (-1e-3, 0, 1e-3)
    ]
    expected = np.diff(values, 2, axis=0)[0] / 1e-6
    assert_allclose(np.einsum("si,sij,sj->s", direction, found, direction), expected, rtol=1e-3)


def test_the_search_ends_however_the_units_enter(rng):
    for n, window in ((30, 0.3), (250, 0.1), (250, 1), (4000, 0.02), (4000, 0.3)):
        log_risk = 1.5 * rng.normal(size=n)
        entry = rng.uniform(0.5, 5, n)
        x = (np.exp(-log_risk) + entry) / rng.random(n) - np.exp(-log_risk)
        data = {"x": np.minimum(x, entry + window), "event": x < entry + window, "entry": entry}
        assert ior.fit(**data, log_risk=log_risk, family=None, max_passes=100).converged


@pytest.mark.parametrize("layer", [iorjax, ior], ids=["core", "numpy"])
def test_refusals(layer):
    x = np.arange(1.0, 7)
    column = {"axis": 1} if layer is ior else {}
    for call in (layer.log_likelihood, layer.concordance, layer.fit):
        options = {"family": None} if call is layer.fit else {}
        with pytest.raises(ValueError, match="6 samples of one unit each"):
            call(x[:, None], log_risk=x[:, None], **column, **options)
    for options, cause in [
        ({"family": "ior", "model": "hazards"}, "not this class's own"),
        ({"family": iorjax.Family(2.0), "model": "odds"}, "not this class's own"),
        ({"family": "ihr", "strata": np.arange(6)}, "cannot take strata"),
        ({"model": "cox"}, "model must be one of"),
    ]:
        with pytest.raises(ValueError, match=cause):
            layer.log_likelihood(x, **options)
    with pytest.raises(ValueError, match="takes no other method"):
        layer.fit(x, family=None, method="paper")


def test_a_half_precision_sum_does_not_overflow(rng):
    x = np.float16(rng.uniform(1, 2, 20_000))
    found = iorjax.log_likelihood(x, model="hazards")
    assert found == pytest.approx(-np.log(np.arange(1, 20_001)).sum(), rel=1e-5)


def test_near_ties_are_ties_and_an_entry_waits_for_the_end_of_its_cell():
    x = np.array([0.1 + 0.2, 0.3, 0.3, 0.4, 0.5, 0.5])
    assert ior.log_likelihood(x, **SIX) == ior.log_likelihood(x.round(1), **SIX)
    x = np.array([1.0, 1, 2, 2, 3, 4])
    entry = np.array([0, 0, 0.5, 1.5, 0, 0.2])
    expected = any_shape.cox(
        x=x,
        entry=np.ceil(entry),
        **jax.tree.map(np.array, SIX | {"event": np.array(SIX["event"], bool)}),
    )
    for layer in (ior, iorjax):
        found = layer.log_likelihood(x, entry=entry, rounding="up", step=1, model="hazards", **SIX)
        assert found == pytest.approx(expected, abs=1e-5)
    assert ior.log_likelihood(x, start=1, **SIX) == ior.log_likelihood(x, entry=0 * x + 1, **SIX)


def test_in_a_class_tied_failures_are_cells():
    x = np.array([1.0, 1, 2, 2, 3, 3, 5])
    risks = {"log_risk": np.sin(x + np.arange(7)), "event": x < 5, "family": "ior"}
    expected = ior.log_likelihood(x + (x < 5) / 2, after=x - 0.5, **risks)
    assert iorjax.log_likelihood(x, **risks) == pytest.approx(expected, abs=1e-4)
    assert ior.log_likelihood(x, **risks) == pytest.approx(expected)
    rounded_up = ior.log_likelihood(x, rounding="up", step=1, **risks)
    assert rounded_up == pytest.approx(ior.log_likelihood(x, after=x - 1, **risks))
    counted = ior.log_likelihood(
        [1, 2, 3, 5], event=[1, 1, 1, 0], counts=[2, 2, 2, 1], family="ior"
    )
    assert counted == pytest.approx(ior.log_likelihood(x, event=x < 5, family="ior"))


def test_an_interval_may_end_at_infinity():
    data = {"after": np.array([0.0, 1, 2, 3]), "log_risk": np.sin(np.arange(4.0)), "family": "ior"}
    expected = ior.log_likelihood([2, 3, 2, 3], event=[1, 1, 0, 0], **data)
    assert iorjax.log_likelihood(np.array([2, 3, np.inf, np.inf]), **data) == pytest.approx(
        expected
    )


@pytest.mark.parametrize("extras", [(), ALL], ids=["plain", "all"])
def test_concordance(rng, extras, either_path):
    for _ in range(5):
        data = draw(rng, *extras)
        data["log_risk"] = np.round(2 * data["log_risk"]) / 2
        expected = for_each(any_shape.concordance, data)
        assert_allclose(iorjax.concordance(**data), expected, atol=1e-6)


def test_concordance_of_a_long_sample_is_kendalls(rng):
    x, noise = rng.exponential(size=(2, 5000))
    expected = (1 - stats.kendalltau(x, noise - x).statistic) / 2
    assert ior.concordance(x, noise - x) == pytest.approx(expected, abs=1e-12)
    with pytest.raises(ValueError, match="no pair"):
        ior.concordance([1, 1], [0, 1])


@pytest.mark.parametrize("layer", [iorjax, ior], ids=["core", "numpy"])
def test_the_baselines_curves(layer):
    x, event, risk = (
        np.array([1.0, 2, 2, 5, 8, 9]),
        np.array(SIX["event"], bool),
        np.exp(SIX["log_risk"]),
    )
    _, ages, jumps = any_shape.best_odds(x, event, risk, 0 * x)
    units = layer.fit(x, **SIX, family=None).given(np.log([0.01, 3]))
    survival = 1 / (1 + np.outer([0.01, 3], np.append(0, np.cumsum(jumps))))
    assert_allclose(units.sf(np.append(0.5, ages)), survival, rtol=1e-4)
    assert_allclose(
        units.mean(np.array([8.5, 9.5])), np.c_[survival @ [1, 1, 6, 0.5], [np.nan] * 2], rtol=1e-4
    )
    assert_allclose(units.ppf(np.array([0, 0.7, 2])), [[0, np.nan, np.nan], [0, 2, np.nan]])
    assert np.isnan(units.cdf(9.5)).all()
    assert np.array_equal(pickle.loads(pickle.dumps(units)).cdf(3.0), units.cdf(3.0))
    with pytest.raises(ValueError, match="no density or rate"):
        units.pdf(1.0)


@models
def test_extrapolation_keeps_the_mean_rate(model):
    baseline = ior.fit([1, 2, 4, 5, 8, 9], **SIX, family=None, model=model, extrapolate=True)
    unit = baseline.given(-3.0)
    rising = unit.odds if model == "odds" else unit.logsf
    assert rising(27) == pytest.approx(3 * rising(9))
    assert unit.cdf(unit.ppf(0.5)) == pytest.approx(0.5)
    grid = np.arange(0.05, 25.6, 0.1)
    assert unit.mean(25.6) == pytest.approx(0.1 * unit.sf(grid).sum(), rel=1e-6)


def test_a_printed_estimate_says_its_class_its_data_and_its_median():
    x, event = np.array([1.0, 2, 4, 5, 8, 9]), SIX["event"]
    found = ior.fit(x, event=event, family="dhr")
    median = f"the median is {found.ppf(0.5):.5g}"
    assert repr(found) == f"Estimate in DHR, from 4 failures among 6 units; {median}"
    assert repr(iorjax.fit(x, event=np.array(event), family="dhr")).startswith(
        f"Estimate in DHR, from 4 failures; {median[:-2]}"
    )
    assert repr(found.given([0, 1])) == "Estimate in DHR, for a batch of shape (2,)"
    unit = ior.fit(x, **SIX, family=None).given(-9.0)
    assert repr(unit).endswith("any shape, for proportional odds; the median lies past the data")
    assert "batch_shape=()" in repr(jax.eval_shape(iorjax.fit, x))


def test_what_the_data_leave_open_is_nan():
    # Nobody survives the last tie, which says nothing of a unit with a lower risk.
    x = [1, 1, 2, 2, 3, 3]
    assert_allclose(ior.fit(x, family=None).cdf([1, 2, 3, 4]), [1 / 3, 2 / 3, 1, 1])
    unit = ior.fit(x, log_risk=SIX["log_risk"], family=None).given(-9.0)
    assert np.isnan([unit.cdf(3), unit.ppf(0.5), unit.mean(4)]).all()
    # Nobody is at risk from 3 to 4.
    late = ior.fit([2, 3, 5, 6], entry=[1, 1, 4, 4], family=None, model="hazards")
    assert late.start == 1
    assert_allclose(late.logsf([0.5, 2, 3, 3.5, 5]), [0, -0.5, -1.5, np.nan, np.nan])
    assert "nobody was at risk" in late.notes[1]
    in_class = {"x": [1, 2, 4, 5, 8, 9], "log_risk": SIX["log_risk"]}
    assert np.isnan(ior.fit(**in_class).given(-9.0).ppf(0.5))
    assert ior.fit(**in_class, extrapolate=True).given(-9.0).ppf(0.5) > 9


@models
def test_a_curve_starts_when_enough_are_at_risk(model):
    x, entry = np.array([2.0, 5, 6, 7, 8, 9, 10]), np.array([1.0, 3, 3, 3, 3, 3, 3])
    log_risk = np.sin(x)
    for failed in (False, True):
        event = np.append(failed, [True] * 6)
        found = ior.fit(x, event=event, entry=entry, log_risk=log_risk, family=None, model=model)
        _, ages, jumps = any_shape.best_odds(x, event, np.exp(log_risk), entry)
        survival = 1 / (1 + 2 * (ages <= np.c_[[3, 7]]) @ jumps)
        if model == "hazards":
            survival = [1, np.exp(-2 * np.sum(1 / np.cumsum(np.exp(log_risk[::-1]))[3:6]))]
        unit = found.given(np.log(2))
        assert unit.start == 3
        assert_allclose(unit.sf([2.5, 7]), [1, survival[1] / survival[0]], rtol=1e-5)
        assert "reach age 3" in found.notes[0]


@pytest.mark.parametrize(("rounding", "end"), [("nearest", 4), ("up", 3.5), ("down", 4.5)])
def test_observation_may_end_inside_the_last_cell(rounding, end):
    data = {"event": np.arange(6) < 3, "log_risk": SIX["log_risk"]}
    x = np.array([1, 4, 4, end, end, end])
    for layer in (ior, iorjax)[: 1 + (rounding == "nearest")]:
        found = layer.log_likelihood(x, rounding=rounding, step=1, **data)
        assert found == pytest.approx(ior.log_likelihood([1, 4, 4, 4, 4, 4], **data), abs=1e-5)


@pytest.mark.parametrize("family", [None, "ior"])
def test_units_share_the_baseline(family):
    def shapes(x, log_risk):
        return iorjax.fit(x, log_risk=x, family=family).given(log_risk)

    units = jax.eval_shape(shapes, np.ones(60_000, "f4"), np.ones(20_000, "f4"))
    assert sum(leaf.size for leaf in jax.tree.leaves(units)) < 500_000
    read = temporary_bytes(lambda units: (units.cdf(1.0), units.ppf(0.5), units.mean(1.0)), units)
    assert read < 2**28


def test_an_estimate_in_a_class_is_checked_against_the_data(rng):
    log_risk = rng.normal(size=3000)
    odds = np.exp(rng.logistic(size=3000) - log_risk)
    leaves = np.exp(1 - log_risk)  # so that the units at risk are not like all the units
    for x, holds in ((odds, True), (odds**0.5, True), (odds**2, False)):
        estimate = ior.fit(np.minimum(x, leaves), event=x < leaves, log_risk=log_risk)
        assert any("units' curves is far" in note for note in estimate.notes) != holds
