"""Counts, late entry, and the notes on what data hide."""

import pickle
import tracemalloc

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.duration.survfunc import SurvfuncRight

import iorjax
import iorjax.numpy as ior
from tests.helpers import extra
from tests.oracle import FAMILIES, Oracle


def late_sample(rng, n=40):
    entry = np.where(rng.random(n) < 0.6, 0, rng.random(n))
    return entry + rng.weibull(0.8, n), rng.random(n) < 0.8, entry


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ((), {"trim": 4}),
        (("event",), {"trim": 3, "origin": "min"}),
        (("event", "entry"), {"family": "dhr"}),
    ],
    ids=str,
)
@pytest.mark.extra
def test_counts_give_the_results_of_the_expanded_sample(rng, columns, options):
    x, event, entry = late_sample(rng, 25)
    given = {"x": np.ceil(10 * x), "event": event, "entry": np.floor(10 * entry)}
    given, counts = {k: given[k] for k in ("x", *columns)}, rng.integers(0, 6, 25)
    given["x"][np.argmax(counts == 0)] = np.nan

    def results(**sample):
        sample = {"family": "ior"} | sample | options
        tests = [ior.family_test(**sample, statistic=k, rng=0) for k in ("ks", "multiscale")]
        estimate = ior.fit(**sample, method="paper")
        sizes = [(t.n, t.n_failures, t.n_missing, t.start, *t) for t in tests]
        curves = estimate.knots, estimate.probabilities, estimate.cdf(np.arange(30))
        return *curves, sizes, ior.ttt(**sample), tests[0].null_distribution

    expanded = {name: np.repeat(values, counts) for name, values in given.items()}
    for found, expected in zip(results(**given, counts=counts), results(**expanded), strict=True):
        assert_allclose(found, expected, rtol=1e-10)
    assert_array_equal(ior.spread_ties(**given, counts=counts), ior.spread_ties(**expanded))


def test_a_batch_may_have_counts_of_its_own(rng):
    x, counts = rng.exponential(size=(8, 3)), rng.integers(0, 4, (8, 3))
    expected = [ior.ks_statistic(np.repeat(a, k)) for a, k in zip(x.T, counts.T, strict=True)]
    assert_allclose(ior.ks_statistic(x, counts=counts), expected)


@pytest.mark.extra
def test_a_billion_survivors_cost_little_and_stay_accurate():
    def run(units):
        sample = {
            "x": [10, 11, 50, 90, 90],
            "event": [1, 1, 1, 1, 0],
            "counts": [1, 1, 1, 1, units - 4],
        }
        tests = [
            ior.family_test(**sample, family="ihr", statistic=k, rng=0)
            for k in ("kt", "ks", "multiscale")
        ]
        estimate = ior.fit(**sample, family="ihr")
        return [*(t.pvalue for t in tests), *(units * f(60) for f in (estimate.cdf, estimate.ecdf))]

    many = run(10**5)
    tracemalloc.start()
    assert_allclose(run(10**9), many, rtol=2e-3)
    assert tracemalloc.get_traced_memory()[1] < 10**7
    tracemalloc.stop()
    assert many[4] == pytest.approx(3)
    assert many[0] < 0.9


def test_the_worked_example_of_late_entry():
    sample = {"x": [3, 5, 8, 12, 17], "event": [1, 1, 0, 1, 1], "entry": [0, 0, 2, 5, 0]}
    rises = np.array([1, 3 / 4, 1 / 2, 1 / 4]) ** 2 * [2.5, 2, 8.5, 5]
    for layer in (iorjax, ior):
        assert_allclose(layer.ttt(**sample)[:5], np.r_[0, rises.cumsum()], rtol=1e-6)


@pytest.mark.parametrize("family", ["ior", *extra("dhr")])
@pytest.mark.extra
def test_late_entry_against_the_definition(rng, x64, family):
    x, event, entry = map(np.array, zip(*(late_sample(rng) for _ in range(4)), strict=True))
    oracles = [
        Oracle(a, e, 0, *FAMILIES[family], entry=b) for a, e, b in zip(x, event, entry, strict=True)
    ]
    expected = [(o.kt(), o.ks(), o.multiscale(), o.cdf(0.7)) for o in oracles]
    for layer, axis in ((iorjax, {}), (ior, {"axis": 1})):
        options = {"event": event, "entry": entry, "start": 0, "family": family} | axis
        found = [getattr(layer, f"{k}_statistic")(x, **options) for k in ("kt", "ks", "multiscale")]
        assert_allclose(
            np.transpose([*found, layer.fit(x, **options).cdf(0.7)]), expected, atol=1e-9
        )


