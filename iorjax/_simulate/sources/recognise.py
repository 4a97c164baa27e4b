"""What a user has passed as a distribution. No other module asks which methods it has.

It is one of our own, or a sampler that draws with a JAX key, or one that draws with NumPy. Each
library calls its samplers and its quantile functions in another way.
"""

import inspect
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from iorjax import _checks as checks
from iorjax._arrays.traced import Traced
from iorjax._estimates.reading import Readable
from iorjax._laws.law import Law
from iorjax._runtime.devices import float64

Method = Callable[[Any], Any]
_QUANTILE_NAMES = ("ppf", "icdf", "quantile")
"""What SciPy, NumPyro and TensorFlow Probability call a quantile function. Distrax has none."""


class KeySampler(NamedTuple):
    """A sampler that JAX can compile."""

    sample: Callable[[Array, tuple[int, ...]], Array]
    """From a key and a shape. Its parameters may add axes, anywhere."""

    def traced(self, key: Array, n: int) -> Traced:
        """The sampler as it is now, as a function from a key to ``(..., n)`` times."""

        def draw(length: int, key: Array) -> Array:
            return checks.floating("the sample", self.sample(key, (length,)))

        def with_sample_last(key: Array) -> Array:
            times = draw(n, key)
            return jnp.moveaxis(times, _sample_axis(draw, key, times.shape, n), -1)

        try:
            return Traced.of(with_sample_last, key)
        except (AttributeError, TypeError) as error:
            if not _takes_generator(self.sample):
                raise
            raise TypeError(
                "this sampler takes a NumPy Generator, and was given a JAX key; draw with "
                "jax.random, or use iorjax.numpy, where its first argument must not be called key"
            ) from error


class HostSampler(NamedTuple):
    """A sampler that only Python can run."""

    sample: Callable[[np.random.Generator, tuple[int, int]], np.ndarray]
    """From a generator and a shape. The axes of its parameters come first."""
    shape: tuple[int, ...]
    """The shape of its parameters."""
    inverse_survival: Method | None
    """Only a continuous distribution of SciPy's has this, and only if it has no negative values."""


Recognised: TypeAlias = Law | KeySampler | HostSampler


def own_law(distribution: object) -> object:
    """The core's law, if this is the NumPy layer's form of it. Anything else stays as it is."""
    law = getattr(distribution, "_law", None)
    return law if isinstance(law, Law) else distribution


def is_distribution(value: object) -> bool:
    """Whether an argument that may be a number or a distribution is meant as a distribution."""
    return callable(value) or hasattr(value, "sample") or hasattr(value, "rvs")


def recognise(distribution: Any) -> Law | KeySampler:
    """A distribution as the core takes it, or else an error that says what to pass."""
    distribution = own_law(distribution)
    if isinstance(distribution, Law):
        return distribution
    sample = getattr(distribution, "sample", distribution)
    from_scipy = hasattr(distribution, "rvs") or hasattr(distribution, "iccdf")
    if from_scipy or not callable(sample) or isinstance(distribution, type):
        raise TypeError(
            "distribution must be one of iorjax.distributions, such as Weibull(0.5), an estimate, "
            f"or a function (key, shape) -> samples, not {distribution!r}; "
            "iorjax.numpy takes SciPy's distributions too"
        )
    if _takes_seed(distribution):
        return KeySampler(lambda key, shape: sample(seed=key, sample_shape=shape))
    if _parameters(distribution) == ["shape", "rng"]:
        raise TypeError(
            f"{type(distribution).__name__} draws with NumPy, which the core cannot compile; call "
            "the function of the same name in iorjax.numpy, or pass an estimate from iorjax.fit"
        )
    return KeySampler(sample)


