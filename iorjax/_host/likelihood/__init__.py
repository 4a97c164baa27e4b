"""The likelihood on the host: its value, its best baseline, and the concordance of its risks.

`regression` fits the risks to `covariates`, and `prediction` has the curves that follow.
`leaving` checks that they do not depend on when, inside a cell, units left.
"""

import warnings
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from iorjax._arrays.paths import CPU
from iorjax._choices import ModelName
from iorjax._estimates import steps
from iorjax._estimates.baseline import Baseline, baseline_lanes, with_room_for_atom
from iorjax._estimates.turnbull import turnbull_steps
from iorjax._host.estimate import StepEstimate
from iorjax._host.input import Arguments, Prepared, records_of
from iorjax._host.input.records import Given, transposed
from iorjax._laws.family import Reference
from iorjax._likelihood.order import counted
from iorjax._likelihood.profile import likelihood_lanes
from iorjax._likelihood.units import Model, Units, check_sample_size
from iorjax._messages import Argument, Message
from iorjax._regression.concordance import concordance_lanes
from iorjax._runtime.batches import in_calls
from iorjax._samples.prepare.records import Records
from iorjax._types import PerSample, T

_EARLY = 0.02
"""A start before this share of the median age is as good as one at 0."""
_MANY = 2000
"""With more units than this, the search that allows for risks is slow enough to avoid."""
_LIGHTEST = 1e-4
"""Turnbull's search can stop before it has placed a weight below this share of the largest."""
NOT_CONVERGED = (
    "The search for the best baseline has not converged, so the result is not the likelihood's "
    "maximum. Allow it more passes, with max_passes."
)


def _merged(units: Units[np.ndarray], low: np.ndarray) -> Units[np.ndarray]:
    """The units with one row for all that are alike, which saves work in every pass."""
    live = units.weights > 0
    columns = (low, units.high, units.failed, units.log_risk)
    keys = [np.where(live, column, column.dtype.type(0)) for column in columns]
    order = np.lexsort(keys, axis=0)
    keys = [np.take_along_axis(key, order, axis=0) for key in keys]
    differs = np.any([key[1:] != key[:-1] for key in keys], axis=0)
    row = np.pad(np.cumsum(differs, axis=0), ((1, 0), (0, 0)))
    places = (row, np.arange(row.shape[1]))
    shape = (row.max() + 1, row.shape[1])

    def first_of_each(key: np.ndarray) -> np.ndarray:
        column = np.zeros(shape, key.dtype)
        column[places] = key
        return column

    weights = np.zeros(shape)
    np.add.at(weights, places, np.take_along_axis(units.weights, order, axis=0))
    low, high, failed, log_risk = map(first_of_each, keys)
    return Units(high, low, failed, weights, log_risk, units.reference)


def units_of(
    records: Records[np.ndarray], any_shape: ModelName | None, given: Given
) -> Units[np.ndarray]:
    """The units of each sample, of which any that is left out has the weight 0."""
    failed, counts = records.flags()
    weights = counts * (1.0 if records.weights is None else records.weights)
    weights = np.where(np.isnan(records.times), 0, weights)
    with np.errstate(invalid="ignore"):  # a sample with nothing left is all NaN
        units = Units.of(
            replace(records, failed=failed, units=None, weights=weights), any_shape, CPU
        )
    # The simpler programs are several times as fast, and here the data say whether they will do.
    exact = units.low is not None and not any_shape and not (units.low < units.high).any()
    weighted = bool(((weights != 0) & (weights != 1)).any())
    units = replace(units, low=None if exact else units.low, weights=weights, weighted=weighted)
    for i in np.flatnonzero(~counted(units).any(axis=0) & ~given.spoiled).tolist():
        fault = " has no unit left that is not missing or weightless, and was ever at risk"
        raise ValueError(Message(given.axes.name("x", i), fault))
    return units


