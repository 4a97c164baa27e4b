import csv
import io
import signal
import socket
import subprocess
import sys

import jax
import pytest

import iorjax.numpy as ior
from iorjax.classical import cumulative_ttt


def test_power(command):
    line = "power weibull -a 0.5 2 -n 100 --significance 0.1 --seed 0 --json"
    rows = command(line).json["rows"]
    assert [row["ks"] for row in rows] == pytest.approx([0.82, 0], abs=0.02)
    assert list(rows[0]) == ["n", "a", "significance", "kt", "ks", "kt_stderr", "ks_stderr"]
    all_three = command(f"{line} --statistic multiscale KT ks").json["rows"][0]
    assert all_three["multiscale"] == pytest.approx(0.99, abs=0.01)
    assert rows[0].items() < all_three.items()


def test_critical_values(command):
    line = "critical-values -n 100 --significance 0.1 --seed 0"
    (row,) = csv.DictReader(io.StringIO(command(f"{line} --csv").out))
    assert float(row["kt"]) == pytest.approx(0.1954, abs=0.003)
    assert row["seed"] == "0"
    (row,) = command(f"{line} --statistic multiscale --resamples 999 --json").json["rows"]
    null = ior.null_distribution(100, 999, statistic="multiscale", rng=0)
    assert row == {"n": 100, "significance": 0.1, "multiscale": ior.critical_value(null, 0.1)}


def test_a_critical_value_needs_enough_replicates_beyond_it(command):
    error = command("critical-values -n 20 --significance 1e-5 --seed 0").error
    assert "raise --resamples to at least 500,000" in error


@pytest.mark.parametrize("address", ["node0:7000", "127.0.0.1:7000"])
def test_a_coordinator_listens_only_at_its_address(command, monkeypatch, address):
    def initialize(*_, coordinator_bind_address):
        raise ValueError(f"listening at {coordinator_bind_address}")

    monkeypatch.setattr(jax.distributed, "initialize", initialize)
    monkeypatch.setattr(jax.config, "update", lambda *_: None)
    line = f"critical-values -n 20 --seed 0 --coordinator {address} --processes 2 --process-id 0"
    assert f"listening at {address}" in command(line).error


def test_sigterm_ends_a_distributed_run():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    program = """
import sys
from iorjax._cli import main, settings
settings.start_cache = lambda *_: print("joined", file=sys.stderr, flush=True)
main.console()
"""
    line = f"critical-values -n 1e5 --seed 0 --coordinator {address} --processes 1 --process-id 0"
    command = [sys.executable, "-c", program, *line.split()]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert "joined\n" in process.stderr
            process.terminate()
            assert process.wait(20) == -signal.SIGTERM
        finally:
            process.kill()


def test_power_of_a_censored_and_rounded_life_test(command):
    line = "power weibull -a 0.6 -n 20 --family ihr --statistic ks --resamples 200 --seed 0"
    document = command(f"{line} --censor-at 1.5 --step 0.1 --rounding up --json").json
    options = {"censoring": 1.5, "step": 0.1, "rounding": "up", "n_resamples": 200, "rng": 0}
    law = ior.distributions.Weibull([0.6])
    expected = ior.power(law, 20, family="ihr", statistic="ks", significance=[0.05], **options)
    assert document["rows"][0]["ks"] == expected.power.item()
    assert (document["censor_at"], document["step"], document["rounding"]) == (1.5, 0.1, "up")
    assert "--step too" in command(f"{line} --rounding up").error


def test_power_writes_the_long_table(command, tmp_path):
    line = "power lomax -a 2 9 -n 20 --family ihr --resamples 300 --null-resamples 999 --seed 4"
    out = command(f"{line} --statistic trend cumulative_ttt --tidy --csv --plot a.png").out
    rows = list(csv.DictReader(io.StringIO(out)))
    options = {"family": "ihr", "n_resamples": 300, "null_resamples": 999, "rng": 4}
    law = ior.distributions.Lomax([2, 9])
    table = ior.power_table({"Lomax": law}, 20, statistic=("trend", cumulative_ttt), **options)
    assert list(rows[0]) == [*table, "seed"]
    assert [float(row["power"]) for row in rows] == list(table["power"])
    assert (tmp_path / "a.png").exists()
    wide = command(f"{line} --statistic cumulative_ttt --json").json["rows"]
    assert [row["cumulative_ttt"] for row in wide] == list(table["power"][1::2])
    assert "kt_stderr" in command(f"{line} --csv").out
    assert "cumulative_ttt_stderr" in command(f"{line} --statistic cumulative_ttt --csv").out
    assert [row["statistic"] for row in command(f"{line} --tidy --json").json["rows"]] == [
        "kt",
        "ks",
    ] * 2


def test_the_two_layouts_of_power_show_the_same_numbers(command):
    line = "power lomax -a 2 9 -n 20 --family ihr --resamples 300 --null-resamples 999 --seed 4"
    wide = command(f"{line} --json").json["rows"]
    tidy = command(f"{line} --tidy --json").json["rows"]
    assert [(row["a"], row["statistic"], row["power"], row["stderr"]) for row in tidy] == [
        (row["a"], test, row[test], row[f"{test}_stderr"]) for row in wide for test in ("kt", "ks")
    ]
