"""Estimates of a distribution: the paper's is in `fitting`, the likelihood's in `baseline`."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, Unpack, overload

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from iorjax import _checks as checks
from iorjax._arrays.lanes import over_samples
from iorjax._arrays.paths import Path
from iorjax._arrays.pytree import added, opaque_pytree, static
from iorjax._choices import Boundary, Kernel, Method, ModelName
from iorjax._estimates.baseline import by_default, likelihood_fit_lanes
from iorjax._estimates.curve import Curve
from iorjax._estimates.fitting import Fitted, fit_lanes, interval
from iorjax._estimates.smooth import EmpiricalCdf, SmoothEstimate, smooth
from iorjax._estimates.steps import StepEstimate, Steps, steps_lanes
from iorjax._laws.family import FamilyLike
from iorjax._likelihood.units import Model, Units, check_class, check_sample_size
from iorjax._options import Censoring, Modelled, Trimming, Weighted, with_options
from iorjax._runtime.programs import core_program
from iorjax._samples.gather import InCells, gather
from iorjax._samples.observe import observe
from iorjax._samples.prepare.records import Records
from iorjax._samples.sample import ScaledSample
from iorjax._stored import public
from iorjax._types import Count


def settled_method(
    method: Method | None,
    family: FamilyLike,
    *,
    log_risk: object = None,
    entry: object = None,
    start: object = None,
    trim: int = 0,
    constrained: bool = True,
) -> Method | None:
    """The method that these arguments call for, or None if it depends on the cells' overlap."""
    checks.one_of("method", method, (None, "paper", "likelihood"))
    trim = checks.whole_number("trim", trim, 0)
    if method == "paper" and log_risk is not None:
        raise ValueError("the paper's estimate takes no log_risk; use method='likelihood'")
    if method == "likelihood" or log_risk is not None:
        if not constrained:
            raise ValueError("the likelihood has no maximum without a class: use constrained=True")
        check_class(family, entry=entry, start=start, trim=trim)
        return "likelihood"
    applies = constrained and entry is None and start is None and not trim
    return method if applies else "paper"


class Plan(NamedTuple):
    """Which estimate the arguments of `fit` call for, in either layer."""

    method: Method | None
    """None if it depends on the cells' overlap."""
    constrained: bool = True
    extrapolate: bool = False
    by_choice: bool = True
    """Whether the user named the method, and so takes its curve whatever the data."""
    any_shape: ModelName | None = None
    """The model, if the estimate is a baseline of any shape."""

    @staticmethod
    def of(
        family: FamilyLike | None,
        method: Method | None,
        constrained: bool,
        extrapolate: bool,
        log_risk: object,
        options: Mapping[str, Any],
    ) -> tuple["Plan", FamilyLike]:
        """The plan, and the family whose reference the estimate has."""
        constrained = checks.flag("constrained", constrained)
        extrapolate = checks.flag("extrapolate", extrapolate)
        if family is None:
            if method not in (None, "likelihood") or not constrained or options["trim"]:
                raise ValueError(
                    "family=None is the likelihood's baseline of any shape, so it takes no other "
                    "method, constrained or trim; for Kaplan and Meier's curve, use fit(x).ecdf"
                )
            model = Model.of(None, options["model"])
            return Plan("likelihood", True, extrapolate, True, model.any_shape), model.family
        if options["model"] is not None:
            Model.of(family, options["model"])  # which checks that it is the class's own
        late = {name: options[name] for name in ("entry", "start", "trim")}
        settled = settled_method(method, family, log_risk=log_risk, constrained=constrained, **late)
        return Plan(
            settled, constrained, extrapolate, method is not None or not constrained
        ), family

    @property
    def of_sample(self) -> dict[str, Any]:
        """How the sample is to be read. With no class, tied failures share a cell."""
        for_likelihood = {"for_likelihood": self.method == "likelihood"}
        return for_likelihood | ({"ties": "spread"} if self.any_shape else {})


