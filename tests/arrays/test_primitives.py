"""Sweeps, hulls and elementary functions against NumPy and SciPy, past each size threshold."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import isotonic_regression

import iorjax
from iorjax._arrays import elementary, native, paths
from iorjax._arrays.hull import Rises, hull_slopes
from iorjax._arrays.hull.wrap import wrap
from iorjax._arrays.scans import sums_by_products
from iorjax._arrays.sorting import sort, sorting_order
from iorjax._arrays.sorting.radix import argsort, ascending
from iorjax._arrays.sweeps import Next, sweep
from iorjax._arrays.sweeps.folding import foldable_length, folds
from iorjax._arrays.sweeps.linear import block_sums
from tests.helpers import extra

FOLDING = paths.CPU._replace(folding=True)
PATHS = {"cpu": paths.CPU, "folding": FOLDING, "accelerator": paths.ACCELERATOR}
FOLDED = foldable_length(2 * paths.LONG + 1)
OTHER_SORTS = [(1, 9), (3, 9), (4, 9), (64, 9), (1025, 9), (4096, 2)]
"""Shapes for the network, and the last for the radix sort."""

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_elementary_functions_are_right_to_a_few_places(rng, dtype):
    size = 10 ** rng.uniform(-30, 1.9, 4000)
    for name, x in [
        ("expm1", np.r_[size, -size]),
        ("log1p", np.r_[size, 1 / size, -size[size < 1]]),
        ("log", np.r_[size, 1 / size]),
    ]:
        x = x.astype(dtype)
        found = jax.jit(getattr(elementary, name))(x)
        assert_allclose(found, getattr(np, name)(x.astype(float)), rtol=4 * np.finfo(dtype).eps)


def nested(running, x, after):
    total = running.sum(x)
    deep = running.min(running.before(running.sum(jnp.sin(total)), 0.5))
    return (deep, after * running.row), running.largest(total * x)


@pytest.mark.parametrize(
    ("path", "rows", "lanes"), [("cpu", 50, 3), ("accelerator", 50, 3), ("folding", FOLDED, 1)]
)
def test_a_sweep_is_its_formula(rng, path, rows, lanes):
    assert folds(PATHS[path], rows, lanes) == (path == "folding")
    x = rng.normal(size=(rows, lanes))
    (deep, shifted), top = jax.jit(lambda x: sweep(nested, PATHS[path], x, Next(x)))(x)
    sums = np.sin(x.cumsum(0)).cumsum(0)
    assert_allclose(
        deep, np.minimum.accumulate(np.r_[np.full((1, lanes), 0.5), sums[:-1]]), atol=1e-6
    )
    assert_allclose(shifted[:-1], x[1:] * np.arange(rows - 1)[:, None])
    assert_allclose(top[0], (x.cumsum(0) * x).max(0))


def test_a_sweep_may_ignore_an_input():
    """XLA aborts on a native function with an unused argument."""
    x = jnp.ones((300, 2))
    found = sweep(lambda running, x, _: (running.sum(x), ()), paths.CPU, x, 2 * x)[0]
    assert found[-1, 0] == 300


@pytest.mark.parametrize("reverse", [False, True])
def test_a_tpus_running_sums_are_accurate_and_keep_infinities_in_their_place(rng, reverse):
    x = (rng.exponential(size=(300, 4)) * 10 ** rng.uniform(-9, 9, (300, 4))).astype(np.float32)
    x[100, 1], x[200, 2] = np.inf, np.nan
    way = -1 if reverse else 1
    assert_allclose(sums_by_products(x, reverse), x[::way].cumsum(0, float)[::way], rtol=1e-6)


def sums_over_blocks(x, starts):
    labels = starts.cumsum(0)
    return np.array([np.bincount(k, a)[k] for k, a in zip(labels.T, x.T, strict=True)]).T


@pytest.mark.parametrize("path", ["cpu", "accelerator"])
@pytest.mark.parametrize("rows", [33, *extra(1, 32, 513, 10**6)])
def test_block_sums_lose_no_row_and_no_digits(rng, path, rows):
    # From a block in every row to a single one. Equal values round alike, and so drift the most.
    starts = rng.random((rows, 5)) < np.array([[1, 0.5, 0.03, 3 / rows, 0]])
    x = np.where(rng.random((1, 5)) < [[0, 1, 1, 1, 0]], rng.random((rows, 5)), 0.1)
    found = np.asarray(jax.jit(block_sums, static_argnums=2)(np.float32(x), starts, PATHS[path]))
    assert_allclose(found, sums_over_blocks(x, starts), rtol=1e-5)
    assert (np.diff(found, axis=0)[~starts[1:]] == 0).all()


def test_block_sums_have_second_derivatives_under_vmap(rng):
    x, way = rng.normal(size=(2, 3, 70, 2))
    starts = rng.random(x.shape) < 0.1

    def curvature(x, way, starts):
        slope = jax.grad(lambda x: jnp.sum(x * block_sums(x, starts, paths.ACCELERATOR)) / 2)
        return jax.jvp(slope, (x,), (way,))[1]

    expected = list(map(sums_over_blocks, way, starts))
    assert_allclose(jax.jit(jax.vmap(curvature))(x, way, starts), expected, atol=1e-12)


def chains(rng, rows, lanes):
    """Noise, trends, ties, zero rises and runs, and padding at the end."""
    trend = np.linspace(0, 1, rows)[:, None] ** 2 * rng.choice([-12, 0, 12], lanes)
    rise = rng.exponential(size=(rows, lanes)) * np.exp(trend)
    rise[rng.random(rise.shape) < rng.choice([0, 0.5], lanes)] = 0
    run = rng.uniform(0.5, 2, (rows, lanes))
    run[np.arange(rows)[:, None] >= rng.integers(rows // 2, rows + 1, lanes)] = 0
    return rise * (run > 0), run


@pytest.mark.parametrize("concave", [True, False])
@pytest.mark.parametrize(
    ("path", "rises", "rows", "lanes"),
    [
        *(("cpu", "NON_NEGATIVE", 32, 9), ("cpu", "NON_NEGATIVE", 33, 8)),
        *(("cpu", "NON_NEGATIVE", 2400, 8), ("folding", "NON_NEGATIVE", FOLDED, 1)),
        *(("cpu", "ANY", 100, 3), ("accelerator", "NON_NEGATIVE", 100, 9)),
        *extra(("cpu", "NON_NEGATIVE", 33, 7), ("accelerator", "NON_NEGATIVE", 32, 9)),
        *extra(("accelerator", "ANY", 700, 3)),
    ],
)
@pytest.mark.unoptimised
def test_every_hull_algorithm_agrees_with_scipy(rng, path, rises, rows, lanes, concave):
    slopes = jax.jit(lambda *a: hull_slopes(*a, PATHS[path], concave=concave, rises=Rises[rises]))
    for _ in range(6):
        rise, run = chains(rng, rows, lanes)
        for found, a, b in zip(np.asarray(slopes(rise, run)).T, rise.T, run.T, strict=True):
            a, b = a[b > 0], b[b > 0]
            expected = isotonic_regression(a / b, weights=b, increasing=not concave).x
            assert_allclose(found[: len(a)], expected, rtol=1e-9)


@pytest.mark.parametrize("concave", [True, False])
@pytest.mark.parametrize(
    ("path", "rows"),
    [("cpu", 45), ("accelerator", 45), *extra(("accelerator", 5), ("accelerator", 300))],
)
@pytest.mark.unoptimised
def test_a_step_with_no_run_takes_the_slope_before_it(rng, path, rows, concave):
    """The rises have any sign, with ties. Some lanes start with a gap, and some have no run."""
    slopes = jax.jit(lambda *a: hull_slopes(*a, PATHS[path], concave=concave))
    shape = rows, 200
    run = rng.integers(1, 4, shape) * (rng.random(shape) < rng.choice([0, 0.05, 0.5, 1], 200))
    trend = np.linspace(0, 1, rows)[:, None] * rng.choice([-20, -3, 0, 3, 20], 200)
    value = np.round(rng.normal(size=shape) + trend) * 10.0 ** rng.integers(-9, 9, 200)
    for found, y, w in zip(
        np.asarray(slopes(value * run, 1.0 * run)).T, value.T, run.T, strict=True
    ):
        assert (np.diff(found if concave else -found) <= 0).all()
        if not w.any():
            assert not found.any()
            continue
        expected = isotonic_regression(y[w > 0], weights=w[w > 0], increasing=not concave).x
        assert_allclose(found[w > 0], expected, atol=1e-13 * abs(y).max())
        assert (found == found[w > 0][np.maximum((w > 0).cumsum() - 1, 0)]).all()


@pytest.mark.extra
@pytest.mark.unoptimised
def test_a_hull_with_too_many_sides_to_wrap_is_exact_and_leaves_its_neighbours_alone(rng):
    walks, run = rng.exponential(size=(100, 4)), np.ones((100, 1))
    mixed = np.c_[walks[:, :3], np.linspace(2, 1, 100)]
    assert wrap(walks, run)[1].all()
    assert wrap(mixed, run)[1].tolist() == [[True, True, True, False]]
    slopes = jax.jit(lambda a: hull_slopes(a, run, paths.ACCELERATOR, rises=Rises.NON_NEGATIVE))
    assert_allclose(slopes(mixed)[:, 3], mixed[:, 3], rtol=1e-14)
    assert (slopes(mixed)[:, :3] == slopes(walks)[:, :3]).all()


@pytest.mark.parametrize(("rows", "lanes"), [(2, 9), (37, 9), *extra(*OTHER_SORTS)])
def test_a_cpu_sorts_and_its_derivative_is_a_permutation(rng, rows, lanes):
    shape = rows, lanes
    x, flags = rng.integers(0, rows, shape) / 4, rng.random(shape) < 0.5
    order = np.lexsort((~flags, x), axis=0)
    place = np.broadcast_to(np.arange(1.0 * rows)[:, None], x.shape)
    found, flagged = jax.jit(lambda x: sort(x, flags, paths.CPU))(x)
    assert (found == np.take_along_axis(x, order, 0)).all()
    assert (flagged == np.take_along_axis(flags, order, 0)).all()
    origin = jax.jvp(lambda x: sort(x, flags, paths.CPU)[0], (x,), (place,))[1]
    assert (np.sort(origin, axis=0) == place).all()
    assert (np.take_along_axis(x, np.asarray(origin, int), 0) == found).all()


def test_long_rows_are_ordered_as_numpy_orders_them(rng, either_path):
    odd = [-np.inf, -0.0, 0, np.inf, np.nan, -np.nan]
    x = rng.choice(np.r_[odd, rng.normal(size=999)], (2, paths.LONG)).astype(np.float32)
    order, ordered = jax.jit(lambda x: (argsort(x), ascending(x)))(x)
    assert_array_equal(order, np.argsort(x, stable=True))
    assert_array_equal(ordered, np.sort(x))


def test_a_long_nulls_critical_value_has_one_replicates_derivative(rng):
    null = rng.permutation(paths.LONG).astype(np.float32)
    value, slope = jax.value_and_grad(iorjax.critical_value)(null, 0.05)
    assert value == paths.LONG - int(0.05 * (paths.LONG + 1))
    assert_array_equal(slope, null == value)


@pytest.mark.parametrize("dtype", [np.float64, np.longdouble])
@pytest.mark.parametrize("shape", [(1, 1), (2, 3), (1024, 1), (1025, 3)])
def test_the_hosts_order_is_numpys_where_values_tie_or_differ_in_their_last_bits(rng, shape, dtype):
    x = rng.choice([-2, -0.0, 0, 1e-320, 1, 3, np.inf, np.nan], shape).astype(dtype)
    x *= 1 + rng.integers(0, 3, shape) * np.finfo(dtype).eps
    flags = rng.random(shape) < 0.5
    assert (sorting_order(x, flags) == np.lexsort((~flags, x), axis=0)).all()


@pytest.mark.parametrize("concave", [True, *extra(False)])
def test_one_long_chain_of_any_length_keeps_each_slopes_digits(rng, concave):
    rows = paths.LONG + 77
    trend = np.geomspace(1e12, 1e-12, rows)[:: 1 if concave else -1]
    run = rng.uniform(1, 2, rows).astype(np.float32)
    rise = (run * trend * rng.exponential(size=rows)).astype(np.float32)
    options = {"concave": concave, "rises": Rises.NON_NEGATIVE_LOCAL}
    found = jax.jit(lambda *a: hull_slopes(*a, paths.CPU, **options))(rise[:, None], run[:, None])
    exact = isotonic_regression(rise / run.astype(float), weights=run, increasing=not concave).x
    assert_allclose(found[:, 0], exact, rtol=3e-5)


def test_without_the_tag_the_result_is_the_same(rng, monkeypatch):
    rise, run = chains(rng, 100, 8)

    def slopes():
        return jax.jit(lambda *a: hull_slopes(*a, paths.CPU, rises=Rises.NON_NEGATIVE))(rise, run)

    tagged = slopes()
    monkeypatch.setattr(native, "set_xla_metadata", lambda value, **_: value)
    assert_allclose(slopes(), tagged, rtol=1e-13)
