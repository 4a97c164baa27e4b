"""Confidence bands: the curves that meet calibrated limits, given the times observed.

Every band is made in three steps. The sample gives the times of its knots. Its design alone gives
limits on the distribution there. The band's edges then follow from both: an envelope in a class,
and a staircase without one. A sample whose units were each inspected once takes its limits from
`inspections` instead.

Both layers call `class_band` and `free_band`, so their arrays may be JAX's or NumPy's.
"""

from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from iorjax import _checks as checks
from iorjax._arrays.sharding import on_each_shard
from iorjax._band.band import Band
from iorjax._band.calibration import Calibrated, Request, Rises, calibrate
from iorjax._band.envelope import Boxes, Envelope, envelope, log_odds
from iorjax._band.free import free_knots, stages_for, staircase
from iorjax._band.inspections import MOST_AGES, Inspections, by_runs
from iorjax._band.knots import BandData, KnotTimes, observed_at
from iorjax._band.placement import LONG, MOST_SHORT_ROWS, SHORT, knots_of_any
from iorjax._band.pointwise import Deferred, beta_laws, pointwise_edges
from iorjax._band.staircase import Staircase
from iorjax._band.thinning import HazardLimits
from iorjax._laws.family import FamilyLike, Reference
from iorjax._options import Resampling, Unweighted, among, with_options
from iorjax._runtime.programs import core_program
from iorjax._runtime.scheduler import Scheduler
from iorjax._samples.gather import RecordedSample, gather
from iorjax._samples.observe import Batch, observe
from iorjax._samples.prepare.records import Records
from iorjax._samples.risk import Design
from iorjax._samples.table import uncensored_design
from iorjax._simulate.frames import Draws, fixed_records, for_each_design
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


def _single_inspections(observed: BandData) -> Inspections | None:
    """The inspections, or None if no sample can be one whose units were each inspected once.

    Under `jit` that is unknown, so both kinds of edges are worked out for every sample.
    """
    seen = observed.inspections
    if seen is not None and on_host(seen) and not seen.possible.any():
        return None
    return seen


class _ClassEdges(NamedTuple):
    """Each sample's envelope, and how it came about."""

    envelope: Envelope
    empty: AnyArray
    barely_fits: AnyArray
    inspected_once: AnyArray


def _class_edges(
    observed: BandData, limits: Calibrated, xi: AnyArray, significance: Array | float, convex: bool
) -> _ClassEdges:
    """The envelope of the class's curves that meet these limits at these knots."""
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
    seen = _single_inspections(observed)
    if seen is not None:
        steps, once = by_runs(seen, significance)
        boxes = Boxes.of_runs(steps, xi, boxes.early.shape[-1]).where(once, boxes)
    edges, empty = envelope(*boxes, convex)
    # A sample barely fits if narrower limits leave no member of the class.
    _, strained = envelope(*boxes_of(closer_rises), convex)
    barely_fits = strained & ~empty & ~once[..., 0]
    return _ClassEdges(edges, empty, barely_fits, once[..., 0])


class BandOutcome(NamedTuple):
    """A band, and what the NumPy layer's notes say of each of its samples."""

    band: Band
    inspected_once: Any
    barely_fits: Any = False
    deferred: Deferred | None = None
    """If this is given it has the edges, and the band's own bound nothing."""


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


def _is_one_long_sample(sample: Batch) -> bool:
    """Whether the NumPy layer has one sample, with many more rows than ages are usually read."""
    if isinstance(sample, Records):
        return False
    count, n = sample.times.shape
    return count == 1 and n > MOST_SHORT_ROWS and not np.isnan(sample.times[0, 0])