def recognise_on_host(distribution: Any, n: int, to_floats: Method) -> Recognised:
    """A distribution as the NumPy layer takes it. A sampler is tried on one sample of size n."""
    distribution = own_law(distribution)
    names_a_key = _parameters(distribution)[:1] == ["key"] or _takes_seed(distribution)
    if isinstance(distribution, Law | Readable) or names_a_key:
        return recognise(distribution)
    draw = _with_generator(distribution)

    def sample(rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
        values = to_floats(draw(rng, shape))
        if values.shape[-2:] != shape:
            raise ValueError(f"asked for shape {shape}, the sampler returned {values.shape}")
        return values

    try:
        trial = sample(np.random.default_rng(0), (1, n))
    except Exception:
        if _takes_key(distribution, n):  # whatever it calls its first argument
            return recognise(distribution)
        raise
    return HostSampler(sample, trial.shape[:-2], _inverse_survival(distribution))


def is_continuous(distribution: Recognised) -> bool:
    """Whether a distribution is known to give no ties."""
    if isinstance(distribution, HostSampler):
        return distribution.inverse_survival is not None
    return isinstance(distribution, Law)


def quantile_method(distribution: object) -> Method | None:
    """A distribution's own quantile function, if it has one."""
    methods = (_method(distribution, name) for name in _QUANTILE_NAMES)
    return next(filter(None, methods), None)


def cdf_method(distribution: object) -> Method | None:
    """A distribution's own CDF, if it has one."""
    return _method(distribution, "cdf")


def _method(distribution: object, name: str) -> Method | None:
    """The method of this name, unless it is missing or its class has left it unwritten."""
    method = getattr(distribution, name, None)
    try:
        if method is not None:
            method(0.5)
    except NotImplementedError:
        return None
    return method


def _parameters(distribution: Any) -> list[str]:
    """The names of a sampler's arguments, as far as they can be read."""
    try:
        return list(inspect.signature(getattr(distribution, "sample", distribution)).parameters)
    except (TypeError, ValueError):
        return []


def _takes_seed(distribution: object) -> bool:
    """Whether it is sampled as the distributions of distrax and TensorFlow Probability are."""
    return {"seed", "sample_shape"} <= set(_parameters(distribution))


def _takes_key(distribution: object, n: int) -> bool:
    """Whether a sampler works with a JAX key."""
    try:
        with float64():
            sampler = recognise(distribution)
            if isinstance(sampler, KeySampler):
                sampler.traced(jax.random.key(0), n)
    except Exception:
        return False
    return True


def _takes_generator(sample: Callable[..., object]) -> bool:
    """Whether a sampler works with a NumPy generator in place of a key."""
    try:
        sample(np.random.default_rng(0), (1, 2))
    except Exception:
        return False
    return True


def _sample_axis(
    draw: Callable[[int, Array], Array], key: Array, shape: tuple[int, ...], n: int
) -> int:
    """Which axis of a draw's shape holds the sample. The parameters may have n values too."""
    axes = [axis for axis, length in enumerate(shape) if length == n]
    if axes != [len(shape) - 1]:  # then it is the one that grows with the sample
        try:
            longer = jax.eval_shape(partial(draw, n + 1), key).shape
        except (TypeError, ValueError):  # a function that is written for one size
            longer = ()
        axes = [axis for axis in axes if longer == (*shape[:axis], n + 1, *shape[axis + 1 :])]
    if not axes:
        raise ValueError(
            f"asked for shape ({n},), the sampler returned {shape}; exactly one axis must have the "
            "length that is asked for, whatever that is"
        )
    return axes[0]


def _with_generator(distribution: Any) -> Callable[[np.random.Generator, tuple[int, int]], Any]:
    """A NumPy sampler as a function of a generator and a shape, with its parameters' axes first."""
    sample = getattr(distribution, "sample", distribution)
    if hasattr(distribution, "rvs") or hasattr(distribution, "icdf"):  # SciPy's two kinds
        batch = _parameter_shape(distribution)

        def draw(rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
            if hasattr(distribution, "rvs"):
                values = distribution.rvs(size=shape + batch, random_state=rng)
            else:
                values = sample(shape, rng=rng)
            return np.moveaxis(values, (0, 1), (-2, -1))

        return draw
    if not callable(sample) or isinstance(distribution, type):
        raise TypeError(
            "distribution must be one of iorjax.distributions, such as Weibull(0.5), a SciPy "
            f"distribution, an estimate, or a function (rng, shape), not {distribution!r}"
        )
    if sample is distribution:
        return sample
    return lambda rng, shape: sample(shape, rng=rng)


def _parameter_shape(distribution: Any) -> tuple[int, ...]:
    """The shape of a SciPy distribution's parameters, which must be given and valid."""
    try:
        median = distribution.median()
    except TypeError:
        raise TypeError(
            "this SciPy distribution needs its parameters, as in scipy.stats.weibull_min(0.5)"
        ) from None
    if np.isnan(median).any():
        raise ValueError("the SciPy distribution has an invalid parameter")
    return np.shape(median)


def _inverse_survival(distribution: Any) -> Method | None:
    """The inverse survival function of a continuous SciPy distribution with no negative values."""
    kind = getattr(distribution, "dist", distribution)
    discrete = any("discrete" in base.__name__.lower() for base in type(kind).__mro__)
    inverse = getattr(distribution, "isf", None) or getattr(distribution, "iccdf", None)
    if discrete or inverse is None or not np.all(distribution.support()[0] >= 0):
        return None
    return inverse


def with_parameters(distribution: Any) -> list[tuple[object, dict[str, np.ndarray]]]:
    """A distribution in parts, each with the values of its parameters, as far as they are known.

    No case's random numbers depend on the others in its part, unless the distribution is a user's
    sampler. So one of SciPy's is taken apart into single cases.
    """
    law = own_law(distribution)
    if isinstance(law, Law):
        values = np.broadcast_arrays(*(getattr(law, field.name) for field in fields(law)))
        names = [field.name for field in fields(law)]
        return [(law, dict(zip(names, map(np.ravel, values), strict=True)))]
    if not hasattr(distribution, "dist") or not hasattr(distribution, "kwds"):
        return [(distribution, {})]
    names = [*(distribution.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = dict(zip(names, distribution.args, strict=False)) | distribution.kwds
    if not given:
        return [(distribution, {})]
    points = [dict(zip(given, point, strict=True)) for point in np.broadcast(*given.values())]
    return [(distribution.dist(**one), jax.tree.map(np.ravel, one)) for one in points]
