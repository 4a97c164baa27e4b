"""What a training step and a regression cost, beside plain JAX, statsmodels and lifelines."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from lifelines import CoxPHFitter
from statsmodels.duration.hazard_regression import PHReg

import iorjax
import iorjax.numpy as ior
from benchmarks.harness import print_machine, print_table, race, seconds

Data = dict[str, np.ndarray]
LOSSES: dict[str, dict[str, str]] = {
    "hazards": {"model": "hazards"},
    "odds": {},
    "IOR, exact ties": {"family": "ior", "ties": "keep"},
    "IOR": {"family": "ior"},
}
FIRST_CALL = """
import time, jax, numpy as np, {layer} as layer
rng = np.random.default_rng(0)
regress, x, covariates = layer.regress, rng.exponential(size=686), rng.normal(size=(686, 4))
start = time.perf_counter()
jax.block_until_ready(regress(x, covariates, event=x < 2, model="{model}").stderr)
print(time.perf_counter() - start)
"""


def draw(shape: tuple[int, ...], columns: int) -> Data:
    """Proportional odds with log risks of variance 1. About a third are censored."""
    rng = np.random.default_rng(0)
    covariates = rng.normal(size=(*shape, columns))
    life = np.exp(rng.logistic(size=shape) - covariates.sum(axis=-1) / columns**0.5)
    seen = rng.exponential(5, shape)
    return {"x": np.minimum(life, seen), "event": life < seen, "covariates": covariates}


def plain_cox(log_risk: jax.Array, x: jax.Array, event: jax.Array) -> jax.Array:
    """The loss that people write by hand. It ignores ties."""
    order = jnp.argsort(-x)
    log_risk = log_risk[order] - log_risk.max()
    return jnp.sum(event[order] * (log_risk - jnp.log(jnp.cumsum(jnp.exp(log_risk)))))


def ours(log_risk: jax.Array, x: jax.Array, event: jax.Array, **options: Any) -> jax.Array:
    return iorjax.log_likelihood(x, event=event, log_risk=log_risk, **options)


def step_rows(dtype: str) -> Iterator[list[Any]]:
    losses = {"plain": plain_cox} | {name: partial(ours, **own) for name, own in LOSSES.items()}
    for n in (10**3, 10**4, 10**5, 10**6):
        data = draw((n,), 1)
        columns = jnp.asarray(data["covariates"][:, 0], dtype), jnp.asarray(data["x"], dtype)
        work = {
            name: partial(jax.jit(jax.value_and_grad(loss)), *columns, jnp.asarray(data["event"]))
            for name, loss in losses.items()
            if n < 10**6 or "IOR" not in name
        }
        first = ", ".join(f"{seconds(step):.1f}" for step in work.values())
        times = race(work, rounds=max(3, 10**5 // n))
        ratios = [f"{times[name] / times['plain']:.2f}" if name in times else "" for name in LOSSES]
        yield [dtype, n, f"{1000 * times['plain']:.3g}", *ratios, first]


def by_statsmodels(x: np.ndarray, event: np.ndarray, covariates: np.ndarray) -> np.ndarray:
    return PHReg(x, covariates, status=event, ties="efron").fit().params


def by_lifelines(x: np.ndarray, event: np.ndarray, covariates: np.ndarray) -> np.ndarray:
    frame = pd.DataFrame(covariates).rename(columns=str).assign(x=x, event=event)
    return CoxPHFitter().fit(frame, "x", "event").params_.to_numpy()


def regression_rows() -> Iterator[list[Any]]:
    for samples, n, columns in ((10**4, 200, 3), (1, 10**5, 10)):
        data = draw((samples, n), columns)
        some = [{name: a[i] for name, a in data.items()} for i in range(min(samples, 30))]
        peers = {}
        for peer in (by_statsmodels, by_lifelines):
            found = ior.regress(**some[0], model="hazards").coefficients
            answers: list[np.ndarray] = []
            taken = seconds(lambda: answers.extend(peer(**one) for one in some))  # noqa: B023
            assert np.allclose(answers[0], found, atol=1e-4), peer
            peers[peer.__name__] = taken * samples / len(some)
        for model in ("hazards", "odds"):
            work = {"core": partial(iorjax.regress, **data, model=model)}
            work["numpy"] = lambda: [ior.regress(**one, model=model) for one in some]  # noqa: B023
            core, numpy = race(work, rounds=1).values()
            best = min(peers.values())
            ratios = f"{best / core:.0f}", f"{best / numpy * len(some) / samples:.0f}"
            peer_times = (f"{taken:.1f}" for taken in peers.values())
            yield [f"{samples:,} × {n:,} × {columns}", model, *peer_times, f"{core:.2f}", *ratios]


def first_call_rows() -> Iterator[list[Any]]:
    for layer in ("iorjax", "iorjax.numpy"):
        lines = (FIRST_CALL.format(layer=layer, model=model) for model in ("hazards", "odds"))
        outputs = (subprocess.check_output([sys.executable, "-c", line]) for line in lines)
        yield [layer, *(f"{float(output):.1f}" for output in outputs)]


if __name__ == "__main__":
    print_machine()
    for dtype in ("float32", "float64"):
        with jax.enable_x64(dtype == "float64"):
            print_table(
                "A step of value and gradient, over that of a plain Cox loss with its sort.",
                ["precision", "n", "plain (ms)", *LOSSES, "first calls (s)"],
                step_rows(dtype),
            )
    print_table(
        "Samples × units × covariates. The core is in float32, and the others in float64.",
        ["size", "model", "statsmodels (s)", "lifelines (s)", "core (s)", "lead", "NumPy's lead"],
        regression_rows(),
    )
    print_table("A first regression, in seconds.", ["layer", "hazards", "odds"], first_call_rows())
