"""A table of 300 powers from a cold start: `power_table`, against a call of `power` for each."""

import json
import subprocess
import sys
import time

import numpy as np

import iorjax.numpy as ior
from benchmarks.harness import print_machine, print_table
from iorjax import classical
from iorjax.distributions import Gamma, LogNormal, Weibull

LAWS = {
    "Weibull": Weibull(np.linspace(1, 1.4, 5)),
    "gamma": Gamma(np.linspace(1, 1.8, 5)),
    "log-normal": LogNormal(np.linspace(0.6, 1, 5)),
}
SIZES = (20, 50, 100, 200)
STATISTICS = (
    "omnibus",
    "trend",
    classical.cumulative_ttt,
    classical.proschan_pyke,
    classical.bickel_doksum,
)
OPTIONS = {"family": "dhr", "n_resamples": 10_000, "rng": 0, "progress": False}


def in_one_call() -> np.ndarray:
    return ior.power_table(LAWS, SIZES, statistic=STATISTICS, **OPTIONS)["power"]


def in_many_calls() -> np.ndarray:
    powers = [
        [[ior.power(law, n, statistic=one, **OPTIONS).power for one in STATISTICS] for n in SIZES]
        for law in LAWS.values()
    ]
    return np.moveaxis(powers, -1, 1).ravel()  # in the order of the table's rows


def from_cold(way: str) -> tuple[float, list[float]]:
    start = time.perf_counter()
    output = subprocess.check_output([sys.executable, "-m", "benchmarks.table", way])
    return time.perf_counter() - start, json.loads(output)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps((in_one_call() if sys.argv[1] == "one" else in_many_calls()).tolist()))
    else:
        print_machine()
        (one, table), (many, powers) = from_cold("one"), from_cold("many")
        np.testing.assert_allclose(table, powers, atol=0.035)
        print_table(
            "3 laws of 5 parameters, 4 sizes and 5 statistics, 10⁴ samples a cell, in float32.",
            ["`power_table` (s)", "60 calls of `power` (s)", "ratio"],
            [[f"{one:.0f}", f"{many:.0f}", f"{many / one:.1f}"]],
        )
