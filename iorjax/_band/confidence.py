"""Confidence bands: the curves that meet calibrated limits, given the times observed."""

from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from iorjax import _checks as checks
from iorjax._arrays.sharding import on_each_shard
from iorjax._band.band import Band
from iorjax._band.boxes import Boxes, log_odds
from iorjax._band.calibration import Calibrated, Request, Rises, calibrate
from iorjax._band.envelope import Envelope, envelope
from iorjax._band.free import free_knots, stages_for, staircase
from iorjax._band.inspections import MOST_AGES, Inspections, by_runs
from iorjax._band.knots import KnotTimes
from iorjax._band.knots.placement import KNOTS, class_knots
from iorjax._band.observed import Observed, observed_at
from iorjax._band.pointwise import beta_laws, pointwise_edges
from iorjax._band.staircase import Staircase
from iorjax._band.thinning import HazardLimits
from iorjax._choices import Rounding, TieRule
from iorjax._laws.family import FamilyLike, Reference
from iorjax._runtime.programs import core_program
from iorjax._runtime.scheduler import Scheduler
from iorjax._samples.gather import gather
from iorjax._samples.observe import Batch, observe
from iorjax._samples.prepare.stages import Records
from iorjax._samples.risk import Design
from iorjax._samples.table import uncensored_design
from iorjax._simulate.fixed import fixed_records
from iorjax._simulate.frames import Draws, for_each_design
from iorjax._simulate.streams import seed_words
from iorjax._types import AnyArray, S, Seed, T, namespace, on_host

_CHUNK = 64
"""Samples whose pairs of knots NumPy holds at once."""
_MARKS = 31
"""The most ages between failures that get a knot of their own in a class's band."""


def _in_parts(function: Callable[[S, Any], T], samples: S, shared: Any) -> T:
    """``function(samples, shared)``: on each device's share, or in NumPy a few at a time."""
    count = len(jax.tree.leaves(samples)[0])
    if not on_host(samples):
        return on_each_shard(function, samples, shared)
    parts = []
    with np.errstate(all="ignore"):
        for start in range(0, count, _CHUNK):
            chunk = jax.tree.map(itemgetter(slice(start, start + _CHUNK)), samples)
            parts.append(function(chunk, shared))
    return jax.tree.map(lambda *a: np.concatenate(a), *parts)


def _once(observed: Observed) -> Inspections | None:
    """The inspections, unless it is plain that no sample has one for each unit."""
    seen = observed.inspections
    if seen is not None and on_host(seen) and not seen.possible.any():
        return None
    return seen


def _envelope(
    observed: Observed, limits: Calibrated, xi: Any, significance: Any, convex: bool
) -> tuple[Envelope, Any, Any, Any]:
    """Each sample's envelope, and whether it is empty, barely fits, or comes from runs."""
    early = observed.knots.early
    late = observed.knots.late
    xp = namespace(early)
    square = (*early.shape, early.shape[-1])
    rises, closer_rises, hazards = limits

    def boxes_of(rises: Rises) -> Boxes:
        return Boxes(early, late, *(xp.broadcast_to(a.astype(early.dtype), square) for a in rises))

    boxes = boxes_of(rises)
    if observed.thinned is not None:
        ceiling = log_odds(xi, hazards.at_marks(observed.thinned))
        boxes = boxes.with_marks(observed.thinned, ceiling)
    once = xp.zeros_like(early[..., :1], bool)
    seen = _once(observed)
    if seen is not None:
        steps, once = by_runs(seen, significance)
        boxes = Boxes.of_runs(steps, xi, boxes.early.shape[-1]).where(once, boxes)
    edges, empty = envelope(*boxes, convex)
    # A sample barely fits if narrower limits leave no member of the class.
    _, strained = envelope(*boxes_of(closer_rises), convex)
    return edges, empty, strained & ~empty & ~once[..., 0], once[..., 0]


class Outcome(NamedTuple):
    """A band, and what the NumPy layer's notes say of each of its samples."""

    band: Band
    inspected_once: Any
    barely_fits: Any = False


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


def free_band(
    draws: Draws, sample: Batch, request: Request, dtype: DTypeLike, *, pointwise: bool = False
) -> Outcome:
    """The band of samples, with no class. If it is `pointwise`, it draws nothing."""
    significance = request.significance
    if pointwise:
        observed, laws = observe(beta_laws, sample)
        edges = _in_parts(
            lambda own, level: pointwise_edges(*own, level), (observed, laws), significance
        )
    else:
        observed, stages = observe(free_knots, sample)
        if sample.failed is None and draws.scheduler.xp is jnp:  # which notices no equal designs
            design = uncensored_design(sample)
            shared = stages_for(design, sample.times.shape[-1], observed.knots.scale.dtype)
            stages = jax.tree.map(jnp.ravel, shared)
        with np.errstate(invalid="ignore"):
            edges = staircase(draws, observed, stages, significance)
    once = False
    seen = _once(observed)
    if seen is not None:
        steps, once = _in_parts(partial(by_runs, pointwise=pointwise), seen, significance)
        edges = steps.where(once, edges)
    hazard = Reference(np.zeros(()), True)  # at ξ = 0 the odds are the cumulative hazard
    return Outcome(_assembled(edges, False, observed.knots, request, hazard, dtype), once)


