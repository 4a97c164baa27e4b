import csv
import io
import os
import subprocess
import sys
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import iorjax.numpy as ior
from tests.helpers import ROOT, run_python


def test_fit_writes_a_table_that_a_spreadsheet_will_not_run(command):
    names = ["=1+1", "@x", "-2", "007", "SEPT2", "12", "plain"]
    Path("data.csv").write_text(
        "g,t\n" + "".join(f"{g},{t}\n" for g in names for t in (1, 10, 11, 12))
    )
    assert command("fit data.csv --by g -o out.csv").status == 0
    rows = list(csv.DictReader(io.StringIO(Path("out.csv").read_text())))
    assert [row["group"] for row in rows[::5]] == [
        "'=1+1",
        "'@x",
        "'-2",
        "'007",
        "'SEPT2",
        "12",
        "plain",
    ]
    assert_allclose([float(row["odds"]) for row in rows[:3]], [0, 8 / 97, 80 / 97])
    smooth = command("fit data.csv --by g --bandwidth 0.5 --at 10 12 --json").json["rows"]
    assert [row["odds_rate"] for row in smooth[:2]] == [pytest.approx((8 / 97 + 1) / 2), None]


def test_a_failed_write_leaves_the_old_file(command, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    Path("out.csv").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    assert "out.csv: No space" in command("fit --dataset coal -o out.csv").error
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("out.csv", "old")]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required"),
        ("test nowhere.csv", "nowhere.csv: No such file"),
        ("test .", "directory"),
        ("test --dataset nothing", "aircondit7, coal, gbsg2, genfan"),
        ("test same.csv --dataset coal", "cannot be combined"),
        ("test same.csv", "same.csv: the sample has too few distinct values"),
        ("test --dataset coal --resamples 1e12", "1,000,000,000"),
        ("test --dataset coal --resamples 9", "never reject"),
        ("test --dataset coal --trim 189", "--trim 189"),
        ("test --dataset coal --family ifr", "ior, dor, ihr, dhr"),
        ("test --dataset coal --plot a.bmp", ".png"),
        ("test --dataset coal --statistic multiscale --norm 2", "--norm 2 is not an option"),
        ("test --dataset coal --origin min --start 5", "--origin min cannot"),
        ("test --dataset coal --start 1e6", "--start"),
        ("fit --dataset coal --confidence 95", "between 0 and 1"),
        ("fit --dataset coal --confidence 0.99 --resamples 9", "raise --resamples"),
        ("power weibull -a 1 -n 3 --statistic multiscale", "use --statistic kt"),
        ("power betaprime -a 1 2 3 4 -b 1 2 3 4 -n 5 6 7 --plot p.png", "at most 10 curves"),
        ("fit same.csv -o same.csv", "overwrite"),
        ("fit same.csv -o no/where.csv", "does not exist"),
        ("power weibull -a -1 -n 10", "a must be positive"),
        ("power betaprime -a 1 -n 10", "-b"),
        ("critical-values -n 10 --distributed", "--seed"),
    ],
)
def test_an_error_is_one_line(command, line, message):
    Path("same.csv").write_text("1\n1\n")
    assert message in command(line).error


@pytest.mark.extra
def test_the_cache_is_on_unless_it_is_declined_or_unsafe(tmp_path):
    def run(*flags):
        line = [sys.executable, "-m", "iorjax", "fit", "--dataset=aircondit7", *flags]
        environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
        return subprocess.run(line, capture_output=True, check=True, cwd=ROOT, env=environment)

    expected = run("--no-cache")
    assert not any(tmp_path.iterdir())
    cached = run()
    assert (cached.stdout, cached.stderr) == (expected.stdout, b"")
    assert any(tmp_path.glob("iorjax/*/*-cache"))
    (tmp_path / "iorjax").chmod(0o777)
    assert run().stderr.startswith(b"iorjax: note: compiled programs will not be cached")


def test_help_and_refusals_import_no_jax():
    program = """
import sys
from iorjax._cli.main import main
for line in ("--help", "test --help", "test nowhere.csv", "datasets"):
    try:
        main(line.split())
    except SystemExit:
        pass
print("jax" in sys.modules)
"""
    output = run_python(program)
    assert "--column" in output
    assert output.endswith("False\n")


def test_stages_and_stopping_early_reach_the_library(command, write, rng):
    x = rng.pareto(1, 120).round(9)
    write(hours=x, lot=["a"] * 100 + ["b"] * 20)
    line = "test data.csv --column hours --by lot --seed 3 --stages 32 --stop-after 10"
    document = command(f"{line} --json").json
    assert (document["stages"], document["stop_after"]) == (32, 10)
    for fields, sample, stages in zip(
        document["results"], (x[:100], x[100:]), (32, None), strict=True
    ):
        expected = ior.ior_test(sample, statistic="ks", stages=32, stop_after=10, rng=3)
        found = fields["ks"]
        assert (found["pvalue"], found["n_resamples"]) == (expected.pvalue, expected.n_resamples)
        assert (found["stages"], fields["omnibus"]["stages"]) == (stages, None)
    text = command(line).text
    assert "approximated in stages" in text
    assert "stops once 10" in text
    assert "--statistic kt or" in command(f"{line} --statistic omnibus").error
    assert "keeps no null" in command(f"{line} --plot a.png --panels null").error


def test_a_table_of_staged_critical_values(command):
    line = "critical-values -n 1e6 --stages 256 --resamples 999 --seed 3 --significance 0.1"
    document = command(f"{line} --statistic ks omnibus --json").json
    null = ior.null_distribution(10**6, 999, stages=256, rng=3)
    assert document["stages"] == 256
    assert document["rows"][0]["ks"] == ior.critical_value(null.ks, 0.1)
