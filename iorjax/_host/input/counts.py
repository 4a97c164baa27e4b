"""Counts: a row that stands for several units is repeated, as far as the analysis needs that."""

from dataclasses import replace

import numpy as np

from iorjax._limits import MAX_SIZE
from iorjax._samples.prepare.order import with_padding
from iorjax._samples.prepare.stages import Records


def one_failure_to_a_row(records: Records[np.ndarray]) -> Records[np.ndarray]:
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


def one_unit_to_a_row(records: Records[np.ndarray]) -> Records[np.ndarray]:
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
