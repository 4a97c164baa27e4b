"""The Monte Carlo tests (paper, section 4): a statistic of the data, ranked among its null's."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple, Self, TypedDict, Unpack, overload

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import GetAttrKey
from jax.typing import ArrayLike, DTypeLike

from iorjax import _checks as checks
from iorjax._arrays.paths import Path
from iorjax._arrays.pytree import exportable
from iorjax._choices import Against, Rounding, TieRule
from iorjax._core.family import FamilyLike, Reference
from iorjax._core.gather import gather
from iorjax._core.observe import Batch, observe
from iorjax._core.prepare.stages import Records
from iorjax._core.risk import Design
from iorjax._core.sample import ScaledSample
from iorjax._core.table import uncensored_design
from iorjax._inference.precision import check_precision
from iorjax._inference.pvalues import monte_carlo_pvalue
from iorjax._public import public
from iorjax._runtime.programs import core_program
from iorjax._runtime.scheduler import Scheduler
from iorjax._simulate.fixed import fixed_records, fixed_reference
from iorjax._simulate.frames import Draws
from iorjax._simulate.null import simulate_null
from iorjax._simulate.streams import seed_words
from iorjax._statistics.choice import Choice, One, Several, Wanted
from iorjax._statistics.protocol import Statistic, Values, Views, known_views, tables_for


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


class Observed(NamedTuple):
    """What the tests see of the data."""

    values: Values
    designs: list[Design]
    """For each statistic, the numbers at risk in its null. Empty if they are known beforehand."""
    start: Array | None


def observe_tests(
    sample: ScaledSample, path: Path, views: Views | None = None, *, tests: Tests
) -> Observed:
    """The statistics of each lane, and the design of each one's null if the data decide it."""
    views = views or [None] * len(tests.statistics)
    tables = tables_for(tests.statistics, sample, path, tested=True)
    values: Values = {}
    designs = []
    for statistic, table, view in zip(tests.statistics, tables, views, strict=True):
        values |= statistic.of_table(table, sample.reference, path, tests.details, view)
        if table.censored:
            designs.append(table.design(statistic.closing))
    return Observed(values, designs, sample.start)


def run_tests(
    draws: Draws, tests: Tests, sample: Batch, reference: Reference
) -> tuple[dict[str, Outcome], Observed]:
    """Each test's outcome by its name, and what was observed. ξ is a scalar, or ``(..., 1)``."""
    n = sample.times.shape[-1]  # no life table has more rows
    scheduler = draws.scheduler

    def null(statistic: Statistic, design: Design) -> Callable[[], Values]:
        return partial(simulate_null, draws, statistic, design, n, reference)

    if sample.failed is None:  # the design is known before the data are seen
        design = uncensored_design(sample)
        tasks = [null(statistic, design) for statistic in tests.statistics]
        views = known_views(tests.statistics, design, reference, sample.times.dtype)
        see = partial(observe, observe_tests, sample, views, tests=tests)
        # The later statistics take longest to compile, so their nulls start first.
        last, observed, *others = scheduler.together(tasks[-1], see, *tasks[:-1])
        nulls = [*others, last]
    else:
        observed = observe(observe_tests, sample, tests=tests)
        nulls = scheduler.together(*map(null, tests.statistics, observed.designs))

    outcomes = {}
    for by_name in nulls:
        for name, replicates in by_name.items():
            value = observed.values[name][..., 0]
            pvalue = monte_carlo_pvalue(value, replicates, value.dtype)
            outcomes[name] = Outcome(value, pvalue, replicates)
    return outcomes, observed


@public("iorjax")
@exportable
@jax.tree_util.register_pytree_with_keys_class
class TestResult(Outcome):
    """The outcome of a test. It unpacks as ``statistic, pvalue, null_distribution``.

    Attributes:
        statistic: The observed value, ``(...)``.
        pvalue: Its Monte Carlo p-value, ``(...)``.
        null_distribution: ``(n_resamples,)`` if the samples share a null. With `event`, `entry`
            or `start` each has its own, and so has each ξ of an array; their axes come first.
    """

    _start: Array | None = None

    @property
    def start(self) -> Array:
        """The age on whose survival the test is conditional. It is 0 without late entry."""
        return jnp.zeros_like(self.statistic) if self._start is None else self._start

    def _replace(self, **fields: Array) -> Self:  # type: ignore[override]
        return self.tree_unflatten((), (*super()._replace(**fields), self._start))

    def tree_flatten_with_keys(self) -> tuple[list[tuple[GetAttrKey, Array]], tuple[()]]:
        return [(GetAttrKey(k), getattr(self, k)) for k in (*self._fields, "_start")], ()

    @classmethod
    def tree_unflatten(cls, _: tuple[()], children: Iterable[Any]) -> Self:
        *fields, start = children
        result = cls(*fields)
        result._start = start
        return result


@core_program
def _test(
    key: Array,
    records: Records[Array],
    reference: Reference,
    *,
    tests: Tests,
    count: int,
    dtype: DTypeLike,
) -> dict[str, TestResult]:
    draws = Draws(Scheduler(records.times.dtype), seed_words(key), count)
    outcomes, observed = run_tests(draws, tests, records, reference.with_rows())
    start = None if observed.start is None else observed.start[..., 0].astype(dtype)
    return {
        name: TestResult.tree_unflatten((), (statistic.astype(dtype), pvalue, null, start))
        for name, (statistic, pvalue, null) in outcomes.items()
    }