def left_out(units: Units[np.ndarray], given: Given) -> tuple[str, ...]:
    """Notes on the units of any sample that count for nothing."""
    causes = {
        "a missing value": given.missing.sum() * (not given.spoiled.any()),
        "no time at risk, since they left by their entry or the start": np.count_nonzero(
            (units.weights > 0) & ~counted(units)
        ),
    }
    return tuple(f"Left out for {why}: {n:,} of the rows." for why, n in causes.items() if n)


def about_start(curve: steps.StepEstimate, units: Units[np.ndarray]) -> tuple[str, ...]:
    """Notes on the ages that one sample's curves cover, if its units entered late."""
    if units.entry is None or curve._ages.ndim > 1:
        return ()
    known = np.isfinite(np.asarray(curve._ages))
    ages = np.asarray(curve._ages)[known]
    strata = np.zeros(len(ages)) if curve._strata is None else curve._strata[known]
    start = ages[np.unique(strata, return_index=True)[1]].max(initial=0)
    used = counted(units)
    notes = []
    if start > 0:
        which = "The curves" if curve._strata is None else "The curves of some strata"
        text = f"{which} describe units that reach age {start:g}, since few were seen earlier."
        if curve._model == "odds" and start > _EARLY * np.median(units.high[used]):
            text += (
                " So may the odds ratios, which then lie nearer to 1 than those from new. Hazard "
                "ratios do not depend on the start."
            )
        notes.append(text)
    # A unit has a row for its entry and its exit, and with cells one more if it failed.
    in_cells = 0 if units.low is None else (used & units.failed).sum()
    if len(ages) < 2 * used.sum() + in_cells:
        gap = "A curve ends at an age at which nobody was at risk. For later ages, give a later "
        notes.append(Message(gap, Argument("start"), "."))
    return tuple(notes)


def for_kernel(columns: T) -> T:
    """A tree of ``(rows, lanes)`` arrays, and scalars, as ``(samples, rows)``."""

    def padded(column: np.ndarray) -> np.ndarray:
        # A call is padded with copies of the last row, which must therefore have no weight.
        return np.pad(column, ((0, 1), (0, 0))) if np.ndim(column) else column

    def is_reference(node: object) -> bool:
        return isinstance(node, Reference)

    return transposed(
        jax.tree.map(lambda a: a if is_reference(a) else padded(a), columns, is_leaf=is_reference)
    )


def _few_rows(units: Units[np.ndarray]) -> Units[np.ndarray]:
    """Units for a kernel, with those that are alike merged if a class's passes are to read them."""
    merge = units.low is not None and units.any_shape is None
    return for_kernel(_merged(units, units.low) if merge else units)  # type: ignore[arg-type]


def _refuse_undefined(undefined: np.ndarray, units: Units[np.ndarray], given: Given) -> None:
    """Raise an error for the first sample that has no result, unless missing values explain it."""
    for i in np.flatnonzero(undefined & ~given.spoiled).tolist():
        name = given.axes.name("x", i)
        last_seen = units.high if units.low is None else units.low
        if not (units.any_shape or last_seen[units.weights[:, i] > 0, i].any()):
            raise ValueError(Message(name, " has no unit that was seen working at a positive age"))
        cause = "its times, weights or risks span too many orders of magnitude"
        raise ValueError(Message("the likelihood of ", name, f" overflows: {cause}"))


def warn_unless(converged: np.ndarray) -> None:
    """Warn if some sample's passes have not converged. A public function must call this itself."""
    count = np.count_nonzero(~converged)
    if count:
        which = f" That is so for {count:,} of {converged.size:,} samples." * (converged.size > 1)
        # The user's line lies beyond this function, the public one, and its `with_options`.
        warnings.warn(NOT_CONVERGED + which, RuntimeWarning, stacklevel=4)


