"""The null of the tests of groups: who would have failed, if the groups were alike.

A replicate keeps the times of the failures, and each group's entries and withdrawals. It takes the
failures in order, and gives each to a group in proportion to its number at risk. That number is the
observed one, plus the group's observed failures so far, less its simulated ones, and at least 0.
With no censoring this is the permutation test. A unit that does not fail costs nothing.
The strata come one after another, and each starts afresh. Many failures are taken in `stages`, and
if every group has many, `normal` gives the same law at still less cost.
"""

from collections.abc import Callable
from functools import partial
from itertools import accumulate
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from iorjax._arrays.elementary import to_uniform
from iorjax._arrays.native import get_row, native, repeat
from iorjax._arrays.paths import Path
from iorjax._arrays.pytree import pytree
from iorjax._arrays.threads import Space, in_threads
from iorjax._groups.null.stages import GroupStages
from iorjax._groups.scores import Sums, ToReach
from iorjax._groups.table import GroupTable
from iorjax._runtime.batches import Sizes
from iorjax._simulate.streams import threefry
from iorjax._types import Count, Seed, T, namespace

_BATCH = 256
"""So many failures are added up at a time, so that float32 can count millions."""
_AT_A_TIME = 4
"""The failures in a turn of an accelerator's loop, whose draws need not wait for each other."""
_MOST_IN_THREADS = 6
"""The sums of more groups would not fit in a thread's registers."""
_FAILURES = Sizes((256,), growth=4)
_STAGED_SHARE = 0.999
"""The data's own statistic may have a large chance, as if a small group has no failure. Stages give
it a little off, so a replicate in stages need only reach this share of it."""


def padded_failures(count: int) -> int:
    """How many failures to compile for. With so few sizes, a few programs serve all samples."""
    return _FAILURES.padded(count)


class Failures(NamedTuple):
    """What a replicate keeps of each failure."""

    present: Any
    """Each group's units at risk, if none had failed."""
    opens_tie: Any
    tied: Any
    weights: Any
    opens_stratum: Any
    """None if there are no strata."""


class _Replicate(NamedTuple):
    failed: Array
    """Each group's simulated failures so far, in the present stratum."""
    at_tie: Array
    """Each group's units at risk at the start of the present tie."""
    sums: Sums


def _fail_one(
    seed: Seed, replicates: Array, failures: Failures, j: Array, state: _Replicate
) -> _Replicate:
    """Give failure j to a group in each replicate, and add its scores."""
    present, opens_tie, tied, weights, afresh = jax.tree.map(lambda a: get_row(a, j)[0], failures)
    failed = state.failed if afresh is None else jnp.where(afresh > 0, 0, state.failed)
    at_risk = jnp.maximum(present - failed, 0)
    ends = list(accumulate(at_risk[g : g + 1] for g in range(len(at_risk))))
    word, _ = threefry(seed, replicates, jnp.full_like(replicates, j))
    place = to_uniform(word, None, weights.dtype) * ends[-1].astype(weights.dtype)
    unit = jnp.minimum(place.astype(jnp.int32), ends[-1] - 1)
    end = jnp.concatenate(ends)
    own = ((end - at_risk <= unit) & (unit < end)).astype(jnp.int32)
    at_tie = jnp.where(opens_tie > 0, at_risk, state.at_tie)
    sums = jax.tree.map(jnp.add, state.sums, Sums.of_failures(own, at_tie, tied, weights))
    return _Replicate(failed + own, at_tie, sums)


def _fail_stage(
    seed: Seed, replicates: Array, stages: GroupStages, j: Array, state: _Replicate
) -> _Replicate:
    """Share the failures of stage j among the groups in each replicate, and add their scores."""
    stage = jax.tree.map(lambda a: get_row(a, j)[0], stages)
    afresh = stage.opens_stratum
    failed = state.failed if afresh is None else jnp.where(afresh > 0, 0, state.failed)
    own, sums = stage.draw(seed, replicates, j, failed)
    return state._replace(failed=failed + own, sums=jax.tree.map(jnp.add, state.sums, sums))


