"""Estimates, their likelihood, and confidence bands."""

from typing import Unpack

import numpy as np

from iorjax import _checks as checks
from iorjax._band.confidence import check_pointwise
from iorjax._choices import DEFAULT_PASSES, Method
from iorjax._estimates import settled_method
from iorjax._host.band import Band
from iorjax._host.estimate import Estimate
from iorjax._host.input import Arguments
from iorjax._host.input.arguments import Coarsened, Cut, Seen
from iorjax._host.likelihood import log_likelihoods, warn_unless
from iorjax._host.samples import Samples
from iorjax._host.settings import Simulating, Simulation
from iorjax._laws.family import FamilyLike
from iorjax._likelihood.pieces import check_applies
from iorjax._options import (
    AlongAxis,
    Counted,
    FromOrigin,
    InFamily,
    Inspected,
    KeepingDims,
    Precision,
    Resampling,
    Seeded,
    Tied,
    Unweighted,
    Weighted,
    WithEvents,
    among,
    with_options,
)
from iorjax._types import Lifetimes, Numbers, PerSample


class _EstimateOptions(
    Seen, Weighted[Numbers], Cut, InFamily, Coarsened, AlongAxis, total=False
): ...


class _LogLikelihoodOptions(
    WithEvents[Numbers],
    Inspected[Numbers],
    Counted,
    Weighted[Numbers],
    InFamily,
    FromOrigin,
    AlongAxis,
    KeepingDims,
    total=False,
): ...


class _ConfidenceBandOptions(
    Resampling, Tied, Coarsened, Seen, Unweighted, Cut, Seeded, AlongAxis, Precision, total=False
): ...


@with_options
def fit(
    x: Lifetimes,
    *,
    constrained: bool = True,
    extrapolate: bool = False,
    method: Method | None = None,
    log_risk: Numbers | None = None,
    max_passes: int = DEFAULT_PASSES,
    **options: Unpack[_EstimateOptions],
) -> Estimate:
    """Estimate a lifetime distribution within a family. See `iorjax.fit`, and `ttt` for the input.

    The estimate lives on the data's own axis, so its CDF starts at `origin`, or at its ``.start``.
    Ties are taken as exact, unless `rounding`, `step` or `after` says in which cells the failures
    lie: see `spread_ties`. Intervals may overlap. If ties or overlap spoil the default method's
    curve, it raises an error when it is read, and only `Estimate.ecdf` serves. If the likelihood's
    passes do not converge, a `RuntimeWarning` says so.

    Example:
        >>> print(iorjax.numpy.fit([1, 10, 11, 12]).cdf([0.5, 5, 11.5, 12]))
        [0.0396 0.292  0.7927 1.    ]
    """
    constrained = checks.flag("constrained", constrained)
    extrapolate = checks.flag("extrapolate", extrapolate)
    by_choice = method is not None or not constrained
    method = settled_method(
        method,
        options["family"],
        log_risk=log_risk,
        entry=options["entry"],
        start=options["start"],
        trim=options["trim"],
        constrained=constrained,
    )
    data = Arguments.of(
        x, options, log_risk=log_risk, for_estimate=True, for_likelihood=method == "likelihood"
    )
    samples = Samples.read(data, options["family"], on_axis=True)
    result = samples.fit(
        method,
        constrained=constrained,
        extrapolate=extrapolate,
        max_passes=max_passes,
        by_choice=by_choice,
    )
    warn_unless(np.ravel(result.converged) | samples.prepared.given.spoiled)
    return result


@with_options
def log_likelihood(
    x: Lifetimes,
    *,
    log_risk: Numbers | None = None,
    entry: None = None,
    max_passes: int = DEFAULT_PASSES,
    **options: Unpack[_LogLikelihoodOptions],
) -> PerSample:
    """The log-likelihood at the best baseline in the family. See `iorjax.log_likelihood`.

    `ttt` describes the input. If the passes do not converge, the result is the value that they
    reached, and a `RuntimeWarning` says so.

    Example:
        >>> print(f"{iorjax.numpy.log_likelihood([1, 10, 11, 12]):.6f}")
        -10.849934
    """
    check_applies(options["family"], entry)
    passes = checks.passes(max_passes)
    data = Arguments.of(x, options, log_risk=log_risk, for_estimate=True, for_likelihood=True)
    values, converged = log_likelihoods(data, options["family"], passes, options["keepdims"])
    warn_unless(converged)
    return values


@with_options
def confidence_band(
    x: Lifetimes,
    *,
    confidence_level: float = 0.95,
    family: FamilyLike | None = "ior",
    pointwise: bool = False,
    **options: Unpack[_ConfidenceBandOptions],
) -> Band:
    """Bounds on the CDF, quantiles, odds rate and hazard. See `iorjax.confidence_band`.

    The band lives on the data's own axis, as an estimate does. Samples along `axis` that have the
    same numbers at risk share one calibration. With ``family=None`` it assumes no class.
    `ttt` describes `x`. Intervals may overlap.

    Example:
        >>> x = np.random.default_rng(0).weibull(2, 100)
        >>> low, high = iorjax.numpy.confidence_band(x, rng=0).ppf(0.5)
        >>> print(low < np.log(2) ** 0.5 < high)
        True
    """
    checks.unweighted(options["weights"])
    pointwise = check_pointwise(pointwise, family)
    named: FamilyLike = "ior" if family is None else family  # with no class, any will do
    simulation = Simulation.of(named, **among(Simulating, options))
    samples = Samples.read(Arguments.of(x, options), named, on_axis=True, few_failures=True)
    return samples.band(
        confidence_level, simulation, in_family=family is not None, pointwise=pointwise
    )
