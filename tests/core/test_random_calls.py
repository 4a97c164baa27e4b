"""The program that a GPU would get gives what a CPU's gives, for random options and data."""

import re

import jax
import numpy as np
import pytest

import iorjax
from benchmarks.random_calls import KINDS, disagreement, random_calls
from iorjax._arrays import paths
from tests.compiling import QUICKLY
from tests.helpers import extra, on_path
from tests.oracle import Oracle


def gpus_program(function, arguments, kind):
    """Its lowering for CUDA, in so far as a CPU can run that."""
    unchecked = [jax.export.DisabledSafetyCheck.platform()]
    with paths.use_kernels(False):
        export = jax.export.export(function, platforms=["cuda"], disabled_checks=unchecked)
        exported = export(*arguments)
    # A CPU cannot show what TF32 would do, so the text must rule it out.
    for product in re.findall(r"stablehlo.dot_general .*", exported.mlir_module()):
        assert "HIGHEST" in product
    # `compare` calls cuSOLVER, and a CPU's compiler aborts on the CUDA cumsum of JAX 0.11.
    if kind != "compare" and jax.__version_info__ < (0, 11):
        return jax.jit(exported.call).lower(*arguments)
    with on_path(paths.ACCELERATOR):
        return function.lower(*arguments)


def check(seed, kind, dtype, draws=8, **options):
    calls = random_calls(seed, [kind], dtype=dtype, draws=draws, **options)
    _, function, arguments = calls[0]
    function = jax.jit(function)
    numbers = 0
    # With the same choice of kernels, one trace serves both programs.
    with jax.enable_x64(dtype == np.float64), paths.use_kernels(False):
        on_cpu = function.lower(*arguments).compile(QUICKLY)
        on_gpu = gpus_program(function, arguments, kind).compile(QUICKLY)
        for name, _, arguments in calls:
            expected = on_cpu(*arguments)
            assert not disagreement(on_gpu(*arguments), expected), name
            numbers += all(np.isfinite(a).any() for a in jax.tree.leaves(expected))
    assert numbers, "NaN agrees with NaN, which shows nothing"


def test_every_core_function_is_drawn():
    functions = {name for name in iorjax.__all__ if name.islower()}
    assert functions - set(KINDS) == {"critical_value", "distributions", "on_table", "pvalue"}


def test_the_comparison_sees_wrong_numbers_and_missing_ones():
    right = {"value": [np.array([1, np.nan, np.inf])], "gradient": np.array([4.0, 0])}
    assert not disagreement(right, right)
    assert "gradient" in disagreement(right | {"gradient": np.array([4.0, 0.001])}, right)
    assert "value" in disagreement(right | {"value": [np.array([1, 1, np.inf])]}, right)


def test_the_weight_of_the_last_untied_failure_counts():
    x, weights = np.float32([1, 2, 4, 5, 8, 9]), np.array([1, 1, 1, 1, 1, 6])
    ks = jax.jit(lambda x: iorjax.ks_statistic(x, weights=weights))
    found = gpus_program(ks, [x], "ks_statistic").compile(QUICKLY)(x)
    assert found == pytest.approx(float(Oracle(np.repeat(x, weights).astype(float)).ks()), abs=1e-6)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("seed", "dtype"), [(0, np.float64), (1, np.float32)])
@pytest.mark.usual("0-float64-k", "0-float64-null")
def test_random_options(kind, seed, dtype):
    check(seed, kind, dtype)


@pytest.mark.parametrize(
    ("family", "cells", "n"),
    [
        ("rising", (), 33),
        *extra(("falling", (), 32), ("rising", ("after",), 16), ("dhr", ("after",), 65)),
    ],
)
def test_the_likelihood_in_either_direction(family, cells, n):
    """Its hull has steps with no run wherever there are ties, censoring or cells."""
    columns = "log_risk", "event", "weights", *cells
    check(2, "log_likelihood", np.float64, 16, lengths=[n], family=family, columns=columns)


@pytest.mark.extra
@pytest.mark.parametrize(("kind", "n"), [("isotonic_regression", 2**14), ("ttt", 2**15)])
def test_lengths_at_which_a_cpu_pools_and_folds(kind, n):
    check(1, kind, np.float64, 2, lengths=[n], columns=())
