"""The device against the CPU. A check gives the share of its tolerance that it used, or raises."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, PartitionSpec

import iorjax
import iorjax.numpy as ior
from benchmarks import random_calls
from benchmarks.calls import CALLS
from benchmarks.gpu.agreement import agree, on_both, within
from benchmarks.gpu.places import cpu, device, here, jitted
from benchmarks.gpu.pool import Job
from iorjax import Family, datasets, distributions
from iorjax.distributions import Weibull

Checks = Iterator[tuple[str, Job]]
ROUNDING = {"float32": 2e-4, "float64": 1e-9}
"""Of an array's largest value. A float32 replicate is a sum of n terms, each over a slope."""
ITERATED = {"float32": 2e-3, "float64": 1e-6}
"""The same for gradients, and for what an iteration finds."""
SOME_GAMMAS = 0.002
"""Rounding can reject a gamma variable that the CPU accepts, which changes that replicate."""


def field_data(shape: tuple[int, ...], dtype: str = "float64") -> tuple[np.ndarray, np.ndarray]:
    """Times rounded up to 1/32, so that many are tied, of which a quarter are censored."""
    rng = np.random.default_rng(0)
    times = np.ceil(32 * rng.weibull(1.5, shape)) / 32
    return times.astype(dtype), rng.random(shape) < 0.75


