"""A program that was compiled without optimisation serves only the tests that ask for that."""

import jax
import numpy as np

from tests.compiling import unoptimised


def test_an_unoptimised_program_is_not_used_afterwards(compilations):
    double, x = jax.jit(lambda x: 2 * x), np.ones(3, np.float32)
    with unoptimised(everything=True):
        double(x)
        double(x)
    assert len(compilations) == 1
    double(x)
    assert len(compilations) == 2
