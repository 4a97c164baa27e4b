"""Seeds, precision and the store of nulls: how to simulate, as opposed to what."""

import numbers
import secrets
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh
from jax.typing import DTypeLike

from iorjax import _checks as checks
from iorjax._inference.precision import Examples, precision_error, unfit_for_float32
from iorjax._inference.stopping import check_stop_after
from iorjax._laws.family import FamilyLike, as_family
from iorjax._options import OnDevices, Precision, Resampling, Seeded, Stopping
from iorjax._runtime.devices import float64
from iorjax._runtime.driver import Driver
from iorjax._simulate.frames import Draws
from iorjax._simulate.staged import check_stages
from iorjax._simulate.streams import stream
from iorjax._statistics.protocol import Statistic, Values
from iorjax._types import Rng

_NULL_STREAM = 0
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


class Nulls:
    """The nulls that have been simulated so far.

    Whatever simulates with ``nulls.shared(draws)`` looks here first, and leaves its null here.
    """

    def __init__(self) -> None:
        self._kept: dict[Hashable, dict[Hashable, Values]] = {}

    def __len__(self) -> int:
        return sum(map(len, list(self._kept.values())))

    def shared(self, draws: Draws) -> Draws:
        """These draws, sharing their nulls with all others that would give the same replicates."""
        # `simulate_null` tells the statistic, the design, the family and the count apart itself.
        setting = np.asarray(draws.seed).tobytes(), draws.scheduler.dtype, draws.stages
        return draws._replace(known=self._kept.setdefault(setting, {}))


class Simulating(Resampling, Seeded, Precision, Stopping, total=False):
    """The options of a test or a band that `Simulation.of` takes."""


class SimulatingMany(Resampling, Seeded, Precision, OnDevices, total=False):
    """Those of a study or a null on its own, which can be large enough for many devices."""


class Simulation(NamedTuple):
    """What the simulations of one call have in common."""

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
        batch: int | None = None,
        mesh: Mesh | None = None,
    ) -> "Simulation":
        if dtype is None:
            # With a large ξ the null piles up closer to its maximum than float32 can resolve.
            dtype = np.float64 if np.max(as_family(family).xi) > _MAX_FLOAT32_XI else np.float32
        with float64():
            dtype = checks.simulation_type(dtype)
        driver = Driver(dtype, batch, mesh, progress)
        count = checks.resamples(n_resamples)
        seed = seed_of(rng, mesh)
        return Simulation(driver, seed, count, stop_after=check_stop_after(stop_after))

    def in_precision(self, dtype: DTypeLike) -> "Simulation":
        return self._replace(driver=replace(self.driver, dtype=np.dtype(dtype)))

    def suited_to(
        self,
        statistics: Sequence[Statistic],
        family: FamilyLike,
        dtype: DTypeLike | None,
        examples: Examples | None = None,
    ) -> "Simulation":
        """This, in float64 if a user's statistic needs that and no `dtype` was asked for."""
        if self.driver.dtype == np.float64:
            return self
        name = unfit_for_float32(statistics, family, mixed=True, examples=examples)
        if name is None:
            return self
        if dtype is not None:
            raise precision_error(name, "leave dtype= out")
        if self.driver.platform == "tpu":
            raise precision_error(name, "run it under `with jax.default_device('cpu')`")
        return self.in_precision(np.float64)

    def key(self, purpose: int) -> jax.Array:
        """The JAX key of one of the seed's streams."""
        words = jax.device_put(stream(self.seed, purpose))
        return jax.random.wrap_key_data(words, impl="threefry2x32")

    def in_stages(self, stages: int | None, statistics: Sequence[Statistic]) -> "Simulation":
        """This simulation with so many `stages`, which one of the statistics must take."""
        return self._replace(stages=check_stages(stages, statistics))

    @property
    def draws(self) -> Draws:
        draws = Draws(
            scheduler=self.driver,
            seed=stream(self.seed, _NULL_STREAM),
            n_resamples=self.n_resamples,
            stages=self.stages,
            stop_after=self.stop_after,
        )
        return draws if self.nulls is None else self.nulls.shared(draws)
