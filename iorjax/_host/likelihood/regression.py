"""A regression on the host: its covariates by name, the causes of a failure, and the result."""

from dataclasses import dataclass, field, replace
from operator import itemgetter
from typing import Any

import jax
import numpy as np
import scipy  # which loads `special` when it is first used, and so spares every start

from iorjax._choices import DEFAULT_PASSES, ModelName
from iorjax._estimates import Plan
from iorjax._estimates import steps as core
from iorjax._host.estimate import Estimate, StepEstimate
from iorjax._host.input import Arguments, records_of
from iorjax._host.input.axes import aligned
from iorjax._host.input.convert import numbered
from iorjax._host.input.records import Given
from iorjax._host.likelihood import about_start, for_kernel, left_out, units_of
from iorjax._host.likelihood.covariates import (
    Coding,
    Levels,
    coding_of,
    columns_of,
    lacking,
    matrix_of,
    names_of,
    numbers_among,
)
from iorjax._host.likelihood.leaving import check_leaving
from iorjax._host.likelihood.prediction import Evidence, Prediction
from iorjax._host.results import family_name, with_notes
from iorjax._host.samples import Samples
from iorjax._laws.family import Family, as_family
from iorjax._likelihood.order import counted
from iorjax._likelihood.units import Model, Units
from iorjax._messages import Argument, Message
from iorjax._regression import name_of
from iorjax._regression.newton import Fault
from iorjax._regression.solution import Problem, Solution, regress_lanes
from iorjax._regression.table import Wald, table_of, title_of
from iorjax._runtime.batches import in_calls
from iorjax._samples.prepare.records import NEAR, Records
from iorjax._stored import public

_WILD = 100
"""A value is wild if it lies so many times as far from the median as nearly all the others."""
_MANY_FAILURES = 1000
"""With fewer, a regression of cells that overlap gets a note on its bias."""
_FEWEST_FAILURES = 5
"""For each coefficient. With fewer, intervals are rough (Vittinghoff and McCulloch, 2007)."""


@public("iorjax.numpy")
@dataclass(frozen=True, eq=False, repr=False)
class Regression:
    """What `regress` returns. It prints as a table.

    Attributes:
        names: Each coefficient's. That of a category's level is as in "site=north", and it compares
            the level with the category's first.
        coefficients, stderr, low, high, pvalue, covariance, log_likelihood, concordance: As in
            `iorjax.Regression`.
        confidence_level: That of the intervals.
        model: "odds" or "hazards", or None in a class of another ξ.
        family: The baseline's class, or None.
        n, n_failures: The units that were analysed, and the failures among them.
        n_missing: The units that were left out for a missing value.
        notes: Plain sentences about what the data may hide.
    """

    names: tuple[str, ...]
    coefficients: np.ndarray
    stderr: np.ndarray
    low: np.ndarray
    high: np.ndarray
    pvalue: np.ndarray
    covariance: np.ndarray
    log_likelihood: float
    concordance: float
    confidence_level: float
    model: ModelName | None
    family: Family | None
    n: int
    n_failures: int
    n_missing: int
    notes: tuple[str, ...]
    _coding: Coding
    _strata: list[Any] | None
    _centre: np.ndarray
    _baseline: Estimate | StepEstimate
    _evidence: dict[str, Any] = field(default_factory=dict)
    """What `Evidence` needs, for bounds."""

    def __repr__(self) -> str:
        wald = Wald(self.coefficients, self.stderr, self.low, self.high, self.pvalue)
        shape = "of any shape" if self.family is None else f"in {family_name(self.family)}"
        strata = "" if self._strata is None else f" in each of {len(self._strata):,} strata"
        lines = [
            f"{title_of(self.model)}, with a baseline {shape}{strata}",
            table_of(self.names, wald, self.model, self.confidence_level),
            *(f"  {name} is measured against {own[0]}" for name, own in self.levels.items()),
            f"  {self.n:,} units, {self.n_failures:,} failures, log-likelihood "
            f"{self.log_likelihood:.2f}, concordance {self.concordance:.3f}",
        ]
        return with_notes("\n".join(lines), self.notes)

    @property
    def levels(self) -> dict[str, list[Any]]:
        """Each category's levels, in order."""
        return {name: list(levels) for name, levels in self._coding.items() if levels is not None}

    def _centred(self, covariates: Any, strata: Any = None) -> tuple[np.ndarray, Any]:
        """The coded covariates less the data's mean, and the strata, paired by their labels."""
        columns = columns_of(covariates, list(self._coding))
        wanted = {name: columns[name] for name in self._coding if name in columns}
        paired = aligned(wanted | {"the strata": strata})
        return matrix_of(paired, self._coding) - self._centre, paired["the strata"]

    def log_risk(self, covariates: Any) -> np.ndarray:
        """The log risks of units with these covariates. That of the data's mean unit is 0."""
        return self._centred(covariates)[0] @ self.coefficients

    def given(self, covariates: Any, *, strata: Any = None) -> Prediction | Estimate:
        """The curves of units with these covariates. They share one baseline.

        Args:
            covariates: A data frame or a mapping that has the regression's columns, or an array
                with those along its last axis. A mapping of single values is one unit.
            strata: Each unit's stratum, if the regression has strata.
        """
        if (strata is None) != (self._strata is None):
            raise ValueError("given takes strata just when the regression has them")
        centred, strata = self._centred(covariates, strata)
        if isinstance(self._baseline, Estimate):
            return self._baseline.given(centred @ self.coefficients)
        numbers = None if self._strata is None else numbers_among("strata", strata, self._strata)
        evidence = Evidence(self._evidence, self.covariance, self.confidence_level)
        return Prediction.of(self._baseline, centred, self.coefficients, numbers, evidence)


