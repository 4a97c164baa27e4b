"""Tests that need four devices, which `test_devices.py` gives them in a process of their own."""

from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats
from jax.sharding import AxisType, NamedSharding
from jax.sharding import PartitionSpec as P
from numpy.testing import assert_allclose

import iorjax
import iorjax.numpy as ior
from iorjax._runtime import driver, jobs

pytestmark = [pytest.mark.extra, pytest.mark.unoptimised]
SQUARE = jax.make_mesh((2, 2), ("a", "b"))
THREE = jax.sharding.Mesh(jax.devices()[:3], ("x",))
KEY, LAW = jax.random.key(0), iorjax.distributions.Weibull([0.5, 2.0])
X = np.random.default_rng(0).exponential(size=(32, 40)).astype(np.float32)
FUNCTIONS = {
    "kt": iorjax.kt_statistic,
    "censored": lambda x: iorjax.multiscale_statistic(x, event=x < 2, family="dhr"),
    "fit": lambda x: iorjax.fit(x).cdf(1.0),
    "smooth": lambda x: iorjax.fit(x).smooth().ppf(0.5),
    "band": lambda x: iorjax.confidence_band(KEY, x, n_resamples=99).cdf(1.0).low,
    "law": lambda x: iorjax.distributions.BetaPrime(2.0, 3.0).ppf(x / 20),
    "regression": iorjax.isotonic_regression,
    "gradient": jax.grad(lambda x: iorjax.ks_statistic(x).sum()),
    "likelihood": jax.grad(lambda x: iorjax.log_likelihood(x, log_risk=jnp.sin(9 * x)).sum()),
    "test": lambda x: iorjax.ior_test(KEY, x, event=x < 2, n_resamples=99).pvalue,
    "ties at random": lambda x: (
        iorjax.ior_test(
            KEY, x.round(1), statistic=iorjax.classical.proschan_pyke, n_resamples=9
        ).statistic
    ),
    "shortcuts": lambda x: iorjax.ior_test(KEY, x, stages=16, stop_after=5).pvalue,
}


@cache
def unsharded(name):
    return jax.jit(FUNCTIONS[name])(X)


def test_a_mesh_gives_the_same_replicates():
    null = partial(iorjax.null_distribution, KEY, 40, 1001)
    assert len(null(mesh=SQUARE).kt.devices()) == 4
    assert_allclose(null(mesh=SQUARE), null(), atol=1e-6)
    assert_allclose(null(mesh=SQUARE, first=7).kt[:-7], null().kt[7:], atol=1e-6)
    assert_allclose(null(mesh=SQUARE, stages=16), null(stages=16), atol=1e-6)
    null = partial(null, statistic="multiscale")
    assert_allclose(jax.jit(lambda: null(mesh=THREE, batch=50))(), null(), atol=1e-5)
    power = partial(iorjax.power, KEY, LAW, 20, n_resamples=1001, null_resamples=2001)
    assert_allclose(power(mesh=SQUARE), power(), atol=1e-6)
    mse = partial(iorjax.mse_ratio, KEY, LAW, 20, [0.5], n_resamples=3)
    with jax.set_mesh(SQUARE):
        sharded = mse(mesh=SQUARE)
    assert_allclose(sharded, mse(), rtol=1e-5)


def test_a_mesh_takes_a_users_functions_and_censoring():
    def spread(x):
        return x.std() / x.mean()

    def gamma(key, shape):
        return jax.random.gamma(key, 0.5, shape)

    few = {"family": "ihr", "n_resamples": 201, "significance": 0.2}
    power = partial(iorjax.power, KEY, gamma, 12, statistic=spread, null_resamples=999, **few)
    assert_allclose(power(mesh=SQUARE), power(), atol=1e-6)
    power = partial(ior.power, LAW, 12, statistic="ks", censoring=scipy.stats.expon(), rng=0, **few)
    assert_allclose(power(mesh=THREE), power(), atol=1e-5)


@pytest.mark.parametrize("kind", [AxisType.Explicit, AxisType.Auto])
def test_a_users_functions_may_close_over_arrays_of_the_mesh(kind):
    mesh = jax.make_mesh((2,), ("x",), (kind,))

    def power(**options):
        powers, weights = jnp.array([[2.0], [0.5]]), jnp.arange(12.0)

        def sampler(key, shape):
            return jax.random.exponential(key, shape)[None] ** powers

        def tilt(x):
            return x @ weights / x.sum()

        options |= {"statistic": tilt, "family": "ihr", "n_resamples": 201, "null_resamples": 999}
        core = iorjax.power(KEY, sampler, 12, **options)
        return np.array([core.power, ior.power(sampler, 12, rng=0, **options).power])

    with jax.set_mesh(mesh):
        found = power(mesh=mesh)
    assert_allclose(found, power(), atol=1e-6)
    assert (found[:, 0] > 0.5).all()


