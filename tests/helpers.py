"""What several test modules need."""

import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from iorjax._arrays import paths

ROOT = Path(__file__).parent.parent
_PATH_IN_USE = jax.make_user_context(paths.CPU)
"""JAX keys its caches by this, so each path keeps its own traces and programs."""


@contextmanager
def on_path(path):
    """Make a CPU take this path, in every thread."""
    usual = paths.CPU
    try:
        paths.CPU = path
        _PATH_IN_USE.set_global(path)
        yield
    finally:
        paths.CPU = usual
        _PATH_IN_USE.set_global(usual)


def reference_table(name):
    return np.genfromtxt(ROOT / "tests/data" / name, delimiter=",", names=True, dtype=None)


def margin(p, *counts):
    """Four standard errors of a difference between rates from these numbers of replicates."""
    return 4 * np.sqrt(p * (1 - p) * sum(1 / count for count in counts))


def run_python(program, **environment):
    """The output of a program in a fresh interpreter."""
    result = subprocess.run(
        [sys.executable, "-c", program],
        capture_output=True,
        text=True,
        cwd=ROOT,
        env=os.environ | environment,
        timeout=1200,
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def shared_store():
    """The environment in which another process uses this one's store of compiled programs."""
    names = "jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs"
    values = {name.upper(): jax.config.values[name] for name in names}
    return {name: str(value) for name, value in values.items() if value is not None}


def temporary_bytes(function, *args):
    """The scratch memory of a compiled function."""
    return jax.jit(function).lower(*args).compile().memory_analysis().temp_size_in_bytes


def extra(*cases):
    """Parameters that only `make test-extra` runs. A tuple holds several arguments."""
    rows = [case if isinstance(case, tuple) else (case,) for case in cases]
    return [pytest.param(*row, marks=pytest.mark.extra) for row in rows]


def with_two_derivatives(function):
    """A compiled function that stacks an elementwise one's value, slope and curvature."""

    def value_and_slope(s):
        value, pull_back = jax.vjp(function, s)
        return value, pull_back(jnp.ones_like(s))[0]

    @jax.jit
    def derivatives(s):
        (value, slope), (_, curvature) = jax.jvp(value_and_slope, (s,), (jnp.ones_like(s),))
        return jnp.stack([value, slope, curvature])

    return derivatives