def _simulate(
    path: Path, seed: Seed, replicates: Array, failures: Failures | GroupStages, used: Count
) -> Sums:
    """The sums of a row of replicates."""
    groups = failures.present.shape[1]
    lanes = replicates.shape[1]
    dtype = failures.weights.dtype
    shape = (failures.weights.shape[1], groups - 1)
    nothing = Sums(jnp.zeros((*shape, lanes), dtype), jnp.zeros((*shape, groups - 1, lanes), dtype))
    nobody = jnp.zeros((groups, lanes), jnp.int32)
    outset = _Replicate(nobody, nobody, nothing)
    if isinstance(failures, GroupStages):  # which are too few to need batches
        return repeat(0, used, partial(_fail_stage, seed, replicates, failures), outset).sums
    fail_one = partial(_fail_one, seed, replicates, failures)

    def fail_batch(first: Array, state: _Replicate) -> _Replicate:
        if path.sequential:
            return repeat(first, jnp.minimum(first + _BATCH, used), fail_one, state)

        # On whole arrays a loop of unknown length would wait for the host at each turn. Padding
        # adds nothing to the sums, so a batch is always whole.
        def fail_some(turn: Array, state: _Replicate) -> _Replicate:
            for k in range(_AT_A_TIME):
                state = fail_one(first + turn * _AT_A_TIME + k, state)
            return state

        return repeat(0, _BATCH // _AT_A_TIME, fail_some, state)

    def one_batch(number: Array, state: _Replicate) -> _Replicate:
        after = fail_batch(number * _BATCH, state._replace(sums=nothing))
        return after._replace(sums=jax.tree.map(jnp.add, state.sums, after.sums))

    batches = lax.div(used + _BATCH - 1, jnp.int32(_BATCH))
    return repeat(0, batches, one_batch, outset).sums


def _in_rows(columns: T, dtype: Any) -> T:
    return jax.tree.map(
        lambda a: a.T[..., None].astype(dtype if a.dtype.kind == "f" else np.int32), columns
    )


@pytree
class GroupJob:
    """A `Job` that counts the replicates that reach each of the two observed statistics."""

    summed: ClassVar[bool] = True
    folds: ClassVar[bool] = False

    seed: Seed
    failures: Failures | GroupStages
    """As ``(failures or stages, ..., 1)``: every lane reads the same."""
    used: Count
    """How many of them are real."""
    thresholds: ToReach

    @staticmethod
    def of(
        seed: Seed, table: GroupTable, order: Any, weights: Any, thresholds: ToReach, length: int
    ) -> "GroupJob":
        """The job for a table with its groups in this `order`, padded to so many failures."""
        xp = namespace(table.time)
        tie, _, opens, real = table.singly(length)
        strata = table.columns
        afresh = None if strata.number is None else (opens & strata.opens[tie])[None]
        weights = xp.where(real[None], weights[:, tie], 0)
        present = table.present[order][:, tie]
        columns = Failures(present, opens[None], table.tied[tie][None], weights, afresh)
        used = table.tied.sum(dtype=np.int32)
        return GroupJob(seed, _in_rows(columns, thresholds.least.dtype), used, thresholds)

    @staticmethod
    def in_stages(seed: Seed, stages: GroupStages, used: Count, thresholds: ToReach) -> "GroupJob":
        """The job that takes the failures in so many stages."""
        thresholds = thresholds._replace(least=thresholds.least * _STAGED_SHARE)
        return GroupJob(seed, _in_rows(stages, thresholds.least.dtype), used, thresholds)

    @property
    def rows(self) -> int:
        return self.failures.present.shape[1] ** 2  # a replicate holds only its sums

    @property
    def cases(self) -> int:
        return len(self.failures.present)

    @property
    def in_threads(self) -> int | None:
        suits = self.rows <= _MOST_IN_THREADS**2 and isinstance(self.failures, Failures)
        return self.rows if suits else None

    def bind(self, path: Path) -> Callable[[Array], Array]:
        simulate = partial(_simulate, path)
        failures = self.failures
        if not path.sequential:
            padding = (0, -self.cases % _BATCH), (0, 0), (0, 0)
            failures = jax.tree.map(lambda a: jnp.pad(a, padding), failures)

        def sums_of(*arguments: Any) -> Sums:
            if path.threads:
                lanes = arguments[1].shape[1]
                return in_threads(lambda own, _: ((), simulate(*own)), lanes, arguments, Space())[1]
            return native(simulate, *arguments) if path.sequential else simulate(*arguments)

        def block(replicates: Array) -> Array:
            sums = sums_of(self.seed, replicates[None], failures, self.used)
            return self.thresholds.reached_by(sums)

        return block
