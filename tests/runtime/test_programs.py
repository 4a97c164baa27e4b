"""Whatever an earlier process left in the cache, a later one gets the numbers of its own code."""

import json
import shutil

import numpy as np
import pytest

import iorjax
from tests.helpers import ROOT, run_python

PROGRAM = """
import json, sys, jax, iorjax.numpy as ior
ior.enable_cache()
events = []
jax.monitoring.register_event_listener(lambda name, **_: events.append(name.rpartition("/")[2]))
value = {}
print(json.dumps([value, events.count("cache_hits"), events.count("cache_misses")]))
"""
NULL = "ior.null_distribution(12, 3, rng=0).kt.tolist()"
POWER = "ior.power({}, 12, statistic='kt', rng=0, n_resamples=500, null_resamples=999).power"


def run(home, value, before="", **environment):
    """The value, and how many programs the process read from the cache and wrote to it."""
    program = before + PROGRAM.format(value)
    return json.loads(run_python(program, XDG_CACHE_HOME=str(home), **environment))


@pytest.mark.extra
def test_every_program_that_is_written_is_read_again(tmp_path):
    null, read, written = run(tmp_path, NULL)
    assert (read, written) == (0, len(list(tmp_path.rglob("*-cache"))))
    assert run(tmp_path, NULL) == [null, written, 0]


@pytest.mark.extra
def test_an_upgrade_under_a_running_process_leaves_no_old_numbers(tmp_path):
    shutil.copytree(ROOT / "iorjax", tmp_path / "iorjax")
    file, home = str(tmp_path / "iorjax/_statistics/distances.py"), tmp_path / "home"
    copy = f"import sys; sys.path.insert(0, {str(tmp_path)!r}); import iorjax.numpy\n"
    upgrade = (
        f"import pathlib; file = pathlib.Path({file!r})\n"
        "file.write_text(file.read_text().replace('* per_unit', '* per_unit * 2'))\n"
    )
    old = run(home, NULL, copy + upgrade)[0]
    assert max(old) > 0
    assert run(home, NULL, copy)[0] == pytest.approx([2 * value for value in old])


@pytest.mark.extra
def test_one_runs_settings_do_not_reach_the_next(tmp_path):
    power = POWER.format("lambda key, shape: jax.random.exponential(key, shape) ** 6")
    clean = run(tmp_path / "clean", power)[0]
    assert run(tmp_path / "shared", power, JAX_THREEFRY_PARTITIONABLE="0")[0] != clean
    assert run(tmp_path / "shared", power)[0] == clean


@pytest.mark.extra
def test_a_users_own_code_is_never_mistaken_for_a_stored_one(tmp_path):
    sampler = "lambda key, shape: jax.random.exponential(key, shape) ** {}"
    assert run(tmp_path, POWER.format(sampler.format(1)))[0] < 0.05
    assert run(tmp_path, POWER.format(sampler.format(30)))[0] > 0.5


def test_two_float32_curves_do_not_abort_the_compiler():
    x = np.float32(np.random.default_rng(0).weibull(1.5, (2, 20)))
    found = iorjax.fit(x, family="ihr").cdf(x[0, :5])
    expected = iorjax.numpy.fit(x, family="ihr", axis=1).cdf(x[0, :5])
    np.testing.assert_allclose(found, expected, atol=1e-5)
