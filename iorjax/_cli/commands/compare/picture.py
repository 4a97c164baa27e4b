"""The picture of ``iorjax compare``: each group's share failed, above its numbers at risk."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from iorjax._cli import analysis, library
from iorjax._cli.commands.compare.incidence import Standardised
from iorjax._cli.flags import SampleFlags
from iorjax._cli.source import Loaded, noun_of
from iorjax._cli.text import printable
from iorjax._drawing import just_before, thinned
from iorjax._files import Group

if TYPE_CHECKING:
    from iorjax.numpy import Comparison
    from iorjax.plot._figures.curves import DrawnCurves


def _balanced(groups: list[Group]) -> tuple[list[np.ndarray | None], str]:
    """Weights for each group's rows that give all one mix of strata, and what a picture says of it.

    Plain curves could show the very difference that the strata explain away.
    """
    own = [group.strata for group in groups if group.strata is not None]
    if not own:
        return [None] * len(groups), ""
    names, codes = np.unique(np.concatenate(own), return_inverse=True)
    strata = np.split(codes, np.cumsum([len(rows) for rows in own[:-1]]))
    counts = [np.ones(len(one.times)) if one.counts is None else one.counts for one in groups]
    sizes = np.array([np.bincount(s, n, len(names)) for s, n in zip(strata, counts, strict=True)])
    shared = sizes.all(axis=0)
    if not shared.any():
        return [None] * len(groups), "No stratum holds every group, so the curves are not adjusted."
    factors = shared * sizes.sum(axis=0) / np.maximum(sizes, 1)
    weights = [n * factor[s] for n, factor, s in zip(counts, factors, strata, strict=True)]
    which = (
        "strata" if shared.all() else f"those that hold every group, {shared.sum():,} of the strata"
    )
    return [*weights], f"The curves are weighted to the same mix of {which}."


def _curves(
    flags: SampleFlags, start: float, group: Group, size: str, weights: np.ndarray | None
) -> "DrawnCurves":
    """A group's Kaplan–Meier curve, from the start on. A cell's failures are shown at its end."""
    from iorjax.plot._figures.curves import DrawnCurves

    failed = np.ones(len(group.times), bool) if group.event is None else group.event
    later = (group.times > start) & (weights is None or weights > 0)
    if group.entry is not None and not np.any(later & (group.entry <= start)):
        later[:] = False  # with nobody at risk at the start, it has no curve from there
    failures = thinned(np.unique(group.times[failed & later]), 1000)
    last = group.times.max(initial=start, where=later)
    ages = np.unique(np.r_[start, just_before(failures), failures, last].clip(start))
    shares = np.zeros(len(ages))
    if len(failures):
        exact: dict[str, Any] = {"ties": "keep", "after": None, "rounding": None, "step": None}
        if start or group.entry is not None:
            exact["start"] = start
        if weights is not None:
            exact |= {"weights": weights, "counts": None}
        sample = analysis.prepared(
            flags, group, library.NAMED["ior"], on_axis=True, few_failures=True, **exact
        )
        shares = sample.estimate().ecdf(ages)
    censored = thinned(np.unique(group.times[group.running & later]), 150)
    table = {"time": ages, "ecdf": shares}
    return DrawnCurves(printable(str(group.name)), size, table, failures, censored)


def _at_risk(group: Group, age: float) -> int:
    """How many of a group's units have entered by an age, and have not left before it."""
    there = group.times >= age
    if group.entry is not None:
        there &= group.entry <= age
    return int(there.sum() if group.counts is None else group.counts[there].sum())


def draw(
    data: Loaded,
    groups: list[Group],
    found: "Comparison",
    incidences: list[Standardised],
    verdict: str,
    notes: list[str],
) -> None:
    from iorjax.plot._figures.curves import comparison_panel
    from iorjax.plot._figures.lives import incidence_panels

    start = float(found.start)
    caption = data.caption(by_group=True)
    if start:
        caption += f", given survival to age {start:g}"
    weights, adjustment = _balanced(groups)
    sizes = map(analysis.size_in_words, groups, found.n.tolist(), found.n_failures.tolist())
    curves = list(map(partial(_curves, data.flags, start), groups, sizes, weights))
    panel = comparison_panel(
        [remark for remark in (verdict, caption, adjustment) if remark],
        curves,
        at_risk=[partial(_at_risk, group) for group in groups],
        noun=noun_of(groups[0]),
        up_to=float(found.up_to),
    )
    leading = []
    if data.contents.other_causes:
        panel = panel._replace(question="Which would last longer without the other causes?")
    if incidences:
        curves = [
            one._replace(table=one.table | {"incidence": curve.cdf(one.table["time"])})
            for one, curve in zip(curves, incidences, strict=True)
        ]
        remarks = [caption, *data.about_causes()]
        if data.flags.reading.strata:
            remarks.append("Each curve is an average over the same mix of strata.")
        leading = incidence_panels(data.cause, remarks, curves, level="")
    analysis.draw(data, [panel], notes, leading)
