"""The level of statistics that read each gap, when the times are rounded."""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np

import iorjax
import iorjax.numpy as ior
from benchmarks.harness import print_table
from iorjax.classical import proschan_pyke

LEVEL = 0.05
ROUNDERS = {"nearest": np.round, "up": np.ceil, "down": np.floor}
TOLD = {
    "nothing": (),
    "the direction": ("rounding",),
    "the step": ("step",),
    "both": ("rounding", "step"),
}


@iorjax.on_table
def greenwood(table: Any) -> Any:
    """Minus the sum of the squared rises, which is large if they are regular."""
    return -jnp.sum(table.rises**2)


def records(life: np.ndarray, step: float, rounding: str, told: str) -> dict[str, Any]:
    """The arguments of a test of rounded lifetimes."""
    known = {"rounding": rounding, "step": step}
    x = ROUNDERS[rounding](life / step) * step
    return {"x": x, **{name: known[name] for name in TOLD[told]}}


def rates(
    rng: np.random.Generator, n: int, step: float, rounding: str, told: str, count: int = 2000
) -> list[float]:
    """How often Proschan and Pyke's test rejects DHR and IHR, and how often Greenwood's rejects."""
    data = records(rng.exponential(size=(n, count)), step, rounding, told)
    options = {"statistic": (proschan_pyke, greenwood), "n_resamples": 3999, "rng": rng}
    dhr, ihr = (ior.family_test(**data, family=family, **options) for family in ("dhr", "ihr"))
    tests = dhr["proschan_pyke"], ihr["proschan_pyke"], ihr["greenwood"]
    return [np.mean(test.pvalue <= LEVEL) for test in tests]


def rows(rng: np.random.Generator) -> Iterator[list[str]]:
    designs = [(1000, 0.001), (1000, 0.01), (100, 0.01), (100, 0.1)]
    for told in TOLD:
        found = np.array([rates(rng, *design, way, told) for design in designs for way in ROUNDERS])
        yield [told, *(f"{column.min():.3f} to {column.max():.3f}" for column in found.T)]


if __name__ == "__main__":
    title = f"Exponential lifetimes at level {LEVEL}: the range over sizes, steps and directions."
    header = ["told", "Proschan–Pyke, DHR", "Proschan–Pyke, IHR", "Greenwood, IHR"]
    print_table(title, header, rows(np.random.default_rng(0)))
