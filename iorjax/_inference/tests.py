"""The Monte Carlo tests (paper, section 4): a statistic of the data, ranked among its null's."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Unpack, overload

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from iorjax import _checks as checks
from iorjax._arrays.paths import Path
from iorjax._inference.null import SimulatedStatistic, checked_choice
from iorjax._inference.pvalues import monte_carlo_pvalue
from iorjax._inference.result import TestResult
from iorjax._inference.stopping import Stopped, check_stop_after, stop_early
from iorjax._laws.family import FamilyLike, Reference
from iorjax._options import Resampling, Stopping, Unweighted, among, with_options
from iorjax._runtime.programs import core_program
from iorjax._runtime.scheduler import Scheduler
from iorjax._samples.gather import RecordedSample, gather
from iorjax._samples.observe import Batch, observe
from iorjax._samples.prepare.records import Records
from iorjax._samples.risk import Design
from iorjax._samples.sample import ScaledSample
from iorjax._samples.spreading import Scatter
from iorjax._samples.table import uncensored_design
from iorjax._simulate.frames import Draws, fixed_records, fixed_reference
from iorjax._simulate.null import simulate_null
from iorjax._simulate.staged import stages_used
from iorjax._simulate.streams import scatter_for_test, seed_words
from iorjax._statistics.choice import One, Several, Size, Wanted
from iorjax._statistics.on_table import joined
from iorjax._statistics.protocol import DETAILS, Statistic, Values, Views, known_views, tables_for
from iorjax._types import Seed, on_host


class Tests(NamedTuple):
    """Which tests to run. One life table serves them all."""

    statistics: tuple[Statistic, ...]
    details: bool = False
    """Whether to keep the terms of each statistic that `Statistic.locates`."""


class Outcome(NamedTuple):
    """One test of each sample of a batch."""

    statistic: Array
    pvalue: Array
    null_distribution: Array
    """The replicates. A test that stops early keeps none."""
    n_resamples: Array | None
    """If the test stops early, the replicates that each p-value rests on."""
    stages: int | None
    """The stages of the null, if any sample's was staged."""
    pvalues_of: Callable[[Any], Any]
    """For one sample: the p-values that a vector of other values would have in the same test."""
    details: tuple[Array, ...]
    """If they were asked for, and the statistic has them: its `DETAILS`."""


class Measured(NamedTuple):
    """What the tests see of the data."""

    values: Values
    designs: list[Design]
    """For each statistic, the numbers at risk in its null. Empty if they are known beforehand."""
    start: Array | None


def observe_tests(
    sample: ScaledSample,
    path: Path,
    scatter: Scatter | None,
    views: Views | None = None,
    *,
    tests: Tests,
) -> Measured:
    """The statistics of each lane, and the design of each one's null if the data decide it."""
    views = views or [None] * len(tests.statistics)
    tables = tables_for(tests.statistics, sample, path, tested=True, scatter=scatter)
    values: Values = {}
    designs = []
    for statistic, table, view in zip(tests.statistics, tables, views, strict=True):
        values |= statistic.of_table(table, sample.reference, path, tests.details, view)
        if table.censored:
            designs.append(table.design(statistic.closing))
    return Measured(values, designs, sample.start)


def _observe_data(
    sample: ScaledSample, path: Path, seed: Seed | None, views: Views | None, *, tests: Tests
) -> Measured:
    scatter = None if seed is None else scatter_for_test(seed, path)
    return observe_tests(sample, path, scatter, views, tests=tests)


