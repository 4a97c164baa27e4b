"""Studies that run from Python: on every core, with an integer seed, and with errors for NaN."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from iorjax import _checks as checks
from iorjax._choices import MAX_SIZE
from iorjax._host.input.convert import as_floats
from iorjax._host.settings import (
    CENSORING_STREAM,
    SAMPLE_STREAM,
    SimulatingMany,
    Simulation,
    seed_of,
)
from iorjax._inference.studies import PowerStudy, RejectionRate, Replicates, Run
from iorjax._inference.studies.mse import mean_errors, relative_errors
from iorjax._laws.family import Reference
from iorjax._messages import Argument, Message
from iorjax._options import OnDevices, Sampling, Seeded, Study, among
from iorjax._runtime.devices import float64
from iorjax._runtime.scheduler import Scheduler
from iorjax._simulate.sources import ages_from, lifetimes_from
from iorjax._simulate.sources.protocol import Source
from iorjax._simulate.sources.recognise import Recognised, is_distribution, recognise_on_host
from iorjax._statistics.choice import Choice, Size, Wanted
from iorjax._statistics.own import Own
from iorjax._types import AnyArray, Numbers, PerSample

_ILLEGAL = "gave samples that are negative, infinite, NaN or all zero"
_FIRST_SIZE = 32
"""Where the search for a sample size begins."""
_ONE_FAMILY = Reference(None, increasing=True)
"""A reference that adds no cases to those of a distribution."""


class SamplingOptions(Sampling, Seeded, OnDevices, total=False): ...


class StudyOptions(Study[ArrayLike, float], Seeded, OnDevices, total=False): ...


class SizeOptions(Study[float, float], Seeded, total=False): ...


def recognise(distribution: object, n: int) -> Recognised:
    return recognise_on_host(distribution, n, partial(as_floats, "the sample"))


def plan(
    n: int, statistic: Wanted | None, levels: np.ndarray, options: StudyOptions, kept: bool = False
) -> PowerStudy:
    """The study for these arguments. A user's function is tried in float64, as data would be."""
    with float64():
        return PowerStudy.of(n, statistic, levels, np.float64, options, kept=kept)


def simulation_for(options: SamplingOptions) -> Simulation:
    return Simulation.of(options["family"], **among(SimulatingMany, options))


def lifetimes(
    simulation: Simulation, distribution: Recognised, n: int, reference: Reference = _ONE_FAMILY
) -> tuple[Source, tuple[int, ...]]:
    """Where complete samples of size n come from, and the shape of the cases."""
    with simulation.driver.precision():
        key = simulation.key(SAMPLE_STREAM)
        return lifetimes_from(distribution, key, n, reference, simulation.driver.dtype)


def suited(
    simulation: Simulation, study: PowerStudy, distribution: Recognised, options: StudyOptions
) -> Simulation:
    """The simulation, in float64 if a user's statistic needs that for this distribution."""

    def examples(count: int) -> np.ndarray:
        source, _ = lifetimes(simulation, distribution, study.n)
        with simulation.driver.precision():
            logs = source.example_logs(study.n, count)
        return np.asarray(logs, np.float64).reshape(-1, count, study.n)

    statistics = study.chosen.statistics
    return simulation.suited_to(statistics, options["family"], options["dtype"], examples)


def run_of(
    simulation: Simulation,
    study: PowerStudy,
    distributions: Sequence[Recognised],
    options: StudyOptions,
) -> Run:
    """The run of a study, on distributions as `PowerStudy.source` takes them."""
    driver = simulation.driver
    reference = Reference.of(options["family"], driver.dtype, np)
    censoring: Any = options["censoring"]
    if is_distribution(censoring):  # a user's function is tried out in the user's own precision
        censoring = recognise(censoring, study.n)

    def ages() -> Source:
        return ages_from(censoring, simulation.key(CENSORING_STREAM), study.n, driver)

    with driver.precision():
        key = simulation.key(SAMPLE_STREAM)
        source, cases = study.source(distributions, key, ages, reference, driver, options)
    return Run(driver, study, cases, simulation.draws.seed, source, reference)


def _advice(driver: Scheduler) -> str:
    """What to add to an error about illegal samples."""
    return "; for a very narrow law, pass dtype='float64'" if driver.dtype == np.float32 else ""


def check_legal(run: Run, illegal: AnyArray, subject: str = "the distribution") -> None:
    """Refuse a run in which any case had `illegal` samples, given how many each had."""
    if not illegal.any():
        return
    study = run.study
    if study.own_nulls is not None:
        subject += " or censoring"
    fault = _ILLEGAL
    if any(isinstance(statistic, Own) for statistic in study.chosen.statistics):
        fault += ", or whose statistic is NaN"
    raise ValueError(
        f"{subject} {fault}, or that {run.scheduler.dtype} cannot resolve: "
        f"{int(illegal.max()):,} of {study.n_resamples:,}{_advice(run.scheduler)}"
    )


