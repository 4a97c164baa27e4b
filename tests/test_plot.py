import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import iorjax.numpy as ior
from iorjax import datasets, plot


@pytest.fixture
def ax():
    return Figure().subplots()


def line(ax, start):
    return next(line for line in ax.lines if line.get_label().startswith(start)).get_xydata()


@pytest.mark.parametrize("family", ["ior", "dhr"])
def test_the_gaps_drawn_are_the_tests_statistics(ax, family):
    x = datasets.load("coal").times
    gap = line(plot.ttt(x, family=family, ax=ax), "KT")
    assert np.ptp(gap[:, 0]) == pytest.approx(ior.family_test(x, family).statistic)
    hull = line(ax, "con")
    assert np.isclose(np.interp(gap[:, 0], *hull.T), gap[:, 1]).any()
    gap = line(plot.cdf(x, family=family, ax=Figure().subplots()), "KS")
    assert np.ptp(gap[:, 1]) == pytest.approx(ior.family_test(x, family, statistic="ks").statistic)


def test_a_ks_gap_at_the_last_failure_joins_the_left_limits(rng):
    checked = 0
    for _ in range(40):
        x, event = np.sort(rng.weibull(3, 8)), np.r_[True, rng.random(6) < 0.3, True]
        gap = line(plot.cdf(x, event=event, ax=Figure().subplots()), "KS")
        if gap[0, 0] == x[-1]:
            estimate, just_before = ior.fit(x, event=event), x[-1] * (1 - 1e-9)
            assert_allclose(gap[:, 1], [estimate.ecdf(just_before), estimate.cdf(just_before)])
            checked += 1
    assert checked > 5


@pytest.mark.parametrize("draw", [plot.cdf, plot.odds_rate, plot.hazard, plot.density])
def test_heavy_tails_go_on_a_logarithmic_axis(rng, draw):
    for x, scale in ((rng.pareto(1, 200), "log"), (rng.weibull(2, 200), "linear")):
        ax = draw(x)
        ax.figure.canvas.draw()
        assert ax.get_xscale() == scale
        assert ax.get_xlabel() == "time"
        assert ax.get_ylabel()
        pyplot.close(ax.figure)


def test_results(ax):
    result = ior.ior_test([1, 10, 11, 12], rng=0)
    assert line(plot.null(result, ax=ax), "observed")[0, 0] == result.statistic
    power = ior.Power(*np.array([[0.5, 0.1], [0.6, 0.2], [0.01, 0.01], [0.02, 0.02]]))
    assert_allclose(line(plot.power([1, 2], power, ax=ax), "KS"), [[1, 0.6], [2, 0.2]])
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(0.64)
    assert_allclose(line(plot.mse_ratio([0.5], [[0.9]], labels=["n"], ax=ax), "n"), [[0.5, 0.9]])
    with pytest.raises(ValueError, match="one length"):
        plot.power([1], power)
    with pytest.raises(ValueError, match="one sample"):
        plot.ttt([[1, 2], [3, 4]])
