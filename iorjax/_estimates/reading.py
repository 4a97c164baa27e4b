"""Reading a batch of curves at some points: each sample's curve, or each of its units'."""

import dataclasses
import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from iorjax import _checks as checks
from iorjax._arrays.arithmetic import undefined_where
from iorjax._arrays.sharding import on_each_shard
from iorjax._laws.law import Functions
from iorjax._runtime.programs import core_program
from iorjax._types import A, AnyArray, namespace

_AT_ONCE = 2**20
"""A mean reads every row of a baseline for each unit. So many such values are held at a time."""
_FEW = 2**14
"""For so few values a program that compiles soon is better than one that uses every core."""


class Readable(Functions[ArrayLike, Array]):
    """The methods of an estimate.

    Each takes points of any shape. An estimate of a batch of samples evaluates every sample at
    every point, and puts its own axes first.
    """

    _OF_UNITS: ClassVar[tuple[str, ...]] = ("_log_risk",)
    """The fields that have the units' axes after the samples'. All units share the other fields."""

    # A subclass is a pytree with these fields, and with the methods that `_mapped` calls.
    _scale: Array
    _log_risk: Array | None
    _dtype: jnp.dtype

    @property
    def _shape(self) -> tuple[int, ...]:
        """The axes of the samples, and then those of any units."""
        return jnp.shape(self._scale if self._log_risk is None else self._log_risk)

    def _for_each_unit(self, values: A) -> A:
        """Each sample's values, which may have more axes, repeated for each of its units."""
        samples = jnp.ndim(self._scale)
        if len(self._shape) == samples:
            return values
        xp = namespace(values)
        expanded = xp.expand_dims(values, tuple(range(samples, len(self._shape))))
        return xp.broadcast_to(expanded, self._shape + values.shape[samples:])

    def _evaluate(self, name: str, points: ArrayLike) -> Array:
        points = checks.floating("the points", points).astype(self._scale.dtype)
        return evaluate(self, name, points)

    def __repr__(self) -> str:
        leaves = jax.tree.leaves(self)
        known = (isinstance(a, Array) and not isinstance(a, jax.core.Tracer) for a in leaves)
        if not all(known):
            return f"{type(self).__name__}(batch_shape={self._shape}, dtype={self._dtype})"
        return self._printed(type(self).__name__, self._data(), lambda: self.ppf(0.5))

    @abstractmethod
    def _assumed(self) -> str:
        """What the curve assumes, in words."""

    def _data(self) -> str:
        """What one curve knows of its data, in words."""
        return ""

    def _printed(self, name: str, data: str, median: Callable[[], Any] | None) -> str:
        """How either layer prints an estimate. A batch's medians are not worth their cost."""
        title = f"{name} {self._assumed()}"
        if self._shape:
            return f"{title}, for a batch of shape {self._shape}"
        if jnp.isnan(self._scale):
            return f"{title}, of an invalid sample"
        title += f", from {data}" if data else ""
        if median is None:
            return title
        age = float(median())
        where = "lies past the data" if math.isnan(age) else f"is {age:.5g}"
        return f"{title}; the median {where}"

    def given(self, log_risk: ArrayLike) -> Self:
        """The curves of units with these risks, as a batch whose axes follow the estimate's own.

        A unit's odds, or in another family its G⁻¹∘F, are exp(`log_risk`) times this estimate's.
        The units share one baseline, and `ecdf` stays the whole sample's. To read each of many
        units at an age of its own, map over both, as here.

        Example:
            >>> estimate = iorjax.fit(jnp.array([1.0, 10.0, 11.0, 12.0]), method="likelihood")
            >>> log_risk = jnp.log(jnp.array([1.0, 2.0]))
            >>> print(estimate.given(log_risk).odds(4.0))
            [0.3416 0.6833]
            >>> ages = jnp.array([4.0, 2.0])
            >>> print(jax.vmap(lambda r, age: estimate.given(r).odds(age))(log_risk, ages))
            [0.3416 0.3416]
        """
        risks = checks.floating("log_risk", log_risk).astype(self._scale.dtype)
        return self._times(checks.broadcast(risks, self._shape + risks.shape))

    def _times(self, log_risk: AnyArray) -> Self:
        """The curves with their risks multiplied. The factors have the curves' axes first."""
        more_axes = tuple(range(len(self._shape), log_risk.ndim))

        def widened(values: Any) -> Any:
            expanded = namespace(log_risk).expand_dims(values, more_axes)
            return checks.broadcast(expanded, log_risk.shape)

        own = jax.tree.map(widened, {name: getattr(self, name) for name in self._OF_UNITS})
        own["_log_risk"] = log_risk if self._log_risk is None else log_risk + own["_log_risk"]
        return dataclasses.replace(self, **own)  # type: ignore[type-var]

    def hazard(self, x: ArrayLike) -> Array:
        """The hazard rate, f / (1 − F). It is infinite once F = 1."""
        return self._evaluate("hazard", x)

    def mean(self, up_to: ArrayLike) -> Array:
        """The mean life, counting no life past the age `up_to`: the mean of min(T, up_to).

        It is NaN past censored data, and at infinity unless F reaches 1.
        """
        return self._evaluate("mean", up_to)

    def sample(self, key: Array, shape: int | Sequence[int] = ()) -> Array:
        """Independent draws. One that would fall past censored data is NaN."""
        shape = self._shape + checks.shape(shape)
        uniform = jax.random.uniform(checks.key(key), shape, self._scale.dtype)
        return evaluate(self, "ppf", uniform, axis=0)


