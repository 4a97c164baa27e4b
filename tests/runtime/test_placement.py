"""The path and its options follow the device that a call will run on. A stand-in plays the GPU."""

from types import SimpleNamespace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import iorjax
import iorjax.numpy as ior
from iorjax._arrays import native, paths
from iorjax._runtime import batches, devices, programs

CPU = jax.devices("cpu")[0]
GPU = SimpleNamespace(platform="gpu")


def start_jax_with(monkeypatch, **backends):
    """Pretend that JAX has these devices, by backend. The first is the default."""
    default = next(iter(backends))

    def local_devices(backend=default):
        if backend not in backends:
            raise RuntimeError(f"Unknown backend {backend}")
        return backends[backend]

    monkeypatch.setattr(jax, "default_backend", lambda: default)
    monkeypatch.setattr(jax, "local_devices", local_devices)
    monkeypatch.setattr(jax, "device_count", lambda *backend: len(local_devices(*backend)))


def test_a_call_takes_the_cpus_options_just_when_it_runs_on_a_cpu(monkeypatch):
    loose, committed = jax.numpy.ones(3), jax.device_put(np.ones(3), CPU)
    mesh = jax.make_mesh((1,), ("all",), devices=[CPU])

    def on_cpu(arguments):
        return programs._platform_now(arguments) == "cpu"

    assert on_cpu(loose)
    start_jax_with(monkeypatch, gpu=[GPU], cpu=[CPU])
    assert not on_cpu((loose, np.ones(3)))
    assert on_cpu((loose, committed))
    choices = (jax.default_device, CPU), (jax.default_device, "cpu"), (jax.set_mesh, mesh)
    for enter, where in choices:
        with enter(where):
            assert on_cpu(loose)
    start_jax_with(monkeypatch, cpu=[CPU], gpu=[GPU])
    monkeypatch.setattr(devices, "chosen_device", lambda: GPU)
    assert not on_cpu(loose)
    assert on_cpu(committed)


def test_cpus_beside_a_gpu_may_share_a_program(monkeypatch):
    start_jax_with(monkeypatch, gpu=[GPU], cpu=[CPU, CPU])
    assert native._may_be_split()
    start_jax_with(monkeypatch, gpu=[GPU, GPU], cpu=[CPU])
    assert not native._may_be_split()
    start_jax_with(monkeypatch, gpu=[GPU, GPU])
    assert not native._may_be_split()


def test_with_a_tpu_alone_the_numpy_layer_names_the_cure(monkeypatch):
    start_jax_with(monkeypatch, tpu=[SimpleNamespace(platform="tpu")])
    with pytest.raises(RuntimeError, match="JAX_PLATFORMS=tpu,cpu"):
        ior.kt_statistic([1, 2, 4, 9])


@pytest.mark.extra
@pytest.mark.unoptimised
def test_with_a_gpu_alone_the_numpy_layer_gives_the_same_float64(rng, monkeypatch):
    x, event = np.ceil(9 * rng.weibull(1.5, (18, 3))), rng.random((18, 3)) < 0.7

    def results():
        return np.hstack(
            [
                ior.ks_statistic(x, event=event, family="dhr"),
                ior.log_likelihood(x, event=event, log_risk=np.sin(x)),
                ior.fit(x, event=event).cdf(5.0),
            ]
        )

    expected = results()
    monkeypatch.setattr(batches, "path_for", lambda platform: paths.ACCELERATOR)
    assert_allclose(results(), expected, rtol=1e-9)


@pytest.mark.parametrize("of_table", [False, True])
def test_a_users_products_are_never_in_tf32(key, of_table):
    @jax.jit
    def square(x):
        return x @ x / x.sum() ** 2

    square(np.ones(6, np.float32))  # a trace that JAX has kept must not be used
    statistic = iorjax.on_table(lambda table: square(table.rises)) if of_table else square
    with jax.default_matmul_precision("tensorfloat32"):
        null = jax.jit(lambda key: iorjax.null_distribution(key, 6, 9, statistic=statistic))
        lines = null.lower(key).as_text().splitlines()
    products = [line for line in lines if "dot_general" in line]
    assert products
    assert all("HIGHEST" in line for line in products)
