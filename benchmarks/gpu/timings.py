"""What is timed. A job compiles, and returns a function that gives a `Timing` once it is alone."""

import statistics
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

import iorjax
import iorjax.numpy as ior
from benchmarks.gpu.checks import field_data
from benchmarks.gpu.places import cpu, device, jitted, one_core
from benchmarks.harness import seconds
from iorjax._arrays.paths import use_kernels
from iorjax.distributions import Weibull

Work = Callable[[], Any]
DEVICE, NO_KERNEL, CPU = "device", "no kernel", "one core"


class Timing(NamedTuple):
    seconds: float
    first: float | None = None
    """The first call, which compiles."""
    note: str = ""


class Case(NamedTuple):
    name: str
    work: Callable[[int], Work]
    """It makes the call for a count, on the default device."""
    count: int
    cpu_count: int | None = None
    """A smaller count, from which a CPU's time is scaled up."""
    without_kernel: bool = False
    """Whether to time it that way too."""


def typical(work: Work) -> float:
    """The median of a tenth of a second's calls, after one that wakes the device."""
    if (waking := seconds(work)) > 2:
        return waking
    times = [seconds(work)]
    while sum(times) < 0.1:
        times.append(seconds(work))
    return statistics.median(times)


def _keyed(function: Callable[..., Any], *arguments: Any, **options: Any) -> Work:
    return jitted(partial(function, **options), jax.random.key(0), *arguments)


def _times(*shape: int) -> np.ndarray:
    return np.random.default_rng(0).weibull(1.5, shape).astype("float32")


def null(n: int, count: int, **options: Any) -> Work:
    return _keyed(iorjax.null_distribution, n=n, n_resamples=count, **options)


def _power_grid(count: int) -> Work:
    def grid(key: Array, shapes: Array) -> Any:
        return iorjax.power(key, Weibull(shapes), 100, n_resamples=count, null_resamples=count)

    return _keyed(grid, np.linspace(0.4, 1.9, 16))


def _censored_power(count: int) -> Work:
    return _keyed(iorjax.power, distribution=Weibull(0.5), n=100, censoring=2.0, n_resamples=count)


def _compare(n: int, count: int) -> Work:
    return _keyed(iorjax.compare, _times(n), np.arange(n) % 2, n_resamples=count)


def _training_step(n: int, model: str = "odds") -> Work:
    def loss(risk: Array, x: Array, event: Array) -> Array:
        return iorjax.log_likelihood(x, log_risk=risk, event=event, model=model)

    risk = np.random.default_rng(1).normal(0, 0.3, n)
    return jitted(jax.value_and_grad(loss), risk, _times(n), field_data((n,))[1])


def _regressions(model: str, count: int) -> Work:
    covariates = np.random.default_rng(1).normal(size=(count, 200, 3))
    return jitted(
        lambda x, z: iorjax.regress(x, z, model=model).pvalue, _times(count, 200), covariates
    )


def _censored(function: Callable[..., Any], *shape: int, **options: Any) -> Work:
    def call(key: Array, x: Array, event: Array) -> Any:
        return function(key, x, event=event, **options)

    return _keyed(call, _times(*shape), field_data(shape)[1])


def _numpy(function: Callable[..., Any], *arguments: Any, **options: Any) -> Callable[[int], Work]:
    call = partial(function, *arguments, rng=0, progress=False, **options)
    return lambda count: partial(call, n_resamples=count)


def null_sizes(small: bool) -> dict[str, tuple[int, int]]:
    """The n and the count of each null: enough to fill the card, and then the default."""
    full = [(20, 2**25), (100, 2**23), (1000, 2**20), (10**4, 2**18), (10**6, 2**10)]
    usual = [(n, 9999) for n in (20, 100, 1000, 10**4, 10**5, 10**6)]
    sizes = [(20, 4096), (1000, 256)] if small else full + usual
    return {f"null, n = {n:,} × {count:,}": (n, count) for n, count in sizes}


