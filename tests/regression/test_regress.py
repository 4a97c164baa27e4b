"""Regressions, against statsmodels, a general optimiser, and their own definitions."""

import pickle

import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.duration.hazard_regression import PHReg

import iorjax
import iorjax.numpy as ior
from tests.likelihood import any_shape

N = 120
models = pytest.mark.parametrize("model", ["odds", "hazards"])


def draw(rng, *shape):
    """Tied, censored samples with late entry and strata, and unscaled covariates."""
    shape = (*shape, N)
    year, load, noise = rng.normal(size=(3, *shape))
    covariates = np.stack([2000 + 8 * year, 1e-5 * (load + year), noise > 0.5], axis=-1)
    strata = rng.integers(2, size=shape)
    life = np.exp(rng.logistic(size=shape) - load / 2 + strata) ** 0.5
    x = np.ceil(8 * life) / 8
    entry = (rng.random(shape) < 0.3) * rng.random(shape) * x
    data = {"x": x, "event": rng.random(shape) < 0.8, "entry": entry, "strata": strata}
    return data | {"covariates": covariates}


def one(data, i):
    return {name: values[i] for name, values in data.items()}


def test_hazards_are_those_of_statsmodels(rng, either_path):
    batch = draw(rng, 6)
    found = iorjax.regress(**batch, model="hazards")
    for i in range(6):
        data = one(batch, i)
        centred = (data["covariates"] - [2000, 0, 0]) * [1, 1e5, 1]
        options = {"entry": data["entry"] + 1e-9, "strata": data["strata"], "ties": "efron"}
        peer = PHReg(data["x"], centred, data["event"], **options).fit()
        scale = np.array([1, 1e5, 1])
        assert_allclose(found.coefficients[i] / peer.bse / scale, peer.tvalues, atol=1e-4)
        assert_allclose(found.stderr[i], peer.bse * scale, rtol=1e-4)
        assert_allclose(found.pvalue[i], peer.pvalues, atol=1e-4)
        assert found.log_likelihood[i] == pytest.approx(peer.llf, abs=1e-3)


def test_the_numpy_layer_is_statsmodels_to_rounding(rng):
    data = draw(rng)
    data["covariates"] = (data["covariates"] - [2000, 0, 0]) * [1, 1e5, 1]
    found = ior.regress(**data, model="hazards", confidence_level=0.9)
    options = {"entry": data["entry"] + 1e-9, "strata": data["strata"], "ties": "efron"}
    peer = PHReg(data["x"], data["covariates"], data["event"], **options).fit()
    assert_allclose(np.c_[found.low, found.high], peer.conf_int(0.1), atol=1e-6)
    assert_allclose(found.covariance, peer.cov_params(), rtol=1e-5)
    data["log_risk"] = data.pop("covariates") @ peer.params
    assert found.concordance == pytest.approx(any_shape.concordance(**data))


def test_odds_are_those_of_a_general_optimiser(rng, either_path):
    batch = draw(rng, 6)
    found = iorjax.regress(**batch)
    data = one(batch, 0)
    covariates = (data.pop("covariates") - [2000, 0, 0]) * [1 / 8, 1e5, 1]
    scale = np.array([8, 1e-5, 1])

    def profile(beta):
        return any_shape.odds(**data, log_risk=covariates @ beta)

    beta = np.float64(found.coefficients[0]) * scale
    assert profile(beta) == pytest.approx(float(found.log_likelihood[0]), abs=1e-3)
    # One standard error along a column of the covariance, the likelihood is lower by about ½.
    for step in np.float64(found.covariance[0] / found.stderr[0][:, None]) * scale / 4:
        up, down = profile(beta + step) - profile(beta), profile(beta - step) - profile(beta)
        assert up - down == pytest.approx(0, abs=2e-3)
        assert up + down == pytest.approx(-1 / 16, rel=0.02)