def baseline_of(samples: Prepared, chosen: np.ndarray, max_passes: np.int32) -> Baseline:
    """The best baseline of each `chosen` sample, as ``(rows, lanes)`` arrays."""
    cells = transposed(samples.cells) if samples.spread.any() else None
    with np.errstate(invalid="ignore"):  # a sample with nothing left is all NaN
        units = Units.of_sample(transposed(samples.sample), cells)
    if samples.sample.log_risk is not None and (units.failed & (units.high == 0)).any():
        units = with_room_for_atom(units)
    weights = np.where(np.isnan(units.high), 0, units.weights)
    units = replace(units, failed=units.failed & chosen, weights=weights)
    baseline = in_calls(baseline_lanes, _few_rows(units), max_passes)
    _refuse_undefined(np.isnan(baseline.scale[:, 0]) & chosen[0], units, samples.given)
    return transposed(baseline)


def _read(data: Arguments, model: Model) -> tuple[Units[np.ndarray], Given, np.ndarray]:
    """The units, what must be said of the input, and each sample's origin."""
    records, given, origin = records_of(data, model.family)
    if records.log_risk is not None:
        check_sample_size(records.times.T.shape)
    return units_of(records, model.any_shape, given), given, origin


def log_likelihoods(
    data: Arguments, model: Model, max_passes: np.int32, keepdims: bool
) -> tuple[PerSample, np.ndarray]:
    """Each sample's log-likelihood, and whether its search converged or did not need to."""
    units, given, _ = _read(data, model)
    values, converged = (a[:, 0] for a in in_calls(likelihood_lanes, _few_rows(units), max_passes))
    _refuse_undefined(np.isnan(values), units, given)
    values = np.where(given.spoiled, np.nan, values)
    return given.axes.reduced(values, keepdims), converged | given.spoiled


def concordances(data: Arguments, keepdims: bool) -> PerSample:
    """Each sample's concordance."""
    units, given, _ = _read(data, Model.of(None, None))
    values = in_calls(concordance_lanes, for_kernel(units))[:, 0]
    for i in np.flatnonzero(np.isnan(values) & ~given.spoiled).tolist():
        fault = " has no pair of units of which one is known to have failed first"
        raise ValueError(Message(given.axes.name("x", i), fault))
    return given.axes.reduced(np.where(given.spoiled, np.nan, values), keepdims)


def _suit_turnbull(units: Units[np.ndarray]) -> bool:
    """Whether these are many units that differ only in their cells, and a little in weight."""
    if units.low is None or units.entry is not None or units.strata is not None:
        return False
    live = units.weights > 0
    exact = units.failed & (units.low >= units.high)
    light = units.weights < _LIGHTEST * units.weights.max(axis=0)
    return len(live) > _MANY and not (live & (exact | light | (units.log_risk != 0))).any()


def _best_steps(units: Units[np.ndarray], max_passes: np.int32) -> Any:
    """Each sample's baseline of any shape, by Turnbull's much quicker search where that serves."""
    if _suit_turnbull(units):
        found = in_calls(turnbull_steps, for_kernel(units))
        if found.converged.all():
            return found
    return in_calls(steps.steps_lanes, for_kernel(units), max_passes)


def step_estimate(
    data: Arguments, name: ModelName, max_passes: np.int32, extrapolate: bool
) -> tuple[StepEstimate, np.ndarray]:
    """Each sample's baseline of any shape, and whether its search converged or did not need to."""
    units, given, origin = _read(data, Model.of(None, name))
    found = _best_steps(units, max_passes)
    _refuse_undefined(~found.valid[:, 0], units, given)
    converged = found.converged[:, 0] | given.spoiled
    found = found._replace(valid=found.valid & ~given.spoiled[:, None])
    leading = given.axes.leading
    found = jax.tree.map(lambda a: a.reshape(*leading, -1), found)
    risks = data.log_risk is not None
    curve = steps.StepEstimate._assemble(found, name, float, extrapolate=extrapolate, risks=risks)
    notes = left_out(units, given) + about_start(curve, units)
    return StepEstimate(curve, origin.reshape(leading), notes, given.durations), converged