def _keyed(function: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
    return lambda: jitted(function, jax.random.key(0), *arguments)()


def _plain(function: Callable[..., Any], *arguments: Any, **options: Any) -> Callable[[], Any]:
    return lambda: function(jax.device_put(jax.random.key(0), here()), *arguments, **options)


def _matrix_product(x: Array) -> Array:
    rank = np.linspace(0, 1, len(x), dtype=x.dtype)
    return jnp.max(np.cos(9 * np.subtract.outer(rank, rank)) @ (x / x.mean()))


def _long_null(family: str, small: bool) -> float:
    """Too many rises to keep. The CPU draws only the first replicates, in float64."""
    n, count = (1000, 99) if small else (300_000, 4096)
    found = _plain(iorjax.null_distribution, n, count, family=family)()
    with jax.default_device(cpu()), jax.enable_x64(True):
        expected = _plain(iorjax.null_distribution, n, 64, family=family)()
    return within([a[:64] for a in found], expected, ITERATED["float32"])


def nulls(small: bool) -> Checks:
    def check(n: int, dtype: str = "float32", spared: float = 0, **options: Any) -> Job:
        count = 99 if small else 9999 if n > 100 else 100_001
        null = _plain(iorjax.null_distribution, n, count, dtype=dtype, **options)
        return partial(agree, null, ROUNDING[dtype], spared, x64=dtype == "float64")

    for n in (2, 3, 20, 100, 1000, 10**4):
        yield f"n = {n}", check(n)
    for family in ("dor", "ihr", "dhr", Family(-0.5), Family(3.0)):
        name = family if isinstance(family, str) else f"xi = {family.xi}"
        for n in (37, 1000):
            yield f"{name}, n = {n}", check(n, family=family)
    for name in ("kt", "ks"):
        yield f"{name} alone", check(100, statistic=name)
    for dtype in ROUNDING:
        yield f"trim, {dtype}", check(100, dtype, trim=30)
        yield f"event, {dtype}", check(200, dtype, event=field_data((200,))[1])
        yield f"stages, {dtype}", check(10**4, dtype, SOME_GAMMAS, stages=256)
        yield f"omnibus, {dtype}", check(100, dtype, SOME_GAMMAS, statistic="omnibus")
    yield "ihr, float64", check(1000, "float64", family="ihr")
    yield "a norm of the modified KS", check(100, norm=2, against="unconstrained")
    for name in ("trend", "multiscale"):
        options = {"statistic": name, "event": field_data((200,))[1]}
        yield f"{name}, with events", check(200, "float32", SOME_GAMMAS, **options)
    for family in ("ior", "dhr"):
        yield f"{family}, rises drawn twice", partial(_long_null, family, small)
    yield "first and batch", check(100, first=10**8, batch=3000)
    product = _plain(iorjax.null_distribution, 64, statistic=_matrix_product, family="ihr")
    yield "a user's matrix product", partial(agree, product, 2e-5)  # TF32 errs by 3e-4


def transformations(small: bool) -> Checks:
    null = partial(iorjax.null_distribution, n=100, n_resamples=99 if small else 20_000)

    def means(xi: Array, key: Array) -> Array:
        return sum(values.mean() for values in null(key, family=Family(xi)))

    def on_mesh(key: Array) -> Any:
        return null(key, mesh=Mesh([here()], "replicates"))

    def exported(key: Array, platforms: list[str] | None = None) -> Any:
        platforms = platforms or ["cpu" if here().platform == "cpu" else "cuda"]
        program = jax.export.export(jax.jit(null), platforms=platforms)(key)
        return jax.export.deserialize(program.serialize()).call(key)

    def many_keys(key: Array) -> Any:  # more than the second axis of a CUDA grid can hold
        keys = jax.random.split(key, 7 if small else 70_000)
        size = None if here().platform == "cpu" else len(keys)
        return jax.lax.map(partial(null, n=10, n_resamples=20), keys, batch_size=size)

    def in_shard_map(key: Array) -> Any:
        mesh, split = Mesh([here()], "keys"), PartitionSpec("keys")
        each = jax.shard_map(jax.vmap(null), mesh=mesh, in_specs=split, out_specs=split)
        return jax.jit(each)(jax.random.split(key, 2))

    works = {
        "vmap over many keys": _keyed(many_keys),
        "shard_map": _plain(in_shard_map),
        "jit": _keyed(null),
        "vmap over keys": _keyed(lambda key: jax.vmap(null)(jax.random.split(key, 3))),
        "traced xi": _keyed(lambda key, xi: null(key, family=Family(xi)), np.array([0, 0.5])),
        "grad in xi": _keyed(lambda key, xi: jax.value_and_grad(means)(xi, key), 0.5),
        "mesh": _plain(on_mesh),
        "export": _plain(exported),
        "export for both": _plain(exported, ["cpu", "cuda"]),
    }
    for name, work in works.items():
        yield name, partial(agree, work, (ITERATED if "grad" in name else ROUNDING)["float32"])


def _converges(n: int) -> float:
    rng = np.random.default_rng(0)
    x, risk = rng.weibull(1.5, n).astype("float32"), rng.normal(0, 0.3, n).astype("float32")

    def likelihood(x: Array, risk: Array) -> Any:
        return iorjax.log_likelihood(
            x, log_risk=risk, family="ior", ties="keep", max_passes=100, return_converged=True
        )

    found, expected = on_both(lambda: jitted(likelihood, x, risk)())
    if not found[1]:
        raise AssertionError("it has not converged in 100 passes")
    return within(found, expected, 1e-5)


def _committed_to_cpu() -> float:
    """With the GPU as the default, the arrays' own device must decide."""

    def calls(key: Array, x: Array, event: Array) -> Any:
        test = iorjax.ior_test(key, x, event=event)
        return {"statistic": test.statistic, "pvalue": test.pvalue, "null": test.null_distribution}

    inputs = jax.random.key(0), *field_data((100,), "float32")
    on_cpu = jax.device_put(inputs, cpu())
    found = [calls(*on_cpu), jax.jit(calls)(*on_cpu)]
    if any(leaf.devices() != {cpu()} for leaf in jax.tree.leaves(found)):
        raise AssertionError("a result has left the CPU")
    return within(found, 2 * [calls(*jax.device_put(inputs, device()))], ROUNDING["float32"])


def analyses(small: bool) -> Checks:
    count = 99 if small else 9999

    def powers(key: Array, shape: Array) -> Any:
        found = iorjax.power(key, Weibull(shape), 100, n_resamples=count, dtype=shape.dtype)
        return {"pvalue": found[:2]}  # a power counts replicates, as a p-value does

    def censored_powers(key: Array, shape: Array) -> Any:
        options = {"censoring": 2.0, "n_resamples": min(count, 2000), "dtype": shape.dtype}
        found = iorjax.power(key, Weibull(shape), 50, statistic=("ks", "omnibus"), **options)
        return {"pvalue": [rate.power for rate in found.values()]}

    def simulated(key: Array, shape: Array) -> Any:
        found = iorjax.simulate(key, Weibull(shape), 100, n_resamples=count, dtype=shape.dtype)
        return found.statistic

    def every_law(key: Array, shape: Array) -> Any:
        """Some have hulls of many more sides than a thread's stack holds."""
        kinds = [getattr(distributions, name) for name in distributions.__all__]
        laws = [kind(*[shape] * len(kind.__dataclass_fields__)) for kind in kinds]
        sizes = {"n_resamples": min(count, 3000), "null_resamples": 99, "dtype": shape.dtype}
        return [iorjax.simulate(key, law, 1000, statistic="ks", **sizes).statistic for law in laws]

    def stopped(key: Array, x: Array, event: Array) -> Any:
        found = iorjax.ior_test(key, x, event=event, n_resamples=count, stop_after=20)
        return found.statistic, found.pvalue

    def likelihood(key: Array, x: Array, event: Array) -> Any:
        def of(risk: Array) -> Array:
            return iorjax.log_likelihood(x, log_risk=risk, event=event)

        return jax.value_and_grad(of)(jnp.cos(jnp.arange(len(x), dtype=x.dtype)))

    def weighted(key: Array, x: Array) -> Array:
        return iorjax.ks_statistic(x, weights=jnp.ones_like(x).at[-1].set(6))

    def compared(groups: int, key: Array, x: Array, event: Array) -> Any:
        labels = jnp.arange(len(x)) % groups
        return iorjax.compare(key, x, labels, n_groups=groups, event=event, n_resamples=count)

    for dtype, rounding in ROUNDING.items():
        check = partial(partial, agree, x64=dtype == "float64")
        shapes, data = np.array([0.5, 3], dtype), field_data((500,), dtype)
        yield f"power, {dtype}", check(_keyed(powers, shapes), rounding)
        work = _keyed(censored_powers, shapes)
        yield f"censored power, {dtype}", check(work, ITERATED["float32"])
        yield f"simulate, {dtype}", check(_keyed(simulated, shapes), rounding)
        yield f"every law, {dtype}", check(_keyed(every_law, shapes), ITERATED[dtype])
        for groups in (2, 5, 8):
            work = _keyed(partial(compared, groups), *data)
            yield f"compare {groups} groups, {dtype}", check(work, ITERATED[dtype])
        # One replicate that rounding moves past a statistic changes where that test stops.
        work = _keyed(stopped, *field_data((100, 60), dtype))
        yield f"censored stop_after, {dtype}", check(work, rounding, 0.02)
        yield f"censored likelihood, {dtype}", check(_keyed(likelihood, *data), ITERATED[dtype])
        work = _keyed(weighted, np.array([1, 2, 4, 5, 8, 9], dtype))
        yield f"a block for every row, {dtype}", check(work, rounding)
    yield "a long likelihood converges", partial(_converges, 10**4 if small else 10**6)
    yield "arrays committed to the CPU", _committed_to_cpu


def genfan(dtype: str = "float32") -> dict[str, Any]:
    fans = datasets.load("genfan")
    test = ior.ior_test(fans.times, event=fans.event, rng=1, dtype=dtype)
    null = test.null_distribution
    return {"statistic": test.statistic, "pvalue": test.pvalue, "null": null}


def _with_no_cpu() -> float:
    """JAX_PLATFORMS=cuda leaves the NumPy layer no CPU for its observed statistics."""
    program = (
        "import json; from benchmarks.gpu.checks import genfan\n"
        "print(json.dumps({name: a.tolist() for name, a in genfan().items()}))"
    )
    environment = os.environ | {"JAX_PLATFORMS": "cpu" if device() == cpu() else "cuda"}
    child = subprocess.run(
        [sys.executable, "-c", program], env=environment, capture_output=True, timeout=100
    )
    if child.returncode:
        raise RuntimeError(child.stderr.decode().strip().splitlines()[-1])
    found = {name: np.array(a) for name, a in json.loads(child.stdout.splitlines()[-1]).items()}
    with jax.default_device(cpu()):
        expected = genfan()
    within(found["statistic"], expected["statistic"], ROUNDING["float64"])
    return within(found, expected, ROUNDING["float32"])


def numpy_layer(small: bool) -> Checks:
    x, event = field_data((3, 120))
    seeded = {"n_resamples": 99 if small else 9999, "rng": 0, "progress": False}

    def test(dtype: str, **options: Any) -> Any:
        found = ior.family_test(x, "dhr", event=event, axis=1, dtype=dtype, **seeded, **options)
        return {"statistic": found.statistic, "pvalue": found.pvalue}

    def table(dtype: str) -> Any:
        laws = {"Weibull": Weibull(np.array([0.5, 0.8, 3]))}
        return {"pvalue": ior.power_table(laws, (20, 50), dtype=dtype, **seeded)["power"]}

    def band(dtype: str) -> Any:
        return ior.confidence_band(x[0], event=event[0], dtype=dtype, **seeded).cdf(x[1])

    def compared() -> Any:
        found = ior.compare(x[0], x[1] > 1, event=event[0], **seeded)
        return {"pvalue": [found.logrank.pvalue, found.maxcombo.pvalue], "mean": found.mean}

    for dtype, rounding in ROUNDING.items():
        works = {
            "null": partial(ior.null_distribution, 150, **seeded),
            "genfan": genfan,
            "censored tests": test,
            "omnibus tests": partial(test, statistic="omnibus"),
            "stop_after": partial(test, stop_after=20),
            "power table": table,
        }
        for name, work in works.items():
            yield f"{name}, {dtype}", partial(agree, partial(work, dtype=dtype), rounding)
        yield f"band, {dtype}", partial(agree, partial(band, dtype), ITERATED[dtype])
    yield "compare", partial(agree, compared, ROUNDING["float32"])
    yield "JAX_PLATFORMS=cuda", _with_no_cpu


def every_function(small: bool) -> Checks:
    """In float32 only, since `at_random` has every function in float64."""
    x = np.random.default_rng(0).weibull(1.5, (2, 100)).astype("float32")
    for name, call in CALLS.items():
        yield name, partial(agree, _keyed(call, x), ITERATED["float32"], SOME_GAMMAS)


def _random_calls_agree(seed: int, kind: str, dtype: str) -> None:
    calls = random_calls.random_calls(seed, [kind], dtype=dtype)
    found, expected = on_both(
        lambda: [jitted(call.function, *call.arguments)() for call in calls], dtype == "float64"
    )
    for call, fault in zip(calls, map(random_calls.disagreement, found, expected), strict=True):
        if fault:
            raise AssertionError(f"{fault} in {call.name}")


def at_random(small: bool) -> Checks:
    for seed, dtype in enumerate(ROUNDING):
        for kind in random_calls.KINDS:
            yield f"{kind}, {dtype}", partial(_random_calls_agree, seed, kind, dtype)


GROUPS = {
    "null": nulls,
    "transformed null": transformations,
    "analysis": analyses,
    "NumPy": numpy_layer,
    "call": every_function,
    "random": at_random,
}


def checks(small: bool) -> dict[str, Job]:
    return {
        f"check: {group}: {name}": job
        for group, make in GROUPS.items()
        for name, job in make(small)
    }
