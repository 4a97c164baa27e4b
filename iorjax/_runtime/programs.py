"""The programs that Python calls, compiled with options that suit that."""

import inspect
import threading
from collections.abc import Callable
from functools import cache

import jax
import numpy as np

from iorjax._arrays.native import on_one_device
from iorjax._types import T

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


@cache
def compiled(function: Callable[..., T], platform: str, *, brief: bool = False) -> Callable[..., T]:
    """A function under `jit`. Its keyword-only arguments are static.

    A `brief` call is over too soon to be worth optimising.
    """
    parameters = inspect.signature(function).parameters.values()
    static = [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]
    options = _compiler_options(platform, brief)
    jitted = jax.jit(function, static_argnames=static, compiler_options=options)
    traced = set()  # only to skip the lock: JAX's own cache decides what runs

    def program(*args: object, **fixed: object) -> T:
        leaves, structure = jax.tree.flatten(args)
        shapes = [np.shape(leaf) for leaf in leaves]
        signature = hash((structure, *fixed.values(), *shapes))
        with on_one_device(True):
            if signature not in traced:
                with _TRACING:
                    jitted.lower(*args, **fixed)
                traced.add(signature)
            return jitted(*args, **fixed)

    return program