def test_a_program_that_is_exported_here_suits_any_number_of_devices():
    """As docs/devices.md advises."""
    exported = jax.export.export(jax.jit(iorjax.kt_statistic))(X)
    assert "xla_cpu_small_call" not in exported.mlir_module()
    split = NamedSharding(jax.sharding.Mesh(jax.devices(), ("x",)), P("x"))
    found = jax.jit(exported.call, out_shardings=split)(X)
    assert_allclose(found, unsharded("kt"), atol=1e-6)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_sharded_batch_stays_sharded(name):
    function = FUNCTIONS[name]
    for kind in (AxisType.Explicit, AxisType.Auto)[: 2 if name in ("kt", "fit") else 1]:
        mesh = jax.make_mesh((4,), ("x",), (kind,))
        x = jax.device_put(X, NamedSharding(mesh, P("x")))
        with jax.set_mesh(mesh):
            program = jax.jit(function).lower(x).compile()
            found = program(x)
        assert "all-gather" not in program.as_text()
        assert found.addressable_shards[0].data.shape[0] == 8
        assert_allclose(found, unsharded(name), atol=1e-5)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_inside_a_users_shard_map(name):
    mesh = jax.make_mesh((4,), ("x",))
    mapped = jax.shard_map(FUNCTIONS[name], mesh=mesh, in_specs=P("x"), out_specs=P("x"))
    x = jax.device_put(X, NamedSharding(mesh, P("x")))
    assert_allclose(jax.jit(mapped)(x), unsharded(name), atol=1e-5)


def test_other_ways_to_shard():
    expected = iorjax.kt_statistic(X)
    for spec in (P(("a", "b")), P("a", "b"), P()):
        x = jax.device_put(X, NamedSharding(SQUARE, spec))
        assert_allclose(iorjax.kt_statistic(x), expected, atol=1e-6)
    for mesh in (jax.make_mesh((4,), ("a",)), SQUARE):
        x = jax.device_put(X, NamedSharding(mesh, P("a")))
        assert_allclose(jax.vmap(iorjax.kt_statistic)(x), expected, atol=1e-6)
    assert_allclose(iorjax.fit(X[0]).cdf(x), iorjax.fit(X[0]).cdf(X), atol=1e-6)
    assert_allclose(iorjax.fit(x).ppf(0.5), iorjax.fit(X).ppf(0.5), atol=1e-6)

    # Only the result is sharded, so that the compiler alone decides what to split.
    split = NamedSharding(jax.sharding.Mesh(jax.devices(), ("x",)), P("x"))
    assert_allclose(jax.jit(iorjax.kt_statistic, out_shardings=split)(X), expected, atol=1e-6)
    with jax.default_device(jax.devices()[0]):
        assert_allclose(jax.jit(iorjax.kt_statistic, in_shardings=split)(X), expected, atol=1e-6)
    null = partial(iorjax.null_distribution, n=40, n_resamples=256)
    assert_allclose(jax.jit(null, out_shardings=split)(KEY), null(KEY), atol=1e-6)


def test_a_null_for_each_device_in_a_users_shard_map():
    mesh, keys = jax.make_mesh((4,), ("x",)), jax.random.split(KEY, 4)

    def null(keys):
        both = iorjax.null_distribution(keys[0], 40, 50)
        return jnp.stack([*both, iorjax.null_distribution(keys[0], 40, 50, statistic="multiscale")])

    mapped = jax.shard_map(null, mesh=mesh, in_specs=P("x"), out_specs=P("x"))
    found = jax.jit(mapped)(jax.device_put(keys, NamedSharding(mesh, P("x"))))
    assert_allclose(np.asarray(found)[-3:], null(keys[-1:]), atol=1e-5)


def test_the_numpy_layer_inside_a_mesh():
    def results():
        estimate = ior.fit(X[0])
        curves = estimate.cdf(1), estimate.smooth().ppf(0.5), ior.distributions.Weibull(2).cdf(1)
        return *curves, *ior.ior_test(X[0], rng=0), ior.power(LAW, 20, n_resamples=9, rng=0).ks[0]

    with jax.set_mesh(SQUARE):
        inside = results()
    assert inside == results()


def test_every_device_computes_an_equal_share(monkeypatch):
    expected, shares, run = ior.null_distribution(41, 10**4, rng=0), [], jobs.run_range

    def recorded(job, start, count, **sizes):
        jax.debug.callback(lambda *a: shares.append(tuple(map(int, a))), start, count)
        return run(job, start, count, **sizes)

    monkeypatch.setattr(jobs, "run_range", recorded)
    assert_allclose(
        ior.null_distribution(41, 10**4, rng=0, mesh=SQUARE, batch=100), expected, atol=1e-6
    )
    assert sorted(shares) == [(2500 * k, 2500) for k in range(4)]


def test_the_numpy_layer_resumes_on_a_mesh():
    later = ior.null_distribution(41, 9000, rng=0, first=1000, mesh=SQUARE, batch=100)
    assert_allclose(later.ks, ior.null_distribution(41, 10**4, rng=0).ks[1000:], atol=1e-6)


def test_the_driver_uses_every_device_or_the_default_one(monkeypatch):
    used, compiled = [], driver.compiled

    def recorded(*program):
        def run(*args, **fixed):
            result = compiled(*program)(*args, **fixed)
            used.extend(result["kt"].devices())
            return result

        return run

    monkeypatch.setattr(driver, "compiled", recorded)
    expected = ior.null_distribution(20, 10**4, rng=0)
    assert set(used) == set(jax.devices())
    used.clear()
    with jax.default_device(jax.devices()[2]):
        assert_allclose(ior.null_distribution(20, 10**4, rng=0), expected)
    assert set(used) == {jax.devices()[2]}
