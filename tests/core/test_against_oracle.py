"""The kernel against exact arithmetic, on the CPU's path and on the accelerators'."""

from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import isotonic_regression

import iorjax
from iorjax._runtime.programs import compiled
from tests.helpers import extra
from tests.oracle import FAMILIES, Oracle, awkward_samples, envelope, random_events

pytestmark = pytest.mark.usefixtures("either_path", "x64")

WORKED = [
    ([1, 10, 11, 12], Fraction(65, 388), 0.2019774011, Fraction(23, 124)),
    ([1, 2, 3, 4, 5], 0, Fraction(1, 6), 0),
    ([1, 2, 2, 2, 5, 9], Fraction(1, 3), 0.3775671406, Fraction(1, 3)),
    ([0, 0, 1, 2, 5], Fraction(2, 5), Fraction(2, 5), Fraction(2, 5)),
    ([1, 2, 4, 4, 4], Fraction(1, 85), Fraction(1, 6), Fraction(1, 25)),
    (
        [3, 5, 7, 18, 43, 85, 91, 98, 100, 130, 230, 487],
        *(Fraction(5551, 32538), 0.1649654125, Fraction(811, 4026)),
    ),
]


def both(x, **options):
    return np.stack([iorjax.kt_statistic(x, **options), iorjax.ks_statistic(x, **options)], -1)


@pytest.mark.parametrize(("x", "kt", "ks", "ihr"), WORKED)
@pytest.mark.usual("cpu", "accelerator-x0")
def test_worked_examples(x, kt, ks, ihr):
    oracle = Oracle(x)
    for found in (both(jnp.array(x)), (oracle.kt(), oracle.ks())):
        assert found[0] == pytest.approx(float(kt), abs=1e-12)
        assert found[1] == pytest.approx(float(ks), abs=1e-10 if isinstance(ks, float) else 1e-12)
    assert iorjax.kt_statistic(jnp.array(x), family="ihr") == pytest.approx(float(ihr), abs=1e-12)


def test_worked_transform_and_estimate():
    x = jnp.array([12.0, 1, 11, 10])
    assert_allclose(iorjax.ttt(x), [0, 1, 97 / 16, 101 / 16, 51 / 8], atol=1e-12)
    estimate = iorjax.fit(x)
    assert_allclose(
        1 / estimate.odds_rate(jnp.array([0, 1, 10, 11])), [97 / 8, 97 / 8, 1, 1 / 4], atol=1e-12
    )
    expected = [0.0396039604, 0.2919708029, 0.7927350427, 1]
    assert_allclose(estimate.cdf(jnp.array([0.5, 5, 11.5, 12])), expected, atol=1e-10)


@pytest.mark.parametrize(
    ("xi", "increasing", "censored"),
    # Each pair of these options meets in every combination.
    [(1, True, False), (1, False, True), (None, True, True), (None, False, False)],
)
@pytest.mark.usual("cpu-1-False-True", "cpu-None-True-True")
@pytest.mark.unoptimised
def test_statistics_transform_and_estimate(rng, xi, increasing, censored):
    x = awkward_samples(rng, 48, 11)
    event = random_events(rng, x) if censored else None
    xis = np.full(48, 1) if xi else np.repeat([-1, 0, 2], 16)
    family = iorjax.Family(xi or jnp.asarray(xis, float), increasing)
    t = np.array([-1, 0, 0.5, 1, 2, 2.5, 3, 4, 4.5, 9, 1e4])
    options = {"event": event, "family": family}
    found = both(x, **options), iorjax.ttt(x, **options), iorjax.fit(x, **options).cdf(t)
    for i, (statistics, transform, cdf) in enumerate(zip(*map(np.asarray, found), strict=True)):
        oracle = Oracle(x[i], event[i] if censored else None, 0, int(xis[i]), increasing)
        assert_allclose(statistics, [oracle.kt(), oracle.ks()], atol=1e-12)
        padded = oracle.transform + oracle.transform[-1:] * (12 - len(oracle.transform))
        assert_allclose(transform, np.array(padded, float), rtol=1e-12)
        assert_allclose(cdf, [oracle.cdf(point) for point in t], atol=1e-12)


@pytest.mark.parametrize(("family", "lanes"), [("ior", 1), ("dhr", 8)])
@pytest.mark.extra
@pytest.mark.unoptimised
def test_longer_trimmed_and_censored_samples(rng, family, lanes):
    x = awkward_samples(rng, 8, 37)
    event = random_events(rng, x)
    options = {"trim": 2, "family": family}
    found = [
        both(x[i : i + lanes], event=event[i : i + lanes], **options) for i in range(0, 8, lanes)
    ]
    oracles = [Oracle(*sample, 2, *FAMILIES[family]) for sample in zip(x, event, strict=True)]
    assert_allclose(np.concatenate(found), [(o.kt(), o.ks()) for o in oracles], atol=1e-12)


@pytest.mark.parametrize("family", ["ior", *extra("dhr")])
@pytest.mark.extra
@pytest.mark.unoptimised
def test_other_distances(rng, family):
    x = awkward_samples(rng, 12, 9)
    oracles = [Oracle(row, None, 0, *FAMILIES[family]) for row in x]
    expected = [(o.norm(o.kt_gaps(), 3), o.norm(o.ks_gaps(), 3)) for o in oracles]
    assert_allclose(both(x, norm=3, family=family), expected, atol=1e-12)
    found = iorjax.ks_statistic(x, against="unconstrained", family=family)
    assert_allclose(found, [o.ks_unconstrained() for o in oracles], atol=1e-7)