def class_band(
    draws: Draws,
    sample: Batch,
    request: Request,
    reference: Reference,
    dtype: DTypeLike,
) -> Outcome:
    """The band of samples in a class. ξ is ``(..., 1)``."""
    n = sample.times.shape[-1]  # no life table has more rows
    scheduler = draws.scheduler
    xp = draws.scheduler.xp
    side = KNOTS.stages + 1
    unknown = np.full((side, side), np.nan, scheduler.dtype)
    blank = Calibrated((unknown,) * 2, (unknown,) * 2, HazardLimits._make([unknown[0]] * 4))
    # A sample with single inspections needs a knot for each, and a batch has one shape.
    marks = MOST_AGES - KNOTS.stages if sample.ties.stated == "after" else _MARKS
    find_knots = partial(observe, observed_at, sample, knots_of=class_knots, marks=marks)

    def of_design(
        shared: tuple[Seed, Array | float], design: Design, reference: Reference
    ) -> Calibrated:
        seed, significance = shared
        return calibrate(draws._replace(seed=seed), n, significance, design, reference)

    def find_limits(design: Design) -> Calibrated:
        shared = (draws.seed, request.significance)
        return for_each_design(scheduler, of_design, shared, design, reference, blank)

    if sample.failed is None:  # the design is known before the data are seen
        design = uncensored_design(sample)
        observed, limits = scheduler.together(find_knots, partial(find_limits, design))
    else:
        observed = find_knots()
        limits = find_limits(observed.knots.design)
    knots = observed.knots._replace(design=None)
    observed = observed._replace(knots=knots)
    leading = knots.early.shape[:-1]
    xi = xp.zeros_like(knots.scale) + (1 if reference.xi is None else reference.xi)

    # Limits that differ between samples are flattened, to be divided up along with the knots.
    axes = limits.rises[0].ndim - 2

    def flattened(limit: Any) -> AnyArray:
        return checks.broadcast(limit, leading + limit.shape[axes:]).reshape(*leading, -1)

    def of_part(own: tuple[Observed, Any, Any], shared: tuple[Any, Any]) -> tuple:
        observed, xi, flat = own
        common, significance = shared
        if flat is not None:
            common = jax.tree.map(lambda a, b: a.reshape(a.shape[:-1] + b.shape), flat, blank)
        return _envelope(observed, common, xi, significance, reference.increasing)

    flat = jax.tree.map(flattened, limits) if axes else None
    shared = (None if axes else limits, request.significance)
    edges, empty, strained, once = _in_parts(of_part, (observed, xi, flat), shared)
    band = _assembled(edges, empty, knots, request, sample.reference, dtype)
    return Outcome(band, once, strained)


@core_program
def _band(
    key: Array,
    records: Records[Array],
    reference: Reference | None,
    request: Request,
    *,
    count: int,
    dtype: DTypeLike,
    pointwise: bool,
) -> Band:
    draws = Draws(Scheduler(records.times.dtype), seed_words(key), count)
    if reference is None:
        return free_band(draws, records, request, dtype, pointwise=pointwise).band
    return class_band(draws, records, request, reference, dtype).band


def check_pointwise(pointwise: bool, family: FamilyLike | None) -> bool:
    """`pointwise`, if it is a truth value that goes with the family."""
    if checks.flag("pointwise", pointwise) and family is not None:
        raise ValueError(
            "pointwise=True needs family=None: a class's bounds at one age rest on its limits at "
            "all the others, and so always hold together"
        )
    return bool(pointwise)


def confidence_band(
    key: Array,
    x: ArrayLike,
    *,
    confidence_level: ArrayLike = 0.95,
    family: FamilyLike | None = "ior",
    pointwise: bool = False,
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
        pointwise: With no class, give narrower bounds that each hold alone, and not all together.
            Choose the age, or the share failed, before you see them. They need no simulation.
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
    pointwise = check_pointwise(pointwise, family)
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
    request = Request.of(confidence_level, None if pointwise else count)
    records = fixed_records(records)
    return _band(key, records, reference, request, count=count, dtype=dtype, pointwise=pointwise)
