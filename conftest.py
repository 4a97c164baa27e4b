"""Settings for the tests and for the examples in docstrings."""

import gc
import os
import sys
from contextlib import nullcontext

import jax
import jax.numpy as jnp
import matplotlib
import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import iorjax
import iorjax.numpy as ior
from iorjax._arrays import paths
from iorjax._runtime.regions import mapped_regions
from tests.compiling import unoptimised
from tests.helpers import on_path

collect_ignore = ["tests/runtime/on_four_devices.py"]  # it runs in a process of its own
PATHS = {"cpu": paths.CPU, "accelerator": paths.ACCELERATOR}
SLOWEST_FILES = {
    "test_against_oracle",
    "test_devices",
    "test_docs",
    "test_released",
    "test_together",
}

# Else each process of the tests would claim three quarters of a GPU's memory.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
jax.config.update("jax_numpy_rank_promotion", "raise")
gc.set_threshold(50_000, 20, 100)  # JAX's caches make full collections slow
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
    parser.addoption("--optimise", action="store_true", help="compile every test as a user would")


def pytest_configure(config):
    """Every process and every run shares its compiled programs. `--cache-clear` drops them."""
    if hasattr(config, "cache"):
        jax.config.update("jax_compilation_cache_dir", str(config.cache.mkdir("programs")))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(items):
    for item in items:
        usual = item.get_closest_marker("usual")
        if usual and not item.callspec.id.startswith(usual.args):
            item.add_marker(pytest.mark.extra)
    # A worker takes a whole file, so one that is slow must not come last.
    items.sort(key=lambda item: item.path.stem not in SLOWEST_FILES)


@pytest.fixture(scope="session", autouse=True)
def own_cache_folder(tmp_path_factory):
    """The command keeps compiled programs in the user's cache folder."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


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
def rng():
    return np.random.default_rng(20240)


@pytest.fixture
def key():
    return jax.random.key(7)


@pytest.fixture(params=["core", "numpy"])
def call(request, key):
    """Calls the function of a given name in either layer, with a seed."""
    if request.param == "core":
        return lambda name, *args, **options: getattr(iorjax, name)(key, *args, **options)
    return lambda name, *args, **options: getattr(ior, name)(*args, rng=0, **options)


@pytest.fixture(scope="module", params=PATHS)
def either_path(request):
    """Run a test on the CPU's path, and again on the one that a GPU or TPU takes."""
    return PATHS[request.param]


@pytest.fixture(autouse=True)
def take_the_path(request):
    named = "either_path" in request.fixturenames
    path = request.getfixturevalue("either_path") if named else PATHS["cpu"]
    with on_path(path):
        yield


@pytest.fixture(autouse=True)
def choose_the_compiler(request, take_the_path):
    """Compile as a user would, but for some extra cases, and a path that no user's CPU takes."""
    marked = all(map(request.node.get_closest_marker, ("extra", "unoptimised")))
    quickly = (marked or not paths.CPU.sequential) and not request.config.getoption("optimise")
    with unoptimised(everything=marked) if quickly else nullcontext():
        yield


@pytest.fixture(scope="module", autouse=True)
def room_for_programs():
    """Later files share a file's programs, until those hold a few gigabytes."""
    yield
    if sys.platform == "linux" and mapped_regions() > 20_000:
        jax.clear_caches()
        gc.collect()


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
