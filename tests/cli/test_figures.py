import re
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import iorjax.numpy as ior
from iorjax import datasets
from iorjax.plot import _figures as figures

QUICK, FANS = "--resamples 999 --seed 0", datasets.load("genfan")


@pytest.fixture
def drawn(monkeypatch):
    """The figures that commands make."""
    made, new = [], figures.new_figure
    monkeypatch.setattr(figures, "new_figure", lambda *size: made.append(new(*size)) or made[-1])
    return made


def labels(ax):
    return " ".join(" ".join(text.get_text().split()) for text in ax.get_legend().get_texts())


def words(ax):
    return " ".join(" ".join(text.get_text().split()) for text in ax.texts)


def lines(ax, label):
    return [line.get_xydata() for line in ax.lines if line.get_label() == label]


def assert_fit_for_a_report(figure):
    """It fits a page, each title is a question, and no words cover a curve or each other."""
    figure.draw_without_rendering()
    assert figure.get_figwidth() <= 7.5
    assert figure.get_figheight() <= 5.5 * len(figure.axes)
    for ax in figure.axes:
        assert "?" in ax.get_title("left")
        for artist in (ax.get_legend(), *ax.texts):
            box = artist.get_window_extent()
            assert not box.overlaps(ax.bbox)
            assert figure.bbox.padded(1).count_contains(box.corners()) == 4
        for axis in (ax.xaxis, ax.yaxis):
            low, high = axis.get_view_interval()
            ticks = [tick for tick in axis.get_major_ticks() if low <= tick.get_loc() <= high]
            boxes = [tick.label1.get_window_extent() for tick in ticks]
            assert len(boxes) >= 2
            assert not any(a.overlaps(b) for a, b in pairwise(boxes))


def test_fit_shows_the_table_with_both_bounds_and_the_lives(command, drawn):
    line = f"fit --dataset genfan --confidence 0.9 --at 3300 {QUICK} --json"
    (row,) = command(f"{line} --plot out.png").json["rows"]
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")
    assert_fit_for_a_report(drawn[0])
    (ax,) = drawn[0].axes
    (estimate,) = lines(ax, "estimate if IOR holds")
    assert np.interp(3300, *estimate.T) == pytest.approx(row["cdf"], rel=1e-3)
    for shade, kind in zip(ax.collections, ("ecdf", "cdf"), strict=True):
        ages, shares = shade.get_paths()[0].vertices.T
        near = shares[abs(ages - 3300) < 15]
        assert_allclose(
            [near.min(), near.max()], [row[f"{kind}_low"], row[f"{kind}_high"]], rtol=0.02
        )
    marked = np.vstack(lines(ax, "observed life (B10: 10% failed)"))
    assert_allclose(marked, [[450, 0.01], [2080, 0.1]])
    assert re.search(r"B10: 2,080 observed at least [\d,]+ or [\d,]+ if IOR", words(ax))
    assert "70 units, 12 failures" in words(ax)


def test_a_rate_is_drawn_where_its_bounds_say_something(command, drawn):
    line = f"fit --dataset genfan --confidence 0.9 {QUICK} --plot out.svg --panels hazard weibull"
    assert command(line).status == 0
    assert_fit_for_a_report(drawn[0])
    rate, weibull = drawn[0].axes
    (curve,) = lines(rate, "estimate if IOR holds")
    ages = curve[~np.isnan(curve[:, 1]), 0]
    assert 0 < ages.min() < 3000 < ages.max() < 11_000
    bounds = rate.collections[0].get_paths()[0].vertices[:, 1]
    assert rate.get_ylim()[0] < bounds.min() < bounds.max() < rate.get_ylim()[1]
    assert (rate.get_yscale(), weibull.get_xscale()) == ("log", "log")
    last = lines(weibull, "observed")[0][-1]
    assert last[1] == pytest.approx(
        np.log(-np.log1p(-ior.fit(FANS.times, event=FANS.event).ecdf(last[0])))
    )


@pytest.mark.extra
def test_groups_lie_on_shared_axes(command, write, rng, drawn):
    times = np.r_[rng.weibull(3, 60), rng.pareto(0.3, 60), 1]
    write(g=["$a^$"] * 60 + ["_b"] * 60 + ["thin"], life_km=times)
    assert command(f"fit data.csv --by g --confidence 0.9 {QUICK} --plot out.png").status == 0
    assert command(f"test data.csv --by g {QUICK} --plot out.png").status == 0
    for figure in drawn:
        assert_fit_for_a_report(figure)
    (fit,), (test,) = (figure.axes for figure in drawn)
    assert (fit.get_xscale(), fit.get_xlabel()) == ("log", "life_km")
    assert (len(lines(fit, "observed")), len(lines(fit, "estimate if IOR holds"))) == (3, 2)
    assert "IOR does not fit _b" in words(fit)
    assert "_b: 60 units, 60 failures" in labels(fit)
    assert "_b (60 units, 60 failures). Yes: IOR is rejected" in labels(test)


def test_a_note_says_that_the_font_lacks_a_name(command, write):
    write(g=["東京"] * 3, t=[1, 2, 4])
    assert "font lacks" in command("fit data.csv --by g --plot out.png").err


def test_the_limit_on_groups(command, write):
    write(g=range(13), t=range(13))
    assert "at most 12 groups" in command("fit data.csv --by g --plot out.png").error


@pytest.mark.parametrize("name", ["test --family ihr", "classify"])
def test_a_falling_rate_is_shown_with_the_verdict(command, write, rng, drawn, name):
    life = rng.exponential(size=4000)
    write(t=np.where(life < 1, life, 1 + 10 * (life - 1)))  # the hazard drops from 1 to 0.1
    assert command(f"{name} data.csv {QUICK} --plot out.svg").status == 0
    assert_fit_for_a_report(drawn[0])
    (ax,) = drawn[0].axes
    rate, edges, _ = ax.patches[0].get_data()
    assert_allclose(rate[edges[1:] < 1.05], 1, rtol=0.25)
    assert_allclose(rate[edges[:-1] > 1], 0.1, rtol=0.25)
    assert any(bar[0, 0] < 1 < bar[1, 0] for bar in lines(ax, "it falls somewhere in here"))
    assert "p = 0.001" in words(ax)
    assert "4,000 units, 4,000 failures" in words(ax)


@pytest.mark.extra
def test_many_survivors_and_the_other_panels(command, write, drawn):
    write(t=[3, 8, 15, 40, 90, 200, 420, 900, 5000], e=[1] * 8 + [0], n=[1] * 8 + [10**5])
    line = f"test data.csv --event e --count n {QUICK} --panels rate ttt share null"
    assert "needs --plot" in command(line).error
    assert command(f"{line} --plot out.pdf").status == 0
    assert_fit_for_a_report(drawn[0])
    rate, transform, _, null = drawn[0].axes
    assert rate.patches[0].get_data().edges[-1] == 5000
    assert "transform for IOR" in labels(transform)
    assert "omnibus" in null.get_xlabel()


def test_power_curves_are_the_tables(command, drawn):
    line = "power weibull -a 0.7 0.4 0.5 -n 50 100 --statistic multiscale --resamples 500"
    rows = command(f"{line} --null-resamples 999 --json --plot out.pdf").json["rows"]
    curves = {line.get_label(): line.get_xydata().tolist() for line in drawn[0].axes[0].lines}
    expected = sorted([row["a"], row["multiscale"]] for row in rows if row["n"] == 50)
    assert curves["multiscale, n = 50"] == expected