def _with_covariates(data: Arguments, covariates: Any) -> tuple[Arguments, dict[str, Any]]:
    """The arguments with a mark on each unit that lacks a covariate, and the columns."""
    columns = columns_of(covariates)
    if not columns:
        raise ValueError("covariates has no columns")
    own = data._replace(covariates=()).columns()
    del own["covariates"]
    named = {f"covariates[{name!r}]": column for name, column in columns.items()}
    paired = aligned(own | named)
    columns = {name: paired.pop(key) for name, key in zip(columns, named, strict=True)}
    shape = np.shape(paired["x"])
    if len(shape) != 1:
        raise ValueError(f"x has shape {shape}; give one sample, or use iorjax.regress for a batch")
    marks = np.zeros(shape)
    for name, column in columns.items():
        if np.shape(column) != shape:
            raise ValueError(
                f"the covariate {name} has shape {np.shape(column)} but x has shape {shape}; give "
                "a row for each unit and a column for each covariate"
            )
        blank = lacking(name, column)
        if blank.any() and data.nan_policy == "raise" and not np.ma.isMaskedArray(column):
            count = f"{name} is missing for {np.count_nonzero(blank):,} of the units; fill it in, "
            raise ValueError(
                Message(count, "or leave them out with ", Argument("nan_policy", "omit"))
            )
        marks = np.ma.array(marks, mask=np.ma.getmaskarray(marks) | blank)
    return data._replace(**paired, covariates=marks), columns


def _listed(names: list[str]) -> str:
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"


def _collinear(names: tuple[str, ...], matrix: np.ndarray, k: int, strata: Any) -> str:
    """Why column k says nothing that the earlier ones do not."""
    if np.ptp(matrix[:, k]) == 0:
        return (
            f"{names[k]} is the same for every unit, so leave it out; the model needs no intercept"
        )
    _, first, codes = np.unique(strata, return_index=True, return_inverse=True)
    columns = matrix[:, : k + 1] - matrix[first[codes], : k + 1]
    if not columns[:, k].any():
        return f"{names[k]} never varies within a stratum, so leave it out, or the strata"
    columns /= np.linalg.norm(columns, axis=0)
    parts = np.linalg.lstsq(columns[:, :k], columns[:, k])[0]
    others = [name for name, part in zip(names, parts, strict=False) if abs(part) > 1e-4]
    if not others:
        return (
            f"{names[k]} is all but constant beside its size, so subtract its mean, or leave it out"
        )
    return (
        f"the columns are collinear: {names[k]} follows from {_listed(others)}, so their effects "
        "cannot be told apart; leave one out"
    )


