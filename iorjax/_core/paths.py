"""The two ways to run the kernel: one for a CPU and one for a GPU or TPU."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

from jax import lax

T = TypeVar("T")


class Path(NamedTuple):
    """How the kernel suits itself to a kind of device."""

    sequential: bool
    """Whether loops over observations are cheap. If not, every step has logarithmic depth."""
    block: int
    """Observations in a block of samples."""
    lane_range: tuple[int, int]
    """The fewest and most samples in a block, as far as `max_block` allows."""
    max_block: int

    def lanes(self, rows: int) -> int:
        """The number of samples of this length to hold at once: a power of two."""
        fewest, most = self.lane_range
        lanes = min(max(self.block // rows, fewest), most, max(self.max_block // rows, 1))
        return 1 << (lanes.bit_length() - 1)


# A CPU block fits the L2 cache and is too small for XLA to split among threads, which costs more
# than it gains. Below 64 lanes XLA vectorises poorly.
CPU = Path(sequential=True, block=2**15, lane_range=(64, 1024), max_block=2**22)
# The kernel keeps about ten arrays alive, so this is some 700 MB of a device in float32.
ACCELERATOR = Path(sequential=False, block=2**24, lane_range=(1, 2**20), max_block=2**24)


def on_platform(function: Callable[..., T], *args: Any) -> T:
    """Call ``function(path, *args)`` with the path of the platform it is compiled for."""
    return lax.platform_dependent(
        *args, cpu=partial(function, CPU), default=partial(function, ACCELERATOR)
    )


def path_for(platform: str) -> Path:
    """The path for a known platform, which saves tracing the other."""
    return CPU if platform == "cpu" else ACCELERATOR
