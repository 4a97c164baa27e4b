"""Two users' functions share a compiled program only if they are sure to compute the same."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_allclose

from iorjax._arrays.traced import Traced

X = np.arange(1.0, 2001, dtype=np.float32)
SHAPE = jax.ShapeDtypeStruct(X.shape, X.dtype)


@jax.jit
def run(traced, x):
    return traced(x)


def nested(wrap):
    """Puts a product with a NumPy array inside some inner program."""
    return lambda array: lambda x: wrap(lambda x: x * array)(x)


def with_a_rule(function):
    ruled = jax.custom_jvp(function)
    ruled.defjvp(partial(jax.jvp, function))
    return ruled


PLACES = {
    "top": nested(lambda f: f),
    "jit": nested(jax.jit),
    "jit in jit": nested(lambda f: jax.jit(lambda x: jax.jit(f)(x))),
    "cond": nested(lambda f: lambda x: lax.cond(x[0] > 0, f, jnp.negative, x)),
    "loop": nested(lambda f: lambda x: lax.fori_loop(0, 1, lambda _, x: f(x), x)),
    "checkpoint": nested(jax.checkpoint),
    "custom rule": nested(with_a_rule),
}


@pytest.mark.parametrize("shape", [(), X.shape], ids=["number", "array"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("place", PLACES)
def test_a_change_in_place_is_seen(place, dtype, shape):
    array = np.ones(shape, dtype)
    function = PLACES[place](array)
    before = Traced.of(function, SHAPE)
    assert_allclose(run(before, X), X)
    array.flat[array.size // 2] = 3  # where the printed program has only "..."
    after = Traced.of(function, SHAPE)
    assert after.fingerprint() != before.fingerprint()
    assert_allclose(run(after, X), X * array)
    assert_allclose(run(before, X), X)


@pytest.mark.parametrize("place", PLACES)
def test_an_equal_function_shares_the_program(place):
    first, second = (Traced.of(PLACES[place](np.ones_like(X)), SHAPE) for _ in range(2))
    assert first.fingerprint() == second.fingerprint()


def test_functions_that_print_alike_are_told_apart():
    def exported(power):
        return jax.export.export(jax.jit(lambda x: x**power))(SHAPE).call

    def called_back(power):
        return lambda x: jax.pure_callback(lambda x: np.asarray(x) ** power, SHAPE, x)

    for make in (exported, called_back):
        for power in (1, 2):
            assert_allclose(run(Traced.of(make(power), SHAPE), X), X**power)


def test_only_a_precision_that_the_function_names_lowers_a_products():
    def fingerprint(default, precision=None):
        with jax.default_matmul_precision(default):
            return Traced.of(lambda x: jnp.dot(x, x, precision=precision), SHAPE).fingerprint()

    assert fingerprint("highest") == fingerprint("bfloat16") != fingerprint("highest", "bfloat16")


def test_two_derivatives_of_one_function_are_told_apart():
    def slope(factor):
        function = jax.custom_jvp(lambda x: x)
        function.defjvp(lambda primals, tangents: (primals[0], factor * tangents[0]))
        return jax.grad(lambda x: run(Traced.of(function, SHAPE), x)[0])(X)[0]

    assert [slope(2), slope(3)] == [2, 3]
