"""Where, and in which precision, work that Python drives is done."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

import jax
import numpy as np
from jax import Device
from jax.typing import DTypeLike

from iorjax._checks import check_not_forked


def cores() -> int:
    """How many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def chosen_device() -> Device | None:
    """The device that `jax.default_device` has set in this thread, or None."""
    check_not_forked()
    device = jax.default_device.value
    if isinstance(device, str):  # the name of a platform
        return jax.local_devices(backend=device)[0]
    return device


def default_device() -> Device:
    """Where JAX runs a program none of whose arguments is committed to a device."""
    return chosen_device() or jax.local_devices()[0]


def cpu_device() -> Device:
    """A CPU, or the default device if `JAX_PLATFORMS` has left the CPU out."""
    chosen = chosen_device()
    if chosen is not None and chosen.platform == "cpu":
        return chosen
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return default_device()


@contextmanager
def isolated(dtype: DTypeLike, device: Device | None) -> Iterator[None]:
    """Compute in this precision on this device, whatever the program around has chosen."""
    with (
        jax.core.eval_context(),  # compute at once, even while a user's function is traced
        jax.disable_jit(False),
        # NumPy's arrays go to a device and back by design. `transfer_guard` itself is slow.
        jax.transfer_guard_host_to_device("allow"),
        jax.transfer_guard_device_to_device("allow"),
        jax.transfer_guard_device_to_host("allow"),
        jax.enable_x64(dtype == np.float64),
        jax.set_mesh(None),
        jax.default_device(device),
    ):
        yield


def float64() -> AbstractContextManager[None]:
    """A context that computes in float64 on `cpu_device`, as work on observed data needs."""
    return isolated(np.float64, cpu_device())
