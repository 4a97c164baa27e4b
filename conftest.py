"""Settings for the tests and for the examples in docstrings."""

import os

import jax
import jax.numpy as jnp
import matplotlib
import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import iorjax

jax.config.update("jax_numpy_rank_promotion", "raise")
matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--quick-codegen",
        action="store_true",
        help="on JAX 0.10, use XLA's older code generator, which compiles in half the time",
    )


def pytest_configure(config):
    # XLA aborts on a flag that it does not know, so no other version gets these.
    if config.getoption("--quick-codegen") and jax.__version_info__[:2] == (0, 10):
        flags = "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1"
        os.environ["XLA_FLAGS"] = f"{flags} {os.environ.get('XLA_FLAGS', '')}"


@pytest.fixture(autouse=True)
def example_names(request, doctest_namespace):
    doctest_namespace.update(iorjax=iorjax, jax=jax, jnp=jnp, np=np)
    with np.printoptions(precision=4 if isinstance(request.node, pytest.DoctestItem) else 8):
        yield


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def quick_compile():
    """For tests that compile many small programs, and hardly run them."""
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)


@pytest.fixture
def rng():
    return np.random.default_rng(20240)


@pytest.fixture
def key():
    return jax.random.key(7)


@pytest.fixture(
    scope="module", params=[pytest.param("cpu", marks=pytest.mark.rounding), "accelerator"]
)
def either_path(request):
    """Run a module's tests on the CPU's path, and again on the one that a GPU or TPU takes."""
    from iorjax._core import paths

    if request.param == "cpu":
        yield paths.CPU
        return
    jax.clear_caches()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(paths, "CPU", paths.ACCELERATOR)
        yield paths.ACCELERATOR
    jax.clear_caches()


@pytest.fixture
def compilations():
    """The names of the programs that XLA compiles during a test."""
    names = []

    def listen(event, duration, fun_name="", **_):
        if event.endswith("backend_compile_duration"):
            names.append(fun_name)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield names
    jax.monitoring.unregister_event_duration_listener(listen)
