"""The log-likelihood at the best baseline, and that baseline for an estimate."""

import warnings
from dataclasses import replace

import jax
import numpy as np

from iorjax._estimates.baseline import Baseline, baseline_lanes, with_room_for_atom
from iorjax._host.input import Arguments, Prepared, records_of
from iorjax._host.input.records import Given, transposed
from iorjax._laws.family import FamilyLike
from iorjax._likelihood import likelihood_lanes
from iorjax._likelihood.pieces import Units
from iorjax._messages import Message
from iorjax._runtime.batches import in_calls
from iorjax._types import PerSample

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


def _for_kernel(units: Units[np.ndarray]) -> Units[np.ndarray]:
    """A block of units as ``(samples, rows)``, without the missing rows."""
    units = replace(units, weights=np.where(np.isnan(units.high), 0, units.weights))
    if units.low is not None:
        units = _merged(units, units.low)
    # A call is padded with copies of the last row, which must therefore have no weight.
    columns = replace(units, reference=None)  # type: ignore[arg-type]
    columns = jax.tree.map(lambda column: np.pad(column, ((0, 1), (0, 0))), columns)
    return transposed(replace(columns, reference=units.reference))


def _refuse_undefined(undefined: np.ndarray, units: Units[np.ndarray], given: Given) -> None:
    """Raise an error for the first sample that has no result, unless missing values explain it."""
    for i in np.flatnonzero(undefined & ~given.spoiled).tolist():
        name = given.axes.name("x", i)
        live = units.weights[i] > 0
        if not live.any():
            raise ValueError(Message(name, " has no unit left that is not missing or weightless"))
        last_seen = units.high if units.low is None else units.low
        if not last_seen[i, live].any():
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
    units = _for_kernel(replace(units, failed=units.failed & chosen))
    baseline = in_calls(baseline_lanes, units, max_passes)
    _refuse_undefined(np.isnan(baseline.scale[:, 0]) & chosen[0], units, samples.given)
    return transposed(baseline)


def log_likelihoods(
    data: Arguments, family: FamilyLike, max_passes: np.int32, keepdims: bool
) -> tuple[PerSample, np.ndarray]:
    """Each sample's log-likelihood, and whether its passes converged or did not need to."""
    records, given = records_of(data, family)
    units = _for_kernel(Units.of_records(records))
    values, converged = (a[:, 0] for a in in_calls(likelihood_lanes, units, max_passes))
    _refuse_undefined(np.isnan(values), units, given)
    values = np.where(given.spoiled, np.nan, values)
    return given.axes.reduced(values, keepdims), converged | given.spoiled