@public("iorjax")
@opaque_pytree
class Estimate(Curve):
    """A fitted distribution, as `fit` returns it. It is a pytree.

    It has `cdf`, `sf`, `pdf`, `logsf`, `logpdf`, `odds`, `odds_rate`, `hazard`, `ppf`, `mean`,
    `sample` and `given`. Evaluating m points costs O(m log n).
    """

    _probabilities: Array
    _constrained: bool = static()
    _failures: Array | None = None
    """With weights, how many units failed. An estimate that 0.2.0 pickled does not say."""
    _ages: Array | None = added()
    """The times of the `_probabilities`, if they are not those of the `_piecewise` odds."""
    _converged: Array | None = added()

    @staticmethod
    def _assemble(fitted: Fitted, dtype: DTypeLike, plan: Plan, *, risks: bool) -> "Estimate":
        """An estimate from ``(..., rows)`` arrays, of JAX or of NumPy.

        If the units had `risks`, the last failure says little of a unit with a lower one.
        """
        each = jax.tree.map(lambda a: a[..., 0], fitted)  # for the fields that have one row
        return Estimate(
            _scale=each.scale,
            _end=each.end,
            _final_jump=each.atom,
            _open_ended=(~each.complete | risks) & (not plan.extrapolate),
            _reference=each.reference,
            _dtype=jnp.dtype(dtype),
            _start=each.start,
            _log_risk=each.log_risk,
            _piecewise=fitted.piecewise,
            _probabilities=fitted.probabilities,
            _constrained=plan.constrained,
            _failures=each.failures,
            _ages=fitted.ages,
            _converged=each.converged,
        )

    @property
    def _observed(self) -> EmpiricalCdf:
        ages = self._piecewise.times if self._ages is None else self._ages
        return EmpiricalCdf(ages, self._probabilities, self._failures)

    def _assumed(self) -> str:
        if not self._constrained:
            return "with no class"
        return super()._assumed() + ("" if self._converged is None else " by likelihood")

    def _data(self) -> str:
        failures = self._failures
        if failures is None:
            failures = jnp.sum(jnp.diff(self._probabilities) > 0, axis=-1)
        return "" if self._shape else f"{float(failures):,.0f} failures"

    def _odds_and_rate(self, t: Array) -> tuple[Array, Array]:
        return self._piecewise.odds_and_rate(t)

    def _time_of(self, odds: Array) -> Array:
        return self._piecewise.time_of(odds)

    def _values(self, x: Array) -> dict[str, Array]:
        t = x * self._scale
        value = jnp.where(t < 0, 0, self._probabilities[interval(self._observed.ages, t)])
        unknown = jnp.isnan(t) | ((t > self._end) & (self._probabilities[-1] < 1))
        return super()._values(x) | {"ecdf": jnp.where(unknown, jnp.nan, value)}

    @property
    def knots(self) -> Array:
        """The start and the failure times in order, ``(..., n + 1)``, padded with the last.

        Failures that have cells are given where they were spread to.
        """
        times = self._in_own_unit(self._observed.ages)
        times = times if self._start is None else times + self._start[..., None]
        return self._for_each_unit(times.astype(self._dtype))

    @property
    def probabilities(self) -> Array:
        """The empirical (Kaplan–Meier) CDF after each of the `knots`: the abscissae of `ttt`."""
        shares = self._probabilities + 0 * self._scale[..., None]  # NaN spreads
        return self._for_each_unit(shares.astype(self._dtype))

    @property
    def converged(self) -> Array:
        """Whether the likelihood's passes converged. The paper's estimate needs none, and so has.

        It is false for an invalid sample.
        """
        valid = self._scale > 0
        return self._for_each_unit(valid if self._converged is None else valid & self._converged)

    def ecdf(self, x: ArrayLike) -> Array:
        """The empirical CDF of the sample, which is Kaplan and Meier's under censoring.

        Where cells overlap it is Turnbull's. Inside a cell it follows the spread failures.
        """
        return self._evaluate("ecdf", x)

    def smooth(
        self,
        bandwidth: ArrayLike | None = None,
        kernel: Kernel = "epanechnikov",
        *,
        boundary: Boundary | None = None,
    ) -> SmoothEstimate:
        """Convolve the rate with a kernel, in closed form. The result stays in the family.

        An infinite rate spreads too, so a final jump moves one bandwidth to the left. Evaluating
        m points costs O(n + m log n). See Lando, Arab and Oliveira, section 3.2.

        Args:
            bandwidth: Half the kernel's width, in the unit of the data. None takes a rule of
                thumb (docs/estimators.md), which the result reports as ``.bandwidth``.
            kernel: "epanechnikov", "biweight", "triangular" or "uniform".
            boundary: "open" lets mass spill below zero, as in the paper, and "reflect" keeps it
                on the positive half-line. None is "open" if you give a bandwidth. It is "reflect"
                with the default bandwidth, which is chosen for that, and in a decreasing family,
                which "open" would leave.

        Example:
            >>> estimate = iorjax.fit(jnp.array([1.0, 10.0, 11.0, 12.0]))
            >>> print(estimate.smooth(0.5, boundary="reflect").odds_rate(jnp.array([0.0, 10.0])))
            [0.0825 0.5412]
        """
        if not self._constrained:
            raise ValueError("only a constrained estimate can be smoothed: use constrained=True")
        return smooth(self, self._observed, bandwidth, kernel, boundary)


def _default_lanes(
    sample: ScaledSample, path: Path, max_passes: Count, *, likelihood: bool
) -> Fitted:
    """The paper's estimate, or where cells overlap the `likelihood`'s, or else NaN."""
    lacking = sample.overlap
    if likelihood:
        fitted = likelihood_fit_lanes(sample, path, max_passes, everywhere=False)
        lacking &= ~by_default(sample)
    else:
        fitted = fit_lanes(sample, path, constrained=True)
    return fitted._replace(scale=jnp.where(lacking, jnp.nan, fitted.scale))