def cases(small: bool) -> Iterator[Case]:
    for name, (n, count) in null_sizes(small).items():
        yield Case(name, partial(null, n), count, min(2**24 // n, count), True)

    def case(name: str, work: Any, count: int, cpu_count: int = 0, both: bool = False) -> Case:
        if small:
            count, cpu_count = 200, min(cpu_count, 100)
        return Case(name.format(f"{count:,}"), work, count, cpu_count or None, both)

    def omnibus(count: int) -> Work:
        return _keyed(iorjax.ior_test, _times(100), statistic="omnibus", n_resamples=count)

    def batch(function: Callable[[Array], Array], count: int) -> Work:
        return jitted(function, _times(count, 1000))

    def stopped(count: int) -> Work:
        return _censored(iorjax.ior_test, count, 100, stop_after=20)

    def band(count: int) -> Work:
        return _censored(iorjax.confidence_band, 1000, n_resamples=count)

    many = 2000 if small else 10**5
    event = field_data((1000,))[1]
    staged = partial(null, 10**6, stages=256)
    omnibus_null = partial(null, 1000, statistic="omnibus")
    regressions = partial(batch, iorjax.isotonic_regression)
    test = _numpy(ior.ior_test, _times(1000), event=event)
    table = _numpy(ior.power_table, {"Weibull": Weibull(np.linspace(0.5, 1, 6))}, (20, 50, 100))
    yield case(f"compare, {many:,} failures × {{}}", partial(_compare, many), 9999, 999)
    yield case("compare, 1,000 failures × {}", partial(_compare, 1000), 9999, both=True)
    yield case("staged null, n = 10⁶ × {}", staged, 2**20, 2**15, both=True)
    yield case("censored null, n = 1,000 × {}", partial(null, 1000, event=event), 2**20, 2**14)
    yield case("IHR null, n = 1,000 × {}", partial(null, 1000, family="ihr"), 2**20, 2**14)
    yield case("power of 16 shapes, n = 100 × {}", _power_grid, 10**5, 10**4, both=True)
    yield case("censored power, n = 100 × {}", _censored_power, 10**4, 1000, both=True)
    yield case("omnibus test, n = 100 × {}", omnibus, 9999)
    yield case("omnibus null, n = 1,000 × {}", omnibus_null, 2**20, 2**14)
    yield Case("training step, 1,000 units", _training_step, 1000)
    yield Case("training step, 30,000 units", _training_step, 30_000)
    yield case("training step, {} units", _training_step, 10**6)
    yield case("Cox's training step, {} units", partial(_training_step, model="hazards"), 10**6)
    for model in ("hazards", "odds"):
        yield case(f"regress, {model}, {{}} samples", partial(_regressions, model), 10**4, 1000)
    yield case("{} isotonic regressions of 1,000", regressions, 2**14, 2**12)
    yield case("KT of {} samples of 1,000", partial(batch, iorjax.kt_statistic), 2**14, 2**12)
    yield case("censored stop_after, {} samples of 100", stopped, 1000)
    yield case("censored band, n = 1,000 × {}", band, 9999)
    yield case("NumPy null, n = 100 × {}", _numpy(ior.null_distribution, 100), 10**7, 2**18)
    yield case("NumPy censored test, n = 1,000 × {}", test, 9999)
    yield case("NumPy power table, 36 cells × {}", table, 10**4)


@contextmanager
def _setting(way: str) -> Iterator[None]:
    with ExitStack() as stack:
        stack.enter_context(jax.default_device(cpu() if way == CPU else device()))
        if way == NO_KERNEL:
            stack.enter_context(use_kernels(False))
        yield


def _has_kernel(work: Any) -> bool | None:
    """It is None for the NumPy layer, whose programs are its own."""
    if not hasattr(work.func, "lower"):
        return None
    return "mosaic_gpu" in work.func.lower(*work.args).as_text()


def timed(case: Case, way: str) -> Callable[[], Timing]:
    count = (case.cpu_count or case.count) if way == CPU else case.count
    with _setting(way):
        work = case.work(count)
        first = seconds(work)
        kernel = _has_kernel(work)

    def alone() -> Timing:
        with _setting(way):
            if way != CPU:
                return Timing(typical(work), first, {True: "yes", False: "no", None: ""}[kernel])
            with one_core():
                # The NumPy layer may compile again when it finds fewer cores.
                time = typical(work) if kernel is not None else min(map(seconds, 3 * [work]))
                return Timing(time * case.count / count, first, "*" * (count < case.count))

    return alone


def timings(small: bool) -> dict[str, Callable[[], Any]]:
    return {
        f"time: {case.name}: {way}": partial(timed, case, way)
        for case in cases(small)
        for way in (DEVICE, NO_KERNEL, CPU)
        if way != NO_KERNEL or case.without_kernel
    }