class _Null(NamedTuple):
    """The arguments of `simulate_null` for one test."""

    draws: Draws
    statistic: Statistic
    design: Design
    length: int
    reference: Reference

    @property
    def stages(self) -> int | None:
        rows = self.design.rows
        most_rows = int(np.max(rows)) if on_host(rows) else self.length
        return stages_used(self.draws.stages, self.statistic, most_rows)

    def simulate(self) -> Values | None:
        """The replicates, unless the test will draw them as it needs them."""
        return simulate_null(*self) if self.draws.stop_after is None else None

    def rank(self, values: Values, replicates: Values | None) -> dict[str, Stopped]:
        """The p-values of ``(..., 1)`` values, as ``(...)``, given what `simulate` gave."""
        if replicates is None:
            return jax.tree.map(lambda a: a[..., 0], stop_early(*self, values))
        return {
            name: Stopped(monte_carlo_pvalue(value[..., 0], replicates[name], value.dtype), None)
            for name, value in values.items()
        }

    def outcomes(self, observed: Values, replicates: Values | None) -> dict[str, Outcome]:
        """The outcome of each of the statistic's tests, given what `simulate` gave."""
        scheduler = self.draws.scheduler
        empty = scheduler.xp.zeros(0, scheduler.dtype)
        values = {name: observed[name] for name in self.statistic.names}

        def pvalues_of(name: str, others: Any) -> Any:
            return self.rank({name: others[:, None]}, replicates)[name].pvalue

        outcomes = {}
        for name, ranked in self.rank(values, replicates).items():
            detail_names = [f"{name} {detail}" for detail in DETAILS]
            outcomes[name] = Outcome(
                statistic=values[name][..., 0],
                pvalue=ranked.pvalue,
                null_distribution=empty if replicates is None else replicates[name],
                n_resamples=ranked.n_resamples,
                stages=self.stages,
                pvalues_of=partial(pvalues_of, name),
                details=tuple(observed[key] for key in detail_names if key in observed),
            )
        return outcomes


def run_tests(
    draws: Draws, tests: Tests, sample: Batch, reference: Reference, only: str | None = None
) -> tuple[dict[str, Outcome], Measured]:
    """Each test's outcome by its name, and what was observed. ξ is a scalar, or ``(..., 1)``.

    If `only` one name is wanted, the other statistics get no null. They are still observed, by a
    program that the caller has compiled already.
    """
    n = sample.times.shape[-1]  # no life table has more rows
    scheduler = draws.scheduler
    seed = draws.seed if any(statistic.reads_gaps for statistic in tests.statistics) else None

    def nulls_of(designs: list[Design]) -> list[_Null]:
        return [
            _Null(draws, statistic, design, n, reference)
            for statistic, design in zip(tests.statistics, designs, strict=True)
            if only is None or only in statistic.names
        ]

    if sample.failed is None:  # the design is known before the data are seen
        design = uncensored_design(sample)
        nulls = nulls_of([design] * len(tests.statistics))
        views = known_views(tests.statistics, design, reference, sample.times.dtype)
        see = partial(observe, _observe_data, sample, seed, views, tests=tests)
        # The later statistics take longest to compile, so their nulls start first.
        *earlier, slowest = (null.simulate for null in nulls)
        last, observed, *others = scheduler.together(slowest, see, *earlier)
        simulated = [*others, last]
    else:
        observed = observe(_observe_data, sample, seed, None, tests=tests)
        nulls = nulls_of(observed.designs)
        simulated = scheduler.together(*(null.simulate for null in nulls))

    outcomes: dict[str, Outcome] = {}
    for null, replicates in zip(nulls, simulated, strict=True):
        outcomes |= null.outcomes(observed.values, replicates)
    return outcomes, observed


@core_program
def _test(
    key: Array,
    records: Records[Array],
    reference: Reference,
    *,
    tests: Tests,
    count: int,
    dtype: DTypeLike,
    stages: int | None,
    stop_after: int | None,
) -> dict[str, TestResult]:
    scheduler = Scheduler(records.times.dtype)
    draws = Draws(scheduler, seed_words(key), count, stages=stages, stop_after=stop_after)
    outcomes, observed = run_tests(draws, tests, records, reference.with_rows())
    start = None if observed.start is None else observed.start[..., 0].astype(dtype)
    return {
        name: TestResult(one.statistic.astype(dtype), one.pvalue, one.null_distribution)._with(
            start, one.n_resamples, one.stages
        )
        for name, one in outcomes.items()
    }


