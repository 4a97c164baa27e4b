"""Confidence bands: the curves that meet calibrated limits, given the times observed."""

from functools import partial
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from iorjax import _checks as checks
from iorjax._arrays.sharding import on_each_shard
from iorjax._band.band import Band
from iorjax._band.calibration import Request, Rises, calibrate
from iorjax._band.envelope import Envelope, envelope
from iorjax._band.free import Staircase, free_knots, stages_for, staircase
from iorjax._band.knots import KNOTS, KnotTimes, knot_times
from iorjax._choices import Rounding, TieRule
from iorjax._core.family import FamilyLike, Reference
from iorjax._core.gather import gather
from iorjax._core.observe import Batch, observe
from iorjax._core.prepare.stages import Records
from iorjax._core.risk import Design
from iorjax._core.table import uncensored_design
from iorjax._runtime.programs import core_program
from iorjax._runtime.scheduler import Scheduler
from iorjax._simulate.fixed import fixed_records
from iorjax._simulate.frames import Draws, for_each_design
from iorjax._simulate.streams import seed_words
from iorjax._types import A, AnyArray, Seed, namespace

_CHUNK = 64
"""Samples whose pairs of knots NumPy holds at once."""


def _envelopes(knots: KnotTimes, rises: tuple[A, A], convex: bool) -> tuple[Envelope, A]:
    """The envelope of each sample, and whether it is empty.

    The `rises` have the samples' leading axes, or none if all samples share them.
    """
    shared = rises[0].ndim == 2
    square = rises[0].shape[-2:]
    # Rises that differ between samples are flattened, to be divided up along with the knots.
    flat_rises = None if shared else [a.reshape(*a.shape[:-2], -1) for a in rises]

    def of_part(arrays: tuple, shared_rises: tuple[A, A]) -> tuple[Envelope, A]:
        early, late, flat_rises = arrays
        if shared:
            limits = shared_rises
            leading = (1,) * (early.ndim - 1)
        else:
            limits = flat_rises
            leading = early.shape[:-1]
        least, most = (a.reshape(leading + square).astype(early.dtype) for a in limits)
        return envelope(early, late, least, most, convex)

    arrays = (knots.early, knots.late, flat_rises)
    if not isinstance(knots.early, np.ndarray):
        return on_each_shard(of_part, arrays, rises if shared else None)
    parts = []
    with np.errstate(invalid="ignore"):
        for start in range(0, len(knots.early), _CHUNK):
            chunk = jax.tree.map(itemgetter(slice(start, start + _CHUNK)), arrays)
            parts.append(of_part(chunk, rises))
    return jax.tree.map(lambda *a: np.concatenate(a), *parts)


def _assembled(
    edges: Envelope | Staircase,
    empty: AnyArray | bool,
    knots: KnotTimes,
    request: Request,
    reference: Reference,
    dtype: DTypeLike,
) -> Band:
    """The band with these edges. A confidence level outside (0, 1) makes it NaN."""
    xp = namespace(knots.scale)

    def each(value: Any) -> Any:
        """A scalar or ``(..., 1)``, as one float for each sample."""
        value = value[..., 0] if xp.ndim(value) else value
        return xp.zeros_like(knots.scale[..., 0]) + xp.asarray(value, knots.scale.dtype)

    legal = (request.confidence > 0) & (request.confidence < 1)
    scale = xp.where(legal, each(knots.scale), xp.nan)
    start = 0 if knots.start is None else knots.start
    return Band(
        _envelope=edges,
        _empty=empty & ~xp.isnan(scale),
        _scale=scale,
        _start=each(start),
        _confidence_level=each(request.confidence),
        _reference=jax.tree.map(each, reference),
        _dtype=jnp.dtype(dtype),
    )


def free_band(draws: Draws, sample: Batch, request: Request, dtype: DTypeLike) -> Band:
    """The band of samples, with no class."""
    knots, stages = observe(free_knots, sample)
    if sample.failed is None and draws.scheduler.xp is jnp:  # where equal designs are not noticed
        shared = stages_for(uncensored_design(sample), sample.times.shape[-1], knots.scale.dtype)
        stages = jax.tree.map(jnp.ravel, shared)
    with np.errstate(invalid="ignore"):
        edges = staircase(draws, knots, stages, request.significance)
    hazard = Reference(np.zeros(()), True)  # at ξ = 0 the odds are the cumulative hazard
    return _assembled(edges, False, knots, request, hazard, dtype)


