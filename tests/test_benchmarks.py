"""The table of timings leaves nothing out, and the tools that judge a device can find a fault."""

import inspect
import os
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import ks_2samp

import iorjax
import iorjax.numpy
from benchmarks import commands, everything, peer_cuda
from benchmarks.gpu import pool
from benchmarks.gpu.agreement import difference, within
from benchmarks.program_cost import Program
from benchmarks.rows import ROWS, Data
from iorjax import classical
from iorjax._cli import arguments
from iorjax._simulate.streams import seed_words

PROGRAM = """
%scale (p: f32[100]) -> f32[10] {
  %p = f32[100]{0} parameter(0)
  %part = f32[10]{0} slice(%p), slice={[0:10]}
  ROOT %twice = f32[10]{0} add(%part, %part)
}
%cheap (a: f32[100]) -> f32[10] {
  %a = f32[100]{0} parameter(0)
  ROOT %f = f32[10]{0} fusion(%a), kind=kLoop, calls=%scale
}
%dear (b: f32[100]) -> f32[100] {
  %b = f32[100]{0} parameter(0)
  ROOT %n = f32[100]{0} negate(%b)
}
%turn (c: f32[100]) -> f32[100] {
  %c = f32[100]{0} parameter(0)
  ROOT %either = f32[100]{0} conditional(%c), branch_computations={%cheap, %dear}
}
ENTRY %main (x: f32[100]) -> f32[100] {
  %x = f32[100]{0} parameter(0)
  ROOT %w = f32[100]{0} while(%x), body=%turn, backend_config={"known_trip_count":{"n":"3"}}
}
"""


def test_every_public_function_has_a_row_in_the_table_of_timings():
    public = {
        name
        for layer in everything.LAYERS.values()
        for name in layer.__all__
        if inspect.isroutine(inspect.unwrap(getattr(layer, name)))
    }
    assert {"fit", "kt_statistic", "sample_size"} <= public
    timed = {name for row in ROWS for name in row.names}
    assert {*public, *classical.__all__} - timed == {"enable_cache"}  # which computes nothing
    assert all(map(everything.layers_of, ROWS))


def test_every_command_has_a_row_in_the_table_of_timings():
    data, file = Data.of(50), Path("units.csv")
    lines = (commands.fill(row.line.split(), data, file) for row in commands.COMMANDS)
    timed = {arguments.parse(line).command for line in lines}
    (choice,) = (one for one in arguments.build_parser()._actions if one.dest == "command")
    assert set(choice.choices) - timed == {"datasets"}  # which only prints a list


def test_a_peer_with_another_answer_gets_no_ratio():
    ours = everything.Timed(2.0, [1.0, 2.0])
    assert everything.ratio(ours, everything.Timed(1.0, [1.0, 2.01]), 0.1) == "0.5"
    for wrong in (2.2, np.nan):
        peer = everything.Timed(1.0, [1.0, wrong])
        assert everything.ratio(ours, peer, 0.1) == "the answers differ"


def test_a_programs_cost_counts_turns_slices_and_either_branch():
    program = Program(PROGRAM)
    assert (program.cost(min)["bytes"], program.cost(max)["bytes"]) == (3 * 80, 3 * 800)
    assert program.cost()["launches"] == 3


def test_the_check_of_a_device_sees_wrong_numbers_and_missing_ones():
    right = [np.array([1, np.nan, np.inf]), np.array(4.0)]
    assert difference(right, right) == 0
    assert difference([right[0], np.array(5.0)], right) == 0.25
    assert difference([np.array([np.nan, np.nan, np.inf]), right[1]], right) == np.inf
    assert difference({"pvalue": 0.0002}, {"pvalue": 0.0001}) == 0
    assert difference(np.r_[9, np.ones(99)], np.ones(100), spared=0.01) == 0
    with pytest.raises(AssertionError, match="differs"):
        within(np.r_[9, 9, np.ones(98)], np.ones(100), 1e-3, spared=0.01)
    with pytest.raises(AssertionError, match="no finite number"):
        within(np.nan, np.nan, 1e-3)


def test_jobs_carry_on_past_an_exception_a_crash_and_a_hang():
    jobs = {
        "timed": partial(partial, abs, -1),  # its worker is lost before its turn comes
        "raises": partial(int, "x"),
        "crashes": partial(os._exit, 3),
        "hangs": partial(time.sleep, 60),
        "checked": partial(abs, -2),
    }
    outcomes = pool.run(partial(dict, jobs), list(jobs), workers=1, limit=3, total=60)
    last = {outcome.name: outcome.error or outcome.result for outcome in outcomes}
    assert "ValueError" in last.pop("raises")
    failed = {"crashes": "crashed with status 3", "hangs": "ran out of time"}
    assert last == failed | {"timed": 1, "checked": 2}


@pytest.mark.parametrize(
    "variant",
    [
        peer_cuda.Variant(100, 21, "Threefry", "in registers", queue=False),
        peer_cuda.Variant(100, 8, "Threefry", "stored", queue=True),  # half of them overflow
        peer_cuda.Variant(100, 21, "Philox", "drawn twice", queue=False),
    ],
    ids=str,
)
def test_the_cuda_peer_simulates_our_null(key, variant):
    ours = np.array(iorjax.null_distribution(key, 100))
    theirs = peer_cuda.on_cpu(variant)(np.asarray(seed_words(key)), 9999)
    if variant.generator == "Threefry":
        np.testing.assert_allclose(theirs, ours, atol=3e-5)
    else:
        assert np.all(ks_2samp(theirs, ours, axis=1).pvalue > 1e-3)
