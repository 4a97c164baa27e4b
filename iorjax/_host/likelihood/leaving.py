"""Whether a regression depends on just when, inside a cell, some units left.

The likelihood keeps a censored unit at risk for all of the cell that it is recorded in. The other
extreme is for none of it. The truth lies between the two, and usually near the middle.
"""

from dataclasses import replace

import numpy as np

from iorjax._host.input import Arguments
from iorjax._host.input.convert import as_floats
from iorjax._host.likelihood import for_kernel
from iorjax._likelihood.order import counted
from iorjax._likelihood.units import Units
from iorjax._messages import Argument, Message
from iorjax._regression.newton import Fault
from iorjax._regression.solution import Problem, Solution, regress_lanes
from iorjax._regression.table import ratio_texts
from iorjax._runtime.batches import in_calls

_NEGLIGIBLE = 0.01
"""If fewer than this share of the failures are at stake, no refit is worth its time for a note."""


class TooCoarse(ValueError):
    """The ratios depend on when, inside their cells, units failed of other causes."""


def _shared_cells(units: Units[np.ndarray], leaving: np.ndarray) -> tuple[np.ndarray, float]:
    """Each unit's last age if those `leaving` at a failure's record went before its cell.

    Also how many failures are at stake: those that such units would be expected to have there.
    """
    high, weights = units.high[:, 0], units.weights[:, 0]
    used = counted(units)[:, 0]
    failed = used & units.failed[:, 0]
    ages = np.intersect1d(high[failed], high[leaving])
    if not len(ages):
        return high, 0
    cell = np.searchsorted(ages, high).clip(max=len(ages) - 1)
    there = ages[cell] == high
    failed, leaving = failed & there, leaving & there

    def in_each(rows: np.ndarray) -> np.ndarray:
        return np.bincount(cell[rows], weights[rows], len(ages))

    def reaching(times: np.ndarray) -> np.ndarray:
        passed = np.bincount(np.searchsorted(ages, times, "right"), weights * used, len(ages) + 1)
        return np.cumsum(passed[::-1])[-2::-1]

    at_risk = reaching(high) - (0 if units.entry is None else reaching(units.entry[:, 0]))
    starts = ages * (1 - 1e-12)  # which serves where only the order matters
    if units.low is not None:
        starts = ages.copy()
        np.minimum.at(starts, cell[failed], units.low[failed, 0])
    at_stake = in_each(leaving) @ (in_each(failed) / at_risk)
    return np.where(leaving, starts[cell], high), float(at_stake)


def _earliest_exits(
    units: Units[np.ndarray], after: np.ndarray | None, competing: np.ndarray | None
) -> np.ndarray:
    """Each unit's last age, if those that may have left inside a cell did so at its start."""
    high = units.high[:, 0]
    used = counted(units)[:, 0]
    if competing is not None:
        if after is not None:
            return np.where(competing & used, np.fmin(after, high), high)
        return _shared_cells(units, competing & used)[0]

    # Those at the last age saw the observation out, and an inspection's survivors got through.
    leaving = used & ~units.failed[:, 0] & (high < high[used].max())
    if after is not None:
        inspected_again = (after[used & units.failed[:, 0]] > 0).any()
        leaving &= (after < high) & inspected_again
    if not leaving.any():
        return high
    exits, at_stake = _shared_cells(units, leaving)
    failures = units.weights[used & units.failed[:, 0]].sum()
    # A standard error is about 1/√failures. Weights with fractions do not count failures.
    noise = 0 if (units.weights[used] % 1).any() else np.sqrt(failures) / 2
    return exits if at_stake > max(noise, _NEGLIGIBLE * failures) else high


def check_leaving(
    problem: Problem,
    found: Solution,
    names: tuple[str, ...],
    data: Arguments,
    origin: np.ndarray,
    competing: np.ndarray | None,
    max_passes: np.int32,
) -> list[str]:
    """A note if the other extreme moves a coefficient by over its standard error.

    Raises:
        TooCoarse: In place of the note, if the units are known to have left inside their cells,
            as the `competing` ones did.
    """
    units = problem.units
    if units.exact_ties:
        return []
    high = units.high[:, 0]
    after = None
    if data.after is not None:
        after = np.broadcast_to(np.maximum(as_floats("after", data.after) - origin, 0), high.shape)
    exits = _earliest_exits(units, after, competing)[:, None]
    moved = exits < units.high
    if not moved.any():
        return []
    low = None if units.low is None else np.where(moved, exits, units.low)
    early = problem._replace(units=replace(units, high=exits, low=low))
    other = in_calls(regress_lanes, for_kernel(early), max_passes)

    first, second = found.coefficients[0], other.coefficients[0]
    stderr = np.sqrt(found.covariance.reshape(len(names), -1).diagonal())
    shifts = np.abs(second - first) / stderr
    if other.fault.item() != Fault.NONE:
        effect = "the ratios have no estimate if they left first"
    elif shifts.max() > 1:
        k = int(np.argmax(shifts))
        effect = "the ratio of {} is {} if they left last, and {} if first".format(
            names[k], *ratio_texts(float(first[k]), float(second[k]))
        )
    else:
        return []
    if competing is None:
        return [
            "Many units were censored at ages that they share with failures, and are taken to have "
            f"outlasted those. If their ages are rounded too, the order is unknown: {effect}."
        ]
    cause = (
        "the ages are too coarse for a regression: units failed of other causes in the same "
        f"intervals as of this one, and {effect}; give finer ages, or use iorjax compare, which "
        "gives what holds either way"
    )
    stated = data.after is not None or data.rounding is not None or data.step is not None
    exact = () if stated else ("; if the ages are exact, give ", Argument("ties", "keep"))
    raise TooCoarse(Message(cause, *exact))
