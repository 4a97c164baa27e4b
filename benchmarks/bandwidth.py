"""The integrated squared error of the density with the default bandwidth, over the unsmoothed."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

import iorjax
from benchmarks.harness import print_machine, print_table
from iorjax.distributions import BetaPrime, HauptSchabe, LogLogistic, Weibull

SAMPLES, SIZES = 300, (20, 100, 1000)
LAWS = {
    "LL(1)": LogLogistic(1),
    "LL(2)": LogLogistic(2),
    "W(1)": Weibull(1),
    "W(2)": Weibull(2),
    "W(5)": Weibull(5),
    "B2(2, 3)": BetaPrime(2, 3),
    "HS(0.6)": HauptSchabe(0.6),
}


@jax.jit
def errors(x: jax.Array, t: jax.Array, truth: jax.Array) -> jax.Array:
    """The mean integrated error: unsmoothed, smoothed, and smoothed with an open boundary."""
    raw = iorjax.fit(x)
    curves = [raw, raw.smooth(), raw.smooth(boundary="open")]
    return jnp.stack([jnp.trapezoid((c.pdf(t) - truth[None]) ** 2, t).mean() for c in curves])


def cell(law: Any, n: int) -> str:
    t = law.ppf(0.5) * jnp.sinh(jnp.linspace(-2, 5, 4000))
    raw, *smoothed = errors(law.sample(jax.random.key(n), (SAMPLES, n)), t, law.pdf(t))
    return "{:.2f} ({:.2f})".format(*(error / raw for error in smoothed))


def rows() -> Iterator[list[str]]:
    return ([name, *map(partial(cell, law), SIZES)] for name, law in LAWS.items())


if __name__ == "__main__":
    print_machine()
    header = ["distribution", *(f"n = {n}" for n in SIZES)]
    print_table("Smoothed over unsmoothed (and with an open boundary).", header, rows())
