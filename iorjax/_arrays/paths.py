"""The ways to run a kernel: a CPU's loops, an accelerator's whole arrays, or a GPU's threads."""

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
    kernels: bool = False
    """Whether the device could take the path `THREADS`."""
    threads: bool = False
    """Whether a GPU's threads loop over the rows, each for one lane, as `threads` describes."""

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
GPU = ACCELERATOR._replace(kernels=True)
# A thread takes one lane, and an H100 needs 10⁵ of them to be full. So a block may take 4 GB.
THREADS = GPU._replace(block=2**30, lane_range=(1, 2**22), max_block=2**30, threads=True)

_FEWEST_THREADS = 3000
"""On an H100, a thread takes as long over one row as whole arrays take over so many values."""
_SHORT_LOOP = 1024
"""A thread gets through so many rows in the time that whole arrays need for their launches."""

known_platform = jax.make_user_context(None)
"""Set while tracing a program that will run at once on that platform, and can go nowhere else."""
use_kernels = jax.make_user_context(None)
"""True or False overrules the choice of whether a GPU's threads run loops, to compare the two."""


def has_kernels() -> bool:
    """Whether this process's GPUs take the path `THREADS`."""
    if use_kernels.value is not None:
        return use_kernels.value
    # Mosaic GPU is experimental. A later JAX may change it, and must then get the other path.
    if not (0, 11) <= jax.__version_info__ < (0, 13):
        return False
    try:
        cards = jax.local_devices(backend="cuda")
    except RuntimeError:
        return False
    return all(int(float(card.compute_capability)) in (9, 10) for card in cards)


def suits_threads(rows: int, lanes: int) -> bool:
    """Whether threads are faster than whole arrays, for a block of this shape."""
    return lanes >= _FEWEST_THREADS or rows <= _SHORT_LOOP


def on_platform(function: Callable[..., T], *args: object, cuda: Path = ACCELERATOR) -> T:
    """Call ``function(path, *args)`` with the path of the platform it is compiled for."""
    if known_platform.value is not None:
        return function(path_for(known_platform.value, cuda), *jax.tree.map(jnp.asarray, args))
    paths = {"cpu": CPU, "default": ACCELERATOR} | ({"cuda": cuda} if cuda.kernels else {})
    branches = {platform: partial(function, path) for platform, path in paths.items()}
    return lax.platform_dependent(*args, **branches)


def path_for(platform: str, cuda: Path = ACCELERATOR) -> Path:
    """The path for a known platform, which saves tracing the others."""
    return {"cpu": CPU, "gpu": cuda}.get(platform, ACCELERATOR)
