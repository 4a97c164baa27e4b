"""A linear model of the log risks, and how well any risks rank the units.

`solution` fits a block of samples with the steps of `newton`, and `table` makes intervals of that.
"""

import dataclasses
from functools import partial
from typing import Any, Unpack

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from iorjax import _checks as checks
from iorjax._arrays.lanes import lanewise, over_samples
from iorjax._arrays.paths import Path
from iorjax._arrays.pytree import opaque_pytree, static
from iorjax._choices import ModelName
from iorjax._estimates import Estimate, Plan, fit_records
from iorjax._estimates.steps import StepEstimate
from iorjax._likelihood import LikelihoodOptions, gather_for_likelihood
from iorjax._likelihood.units import Model, Units, check_sample_size, model_of
from iorjax._options import Censoring, Extrapolating, Stratified, Weighted, with_options
from iorjax._regression.concordance import concordance_lanes
from iorjax._regression.solution import Problem, Solution, regress_lanes
from iorjax._regression.table import Wald, table_of, title_of
from iorjax._runtime.programs import core_program
from iorjax._samples.gather import gather
from iorjax._samples.prepare.records import Records
from iorjax._stored import public
from iorjax._types import Count, PerLane


@public("iorjax")
@opaque_pytree
class Regression:
    """What `regress` returns. It is a pytree, and one sample's prints as a table.

    Attributes:
        coefficients: ``(..., p)``. Each is the logarithm of the odds ratio, or of the hazard ratio,
            for one more unit of its covariate.
        stderr: Their standard errors.
        low, high: The ends of their intervals.
        pvalue: The two-sided p-value for a coefficient of 0.
        covariance: ``(..., p, p)``.
        log_likelihood: What `log_likelihood` gives for the fitted risks.
        concordance: What `concordance` gives for them.
        confidence_level: That of the intervals.
    """

    coefficients: Array
    stderr: Array
    low: Array
    high: Array
    pvalue: Array
    covariance: Array
    log_likelihood: Array
    concordance: Array
    confidence_level: Array
    _centre: Array
    _baseline: StepEstimate | Estimate
    _model: ModelName | None = static()

    def __repr__(self) -> str:
        values = self.coefficients
        if not isinstance(values, Array) or isinstance(values, jax.core.Tracer) or values.ndim > 1:
            return f"Regression(coefficients of shape {jnp.shape(values)})"
        names = [f"column {k}" for k in range(len(values))]
        wald = Wald(values, self.stderr, self.low, self.high, self.pvalue)
        table = table_of(names, wald, self._model, float(self.confidence_level))
        fit = f"log-likelihood {self.log_likelihood:.2f}, concordance {self.concordance:.3f}"
        return f"{title_of(self._model)}\n{table}\n  {fit}"

    def given(
        self, covariates: ArrayLike, *, strata: ArrayLike | None = None
    ) -> StepEstimate | Estimate:
        """The curves of units with these covariates, ``(..., p)``. They share one baseline.

        Their axes follow those of the samples. With one covariate the last axis may be left out,
        but one of length 1 is always taken for it. If the regression has strata, give each unit's
        too. A stratum that was not in the data gets NaN.
        """
        samples = self._centre.ndim - 1
        count = self._centre.shape[-1]
        values = checks.floating("covariates", covariates).astype(self._centre.dtype)
        values = values[..., None] if count == 1 and values.shape[-1:] != (1,) else values
        if values.shape[-1:] != (count,):
            raise ValueError(f"covariates has shape {values.shape}; its last axis must be {count}")
        baseline: Any = self._baseline
        if (strata is None) != (getattr(baseline, "_strata", None) is None):
            raise ValueError("given takes strata just when the regression has them")
        labels = None if strata is None else checks.labels("strata", strata)
        units = jnp.broadcast_shapes(values.shape[:-1], () if labels is None else labels.shape)

        shape = (*self._centre.shape[:-1], *units, count)
        centre, coefficients = (
            jnp.expand_dims(a, tuple(range(samples, len(shape) - 1)))
            for a in (self._centre, self.coefficients)
        )
        curves = baseline._times(
            jnp.sum((jnp.broadcast_to(values, shape) - centre) * coefficients, -1)
        )
        if labels is None:
            return curves
        return dataclasses.replace(curves, _stratum=jnp.broadcast_to(labels, shape[:-1]))


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _solved(
    path: Path, any_shape: ModelName | None, block: tuple[Records[Array], tuple[Array, ...], Count]
) -> Solution:
    def solve(records: Records[Array], covariates: tuple[Array, ...], passes: Count) -> Solution:
        copies = None if records.weights is None else jnp.ones_like(records.weights)
        units = Units.of(records, any_shape, path)
        return regress_lanes(Problem(units, covariates, copies), path, passes)

    return lanewise(solve, path)(*block)


@_solved.defjvp
def _solved_jvp(*_: object) -> Any:
    raise TypeError("regress has no derivative; differentiate log_likelihood at its coefficients")


