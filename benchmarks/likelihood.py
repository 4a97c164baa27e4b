"""What the likelihood and its derivatives cost. The peer is the paper's `fit` of the same data."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import iorjax
from benchmarks.harness import print_machine, print_table, race, seconds

Data = dict[str, np.ndarray]


def exact_times(shape: tuple[int, ...]) -> Data:
    """Proportional odds with the borderline baseline, LL(1)."""
    rng = np.random.default_rng(0)
    log_risk = rng.normal(size=shape)
    return {"x": np.exp(rng.logistic(size=shape) - log_risk), "log_risk": log_risk}


def one_inspection(n: int) -> Data:
    """Weibull(1.5) lives, each looked at once. These are the widest cells that there are."""
    rng = np.random.default_rng(0)
    age = rng.uniform(0, 2.5, n)
    return {"x": age, "after": 0 * age, "event": rng.weibull(1.5, n) < age, "log_risk": 0 * age}


def total(log_risk: jax.Array, data: Data) -> jax.Array:
    return iorjax.log_likelihood(**data, log_risk=log_risk).sum()


def passes_needed(data: Data) -> int:
    """The fewest passes that bring every sample within 0.01 of its top."""
    top = iorjax.log_likelihood(**data)
    for passes in range(1, 2000):
        value, _ = iorjax.log_likelihood(**data, max_passes=passes, return_converged=True)
        if (value > top - 0.01).all():
            return passes
    raise RuntimeError("the passes never reached their own top")


def row(name: str, data: Data, dtype: str) -> list[Any]:
    data = {k: jnp.asarray(v, bool if k == "event" else dtype) for k, v in data.items()}
    plain = {k: v for k, v in data.items() if k != "log_risk"}
    with_gradient = jax.jit(jax.value_and_grad(total))
    work: dict[str, Callable[[], Any]] = {
        "fit": lambda: iorjax.fit(**plain, method="paper"),
        "value": lambda: iorjax.log_likelihood(**data),
        "gradient": lambda: with_gradient(data["log_risk"], plain),
    }
    first = {name: seconds(call) for name, call in work.items()}
    fit, value, gradient = race(work).values()
    return [
        name,
        dtype,
        f"{1000 * value:.3g}",
        f"{value / fit:.1f}",
        f"{gradient / value:.2f}",
        passes_needed(data),
        f"{first['value']:.1f} and {first['gradient']:.1f}",
    ]


def rows() -> Iterator[list[Any]]:
    designs = {
        "2000 samples of 500 exact times": exact_times((2000, 500)),
        "200 units, one inspection each": one_inspection(200),
        "5000 units, one inspection each": one_inspection(5000),
    }
    for name, data in designs.items():
        for dtype in ("float32", "float64"):
            with jax.enable_x64(dtype == "float64"):
                yield row(name, data, dtype)


if __name__ == "__main__":
    print_machine()
    header = ["data", "precision", "ms", "over fit", "with gradient, over value"]
    header += ["passes to within 0.01", "first calls (s)"]
    print_table("log_likelihood under IOR. `fit` has the same precision.", header, rows())
