"""The same replicates on any number of devices and processes."""

import json
import socket
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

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
