"""The NumPy layer's way in. It adds conversion, missing values and errors to the core's `prepare`.

1. `records.read` converts the arguments, refuses illegal rows, and marks the missing ones.
2. `counts` gives each failure a row, and `origin` measures the ages from where ageing starts.
3. `iorjax._samples.prepare` runs the steps that both layers share.
4. `refusals` raises an error if too little is left, and `notes` says what the data may hide.
"""

import numpy as np

from iorjax._arrays.paths import CPU
from iorjax._host.input import refusals
from iorjax._host.input.arguments import Arguments
from iorjax._host.input.counts import one_failure_to_a_row, one_unit_to_a_row
from iorjax._host.input.origin import from_origin
from iorjax._host.input.prepared import Prepared
from iorjax._host.input.records import Given, read
from iorjax._laws.family import FamilyLike, Reference
from iorjax._samples.prepare import Preparation, prepare
from iorjax._samples.prepare.stages import Records, Timeline
from iorjax._samples.prepare.window import earliest_start
from iorjax._types import Age, Lifetimes, Numbers, Origin, PerSample, Rng

__all__ = [
    "Age",
    "Arguments",
    "Lifetimes",
    "Numbers",
    "Origin",
    "PerSample",
    "Prepared",
    "Rng",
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
    records = one_unit_to_a_row(records) if keep_places else one_failure_to_a_row(records)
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


def records_of(data: Arguments, family: FamilyLike) -> tuple[Records[np.ndarray], Given]:
    """The records, measured from the origin, for an analysis that needs no life table."""
    records, given = read(data, Reference.of(family, np.float64, np))
    records, _ = from_origin(records, data, given, on_axis=True)
    return records, given


def with_timeline(data: Arguments) -> tuple[Prepared, Timeline[np.ndarray]]:
    """The prepared samples, unchecked, and all their exits and entries, which no start has cut."""
    records, given = read(data, Reference.of("ior", np.float64, np))
    records, origin = from_origin(one_failure_to_a_row(records), data, given, on_axis=True)
    preparation = _prepare(records)
    return Prepared.of(records, preparation, given, origin), preparation.timeline


def earliest_start_of(data: Arguments) -> float:
    """The first age at which one sample with late entry can be estimated and bounded."""
    samples, timeline = with_timeline(data)
    return float(earliest_start(timeline)[0] + samples.origin[0])


def _prepare(records: Records[np.ndarray]) -> Preparation[np.ndarray]:
    with np.errstate(invalid="ignore"):  # a sample with nothing left is all NaN
        return prepare(records, CPU)
