import io
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import optimize

import iorjax
import iorjax.numpy as ior
from iorjax import _files, datasets
from iorjax._cli import analysis
from iorjax._cli.flags import with_flags
from iorjax._messages import message_of

# Nearly every regression here is Cox's, with two coefficients and 600 to 700 rows.
TRIAL = datasets.load("gbsg2")
LINE = "regress data.csv --column days --event failed --model hazards"
SIZE = len(TRIAL.times)


def figures(document, name="estimate"):
    return [one[name] for one in document["coefficients"]]


@pytest.fixture
def trial(write):
    """Write the trial's times, with other columns."""
    return lambda **columns: write(**{"days": TRIAL.times, "failed": 1 * TRIAL.event} | columns)


@pytest.fixture
def curves(command, monkeypatch):
    """Each risk group's name and table, as a command's picture has them."""

    def curves(line):
        drawn = []
        monkeypatch.setattr(analysis, "draw", lambda data, panels, notes: drawn.extend(panels))
        assert command(f"{line} --plot p.png").text
        return [group.curves for group in drawn[1].draw.args[0]]

    return curves


def test_the_figures_are_the_librarys_in_every_format(command, tmp_path):
    columns = {name: TRIAL.covariates[name] for name in ("hormones", "progesterone")}
    found = ior.regress(TRIAL.times, columns, event=TRIAL.event, confidence_level=0.9)
    line = "regress --dataset gbsg2 --covariates hormones progesterone --confidence 0.9"
    document = command(f"{line} --json").json
    assert figures(document, "name") == ["hormones", "progesterone"]
    assert figures(document) == pytest.approx(found.coefficients)
    for name in ("stderr", "low", "high", "pvalue"):
        assert figures(document, name) == pytest.approx(getattr(found, name))
    assert (document["model"], document["family"]) == ("odds", None)
    assert document["results"][0]["concordance"] == found.concordance
    assert command(f"{line} -o r.csv").status == 0
    assert pd.read_csv(tmp_path / "r.csv")["ratio_low"].tolist() == pytest.approx(np.exp(found.low))
    text = command(f"{line} --plot r.svg").text
    hormones, progesterone = np.exp(found.coefficients * [1, 100])
    assert f"hormones = 1, against 0: times {hormones:.3f}" in text
    assert f"progesterone, for each 100 more: times {progesterone:.3f}" in text
    assert "progesterone, per 100" in (tmp_path / "r.svg").read_text("utf-8")


def test_a_category_is_measured_against_its_reference(command):
    line = "regress --dataset gbsg2 --covariates grade --model hazards"
    second, third = figures(command(f"{line} --categories grade --json").json)
    document = command(f"{line} --reference grade=3 --json").json
    assert figures(document, "name") == ["grade=1", "grade=2"]
    assert figures(document) == pytest.approx([-third, second - third])
    assert "grade is measured against 3." in command(f"{line} --reference grade=3").text
    assert "holds '1', '2', '3'" in command(f"{line} --reference grade=4").error


def test_a_spreadsheets_file_gives_what_a_clean_one_does(command, trial, tmp_path):
    hormones, size = TRIAL.covariates["hormones"].astype(int), TRIAL.covariates["size"] / 10
    trial(treated=hormones, size=size)
    clean = command(f"{LINE} --covariates treated size --json").json
    answers = [["Nein", "nein ", "NEIN"], ["Ja", " ja", "Ja"]]
    rows = [
        f"{days:g};{1 * failed};{answers[own][i % 3]};{cm:g} cm".replace(".", ",")
        for i, (days, failed, own, cm) in enumerate(
            zip(TRIAL.times, TRIAL.event, hormones, size, strict=True)
        )
    ]
    rows = ["Trial;;;", "days;failed;treated;size", *rows, "5;1;NA;2 cm", "7;0;Ja;", "9;1;Ja;#N/A"]
    (tmp_path / "data.csv").write_text("\r\n".join(rows), "utf-8-sig")
    document = command(f"{LINE} --covariates treated size --json").json
    assert figures(document) == pytest.approx(figures(clean))
    assert figures(document, "name") == ["treated=Ja", "size"]
    text = command(f"{LINE} --covariates treated size").text
    assert "3 rows with a missing cell left out Missing: treated in 1 row and size in 2" in text
    assert "size is in cm." in text


