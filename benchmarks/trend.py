"""The power of the trend test against steady departures, beside the omnibus and classical tests."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp

import iorjax.numpy as ior
from benchmarks.harness import print_table
from iorjax import classical
from iorjax.distributions import Gamma, LogLogistic, Lomax, Weibull

STATISTICS = {
    "trend": "trend",
    "omnibus": "omnibus",
    "cumulative TTT": classical.cumulative_ttt,
    "Proschan–Pyke": classical.proschan_pyke,
    "Bickel–Doksum": classical.bickel_doksum,
}


def linear_hazard(key: jax.Array, shape: tuple[int, ...]) -> jax.Array:
    """The lifetimes whose hazard is 1 + t."""
    hazard = jax.random.exponential(key, shape)
    return 2 * hazard / (1 + jnp.sqrt(1 + 2 * hazard))


DESIGNS = [
    (
        "dhr",
        50,
        {"Weibull(1.2)": Weibull(1.2), "Gamma(1.4)": Gamma(1.4), "hazard 1 + t": linear_hazard},
    ),
    ("ihr", 50, {"Weibull(0.8)": Weibull(0.8), "Lomax(4)": Lomax(4)}),
    ("ior", 100, {"LogLogistic(0.8)": LogLogistic(0.8)}),
    ("dor", 50, {"LogLogistic(1.2)": LogLogistic(1.2)}),
]


def rows() -> Iterator[list[str]]:
    options = {"statistic": STATISTICS, "significance": 0.1, "n_resamples": 40_000, "rng": 0}
    for family, n, laws in DESIGNS:
        table = ior.power_table(laws, n, family=family, null_resamples=200_000, **options)
        for name, powers in zip(laws, table["power"].reshape(len(laws), -1), strict=True):
            yield [f"{family.upper()}, {n}", name, *(f"{power:.2f}" for power in powers)]


if __name__ == "__main__":
    header = ["class, n", "alternative", *STATISTICS]
    print_table("Power at level 0.1, from 40,000 samples.", header, rows())
