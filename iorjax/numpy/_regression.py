"""Regression, and the likelihood and concordance of any risks."""

from typing import Any, Literal, Unpack

from iorjax import _checks as checks
from iorjax._host.input import Arguments
from iorjax._host.input.arguments import Coarsened, Seen
from iorjax._host.likelihood import concordances, log_likelihoods, warn_unless
from iorjax._host.likelihood.regression import Regression, regression_of
from iorjax._likelihood.units import Model
from iorjax._options import (
    AlongAxis,
    Extrapolating,
    FromOrigin,
    KeepingDims,
    Stratified,
    Tied,
    Weighted,
    WithBaseline,
    with_options,
)
from iorjax._types import Lifetimes, Numbers, PerSample


class _OfUnits(Seen, Weighted[Numbers], Stratified[Numbers], total=False): ...


class _ConcordanceOfRisks(_OfUnits, AlongAxis, KeepingDims, total=False): ...


class _LikelihoodOfRisks(
    _OfUnits, Coarsened, Tied, WithBaseline, FromOrigin, AlongAxis, KeepingDims, total=False
): ...


class _RegressionOptions(_OfUnits, Coarsened, Tied, WithBaseline, Extrapolating, total=False): ...


@with_options
def regress(
    x: Lifetimes,
    covariates: Any,
    *,
    confidence_level: float = 0.95,
    nan_policy: Literal["raise", "omit"] = "raise",
    **options: Unpack[_RegressionOptions],
) -> Regression:
    """How one sample's lifetimes depend on covariates. See `iorjax.regress`.

    An error names any column that is constant or follows from the others, and any whose best
    coefficient is infinite. It also says if the steps do not converge.

    Args:
        x: Lifetimes, in any order.
        covariates: A data frame, a mapping of names to columns, or an array with a row for each
            unit. A column of text, or a categorical one, is a category: each of its levels is
            compared with the first, in the category's own order or else sorted.
        confidence_level: That of the intervals.
        nan_policy: "omit" leaves out the units that have a missing value.

    Example:
        >>> units = {"load": [3, 1, 2, 2, 0, 1]}
        >>> result = iorjax.numpy.regress([1, 2, 4, 5, 8, 9], units, model="hazards")
        >>> print(result.names, result.coefficients.round(3))
        ('load',) [0.996]
    """
    given: Any = options
    checks.one_of("nan_policy", nan_policy, ("raise", "omit"))
    return regression_of(
        Arguments.of(x, options, nan_policy=nan_policy, for_likelihood=True),
        covariates,
        Model.of(**given),
        checks.one_level("confidence_level", confidence_level),
        checks.passes(options["max_passes"]),
        checks.flag("extrapolate", options["extrapolate"]),
    )


@with_options
def log_likelihood(
    x: Lifetimes, *, log_risk: Numbers | None = None, **options: Unpack[_LikelihoodOfRisks]
) -> PerSample:
    """The log-likelihood of these risks at the best baseline. See `iorjax.log_likelihood`.

    `ttt` describes the input. If the search does not converge, the result is the value that it
    reached, and a `RuntimeWarning` says so.

    Example:
        >>> print(f"{iorjax.numpy.log_likelihood([1, 10, 11, 12], family='ior'):.6f}")
        -10.849934
    """
    given: Any = options
    model = Model.of(**given)
    passes = checks.passes(options["max_passes"])
    data = Arguments.of(x, options, log_risk=log_risk, for_likelihood=True)
    values, converged = log_likelihoods(data, model, passes, options["keepdims"])
    warn_unless(converged)
    return values


@with_options
def concordance(
    x: Lifetimes, log_risk: Numbers, **options: Unpack[_ConcordanceOfRisks]
) -> PerSample:
    """Harrell's concordance of these risks. See `iorjax.concordance`, and `ttt` for the input.

    Example:
        >>> print(f"{iorjax.numpy.concordance([1, 2, 3, 4], [4, 2, 3, 1]):.3f}")
        0.833
    """
    data = Arguments.of(x, options, log_risk=log_risk, ties="spread", for_likelihood=True)
    return concordances(data, options["keepdims"])
