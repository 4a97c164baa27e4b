"""The two ways to run a kernel: one for a CPU and one for a GPU or TPU."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from iorjax._types import T

LONG = 2**15
"""From this length on, a CPU takes one sequence at a time."""


class Path(NamedTuple):
    """How a kernel suits itself to a kind of device."""

    sequential: bool
    """Whether loops over rows are cheap. If not, every step has logarithmic depth."""
    block: int
    """The number of elements that a block of lanes aims for."""
    lane_range: tuple[int, int]
    """The fewest and most lanes in a block, as far as `max_block` allows."""
    max_block: int
    """The limit on the elements in a block, which only a single longer sequence may exceed."""
    folding: bool = False
    """Whether a single long sequence is cut into lanes, as `sweeps.folding` describes."""

    def lanes(self, rows: int) -> int:
        """The number of sequences of this length to hold at once: a power of two."""
        fewest, most = self.lane_range
        wanted = max(self.block // rows, fewest)
        allowed = max(self.max_block // rows, 1)
        lanes = min(wanted, most, allowed)
        return 1 << (lanes.bit_length() - 1)

    def one_at_a_time(self, rows: int) -> bool:
        """Whether a sequence is so long that it is best taken alone, and cut into lanes."""
        return self.sequential and rows >= LONG


# A CPU block fits the L2 cache where it can. Below 64 lanes XLA vectorises poorly.
CPU = Path(sequential=True, block=2**17, lane_range=(64, 256), max_block=2**23)
# With these sizes a null in float32 needs 130 to 550 MB of a device: see `make accelerators`.
ACCELERATOR = Path(sequential=False, block=2**24, lane_range=(1, 2**20), max_block=2**24)


for_cpu_only = jax.make_user_context(False)
"""Set while tracing a program that will run on a CPU at once, and can go nowhere else."""
use_kernels = jax.make_user_context(None)
"""True or False overrules the choice of whether a GPU's threads run loops, to compare the two."""


def on_platform(function: Callable[..., T], *args: object) -> T:
    """Call ``function(path, *args)`` with the path of the platform it is compiled for."""
    if for_cpu_only.value:  # which saves tracing the other path
        return function(CPU, *jax.tree.map(jnp.asarray, args))
    return lax.platform_dependent(
        *args, cpu=partial(function, CPU), default=partial(function, ACCELERATOR)
    )


def path_for(platform: str) -> Path:
    """The path for a known platform, which saves tracing the other."""
    return CPU if platform == "cpu" else ACCELERATOR