@models
def test_the_layers_agree_and_a_fault_spoils_only_its_sample(rng, model):
    batch = draw(rng, 6)
    covariates = batch["covariates"]
    covariates[0, :, 2] = 7
    covariates[1, :, 2] = covariates[1, :, 0] / 8 - 1e5 * covariates[1, :, 1]
    batch["event"][2] &= covariates[2, :, 2] == 0
    covariates[3, 0, 0] = np.nan
    found = iorjax.regress(**batch, model=model)
    curves = found.given(covariates[5, :4], strata=np.array([0, 1, 1, 5])).cdf(np.array([1.0, 2]))
    for values in (found.coefficients, found.pvalue, found.concordance, curves):
        assert np.isnan(values[:4]).all()
    assert np.isnan(curves[:, 3]).all()
    for i in (4, 5):
        own = ior.regress(**one(batch, i), model=model)
        assert_allclose(
            found.coefficients[i] / own.stderr, own.coefficients / own.stderr, atol=1e-3
        )
        assert_allclose(found.stderr[i], own.stderr, rtol=1e-3)
        expected = own.given(covariates[5, :3], strata=[0, 1, 1]).cdf([1, 2])
        assert_allclose(curves[i, :3], expected, atol=1e-3)


def test_jit_and_vmap_give_the_batchs_result(rng):
    batch = draw(rng, 6)
    mapped = jax.jit(jax.vmap(lambda data: iorjax.regress(**data, model="hazards")))(batch)
    assert_allclose(mapped.low, iorjax.regress(**batch, model="hazards").low, rtol=1e-3)
    assert "column 2" in repr(jax.tree.map(lambda a: a[0], mapped))
    with pytest.raises(TypeError, match="no derivative"):
        jax.grad(lambda x: iorjax.regress(x, batch["covariates"][0]).coefficients[0])(batch["x"][0])


@models
def test_a_units_curve_is_the_baselines_of_its_stratum(rng, model):
    data = draw(rng)
    found = ior.regress(**data, model=model)
    covariates, strata = data.pop("covariates"), data.pop("strata")
    log_risk = found.log_risk(covariates)
    own = {name: values[strata == 1] for name, values in (data | {"log_risk": log_risk}).items()}
    expected = ior.fit(**own, family=None, model=model).given(log_risk[:3])
    units = found.given(covariates[:3], strata=1)
    for method, points in (("cdf", [0.5, 2, 99]), ("ppf", [0.2, 0.6]), ("mean", [0.1, 1.3])):
        assert_allclose(
            getattr(units, method)(points), getattr(expected, method)(points), rtol=1e-5
        )


@pytest.fixture
def frame(rng):
    site = rng.choice(["south", "north", "east"], N)
    load = rng.normal(size=N)
    hours = rng.exponential(size=N) / np.exp(load / 2 + (site == "north"))
    return pd.DataFrame({"hours": hours, "load": load, "site": site}, index=rng.permutation(N))


def test_categories_are_coded(frame):
    columns = frame[["load", "site"]]
    found = ior.regress(frame.hours, columns)
    assert found.names == ("load", "site=north", "site=south")
    matrix = np.c_[frame.load, frame.site == "north", frame.site == "south"]
    lists = columns.to_dict("list")
    for same in (matrix, columns.sort_index(), lists, pl.DataFrame(lists), columns.to_numpy()):
        assert_allclose(ior.regress(frame.hours, same).coefficients, found.coefficients)
    order = ["south", "west", "north", "east"]
    for ordered in (
        columns.astype({"site": pd.CategoricalDtype(order)}),
        pl.DataFrame(lists).cast({"site": pl.Enum(order)}),
    ):
        assert ior.regress(frame.hours, ordered).names == ("load", "site=north", "site=east")
    assert "site is measured against east" in repr(found)

    expected = found.given(frame).cdf(1)
    shuffled = {"load": frame.load, "site": frame.site.sort_values()}
    assert_allclose(found.given(shuffled).cdf(1), expected)
    stored = pickle.loads(pickle.dumps(found))
    for unit in (frame.iloc[3], frame.iloc[3].to_dict(), list(columns.iloc[3])):
        assert stored.given(unit).cdf(1) == pytest.approx(expected[3])
    with pytest.raises(ValueError, match="site holds 'west', and the data had only 'east'"):
        found.given({"load": 0, "site": "west"})


