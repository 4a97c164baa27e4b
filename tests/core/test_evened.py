"""The evened table, and which tests read it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import iorjax
import iorjax.numpy as ior
from iorjax._runtime.driver import Driver
from tests import oracle
from tests.helpers import extra, margin

X, EVENT = [1, 2, 2.5, 3, 3.5, 4, 7, 9], [1, 1, 0, 0, 0, 1, 1, 0]
EVEN = np.cumsum([1.6, 1.97903785, 4.02963724, 4.45952668, 3.53553391])
QUICK = {"n_resamples": 99, "rng": 0}


def test_the_worked_example():
    assert_allclose(oracle.Oracle(X, EVENT).evened(), [[5, 4, 3, 2, 1], np.diff(EVEN, prepend=0)])
    assert ior.omnibus_statistic(X, event=EVENT) == pytest.approx(ior.omnibus_statistic(EVEN))


@pytest.mark.parametrize(("name", "trim"), [("ks", 1), *extra(("kt", 1), ("multiscale", 0))])
@pytest.mark.extra
def test_a_decreasing_family_is_tested_as_the_trimmed_sample(name, trim):
    found = ior.family_test(X, "dor", event=EVENT, statistic=name, **QUICK)
    expected = ior.family_test(EVEN, "dor", trim=trim, statistic=name, **QUICK)
    assert found.statistic == pytest.approx(expected.statistic)
    assert_allclose(found.null_distribution, expected.null_distribution, atol=1e-6)
    bare = getattr(ior, f"{name}_statistic")
    assert bare(X, event=EVENT, family="dor") != pytest.approx(found.statistic)
    assert ior.ior_test(X, event=EVENT, statistic=name, **QUICK).statistic == bare(X, event=EVENT)


@pytest.mark.parametrize(
    ("x", "event", "entry", "is_evened"),
    [
        ([1, 2, 2, 4, 7, 9], [1] * 6, None, False),  # complete
        ([1, 2, 2, 4, 7, 7, 7], [1] * 5 + [0] * 2, None, False),  # type II
        ([1, 1, 2, 4, 4, 7, 9], [1, 0, 1, 1, 0, 1, 1], None, False),  # progressive
        ([1, 1, 2, 2, 4, 7, 9], [1, 0, 1, 1, 1, 1, 1], None, True),  # but with tied failures
        ([1, 2, 3, 4, 7, 8, 8], [1] * 5 + [0] * 2, None, True),  # type I
        ([0.5, 1, 2, 4, 7, 9], [0] + [1] * 5, None, True),
        ([1, 2, 4, 7, 9, 12], [1] * 6, [0] * 6, False),
        ([1, 2, 4, 7, 9, 12], [1] * 6, [0, 0, 0, 0, 0, 2], True),
    ],
)
def test_a_table_whose_level_is_proved_is_left_alone(x, event, entry, is_evened):
    sample = oracle.Oracle(x, event, entry=entry)
    expected = oracle.omnibus(*(sample.evened() if is_evened else sample.rows()), 1, True)
    assert ior.omnibus_statistic(x, event=event, entry=entry) == pytest.approx(expected)


@pytest.mark.extra
def test_the_level_of_ks_under_random_censoring(rng):
    """With the numbers at risk held fixed, this design is rejected about 0.18 of the time."""
    life = rng.pareto(1, (3000, 100))
    limit = rng.exponential(0.1, life.shape)
    life, limit = (a[np.sum(life <= limit, axis=1) >= 4] for a in (life, limit))
    options = {"event": life <= limit, "axis": 1, "statistic": "ks", "n_resamples": 999, "rng": 0}
    pvalues = ior.family_test(np.minimum(life, limit), "dor", **options).pvalue
    assert np.mean(pvalues <= 0.1) < 0.11 + margin(0.1, 3000)


@pytest.mark.extra
def test_a_long_censored_null_is_that_of_a_trimmed_sample(rng, key, monkeypatch):
    life, limit = rng.pareto(1, (2, 6000))
    x, event = np.minimum(life, limit), life <= limit
    frames, run = [], Driver.run
    monkeypatch.setattr(
        Driver, "run", lambda s, job, *a: frames.append(job.frame) or run(s, job, *a)
    )
    host = ior.ior_test(x, event=event, statistic="omnibus", rng=0)
    assert [frame.design.column for frame in frames] == [None]
    core = iorjax.ior_test(key, x, event=event, statistic="omnibus")
    assert core.statistic == pytest.approx(host.statistic, abs=0.01)
    assert core.pvalue == pytest.approx(host.pvalue, abs=margin(0.5, 9999, 9999))