def free_band(
    draws: Draws, sample: Batch, request: Request, dtype: DTypeLike, *, pointwise: bool = False
) -> BandOutcome:
    """The band of samples, with no class. If it is `pointwise`, it draws nothing."""
    significance = request.significance
    hazard = Reference(np.zeros(()), True)  # at ξ = 0 the odds are the cumulative hazard
    if pointwise:
        observed, laws = observe(beta_laws, sample)
        if _is_one_long_sample(sample) and _single_inspections(observed) is None:
            deferred = Deferred.of(laws, float(significance))
            origin = Staircase._make(np.zeros((4, 1, 1)))
            band = _assembled(origin, False, observed.knots, request, hazard, dtype)
            return BandOutcome(band, inspected_once=False, deferred=deferred)
        edges = _in_parts(pointwise_edges, laws, significance)
    else:
        observed, stages = observe(free_knots, sample)
        if sample.failed is None and draws.scheduler.xp is jnp:
            # Uncensored samples share one design, and so need one simulation. The NumPy layer sees
            # that from their values, but a traced program must be given the design once.
            design = uncensored_design(sample)
            shared = stages_for(design, sample.times.shape[-1], observed.knots.scale.dtype)
            stages = jax.tree.map(jnp.ravel, shared)
        with np.errstate(invalid="ignore"):
            edges = staircase(draws, observed, stages, significance)
    once = False
    seen = _single_inspections(observed)
    if seen is not None:
        steps, once = _in_parts(partial(by_runs, pointwise=pointwise), seen, significance)
        edges = steps.where(once, edges)
    return BandOutcome(_assembled(edges, False, observed.knots, request, hazard, dtype), once)


def _blank_limits(stages: int, dtype: DTypeLike) -> Calibrated:
    """The limits of an invalid sample, which are NaN. They also show one design's shapes."""
    side = stages + 1
    square = np.full((side, side), np.nan, dtype)
    rises = (square, square)
    return Calibrated(rises, rises, HazardLimits._make([square[0]] * len(HazardLimits._fields)))


def _most_rows(sample: Batch) -> int:
    """No life table of these samples has more rows. Only the NumPy layer can count the failures."""
    n = sample.times.shape[-1]
    if isinstance(sample, Records) or sample.failed is None:
        return n
    failed = sample.failed if sample.cells is None else sample.failed | sample.cells.failed
    return min(int(np.count_nonzero(failed, axis=-1).max()) + 1, n)  # survivors add a row


def _knots_and_limits(
    draws: Draws, sample: Batch, significance: Array | float, reference: Reference
) -> tuple[BandData, Calibrated]:
    """What the samples say of their knots, and the limits that their designs allow there."""
    n = _most_rows(sample)
    may_be_long = n > MOST_SHORT_ROWS
    scheduler = draws.scheduler
    # A sample with single inspections needs a knot for each, and a batch has one shape.
    marks = MOST_AGES - SHORT.rule.stages if sample.ties.stated == "after" else _MARKS
    knots_of = knots_of_any if may_be_long else SHORT.knots
    find_knots = partial(observe, observed_at, sample, knots_of=knots_of, marks=marks)

    def of_design(
        shared: tuple[Seed, Array | float], design: Design, reference: Reference
    ) -> Calibrated:
        seed, significance = shared
        return calibrate(draws._replace(seed=seed), n, significance, design, reference)

    def find_limits(design: Design) -> Calibrated:
        shared = (draws.seed, significance)
        blank = _blank_limits((LONG if may_be_long else SHORT).rule.stages, scheduler.dtype)
        return for_each_design(scheduler, of_design, shared, design, reference, blank)

    if sample.failed is None:  # the design is known before the data, so neither need wait
        design = uncensored_design(sample)
        observed, limits = scheduler.together(find_knots, partial(find_limits, design))
    else:
        observed = find_knots()
        limits = find_limits(observed.knots.design)
    # The design has done its work, and is as long as the sample.
    return observed._replace(knots=observed.knots._replace(design=None)), limits


