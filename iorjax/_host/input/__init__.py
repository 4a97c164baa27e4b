"""The host's way in. It adds conversion, missing values and errors to the core's `prepare`.

1. `records.read` converts the arguments, refuses illegal rows, and marks the missing ones.
2. Counts are expanded until each failure has a row, and `origin` measures the ages.
3. `iorjax._samples.prepare` runs the steps that both layers share.
4. `refusals` raises an error if too little is left, and `notes` says what the data may hide.
"""

from dataclasses import replace

import numpy as np

from iorjax._arrays.paths import CPU
from iorjax._choices import MAX_SIZE
from iorjax._host.input import refusals
from iorjax._host.input.arguments import Arguments
from iorjax._host.input.origin import from_origin
from iorjax._host.input.prepared import Prepared
from iorjax._host.input.records import Given, read
from iorjax._laws.family import FamilyLike, Reference
from iorjax._samples.prepare import Preparation, prepare
from iorjax._samples.prepare.records import Records, Timeline, with_padding
from iorjax._samples.prepare.timeline import earliest_start

__all__ = [
    "Arguments",
    "Prepared",
    "earliest_start_of",
    "prepared",
    "records_of",
    "with_timeline",
]


def prepared(
    data: Arguments,
    family: FamilyLike = "ior",
    *,
    on_axis: bool = False,
    few_failures: bool = False,
    keep_places: bool = False,
) -> Prepared:
    """The samples that these arguments describe, ready for a life table.

    Args:
        on_axis: Whether the result lies on the data's own axis, as an estimate or a band does.
            Unlike a test, it then depends on just where the origin is.
        few_failures: Take samples that have one failure or none, as a band can.
        keep_places: Give each unit a row that knows where it lay in the input.
    """
    records, given = read(data, Reference.of(family, np.float64, np))
    records = _one_unit_to_a_row(records) if keep_places else _one_failure_to_a_row(records)
    records, origin = from_origin(records, data, given, on_axis)
    preparation = _prepare(records)
    samples = Prepared.of(records, preparation, given, origin)

    refusals.check_start(samples, preparation.timeline)
    if few_failures:
        refusals.check_time_on_test(samples)
    else:
        refusals.check_failures(samples)
    samples.times[given.spoiled] = np.nan
    return samples


def records_of(
    data: Arguments, family: FamilyLike
) -> tuple[Records[np.ndarray], Given, np.ndarray]:
    """The records and their origins, for an analysis that needs no life table."""
    records, given = read(data, Reference.of(family, np.float64, np))
    records, origin = from_origin(records, data, given, on_axis=True)
    return records, given, origin.age


def with_timeline(data: Arguments) -> tuple[Prepared, Timeline[np.ndarray]]:
    """The prepared samples, unchecked, and all their exits and entries, which no start has cut."""
    records, given = read(data, Reference.of("ior", np.float64, np))
    records, origin = from_origin(_one_failure_to_a_row(records), data, given, on_axis=True)
    preparation = _prepare(records)
    return Prepared.of(records, preparation, given, origin), preparation.timeline


def earliest_start_of(data: Arguments) -> float:
    """The first age at which one sample with late entry can be estimated and bounded."""
    samples, timeline = with_timeline(data)
    return float(earliest_start(timeline)[0] + samples.origin[0])


def _prepare(records: Records[np.ndarray]) -> Preparation[np.ndarray]:
    with np.errstate(invalid="ignore"):  # a sample with nothing left is all NaN
        return prepare(records, CPU)


def _one_failure_to_a_row(records: Records[np.ndarray]) -> Records[np.ndarray]:
    """Give each failure a row of its own. Units that are censored together go on sharing one."""
    if records.units is None:
        return records
    records = records.in_order()  # now, while the rows are few
    failed, counts = records.flags()
    present = ~np.isnan(records.times)
    counts = counts * present
    if records.failed is None:
        return with_padding(_repeated(replace(records, units=None), counts))
    failed = failed & present
    records = replace(records, failed=failed, units=np.where(failed, 1, counts))
    return with_padding(_repeated(records, np.where(failed, counts, counts != 0)))


def _one_unit_to_a_row(records: Records[np.ndarray]) -> Records[np.ndarray]:
    """Give each unit a row of its own, which knows its place in the input."""
    counts = records.units
    if counts is not None:
        if counts.sum(axis=0).max() > MAX_SIZE:
            raise ValueError(
                f"the result has a time for each unit, so counts may add up to {MAX_SIZE:,}"
            )
        records = _repeated(replace(records, units=None), counts)
    return replace(records, places=np.broadcast_to(records.row, records.times.shape))


def _repeated(records: Records[np.ndarray], copies: np.ndarray) -> Records[np.ndarray]:
    """Each row so many times. The shorter samples of a batch are filled up with NaN or 0."""
    sizes = copies.sum(axis=0)
    filled = np.arange(max(sizes.max(), 1)) < sizes[:, None]

    def repeat(column: np.ndarray) -> np.ndarray:
        blank = np.nan if column.dtype.kind == "f" else 0
        result = np.full(filled.shape, blank, column.dtype)
        result[filled] = np.repeat(column.T, copies.T.ravel())
        return result.T

    return replace(records.map_columns(repeat), size=filled.shape[1])