def _of_one(kind: str, curve: Any, points: Array) -> dict[str, Array]:
    """The values of a single curve."""
    start = 0 if curve._start is None else curve._start
    # The scale is a constant. Its derivative serves only to carry an invalid sample's NaN, and a
    # rule that squared it could overflow.
    link = curve._scale
    curve = dataclasses.replace(curve, _scale=lax.stop_gradient(link))
    if kind == "ppf":
        values = {"ppf": curve._quantile(points) + start}
    elif kind == "mean":
        values = {"mean": curve._mean(points - start) + start}
    else:
        values = curve._values(points - start)
    if getattr(curve, "_log_risk", None) is not None:
        known = jnp.isfinite(curve._log_risk)
        values = {name: jnp.where(known, a, jnp.nan) for name, a in values.items()}
    return {name: undefined_where(jnp.isnan(link), a, link) for name, a in values.items()}


def _of_units(kind: str, own_points: bool, curve: Any, points: Array) -> dict[str, Array]:
    """The values of each unit of one sample."""
    units = curve._shape
    count = math.prod(units)
    fields = {name: getattr(curve, name) for name in curve._OF_UNITS}
    each = jax.tree.map(
        lambda a: a.reshape(count, *a.shape[len(units) :]), (fields, points if own_points else None)
    )

    def of_unit(unit: tuple[dict[str, Array], Array | None]) -> dict[str, Array]:
        fields, own = unit
        return _of_one(kind, dataclasses.replace(curve, **fields), points if own is None else own)

    if kind == "mean":
        rows = max(leaf.size for leaf in jax.tree.leaves(curve))
        values = lax.map(of_unit, each, batch_size=max(_AT_ONCE // rows, 1))
    else:
        values = jax.vmap(of_unit)(each)
    return {name: a.reshape(units + a.shape[1:]) for name, a in values.items()}


def _mapped(curve: Any, points: Any, *, kind: str, axis: int | None) -> dict[str, Array]:
    """Evaluate each curve of a batch. The `kind` is "ppf", "mean", or "values" for all the rest.

    The points are shared if `axis` is None, and have the batch's axes first if it is 0.
    """
    axes = curve._scale.ndim
    has_units = isinstance(curve, Readable) and len(curve._shape) > axes
    one: Callable[..., dict[str, Array]] = partial(_of_one, kind)
    each = partial(_of_units, kind, axis == 0) if has_units else one
    for _ in range(axes):
        each = jax.vmap(each, (0, axis))
    if has_units and not axes:
        values = each(curve, points)
    elif points.ndim and not axes:  # with one curve, only the points can be split among devices
        values = on_each_shard(lambda own, curve: one(curve, own), points, curve, axes=points.ndim)
    elif axis is None:  # the curves are split, and every device has all the points
        values = on_each_shard(each, curve, points, axes=axes)
    else:  # each curve's points go with it
        values = on_each_shard(lambda pair: each(*pair), (curve, points), axes=axes)
    return {name: value.astype(curve._dtype) for name, value in values.items()}


_at_few = core_program(_mapped)
_at_many = jax.jit(_mapped, static_argnames=("kind", "axis"))


def evaluate_alike(
    curve: Any, name: str, points: ArrayLike, axis: int | None = None
) -> dict[str, Array]:
    """A method of an estimate or band, and the others that are computed along with it."""
    kind = name if name in ("ppf", "mean") else "values"
    count = np.size(points) * (np.size(curve._scale) if axis is None else 1)
    program = _at_few if count <= _FEW else _at_many
    return program(curve, points, kind=kind, axis=axis)


def evaluate(curve: Any, name: str, points: ArrayLike, axis: int | None = None) -> Array:
    """A method of each estimate or band in a batch, at shared points or (axis 0) at its own."""
    return evaluate_alike(curve, name, points, axis)[name]