def _edges_of_batch(
    observed: BandData, limits: Calibrated, xi: AnyArray, significance: Array | float, convex: bool
) -> _ClassEdges:
    """`_class_edges`, for a part of the batch at a time."""
    design_axes = limits.rises[0].ndim - 2  # one design's rises are a square
    if design_axes == 0:  # every part gets the one set of limits whole

        def with_shared_limits(part: tuple, shared: tuple) -> _ClassEdges:
            observed, xi = part
            limits, significance = shared
            return _class_edges(observed, limits, xi, significance, convex)

        return _in_parts(with_shared_limits, (observed, xi), (limits, significance))

    # Each sample's limits must go into its own part. What is divided up has one axis after the
    # batch's, so they travel as a flat row.
    batch_shape = observed.knots.early.shape[:-1]
    one_design = _blank_limits(limits.rises[0].shape[-1] - 1, xi.dtype)

    def flattened(limit: AnyArray) -> AnyArray:
        shape = batch_shape + limit.shape[design_axes:]
        return checks.broadcast(limit, shape).reshape(*batch_shape, -1)  # type: ignore[type-var]

    def restored(row: AnyArray, like: np.ndarray) -> AnyArray:
        return row.reshape(row.shape[:-1] + like.shape)

    def with_own_limits(part: tuple, significance: Array | float) -> _ClassEdges:
        observed, xi, rows = part
        limits = jax.tree.map(restored, rows, one_design)
        return _class_edges(observed, limits, xi, significance, convex)

    rows = jax.tree.map(flattened, limits)
    return _in_parts(with_own_limits, (observed, xi, rows), significance)


def class_band(
    draws: Draws, sample: Batch, request: Request, reference: Reference, dtype: DTypeLike
) -> BandOutcome:
    """The band of samples in a class. ξ is ``(..., 1)``."""
    observed, limits = _knots_and_limits(draws, sample, request.significance, reference)
    knots = observed.knots
    xi = draws.scheduler.xp.zeros_like(knots.scale) + (1 if reference.xi is None else reference.xi)
    edges = _edges_of_batch(observed, limits, xi, request.significance, reference.increasing)
    band = _assembled(edges.envelope, edges.empty, knots, request, sample.reference, dtype)
    return BandOutcome(band, edges.inspected_once, edges.barely_fits)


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


class _BandOptions(Resampling, RecordedSample, Unweighted, total=False): ...


@with_options
def confidence_band(
    key: Array,
    x: ArrayLike,
    *,
    confidence_level: ArrayLike = 0.95,
    family: FamilyLike | None = "ior",
    pointwise: bool = False,
    **options: Unpack[_BandOptions],
) -> Band:
    """Bounds on the CDF, quantiles, odds rate and hazard that all hold together, at every age.

    If the distribution is in the family, they hold with at least the stated probability for a
    complete, trimmed or type II censored sample of any size. Under other censoring and late entry
    that probability is approximate. A sample needs no failure. See docs/bands.md. A band has no
    derivative.

    The replicates calibrate the band. It widens to allow for rounding: if failures tie, and with
    `rounding` even if none do. Cells may overlap, but with `trim` that gives NaN.

    Args:
        key: A JAX random key.
        x: Lifetimes, ``(..., n)``, in any order.
        confidence_level: One number in (0, 1). It may be traced, and then gives NaN out of range.
        family: "ior", "dor", "ihr", "dhr" or a `Family`; or None to assume no class. Rates are then
            only known to lie between 0 and infinity.
        pointwise: With no class, give narrower bounds that each hold alone, and not all together.
            Choose the age, or the share failed, before you see them. They need no simulation.

    Example:
        >>> x = iorjax.distributions.Weibull(2.0).sample(jax.random.key(0), 100)
        >>> low, high = iorjax.confidence_band(jax.random.key(1), x).cdf(1.0)
        >>> print(low < 1 - jnp.exp(-1) < high)
        True
    """
    key = checks.key(key)
    count = checks.resamples(options["n_resamples"])
    checks.unweighted(options["weights"])
    pointwise = check_pointwise(pointwise, family)
    any_family = "ior" if family is None else family  # a band with no class never reads it
    records, dtype = gather(x, family=any_family, **among(RecordedSample, options))
    reference = None
    if family is not None:
        reference = Reference.of(family, records.times.dtype).with_rows()
    request = Request.of(confidence_level, None if pointwise else count)
    records = fixed_records(records)
    return _band(key, records, reference, request, count=count, dtype=dtype, pointwise=pointwise)
