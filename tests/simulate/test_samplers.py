"""Users' samplers: their conventions, and how often they compile."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import iorjax
import iorjax.numpy as ior

N = 8
GRID = jnp.linspace(0.2, 2, N)  # as many shapes as a sample has values
QUICK = {"statistic": "ks", "family": "ihr", "n_resamples": 500, "null_resamples": 500}


def grid_first(key, shape):
    return jax.random.exponential(key, shape)[None] ** (1 / GRID[:, None])


@dataclass
class LikeNumPyro:
    def sample(self, key, sample_shape=()):
        return grid_first(key, sample_shape).T


class LikeDistrax:
    def sample(self, *, seed, sample_shape=()):
        return grid_first(seed, sample_shape).T


def test_the_sample_may_lie_along_any_axis(key):
    for power in (
        lambda *a, **k: iorjax.power(key, *a, **k),
        lambda *a, **k: ior.power(*a, rng=0, **k),
    ):
        expected = power(grid_first, N, **QUICK).power
        assert expected[0] > 0.8 > 0.05 > expected[-1]
        for sampler in (LikeNumPyro(), LikeDistrax()):
            assert_allclose(power(sampler, N, **QUICK).power, expected)


def test_a_sampler_whose_axes_cannot_be_told_apart_is_refused(key):
    for shape in ((N, N), (N, 3)):
        with pytest.raises(ValueError, match="exactly one axis"):
            iorjax.power(key, lambda key, _, shape=shape: jax.random.uniform(key, shape), N)


@pytest.mark.parametrize("layer", ["core", "numpy"])
def test_a_sampler_compiles_once_and_never_goes_stale(key, compilations, layer):
    inputs = {"array": jnp.array([0.2]), "number": 1.0}

    def sampler(key, shape):
        return jax.random.exponential(key, shape) ** (inputs["number"] / inputs["array"])

    def power():
        if layer == "core":
            return np.asarray(iorjax.power(key, sampler, N, **QUICK).power)
        return ior.power(sampler, N, rng=0, **QUICK).power

    first, other = power(), jnp.array([2.0])
    assert first > 0.8
    compilations.clear()
    assert power() == first
    inputs["array"] = other
    assert power() < 0.05
    assert not compilations
    inputs["number"] = 10.0
    assert power() == pytest.approx(first, abs=0.01)
