"""Where a call runs."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import jax
from jax import Device


def device() -> Device:
    return jax.local_devices()[0]


def cpu() -> Device:
    return jax.local_devices(backend="cpu")[0]


def here() -> Device:
    """The device that `jax.default_device` has chosen."""
    return jax.config.values["jax_default_device"]


def jitted(function: Callable[..., Any], *arguments: Any) -> partial:
    """A call under `jit`, whose arguments are already on the chosen device."""
    return partial(jax.jit(function), *jax.device_put(arguments, here()))


@contextmanager
def one_core() -> Iterator[None]:
    """Hold every thread of this process to one core."""

    def allow(cores: set[int]) -> None:
        for thread in os.listdir("/proc/self/task"):
            with suppress(ProcessLookupError):
                os.sched_setaffinity(int(thread), cores)

    cores = os.sched_getaffinity(0)
    allow({max(cores)})
    try:
        yield
    finally:
        allow(cores)