def test_failures_found_at_inspections_get_the_likelihood_of_their_intervals(command, write):
    known = np.column_stack([TRIAL.covariates["hormones"], np.log(TRIAL.covariates["nodes"])])
    step = 1 + np.arange(SIZE) % 2  # inspected every year or every other, so intervals overlap
    last_ok = (TRIAL.times // (365 * step)).astype(int) * step
    failed = TRIAL.event & (last_ok < 4)
    last_ok = np.minimum(last_ok, 4)
    found_failed = np.where(failed, last_ok + step, 0)
    kept = failed | (last_ok > 0)

    def loss(values):
        baseline = np.r_[0, np.cumsum(np.exp(values[2:]))]
        before, by = np.exp(-baseline[[last_ok, found_failed]] * np.exp(known @ values[:2]))
        return -np.log(before - failed * by).sum()

    best = optimize.minimize(loss, np.r_[0, 0, np.full(4, -2.0)])
    upper = np.where(failed, found_failed.astype(str), "")
    write(ok=last_ok[kept], found=upper[kept], hormones=known[kept, 0], nodes=known[kept, 1])
    line = "regress data.csv --column found --after ok --covariates hormones nodes --model hazards"
    document = command(f"{line} --json").json
    assert figures(document) == pytest.approx(best.x[:2], abs=1e-4)
    assert document["results"][0]["log_likelihood"] == pytest.approx(-best.fun)
    assert command(f"{line} --plot p.png").status == 0


def test_episodes_and_counts_and_groups_change_nothing(command, write, trial):
    age, nodes = (TRIAL.covariates[name] for name in ("age", "nodes"))
    line = f"{LINE} --covariates age nodes --json"
    trial(age=age, nodes=nodes)
    whole = command(line).json
    rows = np.r_[np.arange(SIZE), 0, 1]  # the first two patients get an episode before day 5
    entry = np.r_[5, 5, np.zeros(SIZE)]
    times = {"days": np.r_[TRIAL.times, 5, 5], "failed": np.r_[1 * TRIAL.event, 0, 0]}
    write(**times, patient=rows, entry=entry, age=age[rows], nodes=nodes[rows])
    assert figures(command(f"{line} --entry entry").json) == pytest.approx(figures(whole))
    assert "ids in column 'patient' repeat" in command(f"{line} --ignore entry").error

    columns = {"days": TRIAL.times, "failed": 1 * TRIAL.event, "age": age, "nodes": nodes}
    rows = np.r_[np.arange(SIZE), np.arange(SIZE), 0, 0]
    arms = ["a"] * SIZE + ["b"] * (SIZE + 2)
    write(**{name: own[rows] for name, own in columns.items()}, arm=arms)
    groups = command(f"{line} --by arm").json
    assert figures(groups, "group") == ["a", "a", "b", "b"]
    trial(age=age, nodes=nodes, n=np.r_[3, np.ones(SIZE - 1)])
    counted = command(f"{line} --count n").json
    assert figures(groups) == pytest.approx(figures(whole) + figures(counted))


def test_errors_name_flags_and_columns(command, trial):
    age = TRIAL.covariates["age"]
    trial(age=age, months=12 * age, lot=np.arange(SIZE) % 60, worn=1 * TRIAL.event)
    assert "months follows from age" in command(f"{LINE} --covariates age months").error
    assert "coefficient of worn is infinite" in command(f"{LINE} --covariates age worn").error
    assert "give them as --strata" in command(f"{LINE} --covariates lot").error
    assert "leave out --family" in command(f"{LINE} --covariates age --family ihr --start 5").error
    assert "--model hazards is not" in command(f"{LINE} --covariates age --family ior").error
    assert "no --origin min" in command(f"{LINE} --covariates age --origin min").error


def test_a_right_model_predicts_what_is_seen_whoever_enters_or_leaves(write, curves):
    rng = np.random.default_rng(0)
    load, noise = rng.normal(size=(2, SIZE))
    pair = np.arange(SIZE) // 2
    life = rng.exponential(size=SIZE) * np.exp(-2 * load) * (1 + pair % 3)
    # Of those with a high load, most leave early. Half of all the units are seen only from later.
    leaving = np.where((load > 1) & (noise < 1), 0.05, 5)
    entry = np.where(pair % 2, 0.002, 0)
    seen = life > entry
    rows = {"days": np.minimum(life, leaving), "failed": 1 * (life < leaving), "entry": entry}
    rows |= {"load": load, "noise": noise, "pair": pair}
    write(**{name: own[seen] for name, own in rows.items()})
    groups = curves(f"{LINE} --covariates load noise --entry entry --strata pair")
    assert [one.name for one in groups] == ["lowest risk", "middle risk", "highest risk"]
    for one in groups:  # a share of 220 units has a standard error of up to 0.034
        assert np.abs(one.table["cdf"] - one.table["ecdf"]).max() < 0.07
        assert one.table["ecdf"][-1] > 0.2


def test_a_wrong_model_does_not_and_equal_risks_stay_together(write, curves):
    steady = -np.log1p(-(np.arange(220) + 0.5) / 220)
    days = np.r_[steady**2, steady**0.25, 3 * steady]
    write(days=days, failed=[1] * 660, design=np.repeat(["early", "worn", "good"], 220))
    groups = {one.name.split()[-1]: one.table for one in curves(f"{LINE} --covariates design")}
    assert next(iter(groups)) == "good)"
    worn = groups["worn)"]
    assert worn["ecdf"] == pytest.approx([np.mean(steady**0.25 <= age) for age in worn["time"]])
    assert np.abs(worn["cdf"] - worn["ecdf"]).max() > 0.2


def read(*cells, name="x", **options):
    """The covariate of a file that has these cells in turn, and its values."""
    rows = [f"{k + 1}\t{k % 2}\t{cell}" for k, cell in enumerate(cells)]
    text = "\n".join([f"hours\tfailed\t{name}", *rows])
    options = {"column": "hours", "event": "failed", "covariates": [name]} | options
    contents = _files.read(text.encode(), _files.Options(**options), [])
    return contents.covariates[0], contents.groups[0].covariates[name].tolist()


@pytest.mark.parametrize(
    ("cells", "options", "unit", "values"),
    [
        (["1,5", "1.200,5", "", "n/a"], {}, None, [1.5, 1200.5]),
        (["12%", "7.5 %", "-3%"], {}, "%", [12, 7.5, -3]),
        (["$1,200.50", "$3"], {}, "$", [1200.5, 3]),
        (["80 °C", "125°C"], {}, "°C", [80, 125]),
        (["1", "none", "2", "3"], {"names": "tidy"}, None, [1, 2, 3]),
        (["3", "1", "2"], {"name": "lot", "numbers": ["lot"]}, None, [3, 1, 2]),
        (["2021-01", "2021-07"], {}, "years", [2021, 2021.5]),
        (["2021-01-01", "2 July 2022"], {}, "years", [2021, 2022.5]),
        (["20210101", "20220702"], {}, "years", [2021, 2022.5]),
        (["01/01/2021", "07/02/2022"], {"date_order": "mdy"}, "years", [2021, 2022.5]),
    ],
)
def test_amounts_and_dates_are_read_as_people_write_them(cells, options, unit, values):
    covariate, found = read(*cells, **options)
    assert (covariate.unit, found) == (unit, pytest.approx(values, abs=0.003))


@pytest.mark.parametrize(
    ("cells", "options", "levels", "units"),
    [
        (["SOUTH", "north", " South", "South", "NA", "north"], {}, ["north", "South"], 5),
        (["Y", "no", "yes", "yes", "0", "no"], {}, ["no", "yes"], 6),
        (["ja", "nein"], {}, ["nein", "ja"], 2),
        (["lot 10", "lot 2", "unknown"], {}, ["lot 2", "lot 10", "unknown"], 3),
        (["1A", "2A"], {}, ["1A", "2A"], 2),
        (["10", "9", "9.0", "9"], {"name": "site"}, ["9", "10"], 4),
        (["5", "none", "10"], {"references": ["x=None"]}, ["none", "5", "10"], 3),
        (["Aa", "aa", "AA"], {"names": "exact"}, ["Aa", "aa", "AA"], 3),
    ],
)
def test_labels_are_read_as_people_write_them(cells, options, levels, units):
    covariate, found = read(*cells, **options)
    assert (covariate.levels, len(found), set(found)) == (levels, units, set(levels))


@pytest.mark.parametrize(
    ("cells", "options", "error"),
    [
        (["1", "2", "high", "3"], {}, "row 4, column 'x': 'high' is not a number.*--categories x"),
        (["1", "none", "2"], {}, "'none' is not a number"),
        (["1 kg", "2 kg", "3 lb"], {}, "'3 lb' is not a number in kg"),
        (["2021-01-01", "2021-03-01", "soon"], {}, "'soon' is not a date"),
        (["01/02/2021", "03/02/2021"], {}, "--date-order"),
        (["Aa", "aa", "AA"], {}, "--names exact"),
        (["", "NA"], {}, "column 'x' is empty"),
        (["", "1", "", "2", "", "3"], {}, "3 of the 3 rows of units still running lack a value"),
        (["1", "2"], {"covariates": ["hours"]}, "as --column, so it cannot be"),
        (["1", "2"], {"covariates": ["hours"], "column": None}, "may hold the lifetimes"),
        (["1", "2"], {"covariates": ["failed"]}, "as --event, so it cannot be"),
        (["1", "2"], {"covariates": ["failed"], "event": None}, "give --event failed instead"),
        (["4", "2"], {"count": "x"}, "as --count, so it cannot be"),
        (["4", "2"], {"name": "count"}, "give --count count instead"),
        (["1", "2"], {"categories": ["hours"]}, "not one of the --covariates"),
    ],
)
def test_a_doubtful_covariate_stops_the_reader(cells, options, error):
    with pytest.raises(ValueError) as caught:  # noqa: PT011
        read(*cells, **options)
    assert re.search(error, with_flags(message_of(caught.value)))


def test_each_value_of_the_covariates_has_its_own_life_table():
    book = openpyxl.Workbook()
    for row in [
        ("month", "failures", "at risk", "load"),
        *zip([1, 2, 1, 2], [5, 4, 2, 3], [20, 15, 30, 28], [1.5, 1.5, 2, 2], strict=True),
    ]:
        book.active.append(row)
    book.save(content := io.BytesIO())
    options = _files.Options("month", count="failures", at_risk="at risk", covariates=["load"])
    (group,) = _files.read(content.getvalue(), options, []).groups
    assert [group.counts[group.covariates["load"] == load].sum() for load in (1.5, 2)] == [20, 30]


def test_a_covariate_may_not_change_along_one_life_table(command, write):
    write(month=[1, 2, 3, 4], failures=[2, 3, 1, 2], at_risk=[20, 18, 14, 13], heat=[5, 9, 7, 8])
    line = "regress data.csv --column month --count failures --at-risk at_risk --covariates heat"
    assert "column 'heat' changes along" in command(line).error


def test_a_number_in_tiny_units_has_a_ratio_that_can_be_read(command, trial):
    trial(age=TRIAL.covariates["age"], strain=TRIAL.covariates["nodes"] / 10**6)
    line = f"{LINE} --covariates age strain"
    ratio = np.exp(figures(command(f"{line} --json").json)[1] / 10**6)
    assert re.search(rf"strain \(per 1e-06\) \S+ \S+ {ratio:.3f} ", command(line).text)


def test_a_bad_file_is_refused_without_jax(write, tmp_path):
    write(days=[1, 2, 3], failed=[1, 0, 1], load=[1, 2, "high"])
    run = f"assert main({LINE.split()} + ['--covariates', 'load']) == 1"
    script = (
        f"import sys; from iorjax._cli.main import main; {run}; assert 'jax' not in sys.modules"
    )
    environment = os.environ | {"PYTHONPATH": str(Path(iorjax.__file__).parents[1])}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True)