@pytest.mark.extra
def test_a_block_in_which_every_point_is_a_vertex(rng):
    x = np.arange(1.0, 301) + rng.random((8, 300)) / 1000
    x[0] = rng.pareto(1, 300)
    assert_allclose(both(x), [both(row) for row in x], atol=1e-12)
    assert_allclose(both(x)[1:, 0], 0, atol=1e-12)


@pytest.mark.parametrize("increasing", [True, False])
@pytest.mark.parametrize("shape", [(1,), (20, 37), (70, 333)])
@pytest.mark.usual("cpu", "accelerator-shape1-True")
def test_regression_agrees_with_scipy(rng, shape, increasing):
    y = np.round(rng.normal(size=shape) + np.linspace(-2, 2, shape[-1]) * (2 * increasing - 1), 1)
    for weights in (None, 10 ** rng.uniform(-12, 12, shape)):
        rows = zip(
            np.atleast_2d(y), np.atleast_2d(1 + 0 * y if weights is None else weights), strict=True
        )
        expected = [isotonic_regression(a, weights=w, increasing=increasing).x for a, w in rows]
        found = iorjax.isotonic_regression(y, weights, increasing=increasing)
        assert_allclose(found, np.reshape(expected, shape), atol=1e-12)


@pytest.mark.usual("cpu")
def test_regression_keeps_small_values_beside_large(rng):
    y = np.sort(rng.choice([-1, 1], (64, 300)) * 10 ** rng.uniform(-100, 100, (64, 300)))
    assert_allclose(iorjax.isotonic_regression(y), y, rtol=1e-14)


@pytest.mark.parametrize(
    ("hull", "pick"), [(iorjax.concave_majorant, max), (iorjax.convex_minorant, min)]
)
@pytest.mark.usual("cpu")
def test_hulls_of_unsorted_repeated_points(rng, hull, pick):
    x, y = rng.integers(-3, 4, (2, 100, 8)).astype(float)
    x[0] = 1
    y[1, 3] = -1e30 if pick is max else 1e30
    x[1] = np.arange(8)
    for xs, ys, values, slopes, is_vertex in zip(x, y, *map(np.asarray, hull(x, y)), strict=True):
        points = [(Fraction(a), Fraction(b)) for a, b in zip(xs, ys, strict=True)]
        at = sorted({a for a, _ in points})
        heights = [envelope(points, a, pick) for a in at]
        sides = list(np.diff(heights) / np.diff(at)) or [0]
        place = np.searchsorted(at, xs)
        assert_allclose(values, np.array(heights, float)[place], atol=1e-12)
        assert_allclose(slopes, np.array(sides[:1] + sides, float)[place], atol=1e-12)
        corners = [a for k, a in enumerate(at) if k in (0, len(at) - 1) or sides[k - 1] != sides[k]]
        assert sorted(xs[is_vertex]) == corners
        assert (ys[is_vertex] == values[is_vertex]).all()


@pytest.mark.extra
def test_float32_is_within_1e4_of_float64(rng, either_path):
    n = 10**5
    draws = rng.exponential(size=(8, n))
    x = np.stack(
        [
            *(draws[0], draws[1] ** 0.1, np.expm1(draws[2]), np.expm1(draws[3]) ** 3),
            *(
                1e4 + draws[4],
                1e6 + np.expm1(draws[5]),
                np.round(10 * draws[6]),
                np.arange(1.0, n + 1),
            ),
        ]
    ).astype(np.float32)
    if not either_path.sequential:  # which is slow on a CPU. KS reads all of the hull that KT does.
        ks = compiled(iorjax.ks_statistic, "cpu")  # unoptimised, it would run for a minute
        for pair in (x[[0, 3]], x[[5, 7]]):
            assert_allclose(ks(pair), ks(pair.astype(float)), atol=1e-4)
        return
    expected = np.concatenate([both(pair) for pair in np.split(x.astype(float), 4)])
    # A block of eight is sieved, and a smaller one is not.
    for rows in ([0, 2, 3, 5] * 2, np.r_[1:8]):
        assert_allclose(both(x[rows]), expected[rows], atol=1e-4)


@pytest.mark.usual("cpu")
def test_null_is_the_oracle_on_the_streams_order_statistics(key):
    from iorjax._simulate.streams import exponentials, seed_words

    n = 35
    draws = np.asarray(
        exponentials(
            seed_words(key),
            jnp.arange(3, dtype=jnp.uint32)[None],
            jnp.arange(n)[:, None],
            jnp.float64,
        )
    )
    samples = np.expm1(np.cumsum(draws.T / np.arange(n, 0, -1)[None], axis=1))
    expected = [(o.kt(), o.ks()) for o in map(Oracle, samples)]
    assert_allclose(np.transpose(iorjax.null_distribution(key, n, 3)), expected, atol=1e-12)
    with jax.enable_x64(False):
        assert_allclose(np.transpose(iorjax.null_distribution(key, n, 3)), expected, atol=1e-5)
