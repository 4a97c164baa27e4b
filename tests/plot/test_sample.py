import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import iorjax.numpy as ior
from iorjax import datasets, plot

CURVES = [plot.cdf, plot.odds_rate, plot.hazard, plot.density]
LATE = {"x": [3, 5, 8, 12, 17], "event": [1, 1, 0, 1, 1], "entry": [0, 0, 2, 5, 0]}


@pytest.mark.parametrize("family", ["ior", "dhr"])
def test_the_gaps_drawn_are_the_tests_statistics(ax, line, family):
    x = datasets.load("coal").times
    spread = ior.spread_ties(x, family=family)
    gap = line(plot.ttt(x, family=family, ax=ax), "KT")
    assert np.ptp(gap[:, 0]) == pytest.approx(ior.kt_statistic(spread, family=family))
    hull = line(ax, "con")
    assert np.isclose(np.interp(gap[:, 0], *hull.T), gap[:, 1]).any()
    gap = line(plot.cdf(x, family=family, ax=Figure().subplots()), "KS")
    assert np.ptp(gap[:, 1]) == pytest.approx(ior.ks_statistic(spread, family=family))


@pytest.mark.extra
def test_under_censoring_the_bar_is_the_largest_gap_and_as_tall_as_its_label(rng, line, labels):
    names = set()
    for _ in range(20):
        x, event = np.sort(rng.weibull(3, 8)), np.r_[True, True, rng.random(6) < 0.7]
        ax = plot.cdf(x, event=event, ax=Figure().subplots())
        name, value = labels(ax)[-1].split(" = ")
        height = np.ptp(line(ax, name)[:, 1])
        assert height == pytest.approx(float(value), rel=0.005)
        estimate, t = ior.fit(x, event=event), np.r_[x, x - 1e-10, np.linspace(0, x[-1], 99)]
        assert height == pytest.approx(np.abs(estimate.cdf(t) - estimate.ecdf(t)).max(), abs=1e-6)
        assert (name == "KS") == np.isclose(height, ior.ks_statistic(x, event=event))
        names.add(name)
    assert names == {"KS", "largest gap"}


@pytest.mark.parametrize("draw", [plot.ttt, *CURVES])
def test_labels_say_when_ties_are_spread(labels, draw):
    def said(x, **options):
        return "ties spread" in " ".join(labels(draw(x, ax=Figure().subplots(), **options)))

    assert said([1, 2, 2, 2, 5, 9])
    assert not said([1, 2, 2, 2, 5, 9], ties="keep")
    assert not said([1, 2, 3, 4, 5, 9])


def test_a_transform_names_its_family(ax, labels):
    assert "transform for IHR" in labels(plot.ttt([1, 2, 4], family="ihr", ax=ax))


def test_late_entry_and_censoring_marks(ax, line):
    plot.cdf(**LATE, ax=ax)
    assert np.interp(13, *line(ax, "Kaplan–Meier").T) == pytest.approx(0.75)
    assert_allclose(line(ax, "censored"), [[8, 0.5]])
    ax.clear()
    t, cdf = line(plot.cdf(**LATE, start=4, ax=ax), "IOR estimate").T
    assert (t[0], t[-1], ax.get_legend().get_title().get_text()) == (4, 17, "given survival to 4")
    assert_allclose(cdf, ior.fit(**LATE, start=4).cdf(t), atol=1e-9)


@pytest.mark.parametrize("draw", [plot.ttt, *CURVES])
def test_counts_draw_the_expanded_sample(draw):
    x, event, counts = [1, 2, 4, 7, 9], [1, 1, 0, 1, 0], [2, 1, 3, 4, 50]
    short = draw(x, event=event, counts=counts, ax=Figure().subplots())
    long = draw(np.repeat(x, counts), event=np.repeat(event, counts), ax=Figure().subplots())
    for ours, theirs in zip(short.lines, long.lines, strict=True):
        assert_allclose(ours.get_xydata(), theirs.get_xydata(), atol=1e-9)


@pytest.mark.parametrize("draw", CURVES)
def test_heavy_tails_go_on_a_logarithmic_axis(rng, draw):
    heavy, light = rng.pareto(1, 200), rng.weibull(2, 200)
    for x, asked, scale in ((heavy, None, "log"), (light, None, "linear"), (light, "log", "log")):
        ax = draw(x, xscale=asked)
        ax.figure.canvas.draw()
        assert (ax.get_xscale(), ax.get_xlabel()) == (scale, "time")
        pyplot.close(ax.figure)


def test_violations_are_shaded(ax, rng, labels):
    def spans(ax):
        corners = (p.get_path().transformed(p.get_patch_transform()).vertices for p in ax.patches)
        return [[points[:, 0].min(), points[:, 0].max()] for points in corners]

    x = np.r_[rng.uniform(5, 6, 40), rng.uniform(20, 30, 40)]
    found = ior.violations(x, n_resamples=999, rng=0)
    assert len(found.intervals)
    assert_allclose(spans(plot.hazard(x, violations=found, ax=ax)), found.intervals)
    assert "odds rate falls\nsomewhere in each range" in labels(ax)
    shares = spans(plot.ttt(x, violations=[found], ax=Figure().subplots()))
    assert_allclose(shares, ior.fit(x).ecdf(found.intervals))


@pytest.mark.parametrize("method", ["cdf", "hazard", "odds_rate"])
def test_a_band_is_shaded(ax, rng, labels, method):
    x = rng.weibull(2, 60)
    band = ior.confidence_band(x, n_resamples=999, rng=0)
    getattr(plot, method)(x, band=band, ax=ax)
    t, drawn = ax.collections[0].get_paths()[0].vertices.T
    low, high = np.clip(getattr(band, method)(t), *ax.get_ylim())
    assert (np.isclose(drawn, low) | np.isclose(drawn, high)).all()
    assert 0.3 < np.isclose(drawn, high).mean() < 0.7
    assert "95% band, assuming IOR" in labels(ax)


def test_a_band_that_cannot_be_drawn(ax, rng, labels):
    x = np.r_[rng.uniform(0, 1, 60), rng.uniform(200, 300, 60)]
    band = ior.confidence_band(x, n_resamples=999, rng=0)
    assert "no 95% band: IOR does not fit" in labels(plot.cdf(x, band=band, ax=ax))
    assert not ax.collections
    with pytest.raises(ValueError, match="not the density"):
        plot.density(x, band=band, ax=ax)
    with pytest.raises(ValueError, match="same entry and start"):
        plot.cdf(x, band=band, start=0.5, ax=ax)


def test_a_plot_takes_one_sample():
    with pytest.raises(ValueError, match="one sample"):
        plot.ttt([[1, 2], [3, 4]])


def test_inspections_are_drawn_as_they_are_estimated():
    x, counts = np.array([2.0, 3, 4, 4]), [5, 4, 3, 8]
    for after, label in (([0, 2, 3, 4], "spread over intervals"), ([0, 1, 2, 4], "Turnbull")):
        data = {"after": after, "event": [1, 1, 1, 0], "counts": counts}
        steps, _, curve = plot.cdf(x, **data).lines[:3]
        assert label in steps.get_label()
        assert_allclose(curve.get_ydata(), ior.fit(x, **data).cdf(curve.get_xdata()))
    with pytest.raises(ValueError, match="overlap"):
        plot.ttt(x, **data)
