"""Every job, named as "part: what: how"."""

import jax
import jax.numpy as jnp

from benchmarks.gpu.checks import checks
from benchmarks.gpu.peers import peers
from benchmarks.gpu.pool import Job
from benchmarks.gpu.timings import timings
from iorjax._arrays.paths import use_kernels

PARTS = {"time": timings, "peers": peers, "check": checks}
"""The timings come first, so that their first calls meet workers that have traced little."""


def jobs(small: bool) -> dict[str, Job]:
    return {name: job for part in PARTS.values() for name, job in part(small).items()}


def start_worker(small: bool, kernels: bool | None) -> dict[str, Job]:
    use_kernels(kernels).__enter__()  # for the life of the process
    jax.block_until_ready(jnp.ones(1) + 1)  # so that no first call pays for starting the device
    return jobs(small)
