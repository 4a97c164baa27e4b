from pathlib import Path

import numpy as np
import pytest

from iorjax._cli import figures


@pytest.fixture
def drawn(monkeypatch):
    """The figures that commands make."""
    made, new = [], figures.new_figure
    monkeypatch.setattr(figures, "new_figure", lambda *size: made.append(new(*size)) or made[-1])
    return made


def labels(ax):
    return " ".join(text.get_text() for text in ax.get_legend().get_texts())


def test_groups_share_their_kind_of_axis(command, write, rng, drawn):
    times = np.r_[rng.weibull(3, 40), rng.pareto(0.5, 40), 1]
    write(g=["$a^$"] * 40 + ["b"] * 40 + ["thin"], life_km=times)
    outcome = command("fit data.csv --by g --confidence 0.9 --resamples 99 --seed 0 --plot out.png")
    assert (outcome.status, outcome.err.count("\n")) == (0, 1)
    assert "group 'thin' was not drawn" in outcome.err
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")
    first, second = np.reshape(drawn[0].axes, (2, 4))
    assert (first[0].get_title("left"), first[1].get_ylabel()) == ("$a^$", "hazard rate")
    assert "90% band" in labels(first[1])
    for one, other in zip(first, second, strict=True):
        assert (one.get_xscale(), one.get_yscale()) == ("log", other.get_yscale())
        assert one.get_xlabel() == "life_km"


def test_a_note_says_that_the_font_lacks_a_name(command, write):
    write(g=["東京"] * 3, t=[1, 2, 4])
    assert "font lacks" in command("fit data.csv --by g --plot out.png").err


def test_the_limit_on_groups(command, write):
    write(g=range(13), t=range(13))
    assert "at most 12 groups" in command("fit data.csv --by g --plot out.png").error


@pytest.mark.parametrize("name", ["test --family ihr", "classify"])
def test_violations_are_shaded(command, drawn, name):
    assert command(f"{name} --dataset coal --resamples 999 --seed 0 --plot out.svg").status == 0
    transform, cdf, last = drawn[0].axes
    assert "transform for IHR" in labels(transform)
    assert "hazard rate falls" in labels(transform)
    assert "hazard rate falls" in labels(cdf)
    assert "omnibus" in last.get_xlabel() + last.get_ylabel()


def test_power_curves_are_the_tables(command, drawn):
    line = "power weibull -a 0.7 0.4 0.5 -n 50 100 --statistic multiscale --resamples 500"
    rows = command(f"{line} --null-resamples 999 --json --plot out.pdf").json["rows"]
    curves = {line.get_label(): line.get_xydata().tolist() for line in drawn[0].axes[0].lines}
    expected = sorted([row["a"], row["multiscale"]] for row in rows if row["n"] == 50)
    assert curves["multiscale, n = 50"] == expected
