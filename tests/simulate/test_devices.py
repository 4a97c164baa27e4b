"""The same replicates on any number of devices and processes."""

import json
import socket
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import iorjax.numpy as ior
from tests.helpers import run_python

FOUR_DEVICES = """
import jax, numpy as np, iorjax
from functools import partial
from numpy.testing import assert_allclose

assert jax.device_count() == 4
key, law = jax.random.key(0), iorjax.distributions.Weibull([0.5, 2.0])
square, three = jax.make_mesh((2, 2), ("a", "b")), jax.sharding.Mesh(jax.devices()[:3], ("x",))

null = partial(iorjax.null_distribution, key, 40, 1001)
assert len(null(mesh=square).kt.devices()) == 4
assert_allclose(null(mesh=square), null(), atol=1e-6)
assert_allclose(jax.jit(lambda: null(mesh=three, batch=50))(), null(), atol=1e-6)
power = partial(iorjax.power, key, law, 20, n_resamples=1001, null_resamples=2001)
assert_allclose(power(mesh=square), power(), atol=1e-6)
mse = partial(iorjax.mse_ratio, key, law, 20, [0.5], n_resamples=3)
with jax.set_mesh(square):
    sharded = mse(mesh=square)
assert_allclose(sharded, mse(), rtol=1e-5)

null = partial(iorjax.numpy.null_distribution, 40, 300_001, rng=0)
assert_allclose(null(mesh=three), null(), atol=1e-6)
print(null().kt[-5:].tolist())
"""


def test_four_virtual_devices():
    output = run_python(FOUR_DEVICES, JAX_NUM_CPU_DEVICES="4", JAX_PLATFORMS="cpu")
    assert_allclose(
        json.loads(output), ior.null_distribution(40, 300_001, rng=0).kt[-5:], atol=1e-6
    )


@pytest.mark.parametrize("command", ["critical-values -n 20", "power weibull -a 0.5 2 -n 20"])
def test_two_processes_on_loopback(command):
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
    assert [process.wait() for process in processes] == [0, 0, 0]
    assert second == b""
    tables = [
        [list(row.values()) for row in json.loads(text)["rows"]] for text in (first, expected)
    ]
    assert_allclose(*np.array(tables), atol=1e-6)
