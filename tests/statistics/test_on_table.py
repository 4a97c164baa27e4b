"""A user's function of the life table, and the classical tests that are written as such."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal

import iorjax
import iorjax.numpy as ior
from benchmarks.together import Design, draw
from iorjax import classical, datasets
from iorjax._statistics.on_table import OfTable, RiseTable
from tests.helpers import extra, margin, temporary_bytes

THREE = (classical.cumulative_ttt, classical.proschan_pyke, classical.bickel_doksum)


@iorjax.on_table
def moran(table):
    real = table.at_risk > 0
    rises = jnp.where(real, table.rises * real.sum(dtype=table.rises.dtype), 1)
    return -jnp.log(rises).sum()


def test_the_classical_statistics_by_their_definitions(call, rng):
    x = np.sort(rng.weibull(1.5, 24))
    at_risk = np.arange(24, 0, -1)[:20]
    rises = (np.diff(x, prepend=0)[:20]) * at_risk
    rises /= rises.sum()
    expected = [
        np.cumsum(rises)[:-1].sum(),
        np.triu(rises[:, None] > rises).sum(),
        -rises @ np.log(np.cumsum(1 / at_risk)),
    ]
    for family, sign in [("dhr", 1), ("ihr", -1)]:
        found = call("family_test", x, family, statistic=THREE, trim=4, n_resamples=9)
        assert_allclose([sign * one.statistic for one in found.values()], expected, rtol=1e-5)


def test_proschans_printed_value(call):
    hours = datasets.load("aircondit7").times
    options = {"statistic": classical.proschan_pyke, "ties": "keep", "n_resamples": 9}
    assert call("family_test", hours, "dhr", **options).statistic == 134.5


@pytest.mark.usual("cpu")
def test_the_nulls_are_irwin_and_halls_and_kendalls(call, either_path):
    null = call("null_distribution", 10, 20_000, statistic=THREE[:2], family="dhr")
    assert scipy.stats.kstest(null["cumulative_ttt"], scipy.stats.irwinhall(9).cdf).pvalue > 1e-3
    chances = np.ones(1)
    for k in range(1, 11):  # the k-th value adds 0 to k − 1 inversions, each as likely
        chances = np.convolve(chances, np.full(k, 1 / k))
    found = np.mean(np.asarray(null["proschan_pyke"])[:, None] <= np.arange(46), axis=0)
    assert np.abs(found - np.cumsum(chances)).max() < 1.95 / 20_000**0.5


@pytest.mark.parametrize("rows", [700, *extra(256, 257, 1500)])
def test_inversions_of_long_tables_with_ties_and_padding(rng, rows, either_path):
    whole = rng.integers(0, 90, (3, rows)).astype(np.float32)
    signs = np.sign(whole[:, :, None] - whole[:, None])
    expected = np.triu((signs + 1) / 2, 1).sum(axis=(1, 2))
    rises = whole * (1 + rng.integers(0, 2, rows) * 2.0**-23).astype(np.float32)  # still tied
    at_risk = np.pad(np.ones(rows, np.float32), (0, 100))
    count = jax.vmap(lambda rises: classical.proschan_pyke(RiseTable(rises, at_risk, False)))
    assert_array_equal(jax.jit(count)(np.pad(rises, ((0, 0), (0, 100)))), expected)


def test_a_long_table_is_the_same_program_at_each_call():
    first, second = (OfTable.of("pairs", classical.proschan_pyke, 700, "f4", False) for _ in "ab")
    assert first == second


@pytest.mark.extra
def test_no_classical_statistic_needs_quadratic_memory():
    for statistic in THREE:
        column = jnp.ones(20_000)
        needed = temporary_bytes(lambda a, f=statistic: f(RiseTable(a, a, False)), column)
        assert needed < 50 * column.nbytes


def test_the_function_sees_the_evened_table_with_its_closing_row():
    def part(function):
        return iorjax.on_table(lambda table: function(table) + 0 * table.rises[0])

    seen = {
        "total": part(lambda table: table.rises.sum()),
        "rows": part(lambda table: jnp.sum(table.at_risk > 0, dtype=table.rises.dtype)),
        "units": part(lambda table: table.at_risk[0]),
        "increasing": part(lambda table: float(table.increasing)),
    }
    # Five fail, and Kaplan and Meier's share failed is 0.7, so the evened sample has 7 units.
    x, event = [1, 2, 3, 4, 5, 6, 100, 100], [1, 1, 0, 1, 1, 1, 0, 0]
    results = ior.family_test(x, "dor", event=event, statistic=seen, n_resamples=9)
    assert_allclose([result.statistic for result in results.values()], [1, 6, 7, 0])


@pytest.mark.parametrize(
    "design",
    [
        Design("dhr", 100, "up", "direction", "exact ages", "cohorts", trim=3, counts=True),
        *extra(
            (Design("ior", 100, censoring="exact ages"),), (Design("ihr", 100, entry="cohorts"),)
        ),
    ],
    ids=str,
)
def test_the_level_holds_for_data_of_every_kind(rng, design):
    data = draw(design, 400, rng)
    results = ior.family_test(**data, statistic=(*THREE, "trend"), n_resamples=199, rng=0)
    for result in results.values():
        assert np.mean(result.pvalue <= 0.1) < 0.1 + margin(0.1, 400, 199)
        if design.record == "exact":
            assert np.mean(result.pvalue <= 0.5) > 0.5 - margin(0.5, 400, 199)


@pytest.mark.extra
def test_logarithms_of_rises_survive_float32(call):
    options = {"statistic": moran, "n_resamples": 1000, "null_resamples": 4000, "dtype": "float32"}
    rate = call("power", iorjax.distributions.LogLogistic([1.0, 0.6]), 2000, **options).power
    assert abs(rate[0] - 0.05) < margin(0.05, 1000, 4000)
    assert rate[1] > 0.9


def test_a_function_that_underflows_gets_float64_or_an_error(key):
    product = iorjax.on_table(lambda table: jnp.prod(table.rises) ** (1 / 60))
    assert ior.null_distribution(60, 99, statistic=product).dtype == np.float64
    with pytest.raises(ValueError, match="other values in float32"):
        iorjax.null_distribution(key, 60, 99, statistic=product)


@pytest.mark.extra
def test_a_nan_in_a_censored_study_is_not_taken_for_a_pass(key):
    partly = iorjax.on_table(lambda table: jnp.sqrt(table.rises[0] - 0.001))
    options = {"statistic": partly, "censoring": 1.0, "n_resamples": 64, "significance": 0.2}
    law = iorjax.distributions.Weibull(1.0)
    assert np.isnan(iorjax.power(key, law, 12, **options).power)
    with pytest.raises(ValueError, match="whose statistic is NaN"):
        ior.power(law, 12, **options)


@pytest.mark.extra
def test_a_sample_size_under_censoring():
    options = {"statistic": classical.bickel_doksum, "family": "dhr", "censoring": 1.0, "rng": 0}
    options |= {"n_resamples": 400, "significance": 0.1}
    law = iorjax.distributions.Weibull(2.0)
    n = ior.sample_size(law, 0.8, **options)
    assert ior.power(law, n - 1, **options).power < 0.8 <= ior.power(law, n, **options).power


def test_a_trimmed_table_has_no_padding_and_a_lone_zero_is_no_evidence():
    last = iorjax.on_table(lambda table: table.rises[-1])
    result = ior.family_test([1, 2, 4, 9], "ihr", trim=1, statistic=last, n_resamples=9)
    assert result.statistic == pytest.approx(4 / 11)
    assert ior.family_test([0, 3, 7, 12], "ihr", statistic=moran, rng=0).pvalue > 0.5


def test_a_statistic_can_be_sent_to_another_process():
    assert pickle.loads(pickle.dumps(THREE)) == THREE
    assert pickle.loads(pickle.dumps(iorjax.on_table(len))).__name__ == "len"


def test_a_dictionary_names_the_results(call):
    named = {"kt": lambda x: x[0] / x[-1], "b": lambda x: x[1] / x[-1], "a": "kt", "again": "kt"}
    null = call("null_distribution", 12, 99, statistic=named)
    assert list(null) == ["kt", "b", "a", "again"]
    assert (null["kt"] < null["b"]).all()
    assert_array_equal(null["a"], call("null_distribution", 12, 99, statistic="kt"))
    assert_array_equal(null["a"], null["again"])
    assert ior.ior_test([1, 2, 4], statistic={"mine": "ks"})["mine"].statistic_name == "mine"


@pytest.mark.parametrize(
    ("statistic", "message"),
    [
        ({}, "statistic is empty"),
        ({1: "kt"}, "must be strings"),
        ({"a": "kz"}, "statistic must be one of"),
        ((lambda x: x[0] / x[1], lambda x: x[0] / x[2]), "name them in a dictionary"),
        (iorjax.on_table(lambda table: table.rises), "one real number"),
        (iorjax.on_table(lambda table: np.max(np.asarray(table.rises))), "must be a JAX function"),
    ],
)
def test_slips_are_refused(call, statistic, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call("null_distribution", 12, 9, statistic=statistic)
