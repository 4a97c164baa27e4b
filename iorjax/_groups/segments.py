"""Sums and extremes within strata, which lie end to end along the last axis of one array.

So no array has an axis for the strata beside one for the rows, and no loop goes over the strata.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from iorjax._arrays.native import scan
from iorjax._arrays.paths import CPU, on_platform
from iorjax._arrays.sweeps import cummax, cumsum
from iorjax._types import namespace

_SHORT = 4096
"""Beyond this length, a CPU compiles a loop sooner than it does XLA's own running sum."""


class Segments(NamedTuple):
    """Where each stratum lies. With no arrays there is just one, and the plain operations serve."""

    number: Any = None
    """Each position's stratum, counted from 0."""
    first: Any = None
    """The first position of each position's stratum."""
    room: int = 1
    """How many strata a result has entries for. Those past the last are empty."""

    @staticmethod
    def of(labels: Any) -> "Segments":
        """The segments of ascending labels."""
        xp = namespace(labels)
        number = running_count(xp.diff(labels, prepend=labels[:1]) != 0)
        # A program cannot know how many strata there are, and so has room for one in each row.
        room = int(number[-1]) + 1 if xp is np else len(labels)
        return Segments(number, xp.searchsorted(number, number), room)

    def taken(self, positions: Any) -> "Segments":
        """The segments of some of the positions, which must ascend."""
        if self.number is None:
            return self
        number = self.number[positions]
        return Segments(number, namespace(number).searchsorted(number, number), self.room)

    def sum(self, values: Any) -> Any:
        """Each stratum's sum, along the last axis."""
        return self._reduced(values, "add", 0)

    def max(self, values: Any) -> Any:
        """Each stratum's largest value. If it is empty that is −∞, or for integers 0."""
        return self._reduced(values, "maximum", -np.inf if values.dtype.kind == "f" else 0)

    def min(self, values: Any) -> Any:
        """Each stratum's smallest float, or ∞ if it is empty."""
        return -self.max(-values)

    def each(self, by_stratum: Any) -> Any:
        """For each position, its stratum's value."""
        return by_stratum if self.number is None else by_stratum[..., self.number]

    def together(self, positions: Any) -> Any:
        """Whether each position is in the stratum of the one that is given for it."""
        return True if self.number is None else self.number[positions] == self.number

    def ranks(self, ages: Any) -> Any:
        """Values that ascend over all the strata, and are equal for equal ages in one stratum."""
        if self.number is None:
            return ages
        changes = (ages != before(ages)) | self.opens
        return running_count(changes)

    @property
    def opens(self) -> Any:
        """Whether each position is the first of its stratum."""
        return self.first == namespace(self.first).arange(len(self.first), dtype=self.first.dtype)

    def before(self, values: Any) -> Any:
        """The values of the position before, and 0 at the start of a stratum."""
        if self.number is None:
            return before(values)
        xp = namespace(values)
        return xp.where(xp.broadcast_to(self.opens, values.shape), 0, before(values))

    def counted(self, counts: Any) -> Any:
        """The running sums of integers, from the start of each stratum."""
        sums = running_count(counts)
        return sums if self.number is None else sums - before(sums)[..., self.first]

    def running(self, values: Any) -> Any:
        """The running sums of floats, from the start of each stratum.

        Subtracting the earlier strata would lose digits, and they may be infinite. So each position
        adds the sum that ends 1, 2, 4, … places before it.
        """
        xp = namespace(values)
        if self.number is None:
            return xp.cumsum(values, axis=-1)
        length = len(self.number)

        def doubled(sums: Any, distance: Any) -> tuple[Any, tuple[()]]:
            source = xp.arange(length, dtype=np.int32) - distance
            inside = xp.broadcast_to(source >= self.first, sums.shape)
            return sums + xp.where(inside, sums[..., xp.maximum(source, 0)], 0), ()

        return scan(doubled, values, 2 ** np.arange(length.bit_length(), dtype=np.int32))[0]

    def later(self, values: Any) -> Any:
        """The sums of the floats that follow each position in its stratum."""
        backwards = self
        if self.number is not None:
            backwards = Segments.of(self.number[-1] - self.number[::-1])
        return backwards.before(backwards.running(values[..., ::-1]))[..., ::-1]

    def _reduced(self, values: Any, operation: str, empty: float) -> Any:
        xp = namespace(values)
        if self.number is None:
            if operation == "add":
                return values.sum(axis=-1, keepdims=True, dtype=values.dtype)
            return values.max(axis=-1, keepdims=True)
        results = xp.full((*values.shape[:-1], self.room), empty, values.dtype)
        if xp is np:
            starts = np.flatnonzero(self.opens)
            results[..., self.number[starts]] = getattr(np, operation).reduceat(values, starts, -1)
            return results
        places = results.at[..., self.number]
        return (places.add if operation == "add" else places.max)(values, indices_are_sorted=True)


def running_count(counts: Any) -> Any:
    """The running sums of integers or flags along the last axis, across all the strata."""
    if isinstance(counts, np.ndarray) or counts.shape[-1] <= _SHORT:
        return counts.cumsum(axis=-1, dtype=np.int32)
    return _swept(cumsum, counts.astype(np.int32))


def running_sum(values: Any) -> Any:
    """The same for floats. A CPU adds them one by one, which loses digits in float32."""
    return _swept(cumsum, values)


def running_max(values: Any) -> Any:
    return _swept(cummax, values)


def _swept(running: Callable[..., Any], values: Any) -> Any:
    rows = values.reshape(-1, values.shape[-1]).T
    if isinstance(values, np.ndarray):
        return running(rows, CPU).T.reshape(values.shape)
    return on_platform(lambda path, rows: running(rows, path), rows).T.reshape(values.shape)


def before(values: Any) -> Any:
    """The values of the column before, and 0 at the start."""
    xp = namespace(values)
    return xp.concatenate([xp.zeros_like(values[..., :1]), values[..., :-1]], axis=-1)
