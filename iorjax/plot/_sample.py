"""Pictures of one sample and its estimate."""

from typing import Annotated, Literal, NamedTuple, Unpack

import numpy as np
from matplotlib.axes import Axes

from iorjax import _checks as checks
from iorjax._choices import Kernel
from iorjax._drawing import just_before, thinned
from iorjax._host.estimate import Estimate, SmoothEstimate
from iorjax._options import Option, with_options
from iorjax._types import Lifetimes
from iorjax.numpy import concave_majorant, convex_minorant
from iorjax.plot._picture import Picture, PictureOptions
from iorjax.plot._shading import Bands, Found, shade_bands, shade_violations
from iorjax.plot._style import DATA, FIT, MARK, SMOOTH, axes, legend

_VIOLATIONS = Option(None, "What `iorjax.numpy.violations` returned, or a list of such, to shade.")
_BAND = Option(
    None,
    "What `iorjax.numpy.confidence_band` returned for this sample, or a list of such, to shade.",
)
_XSCALE = Option(None, '"linear" or "log". By default, a long tail chooses "log".')
_YSCALE = Option(None, '"linear" or "log". By default, a high peak chooses "log".')
_KERNEL = Option("epanechnikov", "The kernel of a smoothed curve, as in `Estimate.smooth`.")


class _TransformOptions(PictureOptions, total=False):
    violations: Annotated[Found, _VIOLATIONS]


class _CdfOptions(_TransformOptions, total=False):
    band: Annotated[Bands, _BAND]
    xscale: Annotated[Literal["linear", "log"] | None, _XSCALE]


class _RateOptions(_CdfOptions, total=False):
    yscale: Annotated[Literal["linear", "log"] | None, _YSCALE]
    kernel: Annotated[Kernel, _KERNEL]


@with_options
def ttt(x: Lifetimes, *, ax: Axes | None = None, **options: Unpack[_TransformOptions]) -> Axes:
    """The scaled transform, its hull and the KT gap. With ``family="ihr"``, the classic TTT plot.

    `x` is one sample. As in a test, ties are spread by default, and the labels then say so.
    """
    picture = Picture.given(x, options, on_axis=False)
    p = np.append(0, picture.profiles["share"])
    height = picture.transform(scaled=True)[: len(p)]
    increasing = picture.family.increasing
    hull_of = concave_majorant if increasing else convex_minorant
    hull = hull_of(p, height)
    k, gap = picture.largest_gap("kt")

    if picture.name in ("IHR", "DHR"):
        ylabel = "scaled total time on test"
        reference = "exponential"
    else:
        ylabel = "scaled generalised total time on test"
        reference = "reference"
    ax = axes(ax, "fraction failed", ylabel)
    ax.plot([0, p[-1]], [0, 1], ":", color="0.6", label=reference)
    marker = "." if len(p) <= 61 else ""
    label = picture.label(f"transform for {picture.name}")
    ax.plot(thinned(p), thinned(height), marker=marker, color=DATA, lw=1, label=label)
    label = "concave majorant" if increasing else "convex minorant"
    ax.plot(p[hull.is_vertex], height[hull.is_vertex], color=FIT, label=label)
    on_hull = p[k] - gap if increasing else p[k] + gap
    ax.plot([on_hull, p[k]], [height[k]] * 2, color=MARK, lw=2.5, label=f"KT = {gap:.3g}")
    shade_violations(ax, options["violations"], lambda intervals: p[picture.rows_of(intervals)])
    return legend(ax, picture.start)


def _mark_largest_gap(ax: Axes, picture: Picture) -> None:
    """Draw a bar where the empirical and the fitted CDF are furthest apart."""
    ages = np.unique(np.append(picture.steps, picture.end))
    points = np.concatenate([ages, just_before(ages)])
    ends = np.stack([picture.curve.ecdf(points), picture.curve.cdf(points)])
    gaps = np.ptp(ends, axis=0)
    k = gaps.argmax()
    name = "largest gap"
    if not picture.overlap:
        _, ks = picture.largest_gap("ks")
        if np.isclose(gaps[k], ks, rtol=1e-6, atol=0):
            name = "KS"
    age = picture.first_age + ages[k % len(ages)]  # a point just before an age is drawn at that age
    ax.plot([age] * 2, ends[:, k], color=MARK, lw=2.5, label=f"{name} = {gaps[k]:.3g}")


def _shade_ages(ax: Axes, t: np.ndarray, violations: Found) -> None:
    """Shade the violations on an axis of age, as far as the drawn ages `t` reach."""
    shade_violations(ax, violations, lambda ages: np.clip(ages, t[0], t[-1]))


