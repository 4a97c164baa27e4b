"""Fitting an estimate, and the notes that go with it."""

from collections.abc import Iterator
from functools import partial

import jax
import numpy as np

from iorjax import _checks as checks
from iorjax import _estimates as estimate
from iorjax._choices import Method, NanPolicy, Rounding
from iorjax._estimates.baseline import by_default, with_baseline
from iorjax._estimates.fitting import Fitted, fit_lanes
from iorjax._estimates.method import settled_method
from iorjax._host.estimate import Estimate
from iorjax._host.input import Age, Arguments, Lifetimes, Numbers, Origin, Prepared, prepared
from iorjax._host.input.notes import Finder, Finding, notes_on
from iorjax._host.input.prepared import UNTRIMMABLE
from iorjax._host.input.records import transposed
from iorjax._host.misfit import far_from_data, kept_ties, spoiled_by_ties
from iorjax._laws.family import FamilyLike
from iorjax._limits import DEFAULT_PASSES
from iorjax._messages import Argument, Message
from iorjax._samples.observe import observe
from iorjax.numpy._likelihood import NOT_CONVERGED, baseline_of, warn_unless


def by_likelihood(samples: Prepared, method: Method | None) -> np.ndarray:
    """Which samples get the likelihood's estimate, given the result of `settled_method`."""
    if method is None and samples.sample.overlap is not None:
        return by_default(samples.sample)[:, 0]
    return np.full(len(samples.times), method == "likelihood")


def spoiled_by_overlap(samples: Prepared, method: Method | None) -> str | None:
    """The error for falling back on the paper's estimate where cells overlap."""
    overlap = samples.sample.overlap
    if overlap is None or samples.sample.trim or not samples.ties.edges_known:  # see `_papers`
        return None
    i = samples.first_among(overlap[:, 0] & ~by_likelihood(samples, method))
    if i is not None:
        fault = (
            " has failures in intervals that overlap, and the likelihood's estimate, which suits "
            "those, takes no late entry, start or xi < 0; the bounds do, and so does "
        )
        paper = Argument("method", "paper"), ", though it can lie far above the data"
        return Message(samples.axes.name("x", i), fault, *paper)
    return None


def _papers(samples: Prepared, constrained: bool) -> Fitted:
    """The paper's estimate of each sample. Its empirical CDF serves the likelihood's too."""
    if (samples.times[:, -1] < 1e-305).any():  # XLA reads subnormal numbers as zero
        raise ValueError("x is below 1e-305 throughout, which is too small to fit; change its unit")
    if samples.sample.trim:
        samples.refuse_overlap(UNTRIMMABLE)
    if not samples.ties.edges_known:
        samples.refuse_overlap(
            Message("if that step is right, say how they were rounded with ", Argument("rounding"))
        )
    fitted = observe(fit_lanes, samples.for_kernel(), constrained=constrained)
    if samples.sample.overlap is not None and np.isnan(fitted.scale[~samples.given.spoiled]).any():
        raise ValueError(
            "Turnbull's estimate was not found for these intervals; the bounds do not need it"
        )
    return fitted


def _doubts(fitted: Fitted, chosen: np.ndarray, samples: Prepared) -> Iterator[Finding]:
    """Warn of passes that have not converged, and of the paper's estimate where cells overlap."""
    if fitted.converged is not None:
        yield ~np.asarray(fitted.converged[:, 0]), lambda _: NOT_CONVERGED
    if samples.sample.overlap is not None:
        note = (
            "The intervals overlap, and this is the paper's estimate, which can then lie far above "
            "the data. Rely on the bounds, or use the likelihood's estimate if it applies."
        )
        yield samples.sample.overlap[:, 0] & ~chosen, lambda _: note


