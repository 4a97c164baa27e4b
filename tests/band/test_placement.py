"""Where a class's band puts its knots, if many units leave between failures."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import iorjax
import iorjax.numpy as ior
from benchmarks.narrow_bounds import draw
from iorjax._band.placement import SHORT
from iorjax._samples.risk import Design
from tests.helpers import extra


def knots_of(at_risk):
    rows = np.int32(len(at_risk))
    column = np.pad(np.int32(at_risk), (0, 7))[:, None]
    return SHORT.knots(rows, Design(column[0], rows, column), np)[:, 0]


@pytest.mark.parametrize(
    "at_risk",
    [
        np.arange(300, 0, -1),
        10**9 - np.arange(300),
        np.r_[np.arange(20, 60), np.arange(60, 5, -1)],
        np.r_[900, 800, 700, 30, 9, 2],
    ],
    ids=["complete", "many survivors", "late entry", "every row a knot"],
)
def test_other_designs_keep_the_usual_knots(at_risk):
    assert_array_equal(knots_of(at_risk), SHORT.rule.knots(np.int32(len(at_risk)), np)[:, 0])


def test_the_steepest_cliffs_and_the_last_rows_get_a_stage():
    at_risk = np.concatenate([top - np.arange(50) for top in (10**6, 10**5, 40_000, 1000, 80)])
    knots = set(knots_of(at_risk))
    assert {50, 51, 150, 151, 200, 201, 246, 248, 249, 250} <= knots
    assert not {100, 101} <= knots


def test_the_host_and_the_device_place_the_same_knots(rng):
    rows = np.int32(np.r_[0:40, rng.integers(40, 400, 160)])
    column = np.int32(-np.sort(-np.exp(rng.uniform(0, 20, (400, 200))), axis=0))
    column[:, ::2] = np.exp(rng.uniform(0, 5, (400, 100)))  # with late entry they may rise too
    column[np.arange(400)[:, None] >= rows] = 0
    design = Design(column[:1], rows, column)
    knots = SHORT.knots(rows, design, np)
    assert_array_equal(jax.jit(SHORT.knots)(rows, design), knots)
    assert knots.shape == (SHORT.rule.stages + 1, 200)
    assert_array_equal(knots[[0, -1]], [0 * rows, rows])
    assert np.all((np.diff(knots, axis=0) > 0) | (knots[:-1] == rows))


@pytest.mark.parametrize(
    "name", ["10 old units, 950 failures", *extra("uniform ages, 3000 failures")]
)
def test_a_class_costs_little_in_every_sample(name):
    data, ages = draw(name, 20, np.random.default_rng(0))
    free, assumed = (
        np.diff(ior.confidence_band(**data, family=k, n_resamples=199, rng=0).cdf(ages), axis=0)
        for k in (None, "ior")
    )
    assert (assumed < 1.25 * free).all()


@pytest.mark.parametrize("step", [None, 0.01])
@pytest.mark.extra
def test_both_layers_agree_beside_a_cliff(key, rng, step):
    life = rng.exponential(size=(2, 600))
    seen = np.where(np.arange(600) < 10, 1.5, 0.2)
    data = {"x": np.float32(np.minimum(life, seen)), "event": life < seen}
    options = {}
    if step:
        data["x"] = np.float32(np.ceil(np.minimum(life, seen) / step - 1e-9) * step)
        options = {"rounding": "up", "step": step}
    ages = np.float32([0.105, 0.195, 0.505])
    found = jax.jit(lambda data: iorjax.confidence_band(key, **data, **options).cdf(ages))(data)
    expected = ior.confidence_band(**data, **options, axis=1, rng=0).cdf(ages)
    assert_allclose(found, expected, atol=0.02)
