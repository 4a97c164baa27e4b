"""The null distribution of KT and KS, drawn from the family's reference without a sort."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh
from jax.typing import ArrayLike, DTypeLike

from iorjax._core import checks
from iorjax._core.arithmetic import divide, scaled_expm1
from iorjax._core.distances import Metric, Statistics, distances
from iorjax._core.family import Family, Reference
from iorjax._core.hull import Rises
from iorjax._core.paths import Path, on_platform
from iorjax._core.pytree import STATIC, pytree
from iorjax._core.risk import RiskSet, risk_set
from iorjax._core.sample import check_trim
from iorjax._core.scans import cumsum
from iorjax._core.spacings import numbers_at_risk
from iorjax._limits import MAX_SIZE
from iorjax._simulate.runner import Layout, check_resamples, padded_rows, run
from iorjax._simulate.streams import exponentials, seed_words, simulation_type

_LOG_LARGEST_RISE = 40.0


def hazard_steps(seed: Array, replicates: Array, at_risk: Array) -> Array:
    """The spacings of ordered cumulative hazards, E_j / r_j (Rényi's representation)."""
    draws = exponentials(seed, replicates, len(at_risk), at_risk.dtype)
    return draws * divide(jnp.ones_like(at_risk), at_risk)


def _reference_rises(steps: Array, risk: RiskSet, reference: Reference, path: Path) -> Array:
    """S^(1+ξ) d, up to scale, where d_k = exp(ξH_k) (1 − exp(−ξ ΔH_k)) / ξ."""
    hazard = cumsum(steps, path)
    if reference.xi is None:
        half = jnp.tanh(steps / 2)  # 1 − exp(−z) = 2t / (1 + t), at half the cost of expm1
        return risk.rise(jnp.exp(hazard) * half / (1 + half))
    # H + log S stays near zero, while either term alone would overflow when ξ is large.
    exponent = jnp.where(
        risk.weight > 0, reference.xi * (hazard + jnp.log(risk.survival)), -jnp.inf
    )
    largest = lax.stop_gradient(jnp.max(exponent, axis=0, keepdims=True))
    growth = jnp.exp(exponent - largest + _LOG_LARGEST_RISE)
    return risk.survival * growth * scaled_expm1(-reference.xi, steps)


@pytree
@dataclass(frozen=True)
class NullJob:
    """Replicates of KT and KS, with the numbers at risk held fixed."""

    summed: ClassVar[bool] = False

    seed: Any
    at_risk: Any
    """``(rows, 1)``, in the precision of the simulation."""
    reference: Reference
    metric: Metric = field(metadata=STATIC)

    @property
    def rows(self) -> int:
        return len(self.at_risk)

    def block(self, replicates: Array, path: Path) -> Statistics[Array]:
        risk = risk_set(self.at_risk, self.reference, path, censored=True)
        steps = hazard_steps(self.seed, replicates, self.at_risk)
        rise = _reference_rises(steps, risk, self.reference, path)
        both = distances(rise, risk, self.reference, self.metric, path, Rises.NULL)
        valid = self.reference.valid & (self.at_risk[0] > 0)
        return Statistics(*(jnp.where(valid, values[0], jnp.nan) for values in both))


def simulate_nulls(
    seed: Array, at_risk: Array, reference: Reference, metric: Metric, count: int, layout: Layout
) -> Statistics[Array]:
    """One null of `count` replicates for each risk pattern, ``(..., n)``, and each ξ."""
    n = at_risk.shape[-1]

    def one(design: tuple[Array, Reference]) -> Statistics[Array]:
        column = jnp.pad(design[0], (0, padded_rows(n) - n))[:, None]
        return run(NullJob(seed, column, design[1], metric), count, layout)

    leading = np.broadcast_shapes(at_risk.shape[:-1], reference.shape)
    if not leading:
        return one((at_risk, reference))
    designs = (
        jnp.broadcast_to(at_risk, (*leading, n)).reshape(-1, n),
        jax.tree.map(lambda xi: jnp.broadcast_to(xi, leading).ravel(), reference),
    )
    return jax.tree.map(lambda a: a.reshape(*leading, count), lax.map(one, designs))


def risk_pattern(n: int, trim: Any, event: Array | None, dtype: Any) -> Array:
    """The numbers at risk, ``(n,)``, of a sample with these events in order of time."""
    failed = None if event is None else (event == 1)[:, None]
    at_risk = on_platform(lambda path: numbers_at_risk(n, failed, jnp.int32(n), trim, path)[0])
    legal = True if event is None else jnp.all((event == 0) | (event == 1))
    return jnp.where(legal, at_risk[:, 0], 0).astype(dtype)


@partial(jax.jit, static_argnames=("n", "count", "dtype", "metric", "layout"))
def _null(
    key: Array,
    trim: Array,
    event: Array | None,
    reference: Reference,
    *,
    n: int,
    count: int,
    dtype: np.dtype,
    metric: Metric,
    layout: Layout,
) -> Statistics[Array]:
    at_risk = risk_pattern(n, trim, event, dtype)
    return simulate_nulls(seed_words(key), at_risk, reference, metric, count, layout)


def null_distribution(
    key: Array,
    n: int,
    n_resamples: int = 9999,
    *,
    dtype: DTypeLike | None = None,
    batch: int | None = None,
    mesh: Mesh | None = None,
    norm: float = np.inf,
    against: str = "ecdf",
    event: ArrayLike | None = None,
    trim: int = 0,
    family: str | Family = "ior",
) -> Statistics[Array]:
    """KT and KS of simulated samples from the family's reference: LL(1) for "ior".

    Replicate i depends on the key and i alone, so a longer run extends a shorter one. Memory
    beyond the output does not grow with `n_resamples`.

    Args:
        key: A JAX random key.
        n: The sample size.
        n_resamples: The number of replicates, at most 10⁹.
        dtype: float32 or float64. The default is JAX's.
        batch: Replicates that a device holds at once. The default suits the device.
        mesh: Devices to share the replicates among, over all the mesh's axes.
        norm, against: As in `ks_statistic`.
        event: ``(n,)``: which observations are failures, **in order of time**.
        trim, family: As in `ttt`. An array of ξ adds its axes in front.

    Returns:
        `Statistics`, with ``.kt`` and ``.ks`` of shape ``(n_resamples,)``.

    Example:
        >>> null = iorjax.null_distribution(jax.random.key(0), 50)
        >>> print(f"{iorjax.critical_value(null.ks, 0.1):.2f}")
        0.16
    """
    key, n = checks.key(key), checks.whole_number("n", n, 1, MAX_SIZE)
    dtype = simulation_type(dtype)
    if event is not None and jnp.shape(event := jnp.asarray(event)) != (n,):
        raise ValueError(f"event has shape {jnp.shape(event)}, but n = {n} needs shape ({n},)")
    return _null(
        key,
        np.int32(check_trim(trim, n)),
        event,
        Reference.of(family, dtype),
        n=n,
        count=check_resamples(n_resamples),
        dtype=dtype,
        metric=Metric(norm, against),
        layout=Layout.of(batch, mesh),
    )
