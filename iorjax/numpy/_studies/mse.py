"""The error of the estimate."""

import numpy as np
from jax.sharding import Mesh
from jax.typing import DTypeLike

from iorjax import _checks as checks
from iorjax._host.input import Numbers, PerSample, Rng
from iorjax._host.settings import driver_for, seed_of
from iorjax._inference.studies.mse import mean_errors, relative_errors
from iorjax._laws.family import FamilyLike, Reference
from iorjax._limits import MAX_SIZE
from iorjax.numpy._studies.setup import ILLEGAL, advice, lifetimes_of, recognise


def mse_ratio(
    distribution: object,
    n: int,
    probabilities: Numbers,
    *,
    n_resamples: int = 10_000,
    family: FamilyLike = "ior",
    rng: Rng = None,
    dtype: DTypeLike | None = None,
    batch: int | None = None,
    mesh: Mesh | None = None,
    progress: bool | None = None,
) -> PerSample:
    """The estimate's mean squared error over the empirical CDF's. See `iorjax.mse_ratio`.

    Args:
        distribution: As in `power`, but it needs a quantile function or a ``cdf``.
        rng, dtype, batch, mesh, progress: As in `null_distribution`.

    Example:
        >>> law = iorjax.distributions.Weibull(2)
        >>> print(iorjax.numpy.mse_ratio(law, 30, [0.1, 0.5], rng=0).round(1))
        [0.6 0.9]
    """
    n = checks.whole_number("n", n, 2, MAX_SIZE)
    count = checks.resamples(n_resamples)
    levels = np.asarray(checks.level("probabilities", probabilities))
    driver = driver_for(family, dtype, batch, mesh, progress)
    reference = Reference.of(family, driver.dtype, np)
    source, cases = lifetimes_of(
        recognise(distribution, n), n, seed_of(rng, mesh), reference, driver
    )
    with driver.precision():
        errors = relative_errors(distribution, levels, cases, driver)
    ratios = mean_errors(driver, n, count, cases, source, errors, reference)
    if np.isnan(ratios).any():
        raise ValueError(
            f"the distribution {ILLEGAL}, or beyond the range or precision of {driver.dtype}"
            f"{advice(driver)}"
        )
    return np.reshape(ratios, cases + levels.shape)[()]