@core_program
def fit_records(
    records: Records[Array], max_passes: Count, *, plan: Plan, dtype: DTypeLike
) -> Estimate:
    """The estimate of each sample in its class."""
    may_overlap = records.ties.stated and records.ties.edges_known
    if plan.method == "likelihood":
        fitted = observe(likelihood_fit_lanes, records, max_passes, everywhere=True)
    elif may_overlap and not plan.by_choice:
        fitted = observe(_default_lanes, records, max_passes, likelihood=plan.method is None)
    else:
        fitted = observe(fit_lanes, records, constrained=plan.constrained)
    if fitted.ages is None:  # the paper's alone
        n = records.times.shape[-1]
        fitted = jax.tree.map(lambda a: a[..., : n + 1], fitted)  # entries are rows, but not pieces
    return Estimate._assemble(fitted, dtype, plan, risks=records.log_risk is not None)


@core_program
def _fit_any_shape(
    records: Records[Array], max_passes: Count, *, model: ModelName, plan: Plan, dtype: DTypeLike
) -> StepEstimate:
    def on_block(block: tuple[Records[Array], Count], path: Path) -> Steps:
        records, max_passes = block
        return steps_lanes(Units.of(records, model, path), path, max_passes)

    steps = over_samples(on_block, (records, max_passes))
    risks = records.log_risk is not None
    return StepEstimate._assemble(steps, model, dtype, extrapolate=plan.extrapolate, risks=risks)


class _FitOptions(
    Censoring[ArrayLike, ArrayLike], Trimming, Weighted[ArrayLike], InCells, Modelled, total=False
): ...


@overload
def fit(
    x: ArrayLike,
    *,
    family: FamilyLike = ...,
    constrained: bool = ...,
    extrapolate: bool = ...,
    method: Method | None = ...,
    log_risk: ArrayLike | None = ...,
    **options: Unpack[_FitOptions],
) -> Estimate: ...
@overload
def fit(
    x: ArrayLike,
    *,
    family: None,
    constrained: Literal[True] = ...,
    extrapolate: bool = ...,
    method: Literal["likelihood"] | None = ...,
    log_risk: ArrayLike | None = ...,
    **options: Unpack[_FitOptions],
) -> StepEstimate: ...
@with_options
def fit(
    x: ArrayLike,
    *,
    family: FamilyLike | None = "ior",
    constrained: bool = True,
    extrapolate: bool = False,
    method: Method | None = None,
    log_risk: ArrayLike | None = None,
    **options: Unpack[_FitOptions],
) -> Estimate | StepEstimate:
    """Estimate a lifetime distribution within a family.

    In the paper's estimate the odds rate is the reciprocal slope of the transform's hull, and the
    CDF is Λ / (1 + Λ) for its integral Λ; another family puts its own reference in place of that
    ratio. In an increasing family the CDF jumps to 1 at the largest time, if that is a failure. In
    a decreasing one the last rate goes on for ever, unless units outlive the last failure: then the
    rate falls to 0. See Lando, Arab and Oliveira, section 3.

    The likelihood's estimate is the baseline at which `log_likelihood` is reached. It has no jump,
    except that in a decreasing family the failures at age 0 are a share that fails at once.

    With any of `rounding`, `step` and `after` the failures are spread over their cells first, and
    with none they are taken as exact. Where cells overlap, the paper's estimate starts from
    Turnbull's, has no derivative, and is NaN with `trim`. The three can go with `weights` only in
    the likelihood's.

    Args:
        x: Lifetimes, ``(..., n)``, in any order.
        family: The class, by its name or as a `Family`. None gives a `StepEstimate`: the baseline
            of any shape at which the default `log_likelihood` is reached.
        constrained: If false, use the transform instead of its hull: the F̂ of section 4.2.
        extrapolate: If the largest time is censored, or the units have risks, the data say nothing
            past that time, and the estimate is NaN there. This continues the last rate instead, or
            with no class the mean rate.
        method: "paper" or "likelihood". In a class the likelihood needs ξ ≥ 0, and takes no
            `entry`, `start` or `trim`. None is the paper's, unless there are risks or cells
            overlap. If they overlap and the likelihood does not apply, it gives NaN.
        log_risk: As in `log_likelihood`. The estimate is that of a unit whose
            `log_risk` is 0, and `Estimate.given` gives any other's. Check `Estimate.converged`.

    Example:
        >>> estimate = iorjax.fit(jnp.array([1.0, 10.0, 11.0, 12.0]))
        >>> print(estimate.cdf(jnp.array([0.5, 5.0, 11.5, 12.0])))
        [0.0396 0.292  0.7927 1.    ]
    """
    plan, family = Plan.of(family, method, constrained, extrapolate, log_risk, options)
    records, dtype = gather(x, log_risk=log_risk, family=family, **plan.of_sample, **options)  # type: ignore[misc]
    if log_risk is not None:
        check_sample_size(records.times.shape)
    passes = checks.passes(options["max_passes"])
    if plan.any_shape is not None:
        return _fit_any_shape(records, passes, model=plan.any_shape, plan=plan, dtype=dtype)
    return fit_records(records, passes, plan=plan, dtype=dtype)
