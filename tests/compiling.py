"""Compiling without LLVM's optimisations, for tests that compile much and run little.

XLA still simplifies, fuses and shards the program. Its machine code is ready several times sooner,
and a long loop runs several times slower.
"""

from contextlib import contextmanager
from unittest import mock

import jax

from iorjax._runtime.programs import _compiler_options

QUICKLY = _compiler_options("cpu", brief=True)
"""The options that the package itself takes for a short call."""
_UNOPTIMISED = jax.make_user_context(None)
"""JAX keys its caches by this, so that no other test is handed one of these programs."""


@contextmanager
def unoptimised(everything):
    """Compile for a CPU `QUICKLY`, in every thread.

    Unless `everything` is asked for, a program with options of its own, such as a null, keeps them.
    """
    # JAX has no public way to change its default options for a while.
    usual = jax._src.compiler.get_compile_options

    def options(*, env_options_overrides, backend, **others):
        if backend.platform == "cpu" and (everything or not env_options_overrides):
            env_options_overrides = QUICKLY
        return usual(env_options_overrides=env_options_overrides, backend=backend, **others)

    try:
        _UNOPTIMISED.set_global(everything)
        with mock.patch.object(jax._src.compiler, "get_compile_options", options):
            yield
    finally:
        _UNOPTIMISED.set_global(None)
