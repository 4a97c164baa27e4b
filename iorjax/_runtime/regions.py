"""Keeping a process within Linux's limit on mapped regions of memory, past which XLA crashes.

Each compiled program maps tens to hundreds of regions, and JAX keeps thousands of programs. So a
loop over many sizes, shapes or functions would reach the limit. Programs come
from both layers and from JAX's own operations, and what they all share is the compiler. So we
count the regions as it works, and drop the programs that JAX keeps before they fill the room.
"""

import gc
import threading
from pathlib import Path

import jax

_REGIONS = Path("/proc/self/maps")
_LIMIT = Path("/proc/sys/vm/max_map_count")
_COMPILED = "/jax/core/compile/backend_compile_duration"
_USUAL_LIMIT = 65_530
"""Where the limit is higher we still keep to this, at which the programs hold some gigabytes."""
_EVERY = 8
"""The regions are counted once in so many programs, since that can take as long as a small one."""
_SHARE = 2 / 3
"""How much of the room may fill. The rest is for the programs that come before the next count."""


def mapped_regions() -> int:
    return _REGIONS.read_bytes().count(b"\n")


class Watch:
    """A listener to JAX's events, which clears its caches as the regions near a `limit`."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._programs = 0
        # What the last clearing left. Those regions are not JAX's to free, and so are no reason to
        # clear again.
        self._held = 0
        self._counting = threading.Lock()

    def __call__(self, event: str, duration_secs: float, **_: str | int) -> None:
        if event != _COMPILED:
            return
        with self._counting:
            self._programs += 1
            if self._programs % _EVERY:
                return
            if mapped_regions() > self._held + _SHARE * (self._limit - self._held):
                jax.clear_caches()  # a program that is running lives on until it ends
                gc.collect()
                self._held = mapped_regions()


def watch_regions() -> None:
    """Start to watch, on a system that has the limit."""
    try:
        limit = int(_LIMIT.read_text())
        mapped_regions()
    except (OSError, ValueError):
        return
    jax.monitoring.register_event_duration_secs_listener(Watch(min(limit, _USUAL_LIMIT)))
