"""A long table is written a piece at a time, and reads as one that is written whole."""

import io
import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from iorjax._cli import formats, output
from iorjax._cli.commands import fit
from iorjax._cli.flags import OutputFlags

LINE = "fit data.csv --column t --by g --confidence 0.9 --seed 0 --resamples 99"


@pytest.fixture
def data(write, rng):
    write(t=rng.weibull(2, 60), g=["Nord", "Süd"] * 30)


def test_pieces_join_to_the_whole(data, command, monkeypatch, tmp_path):
    whole = {flag: command(f"{LINE} {flag}").out for flag in ("--json", "--csv")}
    monkeypatch.setattr(formats, "_PIECE", 7)
    for flag, text in whole.items():
        assert command(f"{LINE} {flag}").out == text
    document = json.loads(whole["--json"])
    assert whole["--json"] == json.dumps(document, indent=2) + "\n"
    table = pd.read_csv(io.StringIO(whole["--csv"]))
    assert len(table) == 62  # a row for each failure, and for each group at 0
    assert_allclose(table["cdf_high"], [row["cdf_high"] for row in document["rows"]])
    assert command(f"{LINE} -o table.csv").status == 0
    assert (tmp_path / "table.csv").read_bytes() == whole["--csv"].encode("utf-8-sig")


def test_a_table_for_reading_is_thinned_and_says_so(data, command, monkeypatch):
    monkeypatch.setattr(fit, "_SHOWN", 12)
    assert "The table shows 12 of its 30 rows" in command(LINE).text
    assert len(command(f"{LINE} --json").json["rows"]) == 62


@pytest.mark.parametrize("suffix", ["csv", "json"])
def test_writing_takes_less_memory_than_the_columns(rng, tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(formats, "_PIECE", 100)
    columns = dict(zip("abcd", rng.random((4, 20_000)), strict=True))
    flags = OutputFlags(output=str(tmp_path / f"table.{suffix}"))
    tracemalloc.start()
    try:
        output.emit_table(flags, columns, {}, str)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < sum(np.asarray(column).nbytes for column in columns.values())
