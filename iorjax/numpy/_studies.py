"""Studies that simulate samples from a distribution: power, sample sizes and errors."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack, overload

import numpy as np

from iorjax._host import studies
from iorjax._host.studies import SamplingOptions, SizeOptions, StudyOptions
from iorjax._host.studies.table import tabulate
from iorjax._inference.studies import Power, RejectionRate, Replicates, both
from iorjax._options import with_options
from iorjax._statistics.choice import One, Several, Wanted
from iorjax._types import Numbers, PerSample


@overload
def power(
    distribution: object, n: int, *, statistic: None = ..., **options: Unpack[StudyOptions]
) -> Power[PerSample]: ...
@overload
def power(
    distribution: object, n: int, *, statistic: One, **options: Unpack[StudyOptions]
) -> RejectionRate[PerSample]: ...
@overload
def power(
    distribution: object, n: int, *, statistic: Several, **options: Unpack[StudyOptions]
) -> dict[str, RejectionRate[PerSample]]: ...
@with_options
def power(
    distribution: object,
    n: int,
    *,
    statistic: Wanted | None = None,
    **options: Unpack[StudyOptions],
) -> Any:
    """How often a test rejects samples of size n from a distribution. See `iorjax.power`.

    Args:
        distribution: One of the package's distributions, an estimate, a SciPy distribution with
            its parameters, or a function ``(rng, shape)`` of a NumPy `Generator`. A function
            whose first argument is called ``key``, or that works only with a JAX key, gets one
            instead. It runs compiled, as the distributions of NumPyro and distrax do.

    Example:
        >>> import scipy.stats
        >>> result = iorjax.numpy.power(scipy.stats.fisk(0.7), 50, significance=0.1, rng=0)
        >>> print(result.kt.round(1), result.ks.round(1))
        0.7 0.8
    """
    chosen, rates = studies.rejection_rates(distribution, n, statistic, options)
    return chosen.answer(rates, both)


@overload
def simulate(
    distribution: object, n: int, *, statistic: One = ..., **options: Unpack[StudyOptions]
) -> Replicates[np.ndarray]: ...
@overload
def simulate(
    distribution: object, n: int, *, statistic: Several, **options: Unpack[StudyOptions]
) -> dict[str, Replicates[np.ndarray]]: ...
@with_options
def simulate(
    distribution: object, n: int, *, statistic: Wanted = "kt", **options: Unpack[StudyOptions]
) -> Any:
    """The statistic and the p-value of each sample that `power` tests. See `iorjax.simulate`.

    An illegal sample is an error. One with too few failures for the test gives NaN.

    Example:
        >>> law = iorjax.distributions.Weibull(0.5)
        >>> each = iorjax.numpy.simulate(law, 50, statistic=("kt", "ks"), rng=0)
        >>> print(np.mean(each["ks"].pvalue < each["kt"].pvalue) > 0.5)
        True
    """
    chosen, replicates = studies.each_replicate(distribution, n, statistic, options)
    return chosen.answer(replicates)


@with_options
def power_table(
    distributions: Mapping[str, object],
    n: int | Sequence[int],
    *,
    statistic: Wanted = ("kt", "ks"),
    **options: Unpack[StudyOptions],
) -> dict[str, np.ndarray]:
    """The power of each test at each level, for each distribution, size and censoring.

    All the statistics see the same samples, and each null is drawn once. A cell holds what `power`
    gives for it with the same seed and a tuple of statistics, whatever else is in the table.

    `significance` may be a list. So may `censoring`, in which None stands for complete samples, or
    it may be a dictionary that names them. Any other option has one value for the whole table.

    Args:
        distributions: Anything that `power` takes, by name. Parameters may be arrays.
        n: One size or a list.
        statistic: One statistic, or a tuple or dictionary of them.

    Returns:
        Columns of one length by name, which `pandas.DataFrame` and `iorjax.plot.power_table` take:
        ``distribution``, one for each parameter, ``n``, ``censoring``, ``significance``,
        ``statistic``, ``power`` and ``stderr``. A parameter that a law lacks is NaN, and so is the
        censoring of complete samples in a column of ages. The cases of a sampler are numbered in
        ``case``.

    Example:
        >>> laws = {"Weibull": iorjax.distributions.Weibull([0.5, 0.7])}
        >>> table = iorjax.numpy.power_table(laws, [50, 100], statistic="trend", rng=0)
        >>> print(table["a"], table["n"], table["power"].round(1))
        [0.5 0.5 0.7 0.7] [ 50 100  50 100] [0.8 1.  0.  0. ]
    """
    return tabulate(distributions, n, statistic, options).columns()


@overload
def sample_size(
    distribution: object,
    power: float = ...,
    *,
    statistic: One = ...,
    max_size: int = ...,
    **options: Unpack[SizeOptions],
) -> int: ...
@overload
def sample_size(
    distribution: object,
    power: float = ...,
    *,
    statistic: Several,
    max_size: int = ...,
    **options: Unpack[SizeOptions],
) -> dict[str, int]: ...
@with_options
def sample_size(
    distribution: object,
    power: float = 0.8,
    *,
    statistic: Wanted = "kt",
    max_size: int = 10_000,
    **options: Unpack[SizeOptions],
) -> Any:
    """The sample size at which a test reaches a power against one distribution.

    It is found by doubling and then bisecting, with one seed throughout, so it has the Monte
    Carlo error of `power`: a few per cent by default.

    Args:
        distribution: As in `power`, with one value of each parameter.
        power: The rejection rate to reach, above `significance` and below 1.
        statistic: As in `power`. A tuple gives a dictionary of sizes by name. The search starts
            at 32, and your own function must take any size that it reaches.
        max_size: Give up, with an error, if this size is not enough.

    Example:
        >>> law = iorjax.distributions.LogLogistic(0.7)
        >>> n = iorjax.numpy.sample_size(law, statistic="ks", significance=0.1, rng=0)
        >>> print(round(n, -1))
        50
    """
    chosen, sizes = studies.sample_sizes(distribution, power, statistic, max_size, options)
    return chosen.answer(sizes)


@with_options
def mse_ratio(
    distribution: object, n: int, probabilities: Numbers, **options: Unpack[SamplingOptions]
) -> PerSample:
    """The estimate's mean squared error over the empirical CDF's. See `iorjax.mse_ratio`.

    Args:
        distribution: As in `power`, but it needs a quantile function or a ``cdf``.

    Example:
        >>> law = iorjax.distributions.Weibull(2)
        >>> print(iorjax.numpy.mse_ratio(law, 30, [0.1, 0.5], rng=0).round(1))
        [0.6 0.9]
    """
    return studies.error_ratios(distribution, n, probabilities, options)
