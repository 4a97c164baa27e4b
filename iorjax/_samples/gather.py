"""The core's way in: a user's JAX arrays as `Records`. An illegal value makes its time NaN."""

from dataclasses import replace
from typing import Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from iorjax import _checks as checks
from iorjax._laws.family import Reference
from iorjax._messages import Argument, Message
from iorjax._options import (
    Censoring,
    InFamily,
    Inspected,
    Rounded,
    Stratified,
    Tied,
    Trimming,
    Weighted,
    among,
)
from iorjax._samples.prepare.records import Records
from iorjax._samples.sample import Ties, rule_for_estimates


class ExactSample(Censoring[ArrayLike, ArrayLike], Trimming, InFamily, total=False):
    """The options of the core's functions of a sample whose times are taken as exact."""


class WeightedSample(ExactSample, Weighted[ArrayLike], total=False):
    """The same, for a function that simulates nothing and so can take weights."""


class InCells(Rounded[ArrayLike], Inspected[ArrayLike], total=False):
    """The options that say in which cells the failures lie."""


class RecordedSample(Censoring[ArrayLike, ArrayLike], Trimming, InCells, Tied, total=False):
    """What a test or a band is told of its sample."""


class AnySample(WeightedSample, InCells, total=False):
    """All that an estimate is told of its sample."""


class _Gathered(AnySample, Tied, Stratified[ArrayLike], total=False): ...


def check_trim(trim: int, n: int) -> int:
    """`trim`, if it leaves an observation."""
    trim = checks.whole_number("trim", trim, 0)
    if trim >= n:
        leaves = f" leaves nothing of a sample of {n}; lower "
        raise ValueError(Message(Argument("trim", trim), leaves, Argument("trim")))
    return trim


def _broadcast_samples(times: Array, name: str, shape: tuple[int, ...]) -> Array:
    try:
        leading = np.broadcast_shapes(times.shape[:-1], shape)
    except ValueError:
        raise ValueError(
            f"{name} has shape {shape}, which does not broadcast against the leading axes of x, "
            f"{times.shape[:-1]}"
        ) from None
    return checks.broadcast(times, (*leading, times.shape[-1]))


def _nan_unless(legal: ArrayLike, values: Array) -> Array:
    """A sum, since `where` would stop the NaN derivative from reaching the illegal value."""
    return values + jnp.where(legal, jnp.zeros((), values.dtype), jnp.nan)


def _without_weightless(records: Records[Array], weights: Array) -> Records[Array]:
    """Make padding of the rows whose weight is 0, whatever they hold."""
    live = jnp.not_equal(weights, 0)
    largest = jnp.max(lax.stop_gradient(records.times), -1, keepdims=True, where=live, initial=0)
    entry = None if records.entry is None else jnp.where(live, records.entry, largest)
    after = None if records.after is None else jnp.where(live, records.after, largest)
    times = jnp.where(live, records.times, largest)
    failed, _ = records.flags()
    units = live.astype(jnp.int32)
    return replace(
        records, times=times, entry=entry, after=after, failed=failed & live, units=units
    )


def gather(
    x: ArrayLike,
    *,
    log_risk: ArrayLike | None = None,
    for_likelihood: bool = False,
    **given: Unpack[_Gathered],
) -> tuple[Records[Array], jnp.dtype]:
    """The arguments of a public function as ``(..., n)`` records, and the dtype of its result.

    A function that has no `ties` takes its times as exact, unless it is told of their cells. Only
    records that are `for_likelihood` may have both weights and cells.
    """
    options = among(AnySample, given)
    event, entry, start = options["event"], options["entry"], options["start"]
    rounding, step, after = options["rounding"], options["step"], options["after"]
    weights = options["weights"]
    ties = given.get("ties", rule_for_estimates(rounding, step, after))
    recorded = Ties.of(ties, rounding, step, after)
    times = checks.samples("x", x)
    dtype = times.dtype
    trim = check_trim(options["trim"], times.shape[-1])
    times = times.astype(checks.working_type(dtype))
    failed = None
    if event is not None:
        event, times = checks.matching("event", jnp.asarray(event), "x", times)
        failed, legal = checks.events(event)
        times = _nan_unless(legal, times)
    age = None
    if start is not None:
        age = checks.parameter("start", start, lambda age: age >= 0, "finite and at least 0")
        age = _nan_unless(age >= 0, jnp.asarray(age).astype(times.dtype))
    if after is not None:
        after, times = checks.matching("after", checks.samples("after", after), "x", times)
        if for_likelihood or failed is not None:  # an endless interval is a censored time
            endless = times == jnp.inf
            times = jnp.where(endless, jnp.maximum(after, 0).astype(times.dtype), times)
            failed = (
                ~endless if failed is None else checks.broadcast(failed, times.shape) & ~endless
            )
        if failed is not None:  # a censored unit has no interval
            after = jnp.where(checks.broadcast(failed, times.shape), after, 0)
        after = jnp.where(after == -jnp.inf, 0, after)
        after = after.astype(times.dtype)
        times = _nan_unless((after >= 0) & (after <= times), times)
    if step is not None:
        step = jnp.asarray(checks.one_positive("step", step)).astype(times.dtype)
        times = _nan_unless((step > 0) & (step < jnp.inf), times)
    if entry is not None:
        entry, times = checks.matching("entry", checks.samples("entry", entry), "x", times)
        entry = entry.astype(times.dtype)
        times = _nan_unless((entry >= 0) & (entry <= times + recorded.reach(step)), times)
        if age is None:
            age = jnp.full((), -jnp.inf, times.dtype)
    if weights is not None:
        recorded.refuse_weights(for_likelihood)
        weights, times = checks.matching("weights", checks.samples("weights", weights), "x", times)
        weights = weights.astype(times.dtype)
        times = _nan_unless((weights >= 0) & (weights < jnp.inf), times)
    if log_risk is not None:
        log_risk = checks.samples("log_risk", log_risk)
        log_risk, times = checks.matching("log_risk", log_risk, "x", times)
        log_risk = log_risk.astype(times.dtype)
        times = _nan_unless(jnp.isfinite(log_risk), times)
    strata = given.get("strata")
    if strata is not None:
        strata, times = checks.matching("strata", checks.labels("strata", strata), "x", times)

    reference = Reference.of(options["family"], times.dtype)
    times = _broadcast_samples(times, "xi", reference.shape)
    if age is not None:
        times = _broadcast_samples(times, "start", age.shape)

    def for_each_sample(value: Array) -> Array:
        """An array of ξ or of starts as ``(..., 1)``. A scalar stays one, which all share."""
        return checks.broadcast(value, times.shape[:-1])[..., None] if value.ndim else value

    records = Records(
        times=times,
        size=np.int32(times.shape[-1]),
        trim=np.int32(trim),
        reference=jax.tree.map(for_each_sample, reference),
        ties=recorded,
        failed=failed,
        weights=weights,
        log_risk=log_risk,
        strata=strata,
        entry=entry,
        after=after,
        step=step,
        start=None if age is None else for_each_sample(age),
    )
    records = records.map_columns(lambda column: checks.broadcast(column, times.shape))
    if records.weights is not None:
        records = _without_weightless(records, records.weights)
    elif age is not None:  # a start can leave rows out, which only their flags can say
        records = records.with_flags()
    return records, dtype
