"""The functions by which every distribution and estimate is read, and what laws share."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import Generic, Protocol, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike

from iorjax import _checks as checks
from iorjax._arrays.arithmetic import undefined_where
from iorjax._arrays.elementary import to_exponential
from iorjax._arrays.sharding import on_each_shard
from iorjax._types import A, S, T


class Functions(ABC, Generic[S, T]):
    """The methods of a distribution. Each takes points of type S, and gives values of type T."""

    @abstractmethod
    def _evaluate(self, name: str, points: S) -> T:
        """Compute the public method called `name`, such as "cdf", at the points."""

    def cdf(self, x: S) -> T:
        """The distribution function F, which is continuous from the right."""
        return self._evaluate("cdf", x)

    def sf(self, x: S) -> T:
        """The survival function, 1 − F."""
        return self._evaluate("sf", x)

    def pdf(self, x: S) -> T:
        """The density f of the continuous part. It is 0 at and past a final jump."""
        return self._evaluate("pdf", x)

    def logpdf(self, x: S) -> T:
        """The logarithm of `pdf`, which stays accurate where that underflows."""
        return self._evaluate("logpdf", x)

    def logsf(self, x: S) -> T:
        """The logarithm of `sf`, which stays accurate where that underflows."""
        return self._evaluate("logsf", x)

    def odds(self, x: S) -> T:
        """The odds of failure, F / (1 − F), in every family."""
        return self._evaluate("odds", x)

    def odds_rate(self, x: S) -> T:
        """The slope of the odds, f / (1 − F)². It is infinite once F = 1."""
        return self._evaluate("odds_rate", x)

    def ppf(self, q: S) -> T:
        """The smallest x with F(x) ≥ q. It is NaN outside [0, 1], and past censored data."""
        return self._evaluate("ppf", q)


class LogQuantile(Protocol):
    """A pytree that turns cumulative hazards into log-lifetimes."""

    def _log_quantile(self, hazard: Array) -> Array: ...


@dataclasses.dataclass(frozen=True)
class Law(Functions[ArrayLike, Array]):
    """A lifetime distribution whose fields are its shape parameters.

    Parameters may be arrays, and broadcast against the points as in SciPy. Concrete ones are
    checked; traced ones that are out of range give NaN. Everything is computed from logarithms
    of both tails, so that neither loses its relative accuracy.
    """

    _requirement = "positive and finite"
    """What `_allows` asks of a parameter, in the words of an error message."""

    @property
    def _upper_end(self) -> Array | float:
        """The greatest possible lifetime."""
        return np.inf

    @staticmethod
    def _allows(parameter: A) -> A:
        return parameter > 0

    @abstractmethod
    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        """log F and log(1 − F), inside the support."""

    @abstractmethod
    def _log_pdf(self, x: Array) -> Array:
        """log f, on the support and at its ends."""

    @abstractmethod
    def _log_quantile(self, hazard: Array) -> Array:
        """log x, where −log(1 − F(x)) is this positive, finite hazard."""

    def _for_simulation(self) -> LogQuantile:
        """A quantile function that is cheap enough for every simulated observation."""
        return self

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            name = field.name
            value = checks.parameter(name, getattr(self, name), self._allows, self._requirement)
            object.__setattr__(self, name, value)
        shapes = [jnp.shape(value) for value in jax.tree.leaves(self)]
        try:
            np.broadcast_shapes(*shapes)
        except ValueError:
            raise ValueError(f"the parameters' shapes {shapes} do not broadcast") from None

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape to which the parameters broadcast."""
        return np.broadcast_shapes(*map(jnp.shape, jax.tree.leaves(self)))

    def _broadcast(self, shape: tuple[int, ...], dtype: DTypeLike) -> tuple[Self, Array]:
        """The law broadcast to a shape, with 1 for illegal parameters, and where all were legal."""
        law = jax.tree.map(lambda p: jnp.broadcast_to(jnp.asarray(p, dtype), shape), self)
        legal = [self._allows(p) & (p < jnp.inf) for p in jax.tree.leaves(law)]
        valid = jnp.stack(legal).all(axis=0)
        return jax.tree.map(lambda p: jnp.where(valid, p, 1), law), valid

    def _at(self, name: str, x: Array) -> Array:
        """The function of time called `name`, for legal parameters of the same shape as x."""
        inside = (x > 0) & (x < self._upper_end)
        safe = jnp.where(inside, x, 0.5)  # a point in every law's support, so no gradient is NaN
        log_cdf, log_sf = self._log_tails(safe)
        log_cdf_outside = jnp.where(x > 0, 0, -jnp.inf)
        log_cdf = jnp.where(inside, log_cdf, log_cdf_outside)
        log_sf_outside = jnp.where(x > 0, -jnp.inf, 0)
        log_sf = jnp.where(inside, log_sf, log_sf_outside)

        # At an end of the support the density has a value, but its derivative may be NaN.
        at_an_end = (x == 0) | ((x == self._upper_end) & (x < jnp.inf))
        log_pdf_at_end = lax.stop_gradient(self)._log_pdf(lax.stop_gradient(x))
        log_pdf_inside = self._log_pdf(safe)
        log_pdf_outside = jnp.where(at_an_end, log_pdf_at_end, -jnp.inf)
        log_pdf = jnp.where(inside, log_pdf_inside, log_pdf_outside)

        # Section 2: the odds are Λ = F/(1 − F), and their rate is λ = f/(1 − F)².
        log_rate = jnp.where(log_sf == -jnp.inf, jnp.inf, log_pdf - 2 * log_sf)
        logs = {
            "cdf": log_cdf,
            "sf": log_sf,
            "pdf": log_pdf,
            "odds": log_cdf - log_sf,
            "odds_rate": log_rate,
        }
        value = logs[name.removeprefix("log")]
        return jnp.where(jnp.isnan(x), jnp.nan, value if name.startswith("log") else jnp.exp(value))

    def _quantile(self, q: Array) -> Array:
        inside = (q > 0) & (q < 1)
        hazard = -jnp.log1p(-jnp.where(inside, q, 0.5))
        x = jnp.exp(self._log_quantile(hazard))
        return jnp.select([inside, q == 0, q == 1], [x, 0, self._upper_end], jnp.nan)

    def _evaluate(self, name: str, points: ArrayLike) -> Array:
        return evaluate(self, name, jnp.asarray(points))

    def sample(
        self, key: Array, shape: int | Sequence[int] = (), dtype: DTypeLike | None = None
    ) -> Array:
        """Independent draws of shape ``self.shape + shape``, differentiable in the parameters."""
        shape = checks.shape(shape)
        if dtype is None:
            dtype = checks.working_type(jnp.result_type(float, *jax.tree.leaves(self)))
        return _sample(self, checks.key(key), shape, checks.simulation_type(dtype))


