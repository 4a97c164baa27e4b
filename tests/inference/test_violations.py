import numpy as np
import pytest

import iorjax.numpy as ior
from tests.helpers import margin


def spliced(rng, n):
    """LL(1) whose odds rate drops to a fifth at time 2, and nowhere else."""
    odds = rng.pareto(1, n)
    return np.where(odds < 2, odds, 2 + 5 * (odds - 2))


@pytest.mark.parametrize("step", [0, 0.25])
@pytest.mark.parametrize("name", ["multiscale", "omnibus"])
@pytest.mark.usual("multiscale-0.25", "omnibus-0")
def test_every_range_holds_the_one_departure(rng, step, name):
    runs = []
    for _ in range(150):
        x = spliced(rng, 250)
        x = np.ceil(x / step) * step if step else x
        runs.append(ior.violations(x, significance=0.1, statistic=name, n_resamples=999, rng=rng))
    for run in runs:
        assert bool(len(run.intervals)) == (run.pvalue <= 0.1)
        assert (np.diff(run.intervals, axis=0) > 0).all()
    assert np.mean([len(run.intervals) > 0 for run in runs]) > 0.8
    wrong = [((run.intervals[:, 0] >= 2) | (run.intervals[:, 1] <= 2)).any() for run in runs]
    assert np.mean(wrong) < 0.1 + margin(0.1, 150) / 2


def test_ranges_lie_on_the_datas_axis(rng):
    x = spliced(rng, 250) + 1e-3
    plain, moved = ior.violations(x, rng=0), ior.violations(x + 100, origin=100, rng=0)
    assert np.isin(plain.intervals, [0, *x]).all()
    np.testing.assert_allclose(moved.intervals, plain.intervals + 100)
    assert plain.pvalue == ior.ior_test(x, statistic="multiscale", rng=0).pvalue
    assert "the odds rate falls somewhere between" in repr(plain)
    assert ior.violations(np.arange(1, 30), rng=0).intervals.shape == (0, 2)


def test_what_would_read_as_a_pass_is_refused():
    with pytest.raises(ValueError, match="missing"):
        ior.violations([1, 2, 3, 4, np.nan], nan_policy="propagate")
    with pytest.raises(ValueError, match="never reject"):
        ior.violations(range(9), n_resamples=9)
    with pytest.raises(ValueError, match="one sample"):
        ior.violations(np.arange(18).reshape(9, 2))
