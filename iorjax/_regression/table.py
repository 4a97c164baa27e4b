"""Wald's intervals and p-values, and the table in which either layer prints them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jax.scipy import special as jax_special

from iorjax._choices import ModelName
from iorjax._types import namespace

_TITLES = {
    "odds": ("Proportional odds", "odds ratio"),
    "hazards": ("Proportional hazards", "hazard ratio"),
    None: ("Proportional generalised odds", "ratio"),
}


class Wald(NamedTuple):
    """Each coefficient with its standard error, interval and two-sided p-value."""

    coefficients: Any
    stderr: Any
    low: Any
    high: Any
    pvalue: Any

    @staticmethod
    def of(
        coefficients: Any, covariance: Any, confidence: Any, special: Any = jax_special
    ) -> "Wald":
        """`special` is JAX's or SciPy's module of that name."""
        xp = namespace(coefficients)
        stderr = xp.sqrt(xp.diagonal(covariance, axis1=-2, axis2=-1))
        margin = -special.ndtri(xp.asarray((1 - confidence) / 2, stderr.dtype)) * stderr
        pvalue = 2 * special.ndtr(-abs(coefficients / stderr))
        return Wald(coefficients, stderr, coefficients - margin, coefficients + margin, pvalue)


def ratio_texts(*logarithms: float) -> list[str]:
    """A ratio and its bounds, with enough digits to tell the furthest of them from 1."""
    furthest = np.fmax.reduce(np.abs(logarithms), initial=1e-12)
    digits = 3 + max(0, -int(np.floor(np.log10(min(furthest, 1)))) - 1)
    with np.errstate(over="ignore"):
        return [f"{ratio:#.{digits}g}".rstrip(".") for ratio in np.exp(logarithms)]


def title_of(model: ModelName | None) -> str:
    """What a regression is called."""
    return f"{_TITLES[model][0]} regression"


def ratio_name(model: ModelName | None) -> str:
    """What the exponential of a coefficient is called."""
    return _TITLES[model][1]


def table_of(names: Sequence[str], wald: Wald, model: ModelName | None, confidence: float) -> str:
    """One sample's coefficients, a line for each."""
    interval = f"{100 * confidence:.6g}% interval"
    rows = [("", "coefficient", "stderr", ratio_name(model), interval, "p")]
    for name, *values in zip(names, *map(np.asarray, wald), strict=True):
        estimate, stderr, low, high, pvalue = map(float, values)
        ratio, least, most = ratio_texts(estimate, low, high)
        p = "<1e-30" if pvalue < 1e-30 else f"{pvalue:.2g}"
        rows.append((name, f"{estimate:.4g}", f"{stderr:.3g}", ratio, f"{least} to {most}", p))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
        for name, *cells in rows
    ]
    return "\n".join(f"  {line}" for line in lines)
