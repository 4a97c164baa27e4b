"""The loops that a GPU's threads run. A CPU runs them here, and they are lowered for a GPU."""

from functools import partial
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from scipy.optimize import isotonic_regression

import iorjax
from iorjax import distributions
from iorjax._arrays import paths
from iorjax._arrays.hull import threaded
from iorjax._arrays.sweeps import Pending
from iorjax._arrays.sweeps import threaded as threaded_sweeps
from iorjax._groups import null as groups_null
from iorjax._runtime import scheduler
from iorjax._runtime.driver import Driver

X = np.random.default_rng(1).weibull(1.3, (3, 45)).astype("float32")
EVENT = np.random.default_rng(2).random(X.shape) < 0.7


def lane_by_lane(function, lanes, inputs, space):
    """What `in_threads` computes. As on a GPU, the arrays to be written start with rubbish."""

    def one(lane):
        def own(a):
            return lax.dynamic_slice_in_dim(a, lane, 1, axis=1) if jnp.ndim(a) == 2 else a

        rubbish = jax.tree.map(lambda a: jnp.full(a.shape, 7, a.dtype), space)
        return function(jax.tree.map(own, inputs), rubbish)

    return jax.tree.map(lambda a: jnp.moveaxis(a[..., 0], 0, -1), lax.map(one, jnp.arange(lanes)))


@pytest.fixture
def in_threads(monkeypatch):
    """Gives a function that makes a call as a GPU with kernels would."""
    kernels = []

    def counted(*arguments):
        kernels.append(arguments)
        return lane_by_lane(*arguments)

    def on_gpu(function, *args, cuda=paths.ACCELERATOR):
        return function(cuda, *jax.tree.map(jnp.asarray, args))

    def run(call):
        with monkeypatch.context() as patch, paths.use_kernels(True):
            for module in (threaded, threaded_sweeps, groups_null):
                patch.setattr(module, "in_threads", counted)
            patch.setattr(scheduler, "on_platform", on_gpu)
            found = call()
        assert kernels
        return found

    return run


@pytest.mark.parametrize(("concave", "kept"), [(True, True), (False, False)])
def test_a_thread_finds_hulls_of_any_number_of_sides(in_threads, monkeypatch, rng, concave, kept):
    rows, used = 203, 197
    if not kept:
        monkeypatch.setattr(threaded, "THREADS", paths.THREADS._replace(max_block=0))
    # From a random walk to a chain that is its own hull, with flat stretches and ties between.
    trend = np.linspace(1, 0, rows)[:: 1 if concave else -1, None] ** 2
    noise = rng.exponential(size=(rows, 60)) * np.append(np.geomspace(30, 1e-4, 59), 0)
    slope = trend + noise
    slope[:, ::7] = np.round(slope[:, ::7], 1)
    run = rng.uniform(0.5, 2, (rows, 1)).astype("float32")
    rise = (slope * run).astype("float32")

    def formula(running, run, rise, slope, next_slope):
        return (slope, next_slope), running.total(rise - slope * run)

    def sweep(rise):
        pending = Pending(lambda _, rise: (rise, ()), (rise,))
        return threaded.sweep_hull_in_threads(formula, concave, pending, run, run, used)

    (found, following), lost = in_threads(partial(jax.jit(sweep), rise))
    fit = partial(isotonic_regression, weights=run[:used, 0], increasing=not concave)
    expected = np.stack([fit(lane).x for lane in slope[:used].T], axis=1)
    sides = np.count_nonzero(np.diff(expected, axis=0), axis=0) + 1
    slots = threaded.slots_for(rows)
    assert sides.min() < slots < 10 * slots < sides.max()
    np.testing.assert_allclose(found[:used], expected, rtol=1e-5)
    np.testing.assert_allclose(following[: used - 1], expected[1:], rtol=1e-5)
    assert not found[used:].any()
    assert np.all(abs(lost[0]) < 1e-5 * rise.sum(axis=0))


def null(key, x, **options):
    return iorjax.null_distribution(key, x.shape[1], 50, **options)


def slope_in_xi(key, x):
    return jax.grad(lambda xi: null(key, x, family=iorjax.Family(xi)).ks.sum())(0.5)