def class_band(
    draws: Draws,
    sample: Batch,
    request: Request,
    reference: Reference,
    dtype: DTypeLike,
) -> tuple[Band, Any]:
    """The band of samples in a class, and whether each barely fits it. ξ is ``(..., 1)``."""
    n = sample.times.shape[-1]  # no life table has more rows
    scheduler = draws.scheduler
    xp = draws.scheduler.xp
    square = (KNOTS.stages + 1,) * 2
    unknown = np.full(square, np.nan, scheduler.dtype)
    blank: Any = ((unknown, unknown), (unknown, unknown))
    find_knots = partial(observe, knot_times, sample)

    def of_design(
        shared: tuple[Seed, Array | float], design: Design, reference: Reference
    ) -> tuple[Rises, Rises]:
        seed, significance = shared
        return calibrate(draws._replace(seed=seed), n, significance, design, reference)

    def find_limits(design: Design) -> tuple[Rises, Rises]:
        shared = (draws.seed, request.significance)
        return for_each_design(scheduler, of_design, shared, design, reference, blank)

    def for_each_sample(limit: AnyArray) -> AnyArray:
        shape = knots.early.shape[:-1] + square
        return limit if limit.shape == shape else xp.broadcast_to(limit, shape)

    if sample.failed is None:  # the design is known before the data are seen
        design = uncensored_design(sample)
        knots, limits = scheduler.together(find_knots, partial(find_limits, design))
    else:
        knots = find_knots()
        limits = find_limits(knots.design)
    if any(limit.ndim > 2 for limit in jax.tree.leaves(limits)):
        limits = jax.tree.map(for_each_sample, limits)

    # A sample barely fits if narrower limits leave no member of the class.
    rises, narrower_rises = limits
    edges, empty = _envelopes(knots, rises, reference.increasing)
    _, strained = _envelopes(knots, narrower_rises, reference.increasing)
    band = _assembled(edges, empty, knots, request, sample.reference, dtype)
    return band, strained & ~empty


@core_program
def _band(
    key: Array,
    records: Records[Array],
    reference: Reference | None,
    request: Request,
    *,
    count: int,
    dtype: DTypeLike,
) -> Band:
    draws = Draws(Scheduler(records.times.dtype), seed_words(key), count)
    if reference is None:
        return free_band(draws, records, request, dtype)
    band, _ = class_band(draws, records, request, reference, dtype)
    return band


def confidence_band(
    key: Array,
    x: ArrayLike,
    *,
    confidence_level: ArrayLike = 0.95,
    family: FamilyLike | None = "ior",
    n_resamples: int = 9999,
    ties: TieRule = "spread",
    rounding: Rounding | None = None,
    step: ArrayLike | None = None,
    after: ArrayLike | None = None,
    event: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    start: ArrayLike | None = None,
    trim: int = 0,
    weights: None = None,
) -> Band:
    """Bounds on the CDF, quantiles, odds rate and hazard that all hold together, at every age.

    If the distribution is in the family, they hold with at least the stated probability for a
    complete, trimmed or type II censored sample of any size. Under other censoring and late entry
    that probability is approximate. A sample needs no failure. See docs/bands.md. A band has no
    derivative.

    Args:
        key: A JAX random key.
        x: Lifetimes, ``(..., n)``, in any order.
        confidence_level: One number in (0, 1). It may be traced, and then gives NaN out of range.
        family: As in `ttt`, or None to assume no class. Rates are then only known to lie between
            0 and infinity.
        n_resamples: The number of replicates that calibrate the band.
        ties: "spread" takes a sample with tied failures to be rounded, and widens the band to allow
            for it. "keep" takes every time to be exact.
        rounding: "nearest", "up" or "down", if the times were rounded that way, tied or not.
        step, after: As in `spread_ties`. Cells may overlap, but with `trim` that gives NaN.
        event, entry, start, trim: As in `ttt`.
        weights: Refused, as in `family_test`.

    Example:
        >>> x = iorjax.distributions.Weibull(2.0).sample(jax.random.key(0), 100)
        >>> low, high = iorjax.confidence_band(jax.random.key(1), x).cdf(1.0)
        >>> print(low < 1 - jnp.exp(-1) < high)
        True
    """
    key = checks.key(key)
    count = checks.resamples(n_resamples)
    checks.unweighted(weights)
    records, dtype = gather(
        x,
        event=event,
        entry=entry,
        start=start,
        trim=trim,
        family="ior" if family is None else family,  # with no class, any will do
        ties=ties,
        rounding=rounding,
        step=step,
        after=after,
    )
    reference = None
    if family is not None:
        reference = Reference.of(family, records.times.dtype).with_rows()
    request = Request.of(confidence_level, count)
    return _band(key, fixed_records(records), reference, request, count=count, dtype=dtype)