def _refuse_wild(names: tuple[str, ...], matrix: np.ndarray) -> None:
    """Raise an error for a value so far out that the rest of its column looks like a constant."""
    distances = np.abs(matrix - np.median(matrix, axis=0))
    usual = np.quantile(distances, 0.9, axis=0)
    for k in np.flatnonzero((usual > 0) & (distances.max(axis=0) > _WILD * usual)):
        raise ValueError(
            f"the regression did not converge, and {names[k]} holds the wild value "
            f"{matrix[distances[:, k].argmax(), k]:g}; correct it, or take the column's logarithm"
        )


def _refuse(
    found: Solution, names: tuple[str, ...], matrix: np.ndarray, strata: Any, limited: bool
) -> None:
    """Raise an error that names any fault. `limited` says that the user has lowered the passes."""
    fault = found.fault.item()
    blame = found.blame[0]
    k = int(np.argmax(blame))
    if fault == Fault.NO_FAILURES:
        raise ValueError("no unit has failed, so there is nothing to regress")
    if fault == Fault.COLLINEAR:
        raise ValueError(_collinear(names, matrix, k, strata))
    if fault == Fault.SMALL_STRATA:
        cause = "the strata are too small for proportional odds: a baseline for each would bias"
        cure = Argument("model", "hazards"), ", which has no such bias, or fewer and larger strata"
        raise ValueError(Message(cause, " the ratios; use ", *cure))
    if fault != Fault.NONE:
        _refuse_wild(names, matrix)
    if fault == Fault.NO_INFORMATION:
        raise ValueError(
            f"the data say nothing of {names[k]}: it is constant, or collinear with the other "
            "columns, among the units that are at risk when one fails and another survives"
        )
    if fault == Fault.SEPARATED:
        large = [name for name, size in zip(names, blame, strict=True) if size >= 0.2 * blame[k]]
        raise ValueError(
            f"separation: the best coefficient of {_listed(large or [names[k]])} is infinite, as "
            "when a group has no failure, or all its units fail before any other; join that group "
            "to another, or leave the column out"
        )
    if fault != Fault.NONE:
        cause = "the regression did not converge; look for a covariate with wild values"
        more = Message(", or raise ", Argument("max_passes")) if limited else ""
        raise ValueError(Message(cause, more))


def _copies(records: Records[np.ndarray], used: np.ndarray) -> np.ndarray | None:
    """How many units share each row's weight, if the weights have fractions."""
    if records.weights is None or not (records.weights[used] % 1).any():
        return None
    return records.flags()[1].astype(float)


def _cells_overlap(units: Units[np.ndarray]) -> bool:
    if units.low is None:
        return False
    in_cell = counted(units) & units.failed & (units.low < units.high)
    low, high = np.unique([units.low[in_cell], units.high[in_cell]], axis=1)
    return bool((low[1:] < high[:-1] * (1 - NEAR)).any())


def _notes(problem: Problem, given: Given, weighted: bool, failures: int) -> list[str]:
    units = problem.units
    notes = list(left_out(units, given))
    if problem.copies is not None:
        notes.append("The weights have fractions, so the standard errors are robust ones.")
    elif weighted:
        notes.append(
            "The weights are whole, and so count as numbers of units. If they are a survey's, "
            "divide them by their sum, for robust standard errors."
        )
    if failures < _MANY_FAILURES and _cells_overlap(units):
        notes.append(
            "The intervals overlap. With so few failures the coefficients then tend to lie too far "
            "from 0, by up to about one standard error."
        )
    count = len(problem.covariates)
    if failures < _FEWEST_FAILURES * count:
        notes.append(
            f"There are fewer than {_FEWEST_FAILURES} failures for each coefficient, so the "
            "coefficients may lie too far from 0, and the intervals are rough."
        )
    return notes