@pytest.mark.extra
def test_the_product_limit_curve_is_statsmodels(rng, x64):
    entry = np.floor(20 * rng.random(200))
    x, event = entry + np.ceil(10 * rng.weibull(1.5, 200)), rng.random(200) < 0.8
    estimate = ior.fit(x, event=event, entry=entry, method="paper")
    at_risk = [np.sum((entry <= t) & (x > t)) for t in range(60)]
    assert estimate.start == np.sort(entry)[min(120, 3 * max(at_risk) // 2) - 1] > 0
    assert (
        f"leaves out {np.sum(event & (x <= estimate.start))} earlier failures" in estimate.notes[0]
    )

    later = x > estimate.start
    peer = SurvfuncRight(x[later], event[later], entry=entry[later])
    core = jax.jit(lambda *a: iorjax.fit(a[0], event=a[1], entry=a[2]))(x, event, entry)
    for found in (estimate, core, pickle.loads(pickle.dumps(estimate))):
        assert found.start == estimate.start
        assert_allclose(found.ecdf(peer.surv_times), 1 - peer.surv_prob, atol=1e-12)
        assert_allclose(found.ppf(found.cdf(estimate.start + 3.5)), estimate.start + 3.5)


@pytest.mark.extra
def test_a_start_is_the_excesses_over_it(rng, key):
    x = rng.weibull(0.6, 60)
    expected = ior.ior_test(x[x > 0.2] - 0.2, statistic="multiscale", rng=0)
    found = ior.ior_test(x, start=0.2, statistic="multiscale", rng=0)
    assert (found.n, found.start, found.pvalue) == (expected.n, 0.2, expected.pvalue)
    core = iorjax.ior_test(key, x, start=0.2, statistic="multiscale")
    statistic, _, _ = core
    assert_allclose([statistic, core.start], [expected.statistic, 0.2], rtol=1e-4)


def test_a_gap_stops_the_analysis_and_fleeting_units_are_counted():
    x, entry = [1, 2, 3, 4, 11, 12, 0.3, 7], [0, 0, 0, 0, 10, 10, 0.1 + 0.2, 7]
    result = ior.ior_test(x, entry=entry, rng=0)
    assert (result.n, result.statistic) == (4, ior.kt_statistic([1, 2, 3, 4]))
    assert "2 units whose entry and exit" in result.notes[0]
    assert "stops at age 4" in result.notes[1]
    assert "2 later failures" in result.notes[1]
    assert ior.fit(x, entry=entry, start=10).ecdf(11) == 0.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"counts": [1, -1, 1]}, r"row 1 .* of counts is -1"),
        ({"counts": [1, 1, 2.5]}, r"row 2 .* of counts is 2.5"),
        ({"counts": [1, None, 1], "nan_policy": "omit"}, "row 1 .* is missing"),
        ({"counts": [1, 10**7, 1]}, "row 1 .* 10,000,000 failures"),
        ({"counts": [1, 1, 10**9], "event": [1, 1, 0]}, "row 2 .* 1,000,000,000 units"),
        ({"counts": [0, 0, 0]}, "too few"),
        ({"entry": [0, 2.5, 0]}, "row 1 .* after that unit's exit at 2"),
        ({"entry": [0, -1, 0]}, "negative"),
        ({"entry": [0, 1, 0], "origin": "min"}, "cannot go with"),
        ({"entry": np.array([0, 1, 0], "m8[s]")}, "durations"),
        ({"start": 2.5}, "too few failures.*before the start"),
        ({"start": 0.5, "entry": [0.75, 0.75, 0.75]}, "nobody was at risk"),
        ({"start": -1}, "before the origin"),
        ({"start": [1, 2]}, "one finite number"),
    ],
)
def test_errors_name_the_cause(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ior.fit([1, 2, 3], **options)


def test_an_empty_sample_spoils_no_other():
    x = np.array([[1, 10, 11, 12], [np.nan] * 4])
    result = ior.ior_test(x, axis=1, nan_policy="omit", rng=0)
    assert_allclose(result.statistic, [65 / 388, np.nan])
    assert np.isnan(result.pvalue).tolist() == [False, True]


def test_a_detection_limit_gets_a_note_and_float32_clusters_are_refused(rng):
    life, start = rng.exponential(size=200), rng.uniform(100, 1000, 200)
    floored = ior.ior_test(np.maximum(life, 0.357), rng=0)
    assert "detection limit" in repr(floored).replace("\n       ", "")
    assert ior.fit(np.maximum(life, 0.357)).smooth().notes == floored.notes
    life = np.ceil(10 * life) / 10
    parted = np.float32(start + life) - np.float32(start)
    for function in (ior.ior_test, ior.tail_index_bound, ior.confidence_band):
        with pytest.raises(ValueError, match=r"tight clusters.*float32.*ties='keep'"):
            function(parted, rng=0)
    assert ior.ior_test(parted, ties="keep", rng=0).statistic == pytest.approx(
        ior.kt_statistic(parted)
    )
    assert ior.ior_test((start + life) - start, rng=0).notes == ()


@pytest.mark.parametrize("n", [15, 100, 1000])
@pytest.mark.usual("15")
def test_clean_data_get_no_note(rng, n):
    x = np.vstack([rng.pareto(1, (100, n)), *(rng.weibull(a, (100, n)) for a in (0.7, 1, 3))])
    for data in (x, np.ceil(50 * x)):
        assert ior.ior_test(data, axis=1, n_resamples=9, rng=0).notes == ()
    for name in ("coal", "genfan", "aircondit7"):
        data = iorjax.datasets.load(name)
        assert ior.ior_test(data.times, event=data.event, rng=0).notes == ()