class _Options(TypedDict, total=False):
    """The other keywords of `family_test`, for its overloads."""

    n_resamples: int
    ties: TieRule
    rounding: Rounding | None
    step: ArrayLike | None
    after: ArrayLike | None
    norm: float
    against: Against
    event: ArrayLike | None
    entry: ArrayLike | None
    start: ArrayLike | None
    trim: int
    weights: None


@overload
def family_test(
    key: Array,
    x: ArrayLike,
    family: FamilyLike,
    *,
    statistic: One = ...,
    **options: Unpack[_Options],
) -> TestResult: ...
@overload
def family_test(
    key: Array, x: ArrayLike, family: FamilyLike, *, statistic: Several, **options: Unpack[_Options]
) -> dict[str, TestResult]: ...
def family_test(
    key: Array,
    x: ArrayLike,
    family: FamilyLike,
    *,
    statistic: Wanted = "kt",
    n_resamples: int = 9999,
    ties: TieRule = "spread",
    rounding: Rounding | None = None,
    step: ArrayLike | None = None,
    after: ArrayLike | None = None,
    norm: float = math.inf,
    against: Against = "ecdf",
    event: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    start: ArrayLike | None = None,
    trim: int = 0,
    weights: None = None,
) -> Any:
    """Test the hypothesis that the distribution lies in a family.

    A small p-value is evidence that it does not. We recommend ``statistic="omnibus"``: see
    docs/tests.md. KS's level is proved for the family's reference only, and the others' for the
    whole family. In a decreasing family, censored data are evened first (docs/method.md), so
    ``.statistic`` may differ from the bare statistic. The null has the precision of the data.

    Args:
        key: A JAX random key.
        x: Lifetimes, ``(..., n)``, in any order.
        family: "ior", "dor", "ihr", "dhr" or a `Family`.
        statistic: "kt", "ks", "multiscale" or "omnibus". Or your own function, or a tuple, as in
            `null_distribution`.
        n_resamples: The number of null replicates, B. No p-value is below 1 / (B + 1).
        ties: "spread" applies `spread_ties` first. "keep", as in the paper, reads them as evidence.
        rounding, step, after: As in `spread_ties`. Cells that overlap have no test, and give NaN.
        norm, against: As in `ks_statistic`.
        event, entry, start, trim: As in `ttt`.
        weights: Refused, since a weighted sample has no null.

    Returns:
        A `TestResult`, or for a tuple of statistics a dictionary of them by name.

    Example:
        >>> x = iorjax.distributions.Weibull(0.5).sample(jax.random.key(0), 200)
        >>> print(iorjax.family_test(jax.random.key(1), x, "ihr").pvalue)
        1e-04
    """
    key = checks.key(key)
    count = checks.resamples(n_resamples)
    checks.unweighted(weights)
    records, dtype = gather(
        x,
        event=event,
        entry=entry,
        start=start,
        trim=trim,
        family=family,
        ties=ties,
        rounding=rounding,
        step=step,
        after=after,
    )
    n = records.times.shape[-1]
    precision = records.times.dtype
    chosen = Choice.of(
        statistic or (),
        norm,
        against,
        n,
        precision,
        event=event,
        entry=entry,
        start=start,
        trim=trim or None,
    )
    chosen.check_rows(n - int(records.trim))
    check_precision(chosen.statistics, family, precision)
    reference = fixed_reference(family, precision)
    tests = Tests(chosen.statistics)
    results = _test(key, fixed_records(records), reference, tests=tests, count=count, dtype=dtype)
    return chosen.answer(results)


@overload
def ior_test(
    key: Array, x: ArrayLike, *, statistic: One = ..., **options: Unpack[_Options]
) -> TestResult: ...
@overload
def ior_test(
    key: Array, x: ArrayLike, *, statistic: Several, **options: Unpack[_Options]
) -> dict[str, TestResult]: ...
def ior_test(
    key: Array,
    x: ArrayLike,
    *,
    statistic: Wanted = "kt",
    n_resamples: int = 9999,
    ties: TieRule = "spread",
    rounding: Rounding | None = None,
    step: ArrayLike | None = None,
    after: ArrayLike | None = None,
    norm: float = math.inf,
    against: Against = "ecdf",
    event: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    start: ArrayLike | None = None,
    trim: int = 0,
    weights: None = None,
) -> Any:
    """Test the hypothesis of an increasing odds rate: `family_test` with ``family="ior"``.

    See Lando, Arab and Oliveira, section 4.

    Example:
        >>> print(iorjax.ior_test(jax.random.key(0), jnp.array([1.0, 2.0, 3.0, 4.0, 5.0])).pvalue)
        1.0
    """
    return family_test(
        key,
        x,
        "ior",
        statistic=statistic,
        n_resamples=n_resamples,
        ties=ties,
        rounding=rounding,
        step=step,
        after=after,
        norm=norm,
        against=against,
        event=event,
        entry=entry,
        start=start,
        trim=trim,
        weights=weights,
    )
