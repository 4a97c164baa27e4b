"""A loop that compiles a program at each turn stays within Linux's limit on mapped regions."""

import sys

import pytest

import iorjax.numpy as ior
from iorjax import classical
from tests.helpers import run_python

# In a process of its own, since clearing JAX's caches would slow the other tests.
PROGRAM = """
from iorjax._runtime import regions
regions._USUAL_LIMIT = limit = regions.mapped_regions() + 1200
import iorjax, iorjax.numpy as ior
own = iorjax.on_table(lambda table: iorjax.classical.cumulative_ttt(table))
options = {"statistic": own, "n_resamples": 9, "rng": 0}
counts = []
for n in range(3, 33):
    found = ior.family_test(range(1, n + 1), "ihr", **options)
    # The spacings are n, n − 1, …, 1, and the statistic weighs each by the rows after it.
    assert abs(found.statistic + 2 * (n - 1) / 3) < 1e-9
    counts.append(regions.mapped_regions())
added = sum(max(after - before, 0) for before, after in zip(counts, counts[1:]))
print(counts[0] + added > limit, max(counts) < limit)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has the limit")
def test_a_loop_over_sizes_stays_within_the_limit():
    assert run_python(PROGRAM) == "True True\n"


def test_the_classical_tests_share_their_programs_among_sizes(compilations):
    options = {"statistic": classical.cumulative_ttt, "n_resamples": 9, "rng": 0}
    ior.family_test(range(1, 41), "ihr", **options)
    compilations.clear()
    for n in range(34, 40):
        found = ior.family_test(range(1, n + 1), "ihr", **options)
        assert found.statistic == pytest.approx(-2 * (n - 1) / 3)
    assert not compilations
