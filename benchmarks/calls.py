"""A call of every core function, on a key and two samples."""

from collections.abc import Callable
from typing import Any

import jax
from jax import Array

import iorjax
from iorjax import distributions

Call = Callable[[Array, Array], Any]


def _estimates(key: Array, x: Array) -> list:
    raw = iorjax.fit(x, event=x > 0.1)
    return [(e.cdf(x[0]), e.pdf(x[0]), e.ppf(0.5), e.sample(key, 3)) for e in (raw, raw.smooth())]


def _laws(key: Array, x: Array) -> list:
    kinds = [getattr(distributions, name) for name in distributions.__all__]
    made = [kind(*[x[0, 0]] * len(kind.__dataclass_fields__)) for kind in kinds]
    return [(law.cdf(x), law.odds_rate(x), law.sample(key, 3)) for law in made]


CALLS: dict[str, Call] = {
    "ttt": lambda key, x: iorjax.ttt(x, weights=x),
    "concave_majorant": lambda key, x: iorjax.concave_majorant(x, x[::-1]).values,
    "convex_minorant": lambda key, x: iorjax.convex_minorant(x, x[::-1]).values,
    "isotonic_regression": lambda key, x: iorjax.isotonic_regression(x),
    "kt_statistic": lambda key, x: jax.vmap(jax.value_and_grad(iorjax.kt_statistic))(x),
    "ks_statistic": lambda key, x: iorjax.ks_statistic(x, norm=2, against="unconstrained"),
    "multiscale_statistic": lambda key, x: jax.vmap(jax.grad(iorjax.multiscale_statistic))(x),
    "omnibus_statistic": lambda key, x: jax.vmap(jax.grad(iorjax.omnibus_statistic))(x),
    "trend_statistic": lambda key, x: jax.vmap(jax.grad(iorjax.trend_statistic))(x),
    "on_table": lambda key, x: iorjax.ior_test(key, x[0], statistic=iorjax.classical.proschan_pyke),
    "spread_ties": lambda key, x: iorjax.spread_ties(x),
    "null_distribution": lambda key, x: iorjax.null_distribution(
        key, x.shape[1], family=iorjax.Family(2.0)
    ),
    "stages and stop_after": lambda key, x: iorjax.ior_test(key, x, stages=64, stop_after=5),
    "pvalue": lambda key, x: iorjax.pvalue(x, x[0]),
    "critical_value": lambda key, x: iorjax.critical_value(x, 0.1),
    "ior_test": lambda key, x: iorjax.ior_test(key, x, statistic="omnibus", entry=x / 2),
    "family_test": lambda key, x: iorjax.family_test(key, x, "dhr", event=x > 0.1, trim=2),
    "fit": _estimates,
    "fit, by likelihood": lambda key, x: iorjax.fit(x, after=x / 2).given(x[0, :2]).logpdf(1.0),
    "log_likelihood": lambda key, x: jax.vmap(
        jax.value_and_grad(lambda risk, x: iorjax.log_likelihood(x, log_risk=risk))
    )(x[::-1], x),
    "regress": lambda key, x: iorjax.regress(x, x[::-1, :, None], entry=x / 2).given(1.0).ppf(0.5),
    "concordance": lambda key, x: iorjax.concordance(x, x[::-1], strata=x > 1),
    "confidence_band": lambda key, x: iorjax.confidence_band(key, x, event=x > 0.1).cdf(x[0]),
    "cumulative_incidence": lambda key, x: iorjax.cumulative_incidence(
        x, event=x > 1, competing=x < 0.3, entry=x / 2
    ).bounds(x[0]),
    "compare": lambda key, x: iorjax.compare(key, x, x > x[:, ::-1], event=x > 0.1),
    "strata": lambda key, x: iorjax.compare(key, x, x > x[:, ::-1], strata=x[::-1] > 0.5),
    "power": lambda key, x: iorjax.power(key, distributions.Weibull(x[:, 0]), x.shape[1]),
    "simulate": lambda key, x: iorjax.simulate(key, distributions.Gamma(x[:, 0]), x.shape[1]),
    "mse_ratio": lambda key, x: iorjax.mse_ratio(key, distributions.Weibull(2.0), x.shape[1], 0.5),
    "distributions": _laws,
}