def regression_of(
    data: Arguments,
    covariates: Any,
    model: Model,
    confidence: float,
    max_passes: np.int32,
    extrapolate: bool,
    declared: Levels | None = None,
    competing: np.ndarray | None = None,
) -> Regression:
    """Fit one sample. `competing` marks the censored units that failed of other causes."""
    data, columns = _with_covariates(data, covariates)
    records, given, origin = records_of(data, model.family)
    units = units_of(records, model.any_shape, given)
    used = counted(units)[:, 0]
    coding = coding_of(columns, used, declared or {})
    names = names_of(coding)
    matrix = np.where(used[:, None], matrix_of(columns, coding, used), 0)
    problem = Problem(units, tuple(matrix.T[..., None]), _copies(records, used))
    found = in_calls(regress_lanes, for_kernel(problem), max_passes)
    strata = np.zeros(len(used)) if units.strata is None else units.strata[:, 0]
    _refuse(found, names, matrix[used], strata[used], bool(max_passes < DEFAULT_PASSES))
    doubts = check_leaving(problem, found, names, data, origin, competing, max_passes)

    found = jax.tree.map(itemgetter(0), found)
    log_risk = found.log_risk[: len(used)]
    failed, counts = (column[used, 0] for column in records.flags())
    whole = records.weights is not None and problem.copies is None
    weighted = whole and bool((units.weights[used, 0] != counts).any())
    counts = units.weights[used, 0] if weighted else counts
    failures = int(counts[failed].sum())
    notes = _notes(problem, given, weighted, failures) + doubts
    evidence = {}
    baseline: Estimate | StepEstimate
    if model.any_shape is None:
        risks = np.ma.array(log_risk, mask=~used)
        with_risks = data._replace(log_risk=risks, covariates=None, nan_policy="omit")
        samples = Samples.read(with_risks, model.family, on_axis=True)
        baseline = samples.fit(Plan("likelihood", extrapolate=extrapolate), max_passes)
        notes += [note for note in baseline.notes if note not in notes]
    else:
        curve = core.StepEstimate._assemble(
            found.steps, model.any_shape, np.float64, extrapolate=extrapolate, risks=True
        )
        baseline = StepEstimate(curve, origin.reshape(()), (), given.durations)
        fitted = problem._replace(units=replace(units, log_risk=log_risk[:, None]))
        evidence = Evidence.stored(fitted, matrix - found.centre, curve, max_passes)
        notes += about_start(curve, units)
    covariance = found.covariance.reshape(len(names), len(names))
    return Regression(
        names,
        *Wald.of(found.coefficients, covariance, confidence, scipy.special),
        covariance=covariance,
        log_likelihood=found.log_likelihood.item(),
        concordance=found.concordance.item(),
        confidence_level=confidence,
        model=name_of(model),
        family=None if model.any_shape else as_family(model.family),
        n=int(counts.sum()),
        n_failures=failures,
        n_missing=int(given.missing[0]),
        notes=tuple(notes),
        _coding=coding,
        _strata=None if data.strata is None else numbered("strata", data.strata)[0].tolist(),
        _centre=found.centre,
        _baseline=baseline,
        _evidence=evidence,
    )


def regress_in_order(
    times: np.ndarray,
    covariates: Any,
    levels: Levels,
    *,
    family: Family | None,
    model: ModelName | None,
    confidence: float,
    competing: np.ndarray | None,
    **options: Any,
) -> Regression:
    """As `iorjax.numpy.regress`, for categories whose `levels` come in an order of their own."""
    data = Arguments(times, **options, nan_policy="raise", for_likelihood=True)
    chosen = Model.of(family, model, **options)
    return regression_of(
        data, covariates, chosen, confidence, np.int32(DEFAULT_PASSES), False, levels, competing
    )
