import _thread
import signal
import threading
from functools import partial

import jax
import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal

import iorjax
import iorjax.numpy as ior
from iorjax._arrays import paths
from iorjax._runtime import devices, driver
from tests.helpers import run_python


@pytest.fixture
def calls(monkeypatch):
    """For each call, the replicates that are wanted and those that are computed."""
    made, call = [], driver.Driver.call

    def counted(self, job, plan, start, count, turn):
        made.append((count, -(-count // plan.lanes) * plan.lanes))
        return call(self, job, plan, start, count, turn)

    monkeypatch.setattr(driver.Driver, "call", counted)
    return made


@pytest.mark.extra
def test_many_sizes_compile_a_few_programs(rng, compilations):
    for n in range(20, 220):
        ior.ior_test(rng.exponential(size=n), n_resamples=99)
    assert len(compilations) <= 5


@pytest.mark.extra
def test_an_accelerator_compiles_one_null_for_small_tests_and_all_their_turns(
    monkeypatch, compilations
):
    monkeypatch.setattr(paths, "CPU", paths.ACCELERATOR)
    for n in (40, 90, 250):
        null = partial(ior.null_distribution, n, statistic="ks", norm=1.25, rng=0)
        assert_allclose(null(256), null(4623)[:256], atol=1e-6)
    assert compilations.count("jit(run_range)") == 1


def test_counts_seeds_and_censoring_compile_nothing(rng, compilations):
    x = rng.exponential(size=50)
    ior.ior_test(x, event=rng.random(50) < 0.5, norm=1.5)
    assert compilations
    compilations.clear()
    for count in (1, 999, 200_001):
        ior.ior_test(x, event=rng.random(50) < 0.5, norm=1.5, n_resamples=count, trim=count % 3)
    assert compilations == []


def test_replicates_do_not_depend_on_the_grouping(monkeypatch):
    whole = np.array(ior.null_distribution(20, 500_001, rng=0))
    assert_allclose(ior.null_distribution(20, 1001, rng=0, batch=7), whole[:, :1001], atol=1e-6)
    monkeypatch.setattr(devices, "cores", lambda: 5)
    assert_array_equal(ior.null_distribution(20, 300_000, rng=0), whole[:, :300_000])


@pytest.mark.extra
def test_an_accelerator_wastes_at_most_half(monkeypatch, calls):
    expected = ior.power(scipy.stats.expon(), 24, n_resamples=70_000, null_resamples=9999, rng=0)
    monkeypatch.setattr(paths, "CPU", paths.ACCELERATOR)
    calls.clear()
    found = ior.power(scipy.stats.expon(), 24, n_resamples=70_000, null_resamples=9999, rng=0)
    assert_allclose(found, expected, atol=1e-4)
    assert [wanted for wanted, _ in calls] == [9999, 70_000]
    assert all(computed <= 2 * wanted for wanted, computed in calls)


def test_a_tpu_is_refused_float64(monkeypatch):
    monkeypatch.setattr(driver.Driver, "platform", "tpu")
    with pytest.raises(ValueError, match=r"TPU has no float64.*xi above 5"):
        ior.null_distribution(20, family=iorjax.Family(6))


@pytest.fixture
def interruptible():
    """A process that was started in the background ignores SIGINT."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("interruptible")
def test_an_interrupt_stops_the_calls(monkeypatch, calls):
    call = driver.Driver.call

    def interrupted(*args):
        if args[-1] == 3:
            _thread.interrupt_main()
        return call(*args)

    monkeypatch.setattr(driver.Driver, "call", interrupted)
    before = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        ior.null_distribution(100, 10**8)
    for thread in set(threading.enumerate()) - before:
        thread.join(60)
    assert len(calls) <= 5 + 2 * devices.cores()


@pytest.mark.usefixtures("interruptible")
def test_an_interrupt_ends_the_wait_for_a_test(monkeypatch, rng):
    release, returned = threading.Event(), []

    def stuck(*_):
        _thread.interrupt_main()
        returned.append(release.wait(60))
        raise RuntimeError

    monkeypatch.setattr(driver.Driver, "call", stuck)
    monkeypatch.setattr(devices, "cores", lambda: 1)
    with pytest.raises(KeyboardInterrupt):
        ior.ior_test(rng.exponential(size=20), n_resamples=9)
    assert not returned
    release.set()


def test_progress_is_shown_when_asked_for_and_then_wiped(capsys):
    ior.null_distribution(20, rng=0)
    assert capsys.readouterr().err == ""
    ior.null_distribution(20, rng=0, progress=True)
    shown = capsys.readouterr().err
    assert "null:" in shown
    assert shown.endswith(" \r")


@pytest.mark.extra
def test_strict_promotion(rng, key):
    x, law = rng.exponential(size=12).astype(np.float32), iorjax.distributions.Weibull(2.0)
    options = {"event": x < 2, "entry": x / 9}

    def results():
        tests = [
            iorjax.ior_test(key, x, statistic=k, n_resamples=99, **options)
            for k in ("ks", "multiscale")
        ]
        studies = (
            iorjax.mse_ratio(key, law, 9, 0.5, n_resamples=9),
            iorjax.power(key, law, 9, n_resamples=9),
        )
        return jax.tree.leaves((tests, studies, iorjax.fit(x, **options).smooth().cdf(1.0)))

    with jax.numpy_dtype_promotion("strict"):
        assert all(np.isfinite(leaf.dtype.type(0)) for leaf in jax.eval_shape(results))
        assert ior.mse_ratio(law, 9, 0.5, n_resamples=9, rng=0) > 0


def test_a_forked_worker_is_told_to_spawn():
    program = """
import multiprocessing, warnings, iorjax, iorjax.numpy as ior
warnings.simplefilter("ignore")
ior.kt_statistic([1, 2, 4])
with multiprocessing.get_context("fork").Pool(1) as pool:
    for function, argument in ((ior.ttt, [1, 2]), (ior.null_distribution, 9), (iorjax.ttt, [1, 2])):
        try:
            pool.apply_async(function, [argument]).get(100)
        except RuntimeError as error:
            print(error)
"""
    assert run_python(program).count("spawn method") == 3
