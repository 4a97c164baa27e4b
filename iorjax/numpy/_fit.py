"""Estimates and confidence bands."""

from typing import Literal, Unpack, overload

import numpy as np

from iorjax import _checks as checks
from iorjax._band.confidence import check_pointwise
from iorjax._choices import Method
from iorjax._estimates import Plan
from iorjax._host.band import Band
from iorjax._host.estimate import Estimate, StepEstimate
from iorjax._host.incidence import CumulativeIncidence, incidence_of
from iorjax._host.input import Arguments
from iorjax._host.input.arguments import Coarsened, Cut, Seen
from iorjax._host.likelihood import step_estimate, warn_unless
from iorjax._host.samples import Samples
from iorjax._host.settings import Simulating, Simulation
from iorjax._laws.family import FamilyLike
from iorjax._options import (
    AlongAxis,
    Counted,
    FromOrigin,
    LateEntry,
    Modelled,
    Precision,
    Resampling,
    Seeded,
    Tied,
    Unweighted,
    Weighted,
    among,
    with_options,
)
from iorjax._types import Age, Lifetimes, Numbers


class _EstimateOptions(
    Seen, Weighted[Numbers], Cut, Coarsened, Modelled, AlongAxis, total=False
): ...


class _ConfidenceBandOptions(
    Resampling, Tied, Coarsened, Seen, Unweighted, Cut, Seeded, AlongAxis, Precision, total=False
): ...


@overload
def fit(
    x: Lifetimes,
    *,
    family: FamilyLike = ...,
    constrained: bool = ...,
    extrapolate: bool = ...,
    method: Method | None = ...,
    log_risk: Numbers | None = ...,
    **options: Unpack[_EstimateOptions],
) -> Estimate: ...
@overload
def fit(
    x: Lifetimes,
    *,
    family: None,
    constrained: Literal[True] = ...,
    extrapolate: bool = ...,
    method: Literal["likelihood"] | None = ...,
    log_risk: Numbers | None = ...,
    **options: Unpack[_EstimateOptions],
) -> StepEstimate: ...
@with_options
def fit(
    x: Lifetimes,
    *,
    family: FamilyLike | None = "ior",
    constrained: bool = True,
    extrapolate: bool = False,
    method: Method | None = None,
    log_risk: Numbers | None = None,
    **options: Unpack[_EstimateOptions],
) -> Estimate | StepEstimate:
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
    plan, family = Plan.of(family, method, constrained, extrapolate, log_risk, options)
    passes = checks.passes(options["max_passes"])
    data = Arguments.of(
        x, options, log_risk=log_risk, for_estimate=not plan.any_shape, **plan.of_sample
    )
    if plan.any_shape is not None:
        baseline, converged = step_estimate(data, plan.any_shape, passes, plan.extrapolate)
        warn_unless(converged)
        return baseline
    samples = Samples.read(data, family, on_axis=True)
    result = samples.fit(plan, passes)
    warn_unless(np.ravel(result.converged) | samples.prepared.given.spoiled)
    return result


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


class _IncidenceOfCause(LateEntry[Numbers, Age], Counted, FromOrigin, AlongAxis, total=False): ...


@with_options
def cumulative_incidence(
    x: Lifetimes,
    *,
    event: Numbers,
    competing: Numbers,
    exact_censoring: bool = False,
    **options: Unpack[_IncidenceOfCause],
) -> CumulativeIncidence:
    """The share of units that fails of one cause by each age. See `iorjax.cumulative_incidence`.

    Example:
        >>> cause = np.array(["seal", "wear", "none", "seal", "wear", "none", "seal", "none"])
        >>> curve = iorjax.numpy.cumulative_incidence(
        ...     [1, 2, 3, 4, 5, 6, 7, 8], event=cause == "seal", competing=cause == "wear"
        ... )
        >>> print(curve.cdf([4.5, 7.5]))
        [0.275 0.5  ]
    """
    data = Arguments.of(x, options, event=event, competing=competing)
    return incidence_of(data, checks.flag("exact_censoring", exact_censoring))