CALLS = {
    "null": null,
    "censored": partial(null, family="dhr", event=EVENT[0], trim=3),
    "norm": partial(null, family=iorjax.Family(3.0), norm=2, against="unconstrained"),
    "staged": lambda key, x: iorjax.null_distribution(key, 5000, 50, stages=64, family="dor"),
    "gradient": slope_in_xi,
    "stop_after": lambda key, x: iorjax.ior_test(key, x, event=EVENT, stop_after=5).pvalue,
    "simulate": lambda key, x: iorjax.simulate(
        key, distributions.Weibull(jnp.array([0.5, 8])), 200, n_resamples=30, null_resamples=99
    ),
    "censored power": lambda key, x: iorjax.power(
        key,
        distributions.Weibull(0.6),
        12,
        significance=0.4,
        statistic="ks",
        censoring=2.0,
        n_resamples=20,
    ),
    "compare": lambda key, x: iorjax.compare(key, x[0], (2 * x[1]).astype(int) % 3, n_groups=3),
    "strata": lambda key, x: iorjax.compare(key, x[0], x[1] > 1, strata=(9 * x[1]).astype(int) % 4),
}


@pytest.mark.usual("null", "censored", "staged", "compare")
@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
@pytest.mark.unoptimised
def test_threads_give_a_cpus_replicates(in_threads, key, call):
    found = in_threads(partial(call, key, X))
    for ours, theirs in zip(*map(jax.tree.leaves, (found, call(key, X))), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-4, atol=2e-6)


def every_law(key, x):
    kinds = [getattr(distributions, name) for name in distributions.__all__]
    laws = [kind(*[x[0, 0]] * len(kind.__dataclass_fields__)) for kind in kinds]
    return [iorjax.power(key, law, 20, statistic="kt") for law in laws]


LOWERED = {name: call for name, call in CALLS.items() if name != "gradient"} | {"laws": every_law}


@pytest.mark.usual("null", "staged", "compare")
@pytest.mark.parametrize("call", LOWERED.values(), ids=LOWERED)
def test_every_formula_lowers_to_a_threads_code(key, call):
    """JAX's own functions change their primitives from one version to the next."""
    with paths.use_kernels(True), paths.known_platform("gpu"):
        exported = jax.export.export(jax.jit(call), platforms=["cuda"])(key, X)
    assert "@mosaic_gpu" in exported.mlir_module()


@pytest.mark.extra
def test_a_program_with_kernels_is_exported_for_a_cpu_too(key):
    nulls = jax.vmap(jax.vmap(partial(null, x=X)))
    keys = jax.random.split(key, (2, 3))
    with paths.use_kernels(True):
        exported = jax.export.export(jax.jit(nulls), platforms=["cpu", "cuda"])(keys)
    assert "@mosaic_gpu" in exported.mlir_module()
    np.testing.assert_allclose(exported.call(keys).ks[1, 2], null(keys[1, 2], X).ks, atol=1e-6)


@pytest.mark.extra
def test_a_derivative_takes_blocks_that_suit_whole_arrays(key):
    def ks(xi):
        return iorjax.null_distribution(key, 1000, 2**20, family=iorjax.Family(xi)).ks

    with paths.use_kernels(True), paths.known_platform("gpu"):
        program = str(jax.make_jaxpr(lambda xi: jax.jvp(ks, (xi,), (1.0,)))(0.5))
    assert "f32[1000,16384]" in program
    assert "f32[1000,1048576]" not in program


def test_a_drivers_tasks_keep_its_choice_and_few_long_replicates_get_no_threads(monkeypatch):
    monkeypatch.setattr(Driver, "platform", "gpu")
    with paths.use_kernels(True):
        driver = Driver(np.dtype("float32"))
    assert driver.together(paths.has_kernels, paths.has_kernels) == [True, True]
    job = SimpleNamespace(rows=10**6, in_threads=2**14, folds=True)
    assert [driver._plan(job, count).path.threads for count in (99, 9999)] == [False, True]


@pytest.mark.parametrize(("capability", "expected"), [("8.0", False), ("9.0", True), (None, False)])
def test_only_cards_that_mosaic_supports_get_kernels(monkeypatch, capability, expected):
    class Card:
        compute_capability = capability

    monkeypatch.setattr(jax, "__version_info__", (0, 11, 2))
    if capability is not None:
        monkeypatch.setattr(jax, "local_devices", lambda backend: [Card()])
    assert paths.has_kernels() == expected
    monkeypatch.setattr(jax, "__version_info__", (0, 13, 0))
    assert not paths.has_kernels()