class _TestOptions(
    Resampling, Stopping, SimulatedStatistic, RecordedSample, Unweighted, total=False
): ...


@overload
def family_test(
    key: Array,
    x: ArrayLike,
    family: FamilyLike,
    *,
    statistic: One = ...,
    **options: Unpack[_TestOptions],
) -> TestResult: ...
@overload
def family_test(
    key: Array,
    x: ArrayLike,
    family: FamilyLike,
    *,
    statistic: Several,
    **options: Unpack[_TestOptions],
) -> dict[str, TestResult]: ...
@with_options
def family_test(
    key: Array,
    x: ArrayLike,
    family: FamilyLike,
    *,
    statistic: Wanted = "kt",
    **options: Unpack[_TestOptions],
) -> Any:
    """Test the hypothesis that the distribution lies in a family.

    A small p-value is evidence that it does not. We recommend ``statistic="omnibus"``: see
    docs/tests.md. KS's level is proved for the family's reference only, and the others' for the
    whole family. In a decreasing family, censored data are evened first (docs/method.md), so
    ``.statistic`` may differ from the bare statistic. The null has the precision of the data.

    Ties that are kept count as evidence. For your own statistic, and Proschan and Pyke's, ties are
    spread at random, by the key. Cells that overlap have no test, and give NaN. With `stages` the
    statistic itself stays exact.

    Args:
        key: A JAX random key.
        x: Lifetimes, ``(..., n)``, in any order.
        family: The class to test: "ior", "dor", "ihr", "dhr" or a `Family`.
        statistic: "omnibus", "trend", "multiscale", "kt" or "ks". Or your own, or several, as in
            `null_distribution`.

    Returns:
        A `TestResult`, or for a tuple of statistics a dictionary of them by name.

    Example:
        >>> x = iorjax.distributions.Weibull(0.5).sample(jax.random.key(0), 200)
        >>> print(iorjax.family_test(jax.random.key(1), x, "ihr").pvalue)
        1e-04
    """
    key = checks.key(key)
    count = checks.resamples(options["n_resamples"])
    checks.unweighted(options["weights"])
    records, dtype = gather(x, family=family, **among(RecordedSample, options))
    n = records.times.shape[-1]
    trim = int(records.trim)
    precision = records.times.dtype
    chosen, stages = checked_choice(
        statistic or (),  # None would ask for KT and KS, which a test does not offer
        options,
        family,
        Size(n, n - trim),
        precision,
        event=options["event"],
        entry=options["entry"],
        start=options["start"],
        trim=trim or None,
    )
    results = _test(
        key,
        fixed_records(records, any_trim=stages is not None),
        fixed_reference(family, precision),
        tests=Tests(joined(chosen.statistics, tied=records.ties.spread)),
        count=count,
        dtype=dtype,
        stages=stages,
        stop_after=check_stop_after(options["stop_after"]),
    )
    return chosen.answer(results)


@overload
def ior_test(
    key: Array, x: ArrayLike, *, statistic: One = ..., **options: Unpack[_TestOptions]
) -> TestResult: ...
@overload
def ior_test(
    key: Array, x: ArrayLike, *, statistic: Several, **options: Unpack[_TestOptions]
) -> dict[str, TestResult]: ...
@with_options
def ior_test(
    key: Array,
    x: ArrayLike,
    *,
    statistic: Wanted = "kt",
    **options: Unpack[_TestOptions],
) -> Any:
    """Test the hypothesis of an increasing odds rate: `family_test` with ``family="ior"``.

    See Lando, Arab and Oliveira, section 4.

    Example:
        >>> print(iorjax.ior_test(jax.random.key(0), jnp.array([1.0, 2.0, 3.0, 4.0, 5.0])).pvalue)
        1.0
    """
    return family_test(key, x, "ior", statistic=statistic, **options)
