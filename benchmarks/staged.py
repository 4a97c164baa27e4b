"""How often the exact null passes the critical values of the staged one, with both in float32."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

import iorjax.numpy as ior
from benchmarks.harness import print_table
from iorjax._laws.family import as_family
from iorjax._simulate.staged import fewest_stages

LEVELS = np.array([0.5, 0.05])
ALLOWED = np.array([0.01, 0.003])
STAGED = 10**6
FAMILIES = ["ior", "dor", "ihr", "dhr", ior.Family(-1.0), ior.Family(4.0, increasing=False)]
DESIGNS = [
    (2000, 2000, 400_000, FAMILIES),
    (20_000, 2000, 400_000, FAMILIES),
    (20_000, 20_000, 100_000, FAMILIES),
    (10**6, 50_000, 100_000, ["ior", "dhr"]),
    (10**6, 10**6, 20_000, ["ior", "dhr"]),
]
"""The units, the failures, the exact replicates and the families."""


def passed(
    n: int, failures: int, count: int, family: Any, stages: int = 256, replicates: int = STAGED
) -> np.ndarray:
    """For KT and for KS, the share of exact replicates above each staged critical value."""
    options = {"trim": n - failures, "family": family, "dtype": "float32"}
    staged = ior.null_distribution(n, replicates, stages=stages, rng=1, **options)
    exact = ior.null_distribution(n, count, rng=2, **options)
    critical = ior.critical_value(np.array(staged), LEVELS)
    return np.mean(np.array(exact)[:, None] > critical[..., None], axis=-1)


def rows(faults: list[str]) -> Iterator[list[str]]:
    for n, failures, count, families in DESIGNS:
        shares = np.vstack([passed(n, failures, count, family) for family in families])
        errors = np.sqrt(LEVELS * (1 - LEVELS) * (1 / count + 1 / STAGED))
        if (np.abs(shares - LEVELS) > ALLOWED + 3 * errors).any():
            faults.append(f"{failures:,} failures of {n:,}")
        ranges = zip(shares.min(axis=0), shares.max(axis=0), errors, strict=True)
        cells = [f"{low:.4f} to {high:.4f} (± {error:.4f})" for low, high, error in ranges]
        yield [f"{n:,}", f"{failures:,}", str(len(families)), *cells]


def fewest_allowed(failures: int, family: Any) -> int:
    return math.ceil(fewest_stages(failures, as_family(family)))


def rows_at_the_limit() -> Iterator[list[str]]:
    """The level with the fewest stages that are not refused."""
    for n, count in [(100, 100_000), (1000, 100_000), (10_000, 40_000)]:
        families = [*FAMILIES, ior.Family(0.25)]
        stages = [fewest_allowed(n, family) for family in families]
        pairs = zip(families, stages, strict=True)
        shares = np.array([passed(n, n, count, *pair, 200_000)[:, 1] for pair in pairs])
        error = np.sqrt(0.05 * 0.95 * (1 / count + 1 / 200_000))
        level = f"{shares.min():.4f} to {shares.max():.4f} (± {error:.4f})"
        yield [f"{n:,}", f"{min(stages)} to {max(stages)}", level]


if __name__ == "__main__":
    found: list[str] = []
    header = ["units", "failures", "classes", *map(str, LEVELS)]
    print_table("The range over KT, KS and classes, and one standard error.", header, rows(found))
    header = ["failures", "stages", "0.05"]
    print_table("The same with the fewest stages that are allowed.", header, rows_at_the_limit())
    if found:
        raise SystemExit(f"the staged null is too far off for {'; '.join(found)}")
