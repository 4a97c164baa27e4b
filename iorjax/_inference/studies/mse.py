"""The error of the constrained CDF, relative to that of the empirical one (paper, section 3.1).

The empirical CDF has the mean squared error p(1 − p)/n where F = p, so only the other is simulated.
"""

from functools import partial
from types import ModuleType
from typing import ClassVar, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from iorjax import _checks as checks
from iorjax._arrays.paths import Path
from iorjax._arrays.pytree import pytree
from iorjax._choices import MAX_SIZE
from iorjax._estimates import Estimate, Plan
from iorjax._estimates.fitting import fit_lanes
from iorjax._estimates.reading import evaluate
from iorjax._laws.family import Reference
from iorjax._laws.law import Law
from iorjax._options import OnDevices, Sampling, with_options
from iorjax._runtime.scheduler import Scheduler
from iorjax._samples.risk import Design
from iorjax._samples.sample import ScaledSample
from iorjax._simulate.sources import lifetimes_from
from iorjax._simulate.sources.protocol import Source, for_each_case
from iorjax._simulate.sources.recognise import (
    Method,
    cdf_method,
    own_law,
    quantile_method,
    recognise,
)
from iorjax._simulate.study import run_study
from iorjax._types import AnyArray

_REACHED = 1e-3
"""How near to a probability the CDF must come, as a share of the smaller tail."""


def _inverse(cdf: Method, xp: ModuleType, dtype: np.dtype, p: ArrayLike) -> AnyArray:
    """The positive time at which a CDF reaches p, by bisection. It is NaN if the CDF skips p."""
    limits = np.finfo(dtype)
    p = xp.asarray(p)
    low = xp.full(p.shape, limits.tiny, dtype)
    high = xp.full(p.shape, limits.max, dtype)
    for _ in range(limits.bits):  # the geometric mean gains a bit of the exponent or of the digits
        middle = xp.sqrt(low) * xp.sqrt(high)
        with np.errstate(all="ignore"):  # the first guesses are extreme
            short = xp.asarray(cdf(middle)) < p
        low = xp.where(short, middle, low)
        high = xp.where(short, high, middle)
    reached = xp.abs(xp.asarray(cdf(high)) - p) <= _REACHED * xp.minimum(p, 1 - p)
    return xp.where(reached, high, xp.nan)


def _quantile_function(distribution: object, xp: ModuleType, dtype: np.dtype) -> Method:
    """The distribution's own quantile function, or else the inverse of its CDF."""
    quantile = quantile_method(distribution)
    if quantile is not None:
        return quantile
    cdf = cdf_method(distribution)
    if cdf is None:
        raise TypeError(
            "mse_ratio needs the true quantiles, so distribution needs a ppf method or a cdf method"
        )
    return partial(_inverse, cdf, xp, dtype)


@pytree
class RelativeErrors:
    """A sample's squared errors at the true quantiles, each over the empirical CDF's variance."""

    summed: ClassVar[bool] = True

    quantiles: Array
    probabilities: Array

    def __call__(self, sample: ScaledSample, path: Path, _: Array) -> Array:
        lanes = sample.scale.shape[1]
        fitted = fit_lanes(sample, path, constrained=True)
        # An estimate has a row for each sample, where a block has a lane.
        fitted = jax.tree.map(lambda a: jnp.broadcast_to(a, (len(a), lanes)).T, fitted)
        estimate = Estimate._assemble(fitted, sample.times.dtype, Plan("paper"), risks=False)
        p = self.probabilities[:, None]
        errors = evaluate(estimate, "cdf", self.quantiles).T - p
        return errors**2 * jnp.asarray(sample.size, p.dtype) / (p * (1 - p))


def relative_errors(
    distribution: object, levels: AnyArray, cases: tuple[int, ...], scheduler: Scheduler
) -> RelativeErrors:
    """The measurement for each case, at the distribution's own quantiles."""
    xp = scheduler.xp
    dtype = scheduler.dtype
    probabilities = levels.ravel()
    distribution = own_law(distribution)
    ppf = _quantile_function(distribution, xp, dtype)
    axes = len(distribution.shape) if isinstance(distribution, Law) else xp.ndim(ppf(0.5))
    # The probabilities take a first axis, before those of the distribution's parameters.
    column = probabilities.reshape((-1,) + (1,) * axes)
    values = xp.asarray(ppf(column), dtype)
    if values.shape[0] != len(probabilities) or values.ndim != axes + 1:
        raise ValueError("the distribution's ppf must broadcast against its parameters")
    errors = RelativeErrors(xp.moveaxis(values, 0, -1), xp.asarray(probabilities, dtype))
    return for_each_case(errors, cases, 1, xp)


def mean_errors(
    scheduler: Scheduler,
    n: int,
    count: int,
    cases: tuple[int, ...],
    source: Source,
    errors: RelativeErrors,
    reference: Reference,
) -> AnyArray:
    """The mean of the errors over `count` samples, as ``(cases, probabilities)``."""
    design = Design(np.int32(n), np.int32(n))
    return run_study(scheduler, source, cases, errors, design, n, reference, count) / count


_mean_errors = jax.jit(mean_errors, static_argnums=(0, 1, 2, 3))


class _ErrorOptions(Sampling, OnDevices, total=False): ...


@with_options
def mse_ratio(
    key: Array,
    distribution: object,
    n: int,
    probabilities: ArrayLike,
    **options: Unpack[_ErrorOptions],
) -> Array:
    """The mean squared error of ``fit(x).cdf`` at true quantiles, divided by p(1 − p)/n.

    Below 1, the constrained estimate beats the empirical CDF. See Lando, Arab and Oliveira,
    section 3.1.

    Args:
        key, distribution, n: As in `power`. The distribution needs a method too:
            ``ppf``, ``icdf`` or ``quantile``, or else ``cdf``.
        probabilities: Where to compare, in (0, 1). Their axes come after the parameters'.

    Example:
        >>> law = iorjax.distributions.Weibull(2.0)
        >>> print(iorjax.mse_ratio(jax.random.key(0), law, 30, jnp.array([0.1, 0.5])).round(1))
        [0.6 0.9]
    """
    key = checks.key(key)
    n = checks.whole_number("n", n, 2, MAX_SIZE)
    count = checks.resamples(options["n_resamples"])
    dtype = checks.simulation_type(options["dtype"])
    probabilities = jnp.asarray(checks.level("probabilities", probabilities))
    reference = Reference.of(options["family"], dtype)
    source, cases = lifetimes_from(recognise(distribution), key, n, reference, dtype)
    scheduler = Scheduler(dtype, options["batch"], options["mesh"])
    measure = relative_errors(distribution, probabilities, cases, scheduler)
    ratios = _mean_errors(scheduler, n, count, cases, source, measure, reference)
    return ratios.reshape(cases + probabilities.shape)