def _unless_invalid(value: Array, valid: Array, law: Law) -> Array:
    """The value, made NaN along with its derivatives where the law's parameters are not valid."""
    given = (
        jnp.broadcast_to(jnp.asarray(p, value.dtype), value.shape) for p in jax.tree.leaves(law)
    )
    return undefined_where(~valid, jnp.where(valid, value, jnp.nan), sum(given))


@partial(jax.jit, static_argnums=1)
def evaluate(law: Law, name: str, points: Array) -> Array:
    """Compute the method of a law that is called `name`, such as "cdf", at the points."""
    dtype = jnp.result_type(float, points, *jax.tree.leaves(law))
    shape = np.broadcast_shapes(law.shape, points.shape)
    working = checks.working_type(dtype)
    points = checks.floating("the points", points).astype(working)
    points = checks.broadcast(points, shape)

    def broadcast_unless_scalar(parameter: Array) -> Array:
        return checks.broadcast(parameter, shape) if parameter.ndim else parameter

    def values(pair: tuple[Law, Array]) -> Array:
        given, points = pair
        legal, valid = given._broadcast(points.shape, working)
        value = legal._quantile(points) if name == "ppf" else legal._at(name, points)
        return _unless_invalid(value, valid, given).astype(dtype)

    law = jax.tree.map(broadcast_unless_scalar, law)
    if not shape:
        return values((law, points))
    return on_each_shard(values, (law, points), axes=len(shape))


@partial(jax.jit, static_argnums=(2, 3))
def _sample(law: Law, key: Array, shape: tuple[int, ...], dtype: np.dtype) -> Array:
    whole = law.shape + shape
    new_axes = (1,) * len(shape)
    law = jax.tree.map(lambda p: jnp.reshape(p, jnp.shape(p) + new_axes), law)
    legal, valid = law._broadcast(whole, dtype)
    high, low = jax.random.bits(key, (2, *whole), jnp.uint32)
    hazard = to_exponential(high, low, dtype)
    times = jnp.exp(legal._log_quantile(hazard))
    return _unless_invalid(times, valid, law)