def test_missing_values(frame):
    frame.loc[0, "site"], frame.loc[1, "site"], frame.loc[2, "load"] = None, " ", np.nan
    frame.loc[3, ["hours", "site"]] = np.nan, "west"
    with pytest.raises(ValueError, match=r"load is missing for 1 of the units.*nan_policy"):
        ior.regress(frame.hours, frame[["load", "site"]])
    found = ior.regress(frame.hours, frame[["load", "site"]], nan_policy="omit")
    rest = frame.drop([0, 1, 2, 3])
    assert_allclose(found.high, ior.regress(rest.hours, rest[["load", "site"]]).high)
    assert (found.n, found.n_missing) == (N - 4, 4)


@models
def test_each_fault_is_named(frame, model):
    load, hours = frame.load.to_numpy(), frame.hours.to_numpy()
    north = (frame.site == "north").to_numpy()
    first = hours == hours.min()
    for third, event, cause in [
        (0 * load + 3, True, "c is the same for every unit"),
        (2 * load - 1, True, "collinear: c follows from a,"),
        (load - north, True, "collinear: c follows from a and b"),
        (load > 1, load <= 1, "separation: the best coefficient of c is infinite"),
        (-hours, True, "separation: the best coefficient of c is infinite"),
        (first, ~first, "say nothing of c"),
        (np.where(hours == hours.max(), -1e7, load**2 - hours), True, "c holds the wild value"),
        (pd.to_timedelta(load, "D"), True, "c holds dates or durations"),
        (load**2, False, "no unit has failed"),
        (load.round(2).astype(str), True, "c holds numbers as text"),
    ]:
        columns = {"a": load, "b": north, "c": third}
        with pytest.raises((ValueError, TypeError), match=cause):
            ior.regress(hours, columns, event=np.broadcast_to(event, N), model=model)


