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
from iorjax._runtime.scheduler import Scheduler
from iorjax._simulate.frames import Draws, for_each_design
from iorjax._simulate.streams import seed_words
from iorjax._types import A, Seed, namespace

_CHUNK = 64
"""Samples whose pairs of knots NumPy holds at once."""


def _envelopes(knots: KnotTimes, rises: tuple[A, A], convex: bool) -> tuple[Envelope, A]:
    """The envelope of each sample. The `rises` have the samples' leading axes, or none."""
    shared = rises[0].ndim == 2
    square = rises[0].shape[-2:]
    own = None if shared else [a.reshape(*a.shape[:-2], -1) for a in rises]

    def some(arrays: tuple, rises: tuple[A, A]) -> tuple[Envelope, A]:
        early, late, own = arrays
        leading = (1,) * (early.ndim - 1) if shared else early.shape[:-1]
        least, most = (a.reshape(leading + square).astype(early.dtype) for a in own or rises)
        return envelope(early, late, least, most, convex)

    arrays = knots.early, knots.late, own
    if not isinstance(knots.early, np.ndarray):
        return on_each_shard(some, arrays, rises if shared else None)
    with np.errstate(invalid="ignore"):
        chunks = (slice(i, i + _CHUNK) for i in range(0, len(knots.early), _CHUNK))
        parts = [some(jax.tree.map(itemgetter(chunk), arrays), rises) for chunk in chunks]
    return jax.tree.map(lambda *a: np.concatenate(a), *parts)


def _assembled(
    edges: Envelope | Staircase,
    empty: Any,
    knots: KnotTimes,
    request: Request,
    reference: Reference,
    dtype: DTypeLike,
) -> Band:
    xp = namespace(knots.scale)

    def each(value: Any) -> Any:
        """A scalar or ``(..., 1)``, as one float for each sample."""
        value = value[..., 0] if xp.ndim(value) else value
        return xp.zeros_like(knots.scale[..., 0]) + xp.asarray(value, knots.scale.dtype)

    scale = xp.where((request.confidence > 0) & (request.confidence < 1), each(knots.scale), xp.nan)
    return Band(
        _envelope=edges,
        _empty=empty & ~xp.isnan(scale),
        _scale=scale,
        _start=each(0 if knots.start is None else knots.start),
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
    blank: Any = ((np.full(square, np.nan, scheduler.dtype),) * 2,) * 2
    see = partial(observe, knot_times, sample)

    def one(
        shared: tuple[Seed, Array | float], design: Design, own: Reference
    ) -> tuple[Rises, Rises]:
        return calibrate(draws._replace(seed=shared[0]), n, shared[1], design, own)

    def limits(design: Design) -> tuple[Rises, Rises]:
        shared = draws.seed, request.significance
        return for_each_design(scheduler, one, shared, design, reference, blank)

    if sample.failed is None:  # the design is known before the data are seen
        knots, rises = scheduler.together(see, partial(limits, uncensored_design(sample)))
    else:
        knots = see()
        rises = limits(knots.design)
    if rises[0][0].ndim > 2:
        shape = knots.early.shape[:-1] + square
        rises = jax.tree.map(lambda a: a if a.shape == shape else xp.broadcast_to(a, shape), rises)
    (edges, empty), (_, strained) = (_envelopes(knots, a, reference.increasing) for a in rises)
    return _assembled(edges, empty, knots, request, sample.reference, dtype), strained & ~empty


@partial(jax.jit, static_argnames=("count", "dtype"))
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
    reference = None if family is None else Reference.of(family, records.times.dtype).with_rows()
    request = Request.of(confidence_level, count)
    return _band(key, records, reference, request, count=count, dtype=dtype)
