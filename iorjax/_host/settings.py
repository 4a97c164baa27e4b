"""Seeds and precision: how to simulate, as opposed to what."""

import numbers
import secrets
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jax.sharding import Mesh
from jax.typing import DTypeLike

from iorjax import _checks as checks
from iorjax._host.nulls import Nulls
from iorjax._inference.precision import Examples, precision_error, unfit_for_float32
from iorjax._inference.stopping import check_stop_after
from iorjax._laws.family import FamilyLike, as_family
from iorjax._options import Precision, Resampling, Seeded, Stopping
from iorjax._runtime.devices import float64
from iorjax._runtime.driver import Driver
from iorjax._simulate.frames import Draws
from iorjax._simulate.staged import check_stages
from iorjax._simulate.streams import stream
from iorjax._statistics.protocol import Statistic
from iorjax._types import Rng

NULL_STREAM = 0
SAMPLE_STREAM = 1
CENSORING_STREAM = 2
_MAX_FLOAT32_XI = 5


def seed_of(rng: Rng, mesh: Mesh | None = None) -> int:
    """The integer seed that repeats a run."""
    if rng is None:
        if isinstance(mesh, Mesh) and mesh.is_multi_process:
            raise ValueError("every process needs the same seed, so a mesh across them needs rng=")
        return secrets.randbits(32)
    if type(rng).__module__.startswith("numpy.random") or isinstance(rng, np.random.Generator):
        return int(np.random.default_rng(rng).integers(2**63))
    if isinstance(rng, numbers.Integral):
        return checks.whole_number("rng", rng, 0)
    raise TypeError(f"rng must be an integer seed, a numpy.random.Generator or None, not {rng!r}")


def driver_for(
    family: FamilyLike,
    dtype: DTypeLike | None = None,
    batch: int | None = None,
    mesh: Mesh | None = None,
    progress: bool | None = None,
) -> Driver:
    """The driver that these arguments ask for."""
    if dtype is None:
        # With a large ξ the null piles up closer to its maximum than float32 can resolve.
        dtype = np.float64 if np.max(as_family(family).xi) > _MAX_FLOAT32_XI else np.float32
    with float64():
        dtype = checks.simulation_type(dtype)
    return Driver(dtype, batch, mesh, progress)


def suited_to(
    statistics: Sequence[Statistic],
    driver: Driver,
    family: FamilyLike,
    dtype: DTypeLike | None,
    examples: Examples | None = None,
) -> Driver:
    """The driver, in float64 if a user's statistic needs that and no `dtype` was asked for."""
    if driver.dtype == np.float64:
        return driver
    name = unfit_for_float32(statistics, family, mixed=True, examples=examples)
    if name is None:
        return driver
    if dtype is not None:
        raise precision_error(name, "leave dtype= out")
    if driver.platform == "tpu":
        raise precision_error(name, "run it under `with jax.default_device('cpu')`")
    return replace(driver, dtype=np.dtype(np.float64))


class Simulating(Resampling, Seeded, Precision, Stopping, total=False):
    """The options that `Simulation.of` takes."""


class Simulation(NamedTuple):
    """What the nulls of one call have in common."""

    driver: Driver
    seed: int
    n_resamples: int
    stages: int | None = None
    stop_after: int | None = None
    nulls: Nulls | None = None
    """The nulls that have been simulated, if several calls are to share them."""

    @staticmethod
    def of(
        family: FamilyLike,
        n_resamples: int,
        rng: Rng,
        dtype: DTypeLike | None = None,
        progress: bool | None = None,
        stop_after: int | None = None,
    ) -> "Simulation":
        driver = driver_for(family, dtype, progress=progress)
        count = checks.resamples(n_resamples)
        return Simulation(driver, seed_of(rng), count, stop_after=check_stop_after(stop_after))

    def in_stages(self, stages: int | None, statistics: Sequence[Statistic]) -> "Simulation":
        """This simulation with so many `stages`, which one of the statistics must take."""
        return self._replace(stages=check_stages(stages, statistics))

    @property
    def draws(self) -> Draws:
        draws = Draws(
            scheduler=self.driver,
            seed=stream(self.seed, NULL_STREAM),
            n_resamples=self.n_resamples,
            stages=self.stages,
            stop_after=self.stop_after,
        )
        return draws if self.nulls is None else self.nulls.shared(draws)
