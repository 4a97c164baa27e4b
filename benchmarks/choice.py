"""The power of the four tests at n = 100 and level 0.1, where each wins and where it loses."""

from collections.abc import Iterator

import scipy.stats

import iorjax.numpy as ior
from benchmarks.harness import print_machine, print_table
from benchmarks.trimming import defective
from iorjax.numpy import distributions as laws

OURS = ("omnibus", "multiscale")
ALTERNATIVES = {
    "Weibull(0.5)": laws.Weibull(0.5),
    "Weibull(0.7)": laws.Weibull(0.7),
    "BetaPrime(0.5, 2)": laws.BetaPrime(0.5, 2),
    "BirnbaumSaunders(2)": laws.BirnbaumSaunders(2),
    "LogLogistic(0.8)": laws.LogLogistic(0.8),
    "Lomax(0.7)": scipy.stats.lomax(0.7),
    "SplicedLogLogistic(5, 1)": laws.SplicedLogLogistic(5, 1),
    "3% long-lived": defective,
}


def rows() -> Iterator[list[str]]:
    options = {"significance": 0.1, "n_resamples": 40_000, "rng": 0, "progress": False}
    for name, law in ALTERNATIVES.items():
        paper = ior.power(law, 100, **options)
        ours = (ior.power(law, 100, statistic=name, **options).power for name in OURS)
        yield [name, *(f"{rate:.2f}" for rate in (*ours, paper.ks, paper.kt))]


if __name__ == "__main__":
    print_machine()
    print_table("40,000 samples a row.", ["alternative", *OURS, "KS", "KT"], rows())