def test_further_faults(frame, rng):
    data = draw(rng)
    data["covariates"][:, 2] = data["strata"]
    with pytest.raises(ValueError, match="column 2 never varies within a stratum"):
        ior.regress(**data)
    with pytest.raises(ValueError, match="did not converge"):
        ior.regress(frame.hours, frame[["load", "site"]], max_passes=1)
    data = draw(rng) | {"strata": np.arange(N) // 2, "entry": np.zeros(N)}
    with pytest.raises(ValueError, match=r"strata are too small.*model='hazards'"):
        ior.regress(**data)
    assert np.isfinite(ior.regress(**data, model="hazards").stderr).all()
    for layer in (ior, iorjax):
        with pytest.raises(ValueError, match="a row for each unit"):
            layer.regress(data["x"], data["covariates"].T)


@models
def test_weights(frame, rng, model):
    columns = frame[["load", "site"]]
    counts = rng.integers(0, 4, N)
    repeated = frame.iloc[np.repeat(np.arange(N), counts)]
    expected = ior.regress(repeated.hours, repeated[["load", "site"]], model=model)
    assert_allclose(ior.regress(frame.hours, columns, counts=counts, model=model).low, expected.low)
    whole = ior.regress(frame.hours, columns, weights=counts, model=model)
    assert whole.n == counts.sum()
    assert "count as numbers of units" in whole.notes[0]

    # With fractions, the variance is the sum of the squares of the units' influences.
    weights = rng.uniform(0.2, 0.9, N)
    found = ior.regress(frame.hours, columns, weights=weights, model=model)
    moved = weights * (1 + 1e-5 * np.eye(N))
    influences = [
        ior.regress(frame.hours, columns, weights=w, model=model).coefficients for w in moved
    ]
    influences = (influences - found.coefficients) / 1e-5
    assert_allclose(found.covariance, influences.T @ influences, rtol=1e-3)
    with pytest.raises(ValueError, match="bounds need whole weights"):
        found.given(columns).bounds(1)


@pytest.mark.parametrize("layer", [ior, iorjax], ids=["numpy", "core"])
def test_in_a_class_it_maximises_that_likelihood(frame, layer):
    x, load = np.ceil(4 * frame.hours.to_numpy()), frame.load.to_numpy()
    data = {"family": "ior", "rounding": "up", "step": 1}
    found = layer.regress(x, load, **data)
    best = optimize.minimize_scalar(lambda b: -ior.log_likelihood(x, log_risk=b * load, **data))
    assert found.coefficients[0] == pytest.approx(best.x, abs=1e-3)
    expected = ior.fit(x, log_risk=best.x * load, **data).given(best.x).hazard(1.5)
    assert found.given(1.0).hazard(1.5) == pytest.approx(expected, rel=1e-3)


def test_bounds_at_a_failure_are_tsiatiss(frame):
    columns = np.c_[frame.load, frame.site == "north", frame.site == "south"]
    found = ior.regress(frame.hours, columns, model="hazards")
    order = np.argsort(frame.hours.to_numpy())
    differences = columns[order] - [1, 0, 1]
    risks = np.exp(differences @ found.coefficients)
    at_risk = np.cumsum(risks[::-1])[::-1][:50]
    means = np.cumsum((risks[:, None] * differences)[::-1], axis=0)[::-1][:50] / at_risk[:, None]
    hazard, slope = np.sum(1 / at_risk), (means / at_risk[:, None]).sum(axis=0)
    stderr = np.sqrt(np.sum(at_risk**-2) + slope @ found.covariance @ slope) / hazard
    expected = -np.expm1(-hazard * np.exp(stats.norm.ppf([0.05, 0.95]) * stderr))
    bounds = found.given([1, 0, 1]).bounds(np.sort(frame.hours)[49], 0.9)
    assert_allclose(bounds, expected, rtol=1e-6)


@models
def test_bounds_hold_from_a_late_start(rng, model):
    data = draw(rng)
    data["entry"] = np.minimum(data["x"], rng.uniform(0, 0.8, N))
    units = ior.regress(**data, model=model).given(data["covariates"][:2], strata=[0, 1])
    assert (units.start > 0.1).all()
    low, high = units.bounds([0.05, 1, 1.5], 0.01)
    assert not high[:, 0].any()
    assert_allclose(low[:, 1:], units.cdf([1, 1.5]), atol=0.02)


@models
def test_bounds_cover_from_before_the_first_failure_to_the_end(rng, model):
    ages = np.array([0.002, 0.3, 1, 2])
    odds = ages * np.exp(1)
    truth = odds / (1 + odds) if model == "odds" else -np.expm1(-odds)
    covered = []
    for _ in range(200):
        covariates = rng.normal(size=(N, 3))
        life = np.exp(rng.logistic(size=N)) if model == "odds" else rng.exponential(size=N)
        life /= np.exp(covariates[:, 0])
        found = ior.regress(np.minimum(life, 2), covariates, event=life < 2, model=model)
        low, high = found.given([1, 0, 0]).bounds(ages, 0.8)
        covered.append((low <= truth) & (truth <= high))
    shares = np.mean(covered, axis=0)
    assert (shares > 0.8 - 3 * 0.028).all()
    assert (shares[1:] < 0.93).all()
    assert np.isnan(found.given([1, 0, 0]).bounds(2.5)).all()


def test_a_pickle_names_only_public_classes(frame):
    found = ior.regress(frame.hours, frame[["load", "site"]])
    units = found.given(frame)
    expected = units.bounds(1)
    assert_allclose(pickle.loads(pickle.dumps(units)).bounds(1), expected)
    for value in (found, units):
        assert b"iorjax._" not in pickle.dumps(value)


def test_overlapping_intervals_get_a_note_on_their_bias(frame):
    x = np.ceil(10 * frame.hours.to_numpy()) / 10
    for width, overlap in ((0.1, False), (0.3, True)):
        found = ior.regress(x, frame.load.to_numpy(), after=np.maximum(x - width, 0))
        assert any("intervals overlap" in note for note in found.notes) == overlap
