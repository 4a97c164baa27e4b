"""Compile for an H100 or a TPU v5e, with no device, and print what the programs cost.

`make accelerators` runs this for each, with no network: libtpu may look for a cloud's metadata
server.
"""

import argparse
import os
import socket
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.experimental import topologies
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import iorjax
from benchmarks.calls import CALLS, Call
from benchmarks.harness import print_table
from benchmarks.program_cost import Program
from iorjax._arrays.paths import ACCELERATOR, use_kernels

ENVIRONMENT = {
    "TPU_SKIP_MDS_QUERY": "1",
    "TPU_ACCELERATOR_TYPE": "v5litepod-1",
    "TPU_WORKER_HOSTNAMES": "localhost",
    # Both would need a device, or a CUDA library.
    "XLA_FLAGS": "--xla_gpu_autotune_level=0 --xla_gpu_enable_cub_radix_sort=false",
}
H100 = """
gpu_device_info {
  core_count: 132 fpus_per_core: 128 clock_rate_ghz: 1.98 cuda_compute_capability { major: 9 }
  threads_per_warp: 32 threads_per_block_limit: 1024 threads_per_core_limit: 2048
  thread_dim_limit_x: 1024 thread_dim_limit_y: 1024 thread_dim_limit_z: 64
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  registers_per_core_limit: 65536 registers_per_block_limit: 65536
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 232448
  shared_memory_per_core: 233472 l2_cache_size: 52428800
  device_memory_size: 84942979072 memory_bandwidth: 3352320000000
  driver_version: "12.9.0" runtime_version: "12.9.0"
}
platform_name: "CUDA" device_description_str: "NVIDIA H100 80GB HBM3"
dnn_version_info { major: 9 minor: 7 } runtime_version { major: 12 minor: 9 }
"""
TOPOLOGIES: dict[str, dict[str, Any]] = {
    "cuda": {"target_config": H100, "topology": "1x1x1"},
    "tpu": {
        "topology_name": "v5e:1x1",
        "chip_config_name": "default",
        "chips_per_host_bounds": (1, 1, 1),
        "num_slices": 1,
    },
}
NULL_SIZES = {"cuda": (20, 100, 1000, 10**4, 10**6), "tpu": (100, 1000)}


def compile_for(platform: str, call: Call, shape: tuple[int, ...]) -> tuple[Any, float]:
    """A call on a key and on samples of this shape, and the processor seconds that it took."""
    device = topologies.get_topology_desc(platform=platform, **TOPOLOGIES[platform]).devices[0]
    on = NamedSharding(Mesh([device], "one"), PartitionSpec())
    seed = jax.ShapeDtypeStruct((2,), jnp.uint32, sharding=on)
    function = jax.jit(lambda seed, x: call(jax.random.wrap_key_data(seed), x))
    start = time.process_time()
    program = function.lower(seed, jax.ShapeDtypeStruct(shape, jnp.float32, sharding=on)).compile()
    return program, time.process_time() - start


def block_rows(platform: str) -> Iterator[list[str]]:
    def null(key: jax.Array, x: jax.Array) -> Any:
        return iorjax.null_distribution(key, x.shape[1], len(x))

    blocks = [("null", null, n) for n in NULL_SIZES[platform]]
    for name, call, n in [*blocks, ("regression", CALLS["isotonic_regression"], 1000)]:
        lanes = ACCELERATOR.lanes(n)
        compiled, seconds = compile_for(platform, call, (lanes, n))
        program = Program(compiled.as_text())
        usual, worst = program.cost(min), program.cost(max)
        unit, digits = ("bytes", 0) if platform == "cuda" else ("cycles", 2)
        yield [
            f"{name}, {lanes:,} × {n:,}",
            *(f"{cost[unit] / (lanes * n):.{digits}f}" for cost in (usual, worst)),
            *(f"{cost['launches']}" for cost in (usual, worst)),
            f"{compiled.memory_analysis().temp_size_in_bytes / 1e6:.0f}",
            f"{seconds:.0f}",
        ]


def _stopped(key: jax.Array, x: jax.Array) -> Any:
    return iorjax.ior_test(key, x, event=x > 0.1, stop_after=20)


def call_rows(platform: str) -> Iterator[list[Any]]:
    calls: list[tuple[str, Callable, tuple[int, ...]]] = [
        ("one KT test of 100", iorjax.ior_test, (100,)),
        ("one omnibus test of 100", partial(iorjax.ior_test, statistic="omnibus"), (100,)),
        *((name, call, (2, 100)) for name, call in CALLS.items()),
    ]
    if platform == "cuda":
        calls.append(("power at n = 3001", CALLS["power"], (2, 3001)))
        calls.append(("censored stop_after, 1000 samples", _stopped, (1000, 100)))
    for name, call, shape in calls:
        with use_kernels(platform == "cuda"):
            compiled, seconds = compile_for(platform, call, shape)
        text = compiled.as_text()
        cost = Program(text).cost()
        kernels = text.count('custom_call_target="mosaic_gpu')
        yield [name, f"{cost['launches']:,}", kernels, cost["open loops"], f"{seconds:.0f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("platform", choices=TOPOLOGIES)
    platform = parser.parse_args().platform
    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        parser.error("run this with no network, as `make accelerators` does")
    os.environ.update(ENVIRONMENT)
    jax.config.update("jax_platforms", "cpu")
    unit = "H100 bytes" if platform == "cuda" else "v5e cycles"
    print(f"JAX {jax.__version__}. These are the compiler's counts, and not timings.")
    print_table(
        f"Whole arrays: {unit} for each value, and launches, without and with the hull's fallback.",
        ["block", unit, "with it", "launches", "with it", "scratch (MB)", "compiling (s)"],
        block_rows(platform),
    )
    print_table(
        "Every core function, on two samples of 100 unless it says otherwise.",
        ["call", "launches", "our own kernels", "open loops", "compiling (s)"],
        call_rows(platform),
    )
