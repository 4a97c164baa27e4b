"""What a type checker must accept and reject. `test_types.py` gives this to mypy; nothing runs it.

Each `type: ignore` names an error that must be reported, since an unused one is an error too.
"""

from typing import assert_type

import jax
import numpy as np

import iorjax
import iorjax.numpy as ior


def spread(x: jax.Array) -> jax.Array:
    return x.std() / x.mean()


def numpy_layer(x: np.ndarray) -> None:
    law = ior.distributions.Weibull(2.0)
    assert_type(ior.ior_test(x).pvalue, np.ndarray)
    assert_type(ior.ior_test(x, statistic=("kt", "ks"))["kt"].pvalue, np.ndarray)
    assert_type(ior.family_test([1, 2], "dhr", statistic=spread, rng=0), ior.TestResult)
    assert_type(ior.family_test(x, ior.Family(0.5), statistic=["kt"]), dict[str, ior.TestResult])
    assert_type(ior.null_distribution(20).kt, np.ndarray)
    assert_type(ior.null_distribution(20, statistic="omnibus"), np.ndarray)
    assert_type(ior.power(law, 20).ks_stderr, np.ndarray)
    assert_type(ior.power(law, 20, statistic=("kt", spread))["spread"].power, np.ndarray)
    assert_type(ior.simulate(law, 20, statistic=iorjax.classical.bickel_doksum).pvalue, np.ndarray)
    assert_type(ior.power(law, 20, statistic={"a": "kt", "b": spread})["a"].power, np.ndarray)
    assert_type(ior.sample_size(law, 0.9), int)
    assert_type(ior.fit(x, origin="min").smooth(kernel="biweight").cdf(1), np.ndarray)
    assert_type(iorjax.numpy.confidence_band(x, family=None).ppf(0.1).low, np.ndarray)

    print(ior.ior_test(x).pvalu)  # type: ignore[attr-defined]
    print(ior.ior_test(x, statistic=("kt", "ks")).pvalue)  # type: ignore[attr-defined]
    ior.ior_test(x, ties="sprad")  # type: ignore[call-overload]
    ior.ior_test(x, statistic="omnibos")  # type: ignore[call-overload]
    ior.ior_test(x, resamples=99)  # type: ignore[call-overload]
    ior.fit(x, family="iro")  # type: ignore[call-overload]
    ior.fit(x, nan_policy="drop")  # type: ignore[call-overload]
    ior.fit(x, evnet=x)  # type: ignore[call-overload]
    ior.kt_statistic(x, against="ecdf")  # type: ignore[call-arg]
    ior.confidence_band(x, n_resamples=0.5)  # type: ignore[arg-type]


def core(key: jax.Array, x: jax.Array) -> None:
    law = iorjax.distributions.Weibull(2.0)
    assert_type(iorjax.ior_test(key, x).pvalue, jax.Array)
    assert_type(iorjax.ior_test(key, x, statistic=("kt", "ks"))["kt"].pvalue, jax.Array)
    assert_type(iorjax.family_test(key, x, "ihr", rounding="up"), iorjax.TestResult)
    assert_type(iorjax.null_distribution(key, 20, 99).ks, jax.Array)
    assert_type(iorjax.power(key, law, 20, statistic="ks").stderr, jax.Array)
    assert_type(iorjax.fit(x).ppf(0.5), jax.Array)

    print(iorjax.ior_test(key, x).pvalu)  # type: ignore[attr-defined]
    print(iorjax.ior_tset)  # type: ignore[attr-defined]
    iorjax.ior_test(key, x, ties="sprad")  # type: ignore[call-overload]
    iorjax.ks_statistic(x, against="cdf")  # type: ignore[arg-type]
    iorjax.ior_test(key, x, resamples=99)  # type: ignore[call-overload]
    iorjax.fit(x, evnet=x)  # type: ignore[call-overload]
    iorjax.kt_statistic(x, against="ecdf")  # type: ignore[call-arg]
    iorjax.ttt(x, event="failed")  # type: ignore[arg-type]
    iorjax.confidence_band(key, x, weights=x)  # type: ignore[arg-type]
    iorjax.log_likelihood(x, trim=1)  # type: ignore[call-overload]
