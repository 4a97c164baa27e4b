"""From a study's public arguments to its sources, and its errors for illegal samples."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jax.typing import DTypeLike

from iorjax._host.input.convert import as_floats
from iorjax._host.settings import CENSORING_STREAM, NULL_STREAM, SAMPLE_STREAM, suited_to
from iorjax._inference.studies.plan import PowerStudy, Run
from iorjax._laws.family import FamilyLike, Reference
from iorjax._runtime.driver import Driver
from iorjax._runtime.scheduler import Scheduler
from iorjax._simulate.sources import ages_from, as_recorded, lifetimes_from
from iorjax._simulate.sources.protocol import Source
from iorjax._simulate.sources.quantiles import Quantiles
from iorjax._simulate.sources.recognise import Recognised, recognise_on_host
from iorjax._simulate.streams import stream
from iorjax._statistics.own import Own
from iorjax._types import AnyArray

ILLEGAL = "gave samples that are negative, infinite, NaN or all zero"


def advice(driver: Scheduler) -> str:
    """What to add to an error about illegal samples."""
    return "; for a very narrow law, pass dtype='float64'" if driver.dtype == np.float32 else ""


def _key(seed: int, purpose: int) -> jax.Array:
    """The JAX key of one of a seed's streams."""
    return jax.random.wrap_key_data(jax.device_put(stream(seed, purpose)), impl="threefry2x32")


def recognise(distribution: object, n: int) -> Recognised:
    return recognise_on_host(distribution, n, partial(as_floats, "the sample"))


def lifetimes_of(
    distribution: Recognised,
    n: int,
    seed: int,
    reference: Reference,
    driver: Driver,
    raw: bool = False,
) -> tuple[Source, tuple[int, ...]]:
    """Where samples of size n come from, and the shape of the cases."""
    with driver.precision():
        key = _key(seed, SAMPLE_STREAM)
        return lifetimes_from(distribution, key, n, reference, driver.dtype, raw=raw)


def _ages(censoring: object, n: int, seed: int, driver: Driver) -> Source:
    """Where the ages of censoring come from."""
    recognised = recognise(censoring, n)
    with driver.precision():
        return ages_from(recognised, _key(seed, CENSORING_STREAM), n, driver)


class Setting(NamedTuple):
    """What the runs of one call have in common."""

    family: FamilyLike
    step: float | None
    seed: int
    driver: Driver
    dtype: DTypeLike | None
    """The precision that the user asked for, if any."""

    def driver_of(self, study: PowerStudy, distribution: Recognised) -> Driver:
        """The driver, in float64 if a user's statistic needs that for this distribution."""

        def examples(count: int) -> np.ndarray:
            source, _ = lifetimes_of(
                distribution, study.n, self.seed, Reference(None, True), self.driver
            )
            with self.driver.precision():
                logs = source.example_logs(study.n, count)
            return np.asarray(logs, np.float64).reshape(-1, count, study.n)

        return suited_to(study.chosen.statistics, self.driver, self.family, self.dtype, examples)

    def run(
        self,
        study: PowerStudy,
        distributions: Sequence[Recognised],
        censoring: object,
        driver: Driver,
    ) -> Run:
        """The run of a study. Several distributions must be our own, and their cases form a row."""
        reference = Reference.of(self.family, driver.dtype, np)
        raw = censoring is not None or self.step is not None
        parts = [
            lifetimes_of(one, study.n, self.seed, reference, driver, raw) for one in distributions
        ]
        lifetimes, cases = parts[0]
        if len(parts) > 1:
            lifetimes = Quantiles.joined([part for part, _ in parts if isinstance(part, Quantiles)])
            cases = (sum(math.prod(shape) for _, shape in parts),)
        ages = partial(_ages, censoring, study.n, self.seed, driver)
        source = as_recorded(lifetimes, censoring, ages, self.step, study.ties, driver)
        return Run(driver, study, cases, stream(self.seed, NULL_STREAM), source, reference)


def check_legal(run: Run, illegal: AnyArray, subject: str = "the distribution") -> None:
    """Refuse a run in which any case had `illegal` samples, given how many each had."""
    if not illegal.any():
        return
    study = run.study
    if study.own_nulls is not None:
        subject += " or censoring"
    fault = ILLEGAL
    if any(isinstance(statistic, Own) for statistic in study.chosen.statistics):
        fault += ", or whose statistic is NaN"
    raise ValueError(
        f"{subject} {fault}, or that {run.scheduler.dtype} cannot resolve: "
        f"{int(illegal.max()):,} of {study.n_resamples:,}{advice(run.scheduler)}"
    )