def fit_samples(
    samples: Prepared,
    method: Method | None,
    *,
    constrained: bool = True,
    extrapolate: bool = False,
    max_passes: int = DEFAULT_PASSES,
    by_choice: bool = True,
) -> Estimate:
    """The estimate of each prepared sample. The `method` is a result of `settled_method`.

    Unless that is `by_choice`, a curve that it would get wrong is refused. The ecdf still serves.
    """
    passes = checks.passes(max_passes)
    fitted = _papers(samples, constrained)
    chosen = by_likelihood(samples, method)
    if chosen.any():
        baseline = baseline_of(samples, chosen[None], passes)
        fitted = transposed(with_baseline(transposed(fitted), baseline, chosen[None]))
    finders: list[Finder] = [kept_ties]
    if constrained:
        finders.append(partial(_doubts, fitted, chosen))
    if constrained and samples.sample.log_risk is None:  # a baseline need not be near the data
        finders.append(partial(far_from_data, fitted))
    notes = notes_on(samples, *finders)
    refusal = None
    if not by_choice:
        refusal = spoiled_by_overlap(samples, method)
        # With weights the rounding cannot be stated, and with risks a curve may be far by right.
        if samples.sample.weights is None and samples.sample.log_risk is None:
            refusal = refusal or spoiled_by_ties(fitted, samples)
    leading = samples.axes.leading
    fitted = fitted._replace(start=samples.start)  # type: ignore[arg-type]
    fitted = jax.tree.map(lambda a: a.reshape(*leading, -1), fitted)
    curve = estimate.Estimate._assemble(
        fitted, np.float64, constrained=constrained, extrapolate=extrapolate
    )
    origin = samples.origin.reshape(leading)
    result = Estimate(curve, origin, notes, samples.given.durations)
    result._length = samples.points()
    result._refusal = refusal
    return result


def fit(
    x: Lifetimes,
    *,
    event: Numbers | None = None,
    counts: Numbers | None = None,
    weights: Numbers | None = None,
    entry: Numbers | None = None,
    start: Age | None = None,
    trim: int = 0,
    family: FamilyLike = "ior",
    constrained: bool = True,
    extrapolate: bool = False,
    rounding: Rounding | None = None,
    step: Age | None = None,
    after: Numbers | None = None,
    method: Method | None = None,
    log_risk: Numbers | None = None,
    max_passes: int = DEFAULT_PASSES,
    origin: Origin = 0,
    axis: int | None = 0,
    nan_policy: NanPolicy = "propagate",
) -> Estimate:
    """Estimate a lifetime distribution within a family. See `iorjax.fit`, and `ttt` for the input.

    The estimate lives on the data's own axis, so its CDF starts at `origin`, or at its ``.start``.
    Ties are taken as exact, unless `rounding`, `step` or `after` says in which cells the failures
    lie: see `spread_ties`. Intervals may overlap. If ties or overlap spoil the default method's
    curve, it raises an error when it is read, and only `Estimate.ecdf` serves. If the likelihood's
    passes do not converge, a `RuntimeWarning` says so.

    Example:
        >>> print(iorjax.numpy.fit([1, 10, 11, 12]).cdf([0.5, 5, 11.5, 12]))
        [0.0396 0.292  0.7927 1.    ]
    """
    constrained = checks.flag("constrained", constrained)
    extrapolate = checks.flag("extrapolate", extrapolate)
    by_choice = method is not None or not constrained
    method = settled_method(
        method,
        family,
        log_risk=log_risk,
        entry=entry,
        start=start,
        trim=trim,
        constrained=constrained,
    )
    data = Arguments(
        x,
        event=event,
        counts=counts,
        weights=weights,
        entry=entry,
        start=start,
        trim=trim,
        rounding=rounding,
        step=step,
        after=after,
        origin=origin,
        axis=axis,
        nan_policy=nan_policy,
        log_risk=log_risk,
        for_estimate=True,
        for_likelihood=method == "likelihood",
    )
    samples = prepared(data, family, on_axis=True)
    result = fit_samples(
        samples,
        method,
        constrained=constrained,
        extrapolate=extrapolate,
        max_passes=max_passes,
        by_choice=by_choice,
    )
    warn_unless(np.ravel(result.converged) | samples.given.spoiled)
    return result
