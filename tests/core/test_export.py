"""Every core function lowers for a GPU and a TPU, with nothing in it that would starve one."""

import math
import re

import jax
import jax.numpy as jnp
import pytest

import iorjax
from iorjax import distributions

N = 3001


def estimates(key, x):
    raw = iorjax.fit(x, event=x > 0.1)
    return [(e.cdf(x[0]), e.pdf(x[0]), e.ppf(0.5), e.sample(key, 3)) for e in (raw, raw.smooth())]


def laws(key, x):
    kinds = [getattr(distributions, name) for name in distributions.__all__]
    made = [kind(*[x[0, 0]] * len(kind.__dataclass_fields__)) for kind in kinds]
    return [(law.cdf(x), law.odds_rate(x), law.sample(key, 3)) for law in made]


CALLS = {
    "ttt": lambda key, x: iorjax.ttt(x),
    "concave_majorant": lambda key, x: iorjax.concave_majorant(x, x),
    "convex_minorant": lambda key, x: iorjax.convex_minorant(x, x),
    "isotonic_regression": lambda key, x: iorjax.isotonic_regression(x),
    "kt_statistic": lambda key, x: jax.vmap(jax.value_and_grad(iorjax.kt_statistic))(x),
    "ks_statistic": lambda key, x: iorjax.ks_statistic(x, norm=2, against="unconstrained"),
    "multiscale_statistic": lambda key, x: jax.vmap(jax.grad(iorjax.multiscale_statistic))(x),
    "spread_ties": lambda key, x: iorjax.spread_ties(x),
    "null_distribution": lambda key, x: iorjax.null_distribution(key, N, family=iorjax.Family(8.0)),
    "pvalue": lambda key, x: iorjax.pvalue(x, x[0]),
    "critical_value": lambda key, x: iorjax.critical_value(x, 0.1),
    "ior_test": lambda key, x: iorjax.ior_test(key, x, statistic="multiscale", entry=x / 2),
    "family_test": lambda key, x: iorjax.family_test(key, x, "dhr", event=x > 0.1, trim=2),
    "fit": estimates,
    "confidence_band": lambda key, x: iorjax.confidence_band(key, x, event=x > 0.1).hazard(x[0]),
    "power": lambda key, x: iorjax.power(key, distributions.Weibull(x[:, 0]), N),
    "mse_ratio": lambda key, x: iorjax.mse_ratio(key, distributions.Weibull(2.0), N, 0.5),
    "distributions": laws,
}


def test_the_list_is_complete():
    assert set(CALLS) == {name for name in iorjax.__all__ if name.islower()}


def lowered(call, key, platform):
    exported = jax.export.export(jax.jit(call), platforms=[platform])(key, jnp.ones((2, N)))
    # From JAX 0.12, cumsum is a GPU's native associative scan. The module also carries a loop that
    # defines it, for compilers that lack one.
    functions = exported.mlir_module().split("func.func ")
    return "".join(text for text in functions if not text.startswith("private @chlo.scan"))


def scalar_steps(text):
    """Writes of a small part of an array, which mark the CPU's loops over observations."""
    writes = re.findall(r"dynamic_update_slice .*?: \(tensor<(\w+)>, tensor<(\w+)>", text)
    sizes = [[math.prod(map(int, shape.split("x")[:-1])) for shape in pair] for pair in writes]
    return [(whole, part) for whole, part in sizes if whole > 100 * part]


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
@pytest.mark.usual("kt_statistic", "null_distribution")
def test_lowering(key, call, platform):
    text = lowered(call, key, platform)
    assert "callback" not in text
    assert "f64" not in text
    assert not scalar_steps(text)


def test_the_check_sees_the_cpus_loops(key):
    assert scalar_steps(lowered(CALLS["isotonic_regression"], key, "cpu"))
    assert scalar_steps(lowered(CALLS["ttt"], key, "cpu"))
