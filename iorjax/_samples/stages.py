"""A life table cut at a few of its rows, the knots, into stages. Stages crowd at both ends."""

from itertools import pairwise
from types import ModuleType
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from iorjax._arrays.lanes import row_numbers
from iorjax._samples.risk import Design
from iorjax._types import A, Count, namespace, on_host

_EXACT_TERMS = 16
"""How many terms of a harmonic sum are added one by one, before a formula gives the rest."""


class Rule(Protocol):
    """Where to cut a table."""

    def knots(self, rows: Count, xp: ModuleType = jnp) -> Any:
        """How many rows lie before each knot: 0, …, m, and m again for those that are spare."""


class KnotRule(NamedTuple):
    """Knot k of m rows is m sin²(πk / (2 `stages`)), but at least `gap` from any other."""

    stages: int
    gap: int
    crowded: bool = False
    """Whether sin² is taken twice. The k-th knot from either end then lies k⁴ away, and not k²."""

    def knots(self, rows: Count, xp: ModuleType = jnp) -> Any:
        k = np.arange(1, self.stages, dtype=np.int32)[:, None]
        # A float product would round differently in the two precisions, and JAX may have no 64-bit
        # integers. So multiply m by 48 binary places of sin² as on paper, 6 places at a time from
        # the lowest: m has at most 25 bits, and each partial product fits in 32.
        share = np.sin(np.pi * k / (2 * self.stages)) ** 2
        if self.crowded:
            share = np.sin(np.pi * share / 2) ** 2
        digits = np.round(share * 2.0**48).astype(np.int64)
        rows = xp.reshape(rows, (1, -1))
        product = np.int32(0)
        for shift in range(0, 48, 6):
            six_places = ((digits >> shift) & 63).astype(np.int32)
            product = rows * six_places + (product >> 6)
        nearest = (product + 32) >> 6  # 6 places are left, so this rounds halves up
        # Raising each knot to `gap` past the one before is a running maximum of knot − gap·k.
        spare = xp.maximum(nearest - self.gap * k, 0)
        spare = np.maximum.accumulate(spare) if xp is np else lax.cummax(spare)
        inner = self.gap * k + spare
        origin = 0 * rows
        inner = xp.where(inner <= rows - self.gap, inner, rows)
        return xp.concatenate([origin, inner, rows])


def with_knots(knots: A, *further: A) -> A:
    """A rule's knots and further ones, in order. Any that repeats another becomes a spare one."""
    xp = namespace(knots)
    merged = xp.sort(xp.concatenate([knots, *further]), axis=0)
    # A spare knot repeats the table's end, and so is sorted to the end.
    inner = xp.where(merged[1:] == merged[:-1], knots[-1:], merged[1:])
    return xp.concatenate([merged[:1], xp.sort(inner, axis=0)])


class Stages(NamedTuple):
    """What the numbers at risk say about the cumulative hazard's growth over each stage."""

    knots: Array
    mean: Array
    """The mean of the growth: Σ 1/r over the numbers at risk r, and 0 for a stage with no rows."""
    variance: Array
    """The variance of the growth: Σ 1/r²."""

    @property
    def sizes(self) -> Array:
        """How many rows each stage has."""
        return self.knots[1:] - self.knots[:-1]


def stage_sums(values: A, knots: A) -> A:
    """The sum over each stage's rows. Differences of running sums would lose the small ones."""
    if isinstance(values, np.ndarray):
        edges = pairwise(knots[:, 0])
        return np.stack([values[start:stop].sum(axis=0) for start, stop in edges])
    row = row_numbers(len(values))

    def one(edges: tuple[Array, Array]) -> Array:
        start, stop = edges
        in_stage = (row >= start) & (row < stop)
        return jnp.sum(jnp.where(in_stage, values, 0), axis=0)

    return lax.map(one, (knots[:-1, None], knots[1:, None]))


def _harmonic_sums(fewest: A, count: A) -> tuple[A, A]:
    """Σ 1/r and Σ 1/r² over `count` whole numbers from `fewest` up, in constant time."""
    xp = namespace(fewest)
    k = np.arange(_EXACT_TERMS, dtype=fewest.dtype)[:, None, None]
    terms = xp.where(k < count[None], 1 / (fewest[None] + k), 0)
    # The rest by Euler and Maclaurin's midpoint formula, which is then right to 10⁻¹⁰.
    rest = xp.maximum(count - _EXACT_TERMS, 0)
    a = 1 / (fewest + (_EXACT_TERMS - 0.5))
    b = 1 / (fewest + (_EXACT_TERMS - 0.5) + rest)
    rest_of_sum = xp.log1p(rest * a) - (a**2 - b**2) / 24 + 7 * (a**4 - b**4) / 960
    rest_of_squares = rest * a * b - (a**3 - b**3) / 12 + 7 * (a**5 - b**5) / 240
    return terms.sum(axis=0) + rest_of_sum, (terms**2).sum(axis=0) + rest_of_squares


def stages_of(design: Design, rule: Rule, dtype: DTypeLike) -> Stages:
    """Cut a design at a rule's knots, and find the moments of the hazard over each stage.

    A design that NumPy holds gives NumPy's arrays.
    """
    xp = np if on_host(design) else jnp
    return stages_at(design, rule.knots(design.rows, xp), dtype)


def stages_at(design: Design, knots: Any, dtype: DTypeLike) -> Stages:
    """As `stages_of`, for knots that are already placed."""
    xp = namespace(knots)
    if design.column is None:
        fewest = xp.maximum(design.first - knots[1:] + 1, 1).astype(dtype)
        sizes = (knots[1:] - knots[:-1]).astype(dtype)
        mean, variance = _harmonic_sums(fewest, sizes)
        return Stages(knots, mean, variance)
    inverse = 1 / xp.maximum(design.column, 1).astype(dtype)
    return Stages(knots, stage_sums(inverse, knots), stage_sums(inverse**2, knots))
