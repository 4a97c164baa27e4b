"""The paper's whole power grid at 10⁴ replicates a point, against the SciPy loop."""

import numpy as np
import scipy.stats

import iorjax.numpy as ior
from benchmarks import peer_scipy
from benchmarks.harness import peak_megabytes, print_machine, print_table, race, seconds

REPLICATES, SIZES = 10_000, (50, 100, 200)
NULL_REPLICATES = 20 * REPLICATES
SCIPY_SHARE = 50
"""The SciPy loop runs one replicate in this many."""
GRID = [
    (ior.distributions.LogLogistic, scipy.stats.fisk, np.linspace(0.7, 1.2, 11), ()),
    (ior.distributions.Weibull, scipy.stats.weibull_min, np.linspace(0.3, 0.8, 11), ()),
    (ior.distributions.BetaPrime, scipy.stats.betaprime, np.linspace(0.3, 0.7, 9), (2,)),
    (ior.distributions.BirnbaumSaunders, scipy.stats.fatiguelife, np.linspace(2, 4, 9), ()),
]


def ours() -> list[np.ndarray]:
    options = {"significance": 0.1, "n_resamples": REPLICATES, "rng": 0, "progress": False}
    return [ior.power(kind(a, *b), n, **options).ks for n in SIZES for kind, _, a, b in GRID]


def theirs() -> list[float]:
    """One null for each n serves all four distributions here, where iorjax draws four."""
    rates, rng = [], np.random.default_rng(0)
    for n in SIZES:
        critical = np.quantile(peer_scipy.null(n, NULL_REPLICATES // SCIPY_SHARE), 0.9, axis=1)
        for _, kind, shapes, b in GRID:
            for a in shapes:
                x = kind.rvs(a, *b, size=(REPLICATES // SCIPY_SHARE, n), random_state=rng)
                rates.append(np.mean(peer_scipy.statistics(x) > critical[:, None], axis=1)[1])
    return rates


if __name__ == "__main__":
    print_machine()
    first = seconds(ours)
    np.testing.assert_allclose(np.concatenate(ours()), theirs(), atol=0.2)
    mine, peer = race({"ours": ours, "peer": theirs}, rounds=3).values()
    peer *= SCIPY_SHARE
    memory = peak_megabytes("from benchmarks.power_grid import ours; ours()")
    print_table(
        f"40 distributions at n = {SIZES}; SciPy timed on 1/{SCIPY_SHARE} of the replicates.",
        ["iorjax (s)", "compile (s)", "SciPy loop (s)", "ratio", "peak memory (MB)"],
        [
            [
                f"{mine:.2f}",
                f"{first - mine:.0f}",
                f"{peer:.0f}",
                f"{peer / mine:.0f}×",
                f"{memory:.0f}",
            ]
        ],
    )
