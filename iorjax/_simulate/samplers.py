"""A user's JAX sampler, whichever way it is called and wherever it puts the sample's axis."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from iorjax import _checks as checks
from iorjax._arrays.traced import Traced
from iorjax._core.law import Law

Draw = Callable[[Array, tuple[int, ...]], Array]


def _parameters(distribution: object) -> list[str]:
    try:
        return list(inspect.signature(getattr(distribution, "sample", distribution)).parameters)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return []


def _takes_seed(distribution: object) -> bool:
    """As the distributions of distrax and TensorFlow Probability do."""
    return {"seed", "sample_shape"} <= set(_parameters(distribution))


def takes_key(distribution: object) -> bool:
    """Whether its signature marks it as JAX's."""
    return _parameters(distribution)[:1] == ["key"] or _takes_seed(distribution)


def own_law(distribution: object) -> object:
    """The core's law, if this is the NumPy layer's form of it. Anything else stays as it is."""
    law = getattr(distribution, "_law", None)
    return law if isinstance(law, Law) else distribution


def _takes_generator(sample: Callable[..., object]) -> bool:
    """Whether a sampler works with a NumPy generator in place of a key."""
    try:
        sample(np.random.default_rng(0), (1, 2))
    except Exception:
        return False
    return True


def _as_function(distribution: Any) -> Draw:
    sample = getattr(distribution, "sample", distribution)
    from_scipy = hasattr(distribution, "rvs") or hasattr(distribution, "iccdf")
    if from_scipy or not callable(sample) or isinstance(distribution, type):
        raise TypeError(
            "distribution must be one of iorjax.distributions, such as Weibull(0.5), an estimate, "
            f"or a function (key, shape) -> samples, not {distribution!r}; "
            "iorjax.numpy takes SciPy's distributions too"
        )
    if _takes_seed(distribution):
        return lambda key, shape: sample(seed=key, sample_shape=shape)
    if _parameters(distribution) == ["shape", "rng"]:
        raise TypeError(
            f"{type(distribution).__name__} draws with NumPy, which the core cannot compile; call "
            "the function of the same name in iorjax.numpy, or pass an estimate from iorjax.fit"
        )
    return sample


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


def traced_sampler(distribution: object, key: Array, n: int) -> Traced:
    """A function from a key to ``(..., n)`` times."""
    sample = _as_function(distribution)

    def draw(length: int, key: Array) -> Array:
        return checks.floating("the sample", sample(key, (length,)))

    def with_sample_last(key: Array) -> Array:
        times = draw(n, key)
        return jnp.moveaxis(times, _sample_axis(draw, key, times.shape, n), -1)

    try:
        return Traced.of(with_sample_last, key)
    except (AttributeError, TypeError) as error:
        if not _takes_generator(sample):
            raise
        raise TypeError(
            "this sampler takes a NumPy Generator, and was given a JAX key; draw with jax.random, "
            "or use iorjax.numpy, where its first argument must not be called key"
        ) from error
