"""The programs that Python calls, compiled with options that suit that."""

import inspect
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, wraps
from typing import Any, ParamSpec

import jax
import numpy as np

from iorjax._arrays.native import on_one_device
from iorjax._arrays.paths import known_platform
from iorjax._arrays.traced import transformed
from iorjax._runtime.devices import default_device
from iorjax._types import T

P = ParamSpec("P")

# None of these may change a result, since a user's own function is compiled with them too.
_CPU_OPTIONS: dict[str, int | str] = {
    # By default XLA leaves half of an AVX-512 unit idle. A narrower processor ignores this.
    "xla_cpu_prefer_vector_width": 512,
    # Every core has a call of its own, so splitting one operation among them only costs.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    # The code runs as fast as at the default level, and compiles sooner.
    "xla_backend_optimization_level": 1,
}
if jax.__version_info__[:2] == (0, 10):  # which still has an older and quicker code generator
    _CPU_OPTIONS |= {
        "xla_cpu_use_fusion_emitters": False,
        "xla_cpu_parallel_codegen_split_count": 1,
    }

# Tracing and lowering hold Python's lock and compiling does not. So two programs that start
# together finish sooner if one is compiled while the other is traced.
_TRACING = threading.Lock()


def _compiler_options(platform: str, brief: bool) -> dict[str, int | str] | None:
    if platform != "cpu":
        return None
    options = dict(_CPU_OPTIONS)
    if brief:
        options["xla_backend_optimization_level"] = 0
    return options


def _jit(function: Callable[..., T], options: dict[str, int | str] | None) -> Any:
    """A function under `jit`, with its keyword-only arguments static."""
    parameters = inspect.signature(function).parameters.values()
    static = [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]
    return jax.jit(function, static_argnames=static, compiler_options=options)


def _platform_now(args: object) -> str | None:
    """Where a call will run at once. None if it becomes a part of a caller's own program."""
    if transformed():
        return None
    arrays = [leaf for leaf in jax.tree.leaves(args) if isinstance(leaf, jax.Array)]
    if any(isinstance(array, jax.core.Tracer) for array in arrays):
        return None
    # JAX moves an array that is not committed to wherever the program runs.
    devices = [device for array in arrays if array.committed for device in array.devices()]
    mesh = jax.sharding.get_mesh()
    if not mesh.empty:
        devices += mesh.local_devices
    return (devices or [default_device()])[0].platform


@jax.tree_util.register_static
@dataclass(frozen=True)
class Fixed:
    """A number among the arguments of a `core_program`, which is compiled for that value alone.

    The function sees it as NumPy's, so what follows from it can be worked out and not compiled.
    """

    value: np.generic


def _unwrapped(args: T) -> T:
    def is_fixed(node: object) -> bool:
        return isinstance(node, Fixed)

    return jax.tree.map(lambda a: a.value if is_fixed(a) else a, args, is_leaf=is_fixed)


def _has_pairs(args: object) -> bool:
    """Whether some float32 array has an axis of length 2, as a batch of two samples does."""
    return any(
        2 in getattr(leaf, "shape", ()) and leaf.dtype == np.float32
        for leaf in jax.tree.leaves(args)
    )


def core_program(function: Callable[P, T]) -> Callable[P, T]:
    """`jit` for the program behind a function of the core. Its keyword-only arguments are static.

    Under a user's `jit`, `vmap` or `grad` it may end up on any device, and JAX lets only the
    outermost program have options. A plain call is the outermost, and starts much sooner.
    """

    @wraps(function)
    def traced(*args: P.args, **static: P.kwargs) -> T:
        return function(*_unwrapped(args), **static)

    for_any_device = _jit(traced, None)
    for_cpu = _jit(traced, _CPU_OPTIONS)
    # At level 1, LLVM can abort the process on a broadcast of two float32 values.
    for_pairs = _jit(traced, _CPU_OPTIONS | {"xla_backend_optimization_level": 2})

    @wraps(function)
    def program(*args: P.args, **static: P.kwargs) -> T:
        platform = _platform_now(args)
        if platform is None:
            return for_any_device(*args, **static)
        with known_platform(platform):
            if platform != "cpu":
                return for_any_device(*args, **static)
            return (for_pairs if _has_pairs(args) else for_cpu)(*args, **static)

    return program


@cache
def compiled(function: Callable[..., T], platform: str, *, brief: bool = False) -> Callable[..., T]:
    """A function under `jit`. Its keyword-only arguments are static.

    A `brief` call is over too soon to be worth optimising.
    """
    jitted = _jit(function, _compiler_options(platform, brief))
    traced = set()  # only to skip the lock: JAX's own cache decides what runs

    def program(*args: object, **fixed: object) -> T:
        leaves, structure = jax.tree.flatten(args)
        shapes = [getattr(leaf, "shape", ()) for leaf in leaves]
        signature = hash((structure, *fixed.values(), *shapes))
        with on_one_device(True):
            if signature not in traced:
                with _TRACING:
                    jitted.lower(*args, **fixed)
                traced.add(signature)
            return jitted(*args, **fixed)

    return program
