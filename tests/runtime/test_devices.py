"""The same replicates on any number of devices and processes."""

import json
import socket
import subprocess
import sys

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import iorjax
from tests.helpers import run_python


@pytest.mark.extra
def test_four_virtual_devices(pytestconfig):
    arguments = ["-q", "tests/runtime/on_four_devices.py"]
    if pytestconfig.getoption("optimise"):
        arguments.append("--optimise")
    program = f"import pytest; raise SystemExit(pytest.main({arguments}))"
    assert " passed" in run_python(program, JAX_NUM_CPU_DEVICES="4", JAX_PLATFORMS="cpu")


@pytest.mark.parametrize("command", ["critical-values -n 20", "power weibull -a 0.5 2 -n 20"])
@pytest.mark.usual("critical")
def test_two_processes_on_loopback(command, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    alone = [
        sys.executable,
        "-m",
        "iorjax",
        *command.split(),
        "--resamples=10001",
        "--seed=1",
        "--json",
    ]
    shared = [*alone, "--coordinator", address, "--processes=2", "--process-id"]
    processes = [
        subprocess.Popen(c, stdout=subprocess.PIPE) for c in (alone, [*shared, "0"], [*shared, "1"])
    ]
    try:
        expected, first, second = (process.communicate(timeout=300)[0] for process in processes)
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert [process.wait() for process in processes] == [0, 0, 0]
    assert second == b""
    assert not list(tmp_path.rglob("*run_on_mesh*")), "a cached collective can hang"
    tables = [
        [list(row.values()) for row in json.loads(text)["rows"]] for text in (first, expected)
    ]
    assert_allclose(*np.array(tables), atol=1e-6)


LONG_CALLS = {
    "critical value": lambda key, x: iorjax.critical_value(x, 0.05),
    "statistic": lambda key, x: iorjax.kt_statistic(x),
    "band": lambda key, x: iorjax.confidence_band(key, x, event=x > 0.2, n_resamples=99).cdf(1.0),
    "compare": lambda key, x: iorjax.compare(key, x, x % 0.1 > 0.05, n_resamples=99).mean,
}


@pytest.mark.parametrize("name", LONG_CALLS)
def test_a_long_sample_may_be_replicated_on_a_mesh(key, name):
    whole = jax.NamedSharding(jax.make_mesh((1,), ("devices",)), jax.P())
    x = jax.device_put(np.linspace(0.01, 2, 2**15, dtype=np.float32), whole)
    found = jax.eval_shape(LONG_CALLS[name], key, x)
    assert all(leaf.dtype == np.float32 for leaf in jax.tree.leaves(found))
