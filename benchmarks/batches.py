"""Batches of a user's own samples against Numba, and gradients, regressions and power curves."""

from collections.abc import Callable, Iterator
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import isotonic_regression

import iorjax
import iorjax.numpy as ior
from benchmarks import peer_numba
from benchmarks.harness import print_machine, print_table, race

VALUES = 4 * 10**6
SIZES = (20, 100, 1000)
LOSSES: dict[str, Callable[[jax.Array], jax.Array]] = {
    "KT": iorjax.kt_statistic,
    "KS": iorjax.ks_statistic,
    "fit, and its CDF at one age": lambda x: iorjax.fit(x).cdf(1.0),
}


def samples(n: int) -> np.ndarray:
    return np.random.default_rng(0).pareto(1, (VALUES // n, n))


def observed_rows() -> Iterator[list[str]]:
    for name in ("kt", "ks"):
        for n in SIZES:
            x, function = samples(n), f"{name}_statistic"
            work = {
                "core": partial(jax.jit(getattr(iorjax, function)), jnp.asarray(x, jnp.float32)),
                "NumPy layer": partial(getattr(ior, function), x, axis=1),
                "peer": partial(peer_numba.observed, name, x),
            }
            expected = work["peer"]()
            np.testing.assert_allclose(work["core"](), expected, atol=1e-3)
            np.testing.assert_allclose(work["NumPy layer"](), expected, atol=1e-9)
            *ours, peer = race(work, 11).values()
            ratios = (f"{peer / time:.2f}" for time in ours)
            yield [name.upper(), str(n), f"{peer / VALUES * 1e9:.1f}", *ratios]


def gradient_rows() -> Iterator[list[str]]:
    for name, loss in LOSSES.items():
        row = [name]
        for n in SIZES:
            x = jnp.asarray(samples(n), jnp.float32)

            def total(x: jax.Array, loss: Callable = loss) -> jax.Array:
                return loss(x).sum()

            work = {
                "value": partial(jax.jit(loss), x),
                "grad": partial(jax.jit(jax.grad(total)), x),
            }
            value, gradient = race(work).values()
            row.append(f"{gradient / value:.1f} ({gradient / VALUES * 1e9:.0f} ns)")
        yield row


def scipy_regressions(y: np.ndarray) -> np.ndarray:
    result = np.empty_like(y)
    for i, values in enumerate(y):
        result[i] = isotonic_regression(values).x
    return result


def regression_rows() -> Iterator[list[str]]:
    noise = np.random.default_rng(0).normal(size=(10_000, 1000))
    for name, y in (("noise", noise), ("trend and noise", noise + np.linspace(0, 3, 1000))):
        work = {
            "core": partial(jax.jit(iorjax.isotonic_regression), jnp.asarray(y)),
            "NumPy layer": partial(ior.isotonic_regression, y, axis=1),
            "peer": partial(scipy_regressions, y),
        }
        for layer in ("core", "NumPy layer"):
            np.testing.assert_allclose(work[layer](), work["peer"](), atol=1e-4)
        *ours, peer = race(work).values()
        yield [name, *(f"{peer / time:.2f}" for time in ours)]


def power_rows() -> Iterator[list[str]]:
    shapes, nulls, level = np.linspace(0.3, 0.8, 11), 10**5, 0.1
    for n in SIZES:
        count = VALUES // n
        options = {"n_resamples": count, "null_resamples": nulls, "rng": 0, "progress": False}
        law = ior.distributions.Weibull(shapes)
        ours = partial(ior.power, law, n, significance=level, **options)
        peer = partial(peer_numba.weibull_power, shapes, n, count, nulls, level)
        np.testing.assert_allclose(ours()[:2], peer(), atol=0.05)
        mine, theirs = race({"ours": ours, "peer": peer}, 3).values()
        yield [str(n), f"{mine:.2f}", f"{theirs / mine:.2f}"]


if __name__ == "__main__":
    print_machine()
    print_table(
        f"A statistic of {VALUES:,} values: the time of np.sort and then Numba, over ours.",
        ["statistic", "n", "peer (ns a value)", "core, float32", "NumPy layer, float64"],
        observed_rows(),
    )
    print_table(
        "The gradient's time over the value's, and for each value.",
        ["of", *(f"n = {n}" for n in SIZES)],
        gradient_rows(),
    )
    print_table(
        "Isotonic regressions of 10⁴ × 1000: the time of SciPy's in float64, over ours.",
        ["values", "core, float32", "NumPy layer, float64"],
        regression_rows(),
    )
    print_table(
        "A power curve of 11 Weibull shapes, with its null.",
        ["n", "iorjax (s)", "Numba over ours"],
        power_rows(),
    )
