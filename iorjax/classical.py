"""Three classical tests of ageing, for ``statistic=`` in either layer.

They were made to test a constant hazard against a rising one. Each is written with `on_table`, so
it takes censored data and any class. Large values speak for a rising rate, and each is negated to
test an increasing class. For exact times, all three keep their level on the whole class.

Example:
    >>> hours = [42, 43, 51, 61, 66, 69, 71, 81, 82, 82]
    >>> ttt = iorjax.classical.cumulative_ttt
    >>> result = iorjax.numpy.family_test(hours, "dhr", statistic=ttt, ties="keep", rng=0)
    >>> print(f"{result.statistic:.4f}", result.pvalue < 0.001)  # 209/27
    7.7407 True
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from iorjax._statistics.inversions import inversions
from iorjax._statistics.on_table import OnTable, RiseTable, on_table

__all__ = ["bickel_doksum", "cumulative_ttt", "proschan_pyke"]


def _against_the_class(table: RiseTable, rising: Array) -> Array:
    """A value that speaks for a rising rate, as one that speaks against the table's class."""
    return -rising if table.increasing else rising


def _weighted_sum(function: Callable[[RiseTable], Array]) -> OnTable:
    """`on_table` for a weighted sum of the rises. Evenly spread ties suit it, and need no seed."""
    return OnTable(function, weighted_sum=True)


@_weighted_sum
def cumulative_ttt(table: RiseTable) -> Array:
    """The cumulative total time on test: Σ (D₁ + … + D_k) over k < m, for m rises D of sum 1.

    For exponential lifetimes it is a sum of m − 1 uniform variables. It is from Barlow and
    Proschan (1969).
    """
    real = table.at_risk > 0
    later_rows = jnp.sum(real) - 1 - jnp.arange(len(real))  # each rise is in so many of the sums
    return _against_the_class(table, jnp.sum(later_rows.astype(table.rises.dtype) * table.rises))


@_weighted_sum
def bickel_doksum(table: RiseTable) -> Array:
    """−Σ D_j log h_j, where h_j = Σ 1/r up to row j. It suits Weibull alternatives.

    It is from Bickel and Doksum (1969).
    """
    hazard = jnp.cumsum(1 / jnp.maximum(table.at_risk, 1))
    return _against_the_class(table, -jnp.sum(table.rises * jnp.log(hazard)))


@on_table
def proschan_pyke(table: RiseTable) -> Array:
    """The number of pairs of rises in which the earlier is the larger. A tie counts half.

    For exponential lifetimes it has the law of Kendall's count of inversions. It is from Proschan
    and Pyke (1967).

    It reads each gap, so ties are spread at random for it, from the test's seed.
    """
    rises = jnp.where(table.at_risk > 0, table.rises, jnp.inf)
    return _against_the_class(table, inversions(rises))
