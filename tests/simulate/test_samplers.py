"""Users' samplers: their conventions, and how often they compile."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats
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


@pytest.mark.extra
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
@pytest.mark.extra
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


@pytest.mark.extra
def test_a_numpy_array_that_changes_inside_an_inner_jit(call):
    weibull_shape = np.array([0.2])

    def sampler(key, shape):
        return jax.jit(lambda draws: draws ** (1 / weibull_shape))(
            jax.random.exponential(key, shape)
        )

    assert call("power", sampler, N, **QUICK).power > 0.8
    weibull_shape[0] = 3
    assert call("power", sampler, N, **QUICK).power < 0.05


def test_the_core_takes_the_numpy_layers_laws(key):
    expected = iorjax.power(key, iorjax.distributions.Weibull(0.5), N, **QUICK).power
    assert iorjax.power(key, ior.distributions.Weibull(0.5), N, **QUICK).power == expected


def test_the_core_says_what_to_pass_in_place_of_numpys_samplers(key):
    estimate = ior.fit(np.arange(1.0, 9))
    for sampler, advice in [
        (estimate, "pass an estimate from iorjax.fit"),
        (estimate.smooth(), "pass an estimate from iorjax.fit"),
        (lambda rng, shape: rng.exponential(size=shape), "draw with jax.random"),
    ]:
        with pytest.raises(TypeError, match=advice):
            iorjax.power(key, sampler, N, **QUICK)


def test_a_jax_sampler_may_call_its_key_rng():
    expected = ior.power(grid_first, N, rng=0, **QUICK).power
    found = ior.power(lambda rng, shape: grid_first(rng, shape), N, rng=0, **QUICK).power
    assert_allclose(found, expected)


class TwoWeibulls:
    """Weibull laws of shapes 2 and 0.5, with none of the methods that give quantiles."""

    shapes = np.float32([2.0, 0.5])

    def sample(self, *, seed, sample_shape=()):
        return jax.random.exponential(seed, sample_shape)[:, None] ** (1 / self.shapes[None])

    def icdf(self, q):
        raise NotImplementedError  # as in some of NumPyro's laws


class WithQuantile(TwoWeibulls):
    def quantile(self, q):
        return jnp.power(*jnp.broadcast_arrays(-jnp.log1p(-q), 1 / self.shapes))


class WithCdf(TwoWeibulls):
    def cdf(self, x):
        return -jnp.expm1(-jnp.power(*jnp.broadcast_arrays(x, self.shapes)))


@pytest.mark.extra
def test_an_error_study_finds_the_true_quantiles(call):
    def ratios(law):
        return call("mse_ratio", law, N, np.array([0.1, 0.5]), n_resamples=20_000)

    expected = ratios(WithQuantile())
    assert_allclose(expected, ratios(iorjax.distributions.Weibull(TwoWeibulls.shapes)), rtol=0.1)
    assert_allclose(ratios(WithCdf()), expected, rtol=1e-4)
    with pytest.raises(TypeError, match="needs a ppf method or a cdf method"):
        ratios(TwoWeibulls())


@pytest.mark.extra
def test_only_our_own_laws_share_their_random_numbers():
    """As docs/studies.md says."""
    ours = ior.power(ior.distributions.Weibull([0.7, 0.7]), N, rng=0, **QUICK).power
    scipys = ior.power(scipy.stats.weibull_min([0.7, 0.7]), N, rng=0, **QUICK).power
    assert ours[0] == ours[1]
    assert scipys[0] != scipys[1]
