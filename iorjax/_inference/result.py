"""What a test of the core returns."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import GetAttrKey

from iorjax._arrays.pytree import exportable
from iorjax._stored import public


class _Unpacked(NamedTuple):
    statistic: Array
    pvalue: Array
    null_distribution: Array


@public("iorjax")
@exportable
@jax.tree_util.register_pytree_with_keys_class
class TestResult(_Unpacked):
    """The outcome of a test. It unpacks as ``statistic, pvalue, null_distribution``.

    Attributes:
        statistic: The observed value, ``(...)``.
        pvalue: Its Monte Carlo p-value, ``(...)``.
        null_distribution: ``(n_resamples,)`` if the samples share a null. With `event`, `entry`
            or `start` each has its own, and so has each ξ of an array; their axes come first.
            With `stop_after` it is empty.
    """

    _start: Array | None = None
    _drawn: Array | None = None
    _stages: int | None = None

    @property
    def start(self) -> Array:
        """The age on whose survival the test is conditional. It is 0 without late entry."""
        return jnp.zeros_like(self.statistic) if self._start is None else self._start

    @property
    def n_resamples(self) -> Array | int:
        """The number of null replicates. With `stop_after` each sample has its own, ``(...)``."""
        return self.null_distribution.shape[-1] if self._drawn is None else self._drawn

    @property
    def stages(self) -> int | None:
        """The stages of the null if it was staged, and None if it was exact."""
        return self._stages

    def _with(self, start: Array | None, drawn: Array | None, stages: int | None) -> Self:
        """This result, once it has been given the fields that do not unpack."""
        self._start = start
        self._drawn = drawn
        self._stages = stages
        return self

    def _replace(self, **fields: Array) -> Self:  # type: ignore[override]
        return super()._replace(**fields)._with(self._start, self._drawn, self._stages)

    def tree_flatten_with_keys(self) -> tuple[list[tuple[GetAttrKey, Array]], tuple[int, ...]]:
        # Stored programs hold the tree's structure, so it grows only with the options that need it.
        names = [*self._fields, "_start"]
        if self._drawn is not None:
            names.append("_drawn")
        static = () if self._stages is None else (self._stages,)
        return [(GetAttrKey(name), getattr(self, name)) for name in names], static

    @classmethod
    def tree_unflatten(cls, _: tuple[int, ...], children: Iterable[Any]) -> Self:
        static = _  # the argument keeps its released name
        statistic, pvalue, null, start, *drawn = children
        result = cls(statistic, pvalue, null)
        return result._with(start, drawn[0] if drawn else None, static[0] if static else None)