def _empirical_name(picture: Picture) -> str:
    """What the estimate that assumes no class is called, for this kind of data."""
    if picture.overlap:
        return "Turnbull"
    if len(picture.censored):
        return "Kaplan–Meier"
    units = picture.prepared.sample.units
    if units is None:
        return "empirical"
    entry_ages = picture.prepared.times[units < 0]
    return "empirical" if (entry_ages == 0).all() else "Kaplan–Meier"


@with_options
def cdf(x: Lifetimes, *, ax: Axes | None = None, **options: Unpack[_CdfOptions]) -> Axes:
    """The empirical (Kaplan–Meier) and fitted CDFs, the censored times and the largest gap.

    The gap is called KS where it equals that statistic. Under censoring it may not, since KS
    measures time by the time on test.
    """
    picture = Picture.given(x, options)
    ax = axes(ax, "time", "probability of failure")
    estimate = picture.curve
    ages = picture.time_axis(ax, options["xscale"])
    censored = thinned(picture.censored, 200)
    t = picture.first_age + ages
    label = picture.label(_empirical_name(picture))
    ax.plot(t, estimate.ecdf(ages), color=DATA, lw=1, drawstyle="steps-post", label=label)
    if len(censored):
        heights = estimate.ecdf(censored)
        ax.plot(
            picture.first_age + censored, heights, "|", color=DATA, ms=7, mew=0.8, label="censored"
        )
    ax.plot(t, estimate.cdf(ages), color=FIT, label=picture.label(f"{picture.name} estimate"))
    _mark_largest_gap(ax, picture)
    shade_bands(ax, options["band"], "cdf", t, picture.start)
    _shade_ages(ax, t, options["violations"])
    return legend(ax, picture.start)


class _Line(NamedTuple):
    """One estimate in a picture of a rate."""

    estimate: Estimate | SmoothEstimate
    colour: str
    name: str


def _default_yscale(method: str, values: np.ndarray, xscale: str) -> str:
    """A logarithmic scale if the peak would flatten the rest of the curve, or else a linear one."""
    is_density = method == "pdf"
    usual_share = 0.5 if is_density else 0.25
    usual, peak = np.quantile(values, [usual_share, 1])
    if peak > 50 * usual or (is_density and xscale == "log"):
        return "log"
    return "linear"


def _curve(
    method: str,
    label: str,
    x: Lifetimes,
    ax: Axes | None,
    smooth: bool | float,
    options: _RateOptions,
) -> Axes:
    """Draw the estimate's `method`, such as its hazard, on a vertical axis called `label`."""
    picture = Picture.given(x, options)
    ax = axes(ax, "time", label)
    ages = picture.time_axis(ax, options["xscale"])
    lines = [_Line(picture.curve, FIT, f"{picture.name} estimate")]
    if smooth is not False:
        bandwidth = None if smooth is True else smooth
        smoothed = picture.curve.smooth(bandwidth, options["kernel"], boundary="reflect")
        lines.append(_Line(smoothed, SMOOTH, f"smoothed, h = {smoothed.bandwidth:.4g}"))
    t = picture.first_age + ages
    drawn = []
    for line in lines:
        surviving = line.estimate.sf(ages) > 0
        function = getattr(line.estimate, method)
        values = np.where(surviving, function(ages), np.nan)
        ax.plot(t, values, color=line.colour, label=picture.label(line.name))
        drawn.append(values[values > 0])
    yscale: str | None = options["yscale"]
    if yscale is None:
        yscale = _default_yscale(method, drawn[0], ax.get_xscale())
    ax.set_yscale(checks.one_of("yscale", yscale, ("linear", "log")))
    if yscale == "linear":
        ax.set_ylim(0, 1.15 * np.concatenate(drawn).max())
    shade_bands(ax, options["band"], method, t, picture.start)
    _shade_ages(ax, t, options["violations"])
    return legend(ax, picture.start)


@with_options
def odds_rate(
    x: Lifetimes,
    *,
    smooth: bool | float = False,
    ax: Axes | None = None,
    **options: Unpack[_RateOptions],
) -> Axes:
    """The estimated odds rate.

    Args:
        smooth: Add the smoothed estimate, reflected at zero: True, or a bandwidth.
    """
    return _curve("odds_rate", "odds rate", x, ax, smooth, options)


@with_options
def hazard(
    x: Lifetimes,
    *,
    smooth: bool | float = False,
    ax: Axes | None = None,
    **options: Unpack[_RateOptions],
) -> Axes:
    """The estimated hazard rate. `smooth` is as in `odds_rate`."""
    return _curve("hazard", "hazard rate", x, ax, smooth, options)


@with_options
def density(
    x: Lifetimes,
    *,
    smooth: bool | float = True,
    ax: Axes | None = None,
    **options: Unpack[_RateOptions],
) -> Axes:
    """The estimated density, and by default its smoothed one. As `odds_rate`, but with no band."""
    return _curve("pdf", "density", x, ax, smooth, options)
