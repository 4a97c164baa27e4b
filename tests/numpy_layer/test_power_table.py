"""The long table of a study."""

import io

import matplotlib
import numpy as np
import pandas as pd
import pytest
import scipy.stats
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal

import iorjax
import iorjax.numpy as ior
from iorjax._runtime.driver import Driver
from iorjax.classical import cumulative_ttt
from iorjax.distributions import BetaPrime, Gamma, Lomax, Weibull

OPTIONS = {"family": "ihr", "n_resamples": 300, "null_resamples": 999, "rng": 4}
LAWS = {"Weibull": Weibull([0.7, 1.0]), "Lomax": Lomax(2.0)}
TESTS = {"ours": "trend", "theirs": cumulative_ttt}


@pytest.fixture(scope="module")
def table():
    crossed = {"statistic": TESTS, "censoring": [None, 1.5], "significance": [0.05, 0.2]}
    return pd.DataFrame(ior.power_table(LAWS, 20, **crossed, **OPTIONS))


def test_its_columns(table):
    assert list(table) == "distribution a n censoring significance statistic power stderr".split()  # noqa: SIM905
    assert len(table) == len(table.drop_duplicates(list(table)[:-2])) == 3 * 2 * 2 * 2
    assert list(table["statistic"][:2]) == ["ours", "theirs"]


@pytest.mark.parametrize(("censoring", "level"), [(None, 0.05), (1.5, 0.2)])
def test_a_cell_is_what_power_gives_for_it_alone(table, censoring, level):
    rows = table[table["censoring"].isna() == (censoring is None)]
    for name, statistic in TESTS.items():
        cell = rows.query("a == 0.7 and significance == @level and statistic == @name")
        alone = {"statistic": {name: statistic}, "censoring": censoring, "significance": level}
        expected = ior.power(Weibull(0.7), 20, **alone, **OPTIONS)[name]
        assert [*cell["power"], *cell["stderr"]] == pytest.approx(expected, abs=1e-6)


def test_each_null_is_drawn_once_under_one_bar(monkeypatch, capsys):
    labels = []
    run = Driver.run

    def recorded(self, job, count, label, *others):
        labels.append(label)
        return run(self, job, count, label, *others)

    monkeypatch.setattr(Driver, "run", recorded)
    laws = LAWS | {"SciPy": scipy.stats.weibull_min([0.7, 2], scale=3)}
    table = ior.power_table(laws, [20, 19], statistic="trend", progress=True, **OPTIONS)
    assert (labels.count("null"), labels.count("samples")) == (2, 2 * 3)
    bars = capsys.readouterr().err
    assert "table" in bars
    assert "null" not in bars
    assert_array_equal(table["c"], [np.nan] * 6 + [0.7, 0.7, 2, 2])
    alone = ior.power_table(
        {"": scipy.stats.weibull_min(0.7, scale=3)}, 19, statistic="trend", **OPTIONS
    )
    assert alone["power"] == table["power"][7] > 0.2


@pytest.mark.extra
def test_laws_of_any_kind_and_named_censoring():
    def two(rng, shape):
        return np.stack([rng.weibull(0.5, shape), rng.weibull(2, shape)])

    laws = {"beta": BetaPrime([0.5, 2], 3), "gamma": ior.distributions.Gamma(0.5), "two": two}
    censoring = {"none": None, "random": Weibull(1.0)}
    table = ior.power_table(laws, 20, statistic="trend", censoring=censoring, **OPTIONS)
    assert list(table)[:4] == ["distribution", "a", "b", "case"]
    assert list(table["censoring"]) == ["none", "random"] * 5
    expected = ior.power(Gamma(0.5), 20, statistic=("trend",), censoring=Weibull(1.0), **OPTIONS)
    assert table["power"][5] == pytest.approx(expected["trend"].power, abs=1e-6)
    assert table["power"][6] > 0.5 > table["power"][8]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": [20, 3]}, "too few failures"),
        ({"n": [20, 20]}, "n has a value twice"),
        ({"n": []}, "n is empty"),
        ({"censoring": [None, -1.0]}, "censoring must be"),
        ({"censoring": [None, 1.0], "statistic": lambda x: x[0] / x[1]}, "on_table"),
        ({"significance": [0.1, 1e-6]}, "too small for a critical value"),
        ({"distributions": LAWS | {"no": "Weibull"}}, "distribution must be"),
        ({"distributions": Weibull(1.0)}, "must be a dictionary"),
        ({"family": iorjax.Family(np.array([0.0, 1]))}, "one family"),
    ],
)
def test_a_bad_cell_is_refused_before_any_work(monkeypatch, options, message):
    monkeypatch.setattr(Driver, "run", lambda *_: pytest.fail("work has started"))
    arguments = {"distributions": LAWS, "n": 20, "statistic": "trend"} | OPTIONS | options
    with pytest.raises((ValueError, TypeError), match=message):
        ior.power_table(**arguments)


def test_its_picture(table):
    rows = table.query("significance == 0.05")
    figure = iorjax.plot.power_table(rows, figure=Figure(layout="constrained"))
    titles = [ax.get_title() for ax in figure.axes]
    assert titles[:2] == ["Weibull, complete\nn = 20", "Weibull, censored at 1.5\nn = 20"]
    assert titles[2:] == ["Lomax, a = 2, complete", "Lomax, a = 2, censored at 1.5"]
    drawn = rows.query("distribution == 'Weibull' and censoring == 1.5 and statistic == 'theirs'")
    assert_array_equal(figure.axes[1].lines[1].get_xydata(), drawn[["a", "power"]])
    assert [text.get_text() for text in figure.legends[0].texts] == ["ours", "theirs"]
    with pytest.raises(ValueError, match="no column 'b'"):
        iorjax.plot.power_table(rows, along="b")


def test_its_picture_shows_any_name_as_it_is(table):
    names = {"ours": "_ours", "theirs": r"$\theirs$", "Weibull": "$5 to $10^^"}
    rows = table.query("significance == 0.05").replace(names)
    figure = iorjax.plot.power_table(rows, figure=Figure())
    with matplotlib.rc_context({"svg.fonttype": "none"}), io.StringIO() as file:
        figure.savefig(file, format="svg")
        assert all(name in file.getvalue() for name in names.values())
    assert len(figure.legends[0].texts) == 2


def test_each_level_has_the_null_that_it_would_have_alone():
    options = {"statistic": ("trend",), "family": "ihr", "n_resamples": 300, "rng": 4}
    levels = [0.05, 4e-4]
    table = ior.power_table({"Weibull": Weibull(0.5)}, 20, significance=levels, **options)
    alone = [ior.power(Weibull(0.5), 20, significance=a, **options)["trend"] for a in levels]
    assert_array_equal(np.c_[table["power"], table["stderr"]], alone)