@core_program
def _regress(
    records: Records[Array],
    covariates: Array,
    confidence: ArrayLike,
    max_passes: Count,
    *,
    any_shape: ModelName | None,
    name: ModelName | None,
    extrapolate: bool,
) -> Regression:
    dtype = records.times.dtype
    count = covariates.shape[-1]
    # A covariate that is not finite makes its sample invalid, unless its row has no weight.
    records = dataclasses.replace(records, log_risk=records.times * 0 + jnp.sum(0 * covariates, -1))
    columns = tuple(jnp.unstack(covariates, axis=-1))
    found = over_samples(
        lambda block, path: _solved(path, any_shape, block), (records, columns, max_passes)
    )
    covariance = found.covariance.reshape(*found.covariance.shape[:-1], count, count)
    baseline: StepEstimate | Estimate
    if found.steps is not None and any_shape is not None:
        baseline = StepEstimate._assemble(
            found.steps, any_shape, dtype, extrapolate=extrapolate, risks=True
        )
    else:
        times = records.times + 0 * found.log_risk  # so that a fault's NaN reaches the curves
        fitted = dataclasses.replace(records, times=times, log_risk=found.log_risk)
        plan = Plan("likelihood", True, extrapolate)
        baseline = fit_records(fitted, max_passes, plan=plan, dtype=dtype)
    return Regression(
        *Wald.of(found.coefficients, covariance, confidence),
        covariance=covariance,
        log_likelihood=found.log_likelihood[..., 0],
        concordance=found.concordance[..., 0],
        confidence_level=jnp.asarray(confidence, dtype),
        _centre=found.centre,
        _baseline=baseline,
        _model=name,
    )


def name_of(model: Model) -> ModelName | None:
    """What a model is called, unless its class has another ξ than 0 or 1."""
    return model.any_shape or model_of(model.family)


class _RegressOptions(LikelihoodOptions, Extrapolating, total=False): ...


@with_options
def regress(
    x: ArrayLike,
    covariates: ArrayLike,
    *,
    confidence_level: ArrayLike = 0.95,
    **options: Unpack[_RegressOptions],
) -> Regression:
    """How lifetimes depend on covariates: proportional odds, or Cox's proportional hazards.

    It maximises `log_likelihood` over a linear model of the log risks, by Newton's method. The
    covariates need no scaling, and no column of ones. The intervals and p-values are Wald's. If a
    weight has a fraction, the standard errors are the robust ones that suit a survey's weights.

    A sample gets NaN if a column is constant or follows from the others, if some coefficient's best
    value is infinite, if the steps do not converge, or if its strata are too small for proportional
    odds. `iorjax.numpy.regress` names the cause. It works under ``jit`` and ``vmap``, but has no
    derivative. See docs/regression.md.

    Args:
        x: Lifetimes, ``(..., n)``, in any order.
        covariates: ``(..., n, p)``, or ``(n,)`` for a single one.
        confidence_level: That of the intervals.

    Example:
        >>> x = jnp.array([1.0, 2.0, 4.0, 5.0, 8.0, 9.0])
        >>> load = jnp.array([3.0, 1.0, 2.0, 2.0, 0.0, 1.0])
        >>> print(f"{iorjax.regress(x, load, model='hazards').coefficients[0]:.3f}")
        0.996
    """
    times = checks.samples("x", x)
    values = checks.samples("covariates", covariates).astype(checks.working_type(times.dtype))
    values = values[:, None] if values.ndim == 1 else values
    if values.shape[-2] != times.shape[-1]:
        raise ValueError(
            f"covariates has shape {values.shape} but x has shape {times.shape}; give a row for "
            "each unit and a column for each covariate, as covariates[..., None] does for one"
        )
    leading = jnp.broadcast_shapes(times.shape[:-1], values.shape[:-2])
    times = checks.broadcast(times, (*leading, times.shape[-1]))
    records, model = gather_for_likelihood(times, None, options)
    return _regress(
        records,
        checks.broadcast(values, (*records.times.shape, values.shape[-1])),
        checks.one_level("confidence_level", confidence_level),
        checks.passes(options["max_passes"]),
        any_shape=model.any_shape,
        name=name_of(model),
        extrapolate=checks.flag("extrapolate", options["extrapolate"]),
    )


@core_program
def _concordance(records: Records[Array]) -> Array:
    def on_block(block: Records[Array], path: Path) -> PerLane:
        return concordance_lanes(Units.of(block, "odds", path), path)

    return over_samples(on_block, records)[..., 0]


class _ConcordanceOptions(
    Censoring[ArrayLike, ArrayLike], Weighted[ArrayLike], Stratified[ArrayLike], total=False
): ...


@with_options
def concordance(x: ArrayLike, log_risk: ArrayLike, **options: Unpack[_ConcordanceOptions]) -> Array:
    """Harrell's concordance: of two units, how often the one that fails first has the higher risk.

    A pair counts if one unit fails while the other, of its stratum, is still at risk and does not
    fail then too. Equal risks count as half. So 0.5 is no better than chance. It is NaN if there
    is no such pair. It costs O(n log n), and its derivative is 0.

    Args:
        x: Lifetimes, ``(..., n)``, in any order.
        log_risk: ``(..., n)``. Only their order matters.

    Example:
        >>> x = jnp.array([1.0, 2.0, 3.0, 4.0])
        >>> print(f"{iorjax.concordance(x, jnp.array([4.0, 2.0, 3.0, 1.0])):.3f}")
        0.833
    """
    records, _ = gather(x, log_risk=log_risk, for_likelihood=True, **options)
    check_sample_size(records.times.shape)
    return _concordance(records)
