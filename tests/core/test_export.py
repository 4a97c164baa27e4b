"""Every core function lowers for a GPU and a TPU, with nothing in it that would starve one."""

import math
import re

import jax
import jax.numpy as jnp
import pytest

import iorjax
from benchmarks.calls import CALLS

N = 3001


def test_the_list_is_complete():
    assert set(CALLS) >= {name for name in iorjax.__all__ if name.islower()}


def lowered(call, key, platform):
    exported = jax.export.export(jax.jit(call), platforms=[platform])(key, jnp.ones((2, N)))
    # From JAX 0.12, cumsum is a GPU's native associative scan. The module also carries a loop that
    # defines it, for compilers that lack one.
    functions = exported.mlir_module().split("func.func ")
    return "".join(text for text in functions if not text.startswith("private @chlo.scan"))


def scalar_steps(text):
    """Writes of a small part of an array, which mark the CPU's loops over observations."""
    writes = re.findall(r"dynamic_update_slice .*?: \(tensor<(\w+)>, tensor<(\w+)>", text)
    sizes = [[math.prod(map(int, shape.split("x")[:-1])) for shape in pair] for pair in writes]
    return [(whole, part) for whole, part in sizes if whole > 100 * part]


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
@pytest.mark.usual("kt_statistic", "null_distribution")
def test_lowering(key, call, platform):
    text = lowered(call, key, platform)
    assert "callback" not in text
    assert "f64" not in text
    assert not scalar_steps(text)


def test_the_check_sees_the_cpus_loops(key):
    assert scalar_steps(lowered(CALLS["isotonic_regression"], key, "cpu"))
    assert scalar_steps(lowered(CALLS["ttt"], key, "cpu"))