def _single_run(
    distribution: object, n: int, statistic: Wanted | None, options: StudyOptions, kept: bool
) -> tuple[Run, np.ndarray]:
    """The run for one distribution, and its levels."""
    levels = np.asarray(checks.level("significance", options["significance"]))
    study = plan(n, statistic, levels, options, kept)
    simulation = simulation_for(options)
    recognised = recognise(distribution, study.n)
    study = study.against(recognised)
    simulation = suited(simulation, study, recognised, options)
    return run_of(simulation, study, [recognised], options), levels


def rejection_rates(
    distribution: object, n: int, statistic: Wanted | None, options: StudyOptions
) -> tuple[Choice, dict[str, RejectionRate[PerSample]]]:
    """The statistics that were chosen, and the power of each of their `sources`."""
    run, levels = _single_run(distribution, n, statistic, options, kept=False)
    rates, illegal = run.rates(levels, run.nulls())
    check_legal(run, illegal)
    return run.study.chosen, jax.tree.map(lambda a: np.asarray(a)[()], rates)


def each_replicate(
    distribution: object, n: int, statistic: Wanted, options: StudyOptions
) -> tuple[Choice, dict[str, Replicates[np.ndarray]]]:
    """The statistics that were chosen, and every sample's test by each of their `sources`."""
    run, _ = _single_run(distribution, n, statistic or (), options, kept=True)
    replicates, illegal = run.replicates(run.nulls())
    check_legal(run, illegal.sum(axis=-1))
    results: dict[str, Replicates[np.ndarray]] = {}
    for name, (values, pvalues) in replicates.items():
        # In float32, a p-value that equals a level such as 0.05 would lie just above it.
        ranks = run.study.null_size(name) + 1
        exact = np.round(np.asarray(pvalues, np.float64) * ranks) / ranks
        results[name] = Replicates(np.array(values), exact)
    return run.study.chosen, results


def _smallest_size(power_at: Callable[[int], float], target: float, low: int, most: int) -> int:
    """The size above `low` at which a rising power reaches its target: double, then bisect."""
    high = min(max(_FIRST_SIZE, 2 * low), most)
    while (reached := power_at(high)) < target:
        if high == most:
            advice = "; the distribution may lie in the family or close to it, or else raise "
            limit = Argument("max_size", most)
            fault = f"the power is only {reached:.3f} at "
            raise ValueError(Message(fault, limit, advice, Argument("max_size")))
        low = high
        high = min(2 * high, most)
    while high - low > max(1, high // 200):  # finer steps would only follow the noise
        middle = (low + high) // 2
        if power_at(middle) < target:
            low = middle
        else:
            high = middle
    return high


def sample_sizes(
    distribution: object, power: float, statistic: Wanted, max_size: int, options: SizeOptions
) -> tuple[Choice, dict[str, int]]:
    """The statistics that were chosen, and the size at which each of the `sources` has `power`."""
    with float64():
        size = Size(_FIRST_SIZE, _FIRST_SIZE)
        chosen = Choice.of(statistic or (), options, options["family"], size, np.float64)
    target = checks.level("power", power)
    level = checks.level("significance", options["significance"])
    if np.ndim(target) or np.ndim(level) or target <= level:
        raise ValueError("power and significance must be single numbers, with power the larger")
    too_few = max(1, *(one.fewest - 1 for one in chosen.statistics))
    low = checks.whole_number("trim", options["trim"], 0) + too_few
    max_size = checks.whole_number("max_size", max_size, low + 1, MAX_SIZE)
    # With one seed for all sizes, the estimated power rises with far less noise.
    seeded = among(StudyOptions, options)
    seeded["rng"] = seed_of(options["rng"])

    @cache
    def rates_at(n: int) -> dict[str, RejectionRate[PerSample]]:
        _, rates = rejection_rates(distribution, n, statistic, seeded)
        return rates

    def power_at(source: str, n: int) -> float:
        reached = rates_at(n)[source].power
        if np.size(reached) != 1:
            raise ValueError(
                "sample_size takes one distribution and one family, not arrays of them"
            )
        return reached.item()

    search = partial(_smallest_size, target=target, low=low, most=max_size)
    return chosen, {source: search(partial(power_at, source)) for source in chosen.sources}


def error_ratios(
    distribution: object, n: int, probabilities: Numbers, options: SamplingOptions
) -> PerSample:
    """The estimate's mean squared errors at true quantiles, over the empirical CDF's."""
    n = checks.whole_number("n", n, 2, MAX_SIZE)
    count = checks.resamples(options["n_resamples"])
    levels = np.asarray(checks.level("probabilities", probabilities))
    simulation = simulation_for(options)
    driver = simulation.driver
    reference = Reference.of(options["family"], driver.dtype, np)
    source, cases = lifetimes(simulation, recognise(distribution, n), n, reference)
    with driver.precision():
        errors = relative_errors(distribution, levels, cases, driver)
    ratios = mean_errors(driver, n, count, cases, source, errors, reference)
    if np.isnan(ratios).any():
        raise ValueError(
            f"the distribution {_ILLEGAL}, or beyond the range or precision of {driver.dtype}"
            f"{_advice(driver)}"
        )
    return np.reshape(ratios, cases + levels.shape)[()]
