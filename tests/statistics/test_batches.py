"""A sample's result is the same alone and in any batch, whichever algorithm its size picks."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import iorjax

NAMES = ("ks", "omnibus")  # KT reads the same hull as the first, and multiscale the same stages


def mixed_batch(rng, lanes, n):
    """Light and heavy tails, ties, and no, type I, light, heavy or early censoring."""
    x = rng.exponential(size=(lanes, n))
    x[1::3] = np.expm1(x[1::3])
    x[2::3] = np.ceil(x[2::3] ** 2 * n) / n
    limit = rng.exponential(size=x.shape) * np.resize([1e9, 0, 4, 0.7, 0], lanes)[:, None]
    limit[1::5] = 1.5
    limit[4::5] = np.where(np.arange(n) < n // 2, 1e-9, 1e9)
    limit[:, -5:] = 1e9
    return np.minimum(x, limit), x <= limit


@pytest.mark.parametrize(
    ("family", "censored", "lanes", "n"), [("dhr", True, 16, 200), ("ior", False, 300, 32)]
)
@pytest.mark.extra
@pytest.mark.unoptimised
def test_alone_and_in_a_batch(either_path, rng, family, censored, lanes, n):
    assert_alike(rng, family, censored, lanes, n)


@pytest.mark.parametrize(
    ("family", "censored", "lanes", "n"),
    [("dor", True, 9, 33), ("ihr", True, 70, 1100), ("dhr", False, 8, 2400)],
)
@pytest.mark.extra
def test_the_sizes_at_which_only_a_cpu_changes_its_algorithm(rng, family, censored, lanes, n):
    assert_alike(rng, family, censored, lanes, n)


def assert_alike(rng, family, censored, lanes, n):
    x, event = mixed_batch(rng, lanes, n)

    @jax.jit
    def results(x, event):
        options = {"event": event if censored else None, "family": family}
        statistics = [getattr(iorjax, f"{name}_statistic")(x, **options) for name in NAMES]
        return jax.numpy.stack([*statistics, iorjax.fit(x, **options).cdf(0.5)], -1)

    order = rng.permutation(lanes)
    together = np.asarray(results(x, event))
    assert (together[:, 0] > 0).all()
    assert_allclose(results(x[order], event[order]), together[order], rtol=1e-5, atol=1e-6)
    alone = [results(x[i], event[i]) for i in range(min(lanes, 30))]
    assert_allclose(alone, together[:30], rtol=1e-3, atol=2e-5)
