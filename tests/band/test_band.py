"""The parts of a band against linear programming and plain simulation, and the core function."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog

import iorjax
from iorjax._band.calibration import calibrate
from iorjax._band.envelope import envelope
from iorjax._band.knots import knot_times
from iorjax._band.placement import SHORT
from iorjax._laws.family import Reference
from iorjax._runtime.scheduler import Scheduler
from iorjax._samples.gather import gather
from iorjax._samples.observe import observe
from iorjax._samples.risk import Design
from iorjax._simulate.frames import Draws
from tests.helpers import extra, margin

LATER = np.triu(np.ones((7, 7), bool), 1)


def boxes(rng, power, blur):
    """Cells and limits on rises, for a curve t^power seen at six points."""
    odds = np.cumsum(np.c_[np.zeros(4000), rng.gamma(4, size=(4000, 6))], axis=1)
    rises = np.quantile(odds[:, None] - odds[:, :, None], [0.01, 0.99], axis=0)
    times = odds[0] ** (1 / power)
    return times * (1 - blur), times * (1 + blur), *np.where(LATER, rises, 1)


def extremes(early, late, least, most, convex, points):
    """By linear programming, the range of a curve and of its slope at each point, or None."""
    grid = np.unique(np.r_[early, late, points, points * (1 + 1e-4)])
    # The unknowns are the jump at 0 and the slope between each two points of the grid.
    value = np.c_[np.ones(len(grid)), np.tri(len(grid), len(grid) - 1, -1) * np.diff(grid)]
    at = dict(zip(grid, value, strict=True)) | {0: 0 * value[0]}
    rows = [(at[early[i]] - at[late[k]], -least[i, k]) for i, k in np.argwhere(LATER)]
    rows += [(at[early[k]] - at[late[i]], most[i, k]) for i, k in np.argwhere(LATER)]
    unit = np.eye(len(grid))
    rows += [(row * (-1 if convex else 1), 0) for row in np.diff(unit[1:], axis=0)]
    problem = *map(np.array, zip(*rows, strict=True)), None, None
    ranges = [(0, 0 if convex else None)] + [(0, None)] * (len(grid) - 1)
    if linprog(0 * unit[0], *problem, ranges).status == 2:
        return None

    def optimum(cost, sign):
        result = linprog(sign * cost, *problem, ranges)
        return sign * result.fun if result.status == 0 else np.inf

    costs = [(at[t], unit[np.searchsorted(grid, t) + 1]) for t in points]
    return np.array([[[optimum(c, sign) for sign in (1, -1)] for c in two] for two in costs])


@jax.jit(static_argnums=2)
def read(bounds, points, convex):
    def one(t):
        odds = bounds.odds(t, convex)
        return jnp.exp(jnp.array([odds, bounds.slope(t, odds, convex)]))

    return jax.vmap(one)(points)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("convex", [True, False])
def test_the_envelope_holds_every_curve_and_little_else(rng, convex):
    excess, verdicts = [], []
    for power in (1, 1.5, 3, 0.7, 0.25, 0.1):
        for blur in (0, 0.03):
            early, late, least, most = boxes(rng, power if convex else 1 / power, blur)
            points = np.r_[early[1] / 2, (late[1:-1:2] + early[2::2]) / 2, 1.5 * late[-1]]
            early, late, points = (a / late[3] for a in (early, late, points))
            exact = extremes(early, late, least, most, convex, points)
            with np.errstate(invalid="ignore"):
                bounds, empty = envelope(early, late, np.log(least), np.log(most), convex)
            verdicts.append((exact is None, bool(empty)))
            if exact is not None:
                ours = np.asarray(read(bounds, points, convex))
                assert (ours[..., 0] <= exact[..., 0] * (1 + 1e-4) + 1e-6).all()
                assert (ours[..., 1] >= exact[..., 1] * (1 - 1e-4) - 1e-6).all()
                assert_array_equal(np.isinf(ours), np.isinf(exact))
                with np.errstate(invalid="ignore"):
                    excess.extend((np.diff(ours) / np.diff(exact))[..., 0])
    assert set(verdicts) == {(True, True), (False, False)}
    # The program also follows chains of limits, so it is sometimes sharper.
    assert (np.nanmedian(excess, axis=0) < 1.2).all()
    assert (np.nanquantile(excess, 0.2, axis=0) < 1.001).all()


@jax.jit
def limits_of(seed, design, xi):
    draws = Draws(Scheduler(np.dtype(np.float32)), seed, 9999)
    return calibrate(draws, 200, 0.1, design, Reference(xi, True))[0]


AT_RISK = {
    "one": np.array([1]),
    "ten": np.arange(10, 0, -1),
    "complete": np.arange(200, 0, -1),
    "many survivors": 10**9 - np.arange(40),
    "withdrawals": np.arange(300, 0, -3),
    "a cliff": np.r_[9000 - np.arange(90), np.arange(40, 10, -1)],
    "late entry": np.r_[np.arange(20, 60), np.arange(60, 5, -1)],
}


@pytest.mark.usual("cpu")
def test_all_limits_hold_together_at_the_level(rng, either_path):
    for name, at_risk in AT_RISK.items():
        count = 4000
        column = np.pad(at_risk, (0, 200 - len(at_risk)))[:, None]
        design = Design(at_risk[0], len(at_risk), column)
        knots = SHORT.knots(np.int32(len(at_risk)), design, np)[:, 0]
        steps = rng.exponential(size=(count, len(at_risk))) / at_risk
        hazard = np.cumsum(np.c_[np.zeros(count), steps], axis=1)[:, knots]
        first, second = np.nonzero(knots[:, None] < knots)
        before, step = hazard[:, first], hazard[:, second] - hazard[:, first]
        for xi in (-1.0, 0.0, 1.0, 20.0):
            rise = xi * before + np.log(np.expm1(xi * step) / xi if xi else step)
            seed = rng.integers(2**32, size=2, dtype=np.uint32)
            least, most = limits_of(seed, design, xi)
            inside = (np.array(least)[first, second] <= rise) & (
                rise <= np.array(most)[first, second]
            )
            assert abs(inside.all(axis=1).mean() - 0.9) < margin(0.9, count, 9999), (name, xi)


@jax.jit(static_argnames="rounding")
def cells(x, rounding=None, **options):
    found = observe(knot_times, gather(x, ties="spread", rounding=rounding, **options)[0])
    return found.early / found.scale, found.late / found.scale, found.design


def test_the_cells_of_rounded_times(either_path):
    x = jnp.array([[2.0, 3, 3, 7, 8, 20], [4, 4, 5, 6, 6, 9], [2, 3, 4, 7, 8, 20]])
    early, late = (a[:, 1:7] for a in cells(x)[:2])
    assert_allclose(early, [[1, 2, 2, 6, 7, 8], [0, 0, 4, 5, 5, 6], x[2]], atol=1e-4)
    assert_allclose(late, [[3, 7, 7, 8, 18, 32], [5, 5, 6, 9, 9, 12], x[2]], atol=1e-4)
    early, late = (a[:, 1:7] for a in cells(x, "up")[:2])
    assert_allclose(early[2], [1, 2, 3, 6, 7, 8], atol=1e-4)
    assert_array_equal(late, x)
    # A gap of 1 in 1000 shows that the last value, far from the others, has three digits or more.
    early = cells(x.at[2].set(jnp.array([5.0, 6, 6, 999, 1000, 9000])))[0]
    assert_allclose(early[2, 6], 9000 - 90, rtol=1e-5)


def test_the_cells_of_censored_times(either_path):
    x = jnp.array(
        [[1.0, 2, 3, 4, 13, 14, 15, 20], [1, 2, 3, 3, 3, 3, 3, 3], [1, 1, 1, 1, 2, 3, 4, 5]]
    )
    event = np.array([[1, 1, 1, 0, 0, 0, 0, 0]] * 2 + [[1, 1, 0, 0, 1, 1, 1, 1]])
    early, late, design = cells(x, event=event)
    # Four units reach 13, which keeps more time on test than five to 4, three to 14 or one to 20.
    assert_array_equal(design.column[0], [8, 7, 6, 4, 0, 0, 0, 0])
    assert_allclose((early[0, -1], late[0, -1]), (13, np.inf), rtol=1e-5)
    # Units that stop at the last failure add no knot.
    assert_allclose((design.rows[1, 0], early[1, -1], late[1, -1]), (3, 3, 3), rtol=1e-5)
    assert_array_equal(design.fewest[:2], design.column[:2])
    # The two that are censored beside the first failures may have left before them, or after 1.5.
    assert_array_equal(design.column[2], [8, 7, 6, 3, 2, 1, 0, 0])
    assert_array_equal(design.fewest[2], [6, 5, 4, 3, 2, 1, 0, 0])


@pytest.mark.parametrize("record", ["own", *extra("down", "up")])
def test_the_true_times_and_numbers_at_risk_lie_within_their_limits(rng, x64, record):
    shape, start = (200, 12), 0.9
    entry = rng.uniform(-2, 0.8, shape).clip(0) * (record != "down")
    life, limit = entry + rng.exponential(2, shape), entry + rng.uniform(0.1, 6, shape)
    life[:, 0], entry[:, 0] = 1.5, 0  # so that there is a failure after the start
    event = (life < limit) | (life == 1.5)
    if record == "own":
        found, options = life + rng.random(shape), {"after": (life - rng.random(shape)).clip(0)}
    else:  # the direction is not told
        found, options = {"up": np.ceil, "down": np.floor}[record](life), {"step": 1.0}
    x, left = np.where(event, found, limit), np.where(event, life, limit)
    early, late, design = jax.tree.map(
        np.asarray, cells(x, event=event, entry=entry, start=start, **options)
    )
    for i in np.flatnonzero(np.all(entry < np.maximum(x, 1e-9), axis=1)):
        count = np.count_nonzero(late[i, 1 : design.rows[i, 0] + 1] < np.inf)
        times = np.sort(life[i, event[i]])[-count:]
        assert count >= np.sum(life[i, event[i]] > start)
        ages = (times - start).clip(0)
        assert ((early[i, 1 : count + 1] <= ages + 1e-9) & (ages <= late[i, 1 : count + 1])).all()
        at_risk = np.sum((entry[i] < times[:, None]) & (times[:, None] <= left[i]), axis=1)
        assert (np.where(times > start, at_risk, 2**31 - 1) <= design.column[i, :count]).all()
        bounded = (ages > 0) & (ages <= early[i, -1])
        assert (design.fewest[i, :count] <= at_risk)[bounded].all()


@pytest.mark.extra
@pytest.mark.unoptimised
def test_a_batch_under_jit_and_vmap(key, rng):
    x = rng.weibull(2, (3, 40)).astype(np.float32)
    event, entry = rng.random(x.shape) < 0.8, x * rng.random(x.shape, np.float32) / 4
    x[2, 0] = -1
    ages = np.float32([0.5, 1.0])

    def band(x, event, entry, level):
        options = {"event": event, "entry": entry, "family": "ihr", "n_resamples": 199}
        return iorjax.confidence_band(key, x, confidence_level=level, **options)

    batch = band(x, event, entry, 0.9)
    mapped = jax.jit(jax.vmap(band))(x, event, entry, np.float32([0.9, 1.5, 0.9]))
    mapped = pickle.loads(pickle.dumps(mapped))
    low, high = batch.hazard(ages)
    assert (low.shape, low.dtype) == ((3, 2), np.float32)
    assert ((low[:2] < 2 * ages[None]) & (2 * ages[None] < high[:2])).all()
    assert (low[:2, 1] > 0).all()
    assert (high[:2, 0] < np.inf).all()
    assert_allclose(np.array(mapped.hazard(ages))[:, 0], [low[0], high[0]], rtol=1e-3)
    assert np.isnan(np.array(mapped.hazard(ages))[:, 1:]).all()
    assert np.isnan(low[2]).all()
    assert not batch.empty.any()
    assert_array_equal(batch.start[:2], iorjax.numpy.fit(x[:2].T, entry=entry[:2].T).start)
    assert b"iorjax._" not in pickle.dumps((batch, batch.hazard(ages)))


@pytest.mark.extra
def test_float32_agrees_with_float64_at_any_xi_and_unit(key, rng):
    xi = np.array([-1, 0, 1, 20.0])
    x = rng.weibull(8, (1, 50)) * np.array([1, 1e-25, 1e25, 1])[:, None]

    def lives(dtype):
        band = iorjax.confidence_band(
            key, x.astype(dtype), family=iorjax.Family(xi), n_resamples=199
        )
        return np.array(band.ppf(np.array([0.01, 0.5, 0.9])))

    single = lives(np.float32)
    with jax.enable_x64(True):
        double = lives(np.float64)
    assert np.isfinite(double[:, 1:]).all()
    assert_allclose(single, double, rtol=2e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"confidence_level": 95}, "confidence_level must be strictly between 0 and 1"),
        ({"confidence_level": [0.9, 0.95]}, "confidence_level must be one number"),
        ({"confidence_level": 0.999, "n_resamples": 99}, "raise n_resamples to at least 1,000"),
        ({"ties": "keep", "rounding": "up"}, "needs ties='spread'"),
    ],
)
def test_errors(key, options, message):
    with pytest.raises(ValueError, match=message):
        iorjax.confidence_band(key, jnp.arange(1.0, 9), **options)
