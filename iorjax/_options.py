"""The keywords that public functions share, each declared once with its type, default and meaning.

A function names the groups that it takes in a `TypedDict` of its own:

    class _TransformOptions(Censoring[ArrayLike, ArrayLike], Trimming, total=False): ...

    @with_options
    def ttt(x: ArrayLike, **options: Unpack[_TransformOptions]) -> Array: ...

A type checker reads that as it stands. `with_options` shows the same to `help` and `inspect`,
refuses any other keyword, and fills in the defaults, so the body may read ``options["trim"]``.
`among` hands one group's share to the next function.

To add an option, give it a line in its group, or a group of its own, and read it where it is used.
"""

import inspect
import math
import textwrap
from collections.abc import Callable, Mapping
from functools import cache, wraps
from typing import (
    Annotated,
    Any,
    Generic,
    NamedTuple,
    ParamSpec,
    TypedDict,
    TypeVar,
    cast,
    get_args,
    get_origin,
)

from jax.sharding import Mesh
from jax.typing import ArrayLike, DTypeLike

from iorjax._choices import DEFAULT_PASSES, Against, ModelName, NanPolicy, Rounding, TieRule
from iorjax._laws.family import FamilyLike
from iorjax._types import Age, Numbers, Origin, Rng, T

P = ParamSpec("P")
Column = TypeVar("Column")
"""What a layer takes for a value in each row."""
OneAge = TypeVar("OneAge")
"""What a layer takes for a single age."""

SHARED = "Shared options:"
"""The heading under which a function's docstring gets their meanings."""


class Option(NamedTuple):
    """What a keyword has beside its type."""

    default: object
    meaning: str


def _option(default: object, meaning: str) -> Option:
    return Option(default, " ".join(meaning.split()))


# What was seen of the units.

_EVENT = _option(
    None, "True where the failure was seen, and false where the unit was still running."
)
_ENTRY = _option(
    None,
    """The age at which each unit came under observation, if that was late. It is at risk from then
    on. An entry after its exit is illegal, and one at its exit is left out.""",
)
_START = _option(
    None,
    """Condition on survival to this age. With `entry`, the default is an age by which enough units
    have entered, or for a likelihood the first entry, unless the function says otherwise: see
    docs/censoring.md. The analysis stops where nobody is left at risk.""",
)


class WithEvents(TypedDict, Generic[Column], total=False):
    event: Annotated[Column | None, _EVENT]


class LateEntry(TypedDict, Generic[Column, OneAge], total=False):
    entry: Annotated[Column | None, _ENTRY]
    start: Annotated[OneAge | None, _START]


class Censoring(WithEvents[Column], LateEntry[Column, OneAge], total=False): ...


_TRIM = _option(0, "Censor this many of the largest times at the next largest.")


class Trimming(TypedDict, total=False):
    trim: Annotated[int, _TRIM]


_WEIGHTS = _option(
    None,
    """How many units each row stands for: any numbers from 0 up, in which the core's result is
    differentiable. Whole weights equal repeated rows, and weights that add up to 1 count only
    through their ratios. A weight of 0 masks its row, whatever that holds.""",
)


class Weighted(TypedDict, Generic[Column], total=False):
    weights: Annotated[Column | None, _WEIGHTS]


class Unweighted(TypedDict, total=False):
    weights: Annotated[None, _option(None, "Refused, since a weighted sample has no null.")]


_STRATA = _option(
    None,
    """Each unit's stratum, such as its hospital or its batch: any integer, or in `iorjax.numpy` any
    label. Each stratum has a baseline of its own, so units are compared only within one.""",
)


class Stratified(TypedDict, Generic[Column], total=False):
    strata: Annotated[Column | None, _STRATA]


# How their times were recorded.

_ROUNDING = _option(None, '"nearest", "up" or "down" if it is known. None is safe for all three.')
_STEP = _option(None, "The step to which times were rounded, if it is known.")
_AFTER = _option(
    None,
    """For each failure, the age at which its unit was last seen working: it failed after that, and
    by `x`. It is 0 for one found failed at its first inspection, and `x` for an exact time. It is
    not read for a censored unit.""",
)
_TIES = _option(
    "spread",
    """"spread" takes a sample with tied failures to be rounded, as `spread_ties` does. "keep", as
    in the paper, takes every time to be exact.""",
)


class Rounded(TypedDict, Generic[OneAge], total=False):
    rounding: Annotated[Rounding | None, _ROUNDING]
    step: Annotated[OneAge | None, _STEP]


class Inspected(TypedDict, Generic[Column], total=False):
    after: Annotated[Column | None, _AFTER]


class Tied(TypedDict, total=False):
    ties: Annotated[TieRule, _TIES]


# What is asked of them.


class InFamily(TypedDict, total=False):
    family: Annotated[FamilyLike, _option("ior", '"ior", "dor", "ihr", "dhr" or a `Family`.')]


_BASELINE = _option(
    None,
    """None lets the baseline have any shape. Otherwise its class: "ior", "dor", "ihr", "dhr" or a
    `Family` with ξ ≥ 0. A class takes no `entry` or `strata`, and if it is wrong, so are the
    results: see docs/regression.md.""",
)
_MODEL = _option(
    None,
    """What a unit's risk multiplies: the "odds" of having failed, which is the default, or the
    "hazards", as in Cox's model. A class implies its own, and refuses the other.""",
)
_MAX_PASSES = _option(DEFAULT_PASSES, "The limit on the steps of the search for the best baseline.")


_EXTRAPOLATE = _option(
    False,
    """Continue the curve past the data, where it is otherwise NaN. In a class its last rate goes
    on, and with no class its mean rate.""",
)


class Extrapolating(TypedDict, total=False):
    extrapolate: Annotated[bool, _EXTRAPOLATE]


class Modelled(TypedDict, total=False):
    model: Annotated[ModelName | None, _MODEL]
    max_passes: Annotated[int, _MAX_PASSES]


class WithBaseline(Modelled, total=False):
    family: Annotated[FamilyLike | None, _BASELINE]


_NORM = _option(
    math.inf, "For KT and KS: p ≥ 1 for the Lp norm of the gaps under the empirical distribution."
)
_AGAINST = _option(
    "ecdf", 'For KS: "ecdf", or "unconstrained" to compare with ``fit(x, constrained=False)``.'
)


class Normed(TypedDict, total=False):
    norm: Annotated[float, _NORM]


class Metric(Normed, total=False):
    against: Annotated[Against, _AGAINST]


# How to simulate.

_N_RESAMPLES = _option(9999, "The number of replicates, B. A test's least p-value is 1 / (B + 1).")
_STAGES = _option(
    None,
    """Approximate the null of KT and KS by drawing each sample at so many ranks only, which costs
    the same at any n. 256 suits any n in the named classes, and too few to keep the level are
    refused. With no more failures than stages, the null is exact. It needs the default `norm` and
    `against`, and no unit may leave or enter between failures. See docs/studies.md.""",
)
_STOP_AFTER = _option(
    None,
    """Stop simulating once this many replicates, h, have reached the statistic. If that takes L,
    then p = h/L, with a relative error of about 1/√h. The level is kept. The result holds no null,
    and its ``.n_resamples`` is L. See docs/tests.md.""",
)
_DTYPE = _option(
    None,
    """The precision of the simulation: float32 or float64, which give the same replicates. The
    core's default is JAX's. That of `iorjax.numpy` is float32, unless
    ξ is above 5 or your own statistic needs float64.""",
)
_BATCH = _option(None, "Replicates that a device holds at once. The default suits the device.")
_MESH = _option(
    None,
    """Devices to share the replicates among, over all the mesh's axes. Without one, the core uses a
    single core of a CPU, and `iorjax.numpy` every core or local device: see docs/devices.md.""",
)


class Resampling(TypedDict, total=False):
    n_resamples: Annotated[int, _N_RESAMPLES]


class Staging(TypedDict, total=False):
    stages: Annotated[int | None, _STAGES]


class Stopping(TypedDict, total=False):
    stop_after: Annotated[int | None, _STOP_AFTER]


class Precision(TypedDict, total=False):
    dtype: Annotated[DTypeLike | None, _DTYPE]


class OnDevices(TypedDict, total=False):
    batch: Annotated[int | None, _BATCH]
    mesh: Annotated[Mesh | None, _MESH]


# What a study simulates. It makes its own records, so some keywords mean something else there.

_SAMPLES = _option(10_000, "The number of samples for each value of the parameters.")
_SIGNIFICANCE = _option(0.05, "The level of the tests.")
_NULL_RESAMPLES = _option(
    None,
    """The size of the null. The default is 20 times `n_resamples`, from 10⁵ to 10⁷, and at least
    100/`significance`. Under censoring each sample has a null of its own, and gets at least its
    share of these.""",
)
_WITHDRAWAL = _option(
    None,
    """The age at which every unit is withdrawn, or a distribution of such ages, in any form that
    `distribution` takes. A sample with too few failures for the test is not rejected. It cannot go
    with `stages`.""",
)
_STUDY_ROUNDING = _option(
    None,
    """How failures are rounded to `step`: "up", "down", or by default "nearest". Without `step` it
    describes the ties of a sampler.""",
)
_STUDY_STEP = _option(
    None,
    """Round the failures to this step, and test them as `family_test` would if it were told the
    step and the `rounding`.""",
)
Levels = TypeVar("Levels")
"""What a study takes for its levels of significance."""


class Sampling(InFamily, Precision, total=False):
    n_resamples: Annotated[int, _SAMPLES]


class Study(Sampling, Metric, Tied, Trimming, Staging, Generic[Levels, OneAge], total=False):
    significance: Annotated[Levels, _SIGNIFICANCE]
    null_resamples: Annotated[int | None, _NULL_RESAMPLES]
    censoring: Annotated[object, _WITHDRAWAL]
    rounding: Annotated[Rounding | None, _STUDY_ROUNDING]
    step: Annotated[OneAge | None, _STUDY_STEP]


# What only `iorjax.numpy` has.

_COUNTS = _option(
    None,
    """How many units each row stands for, up to 10⁷ failures and 10⁹ units in all. Every result is
    that of the expanded sample. A count of 0 drops its row. Each of those units has any weight
    that its row has.""",
)
_ORIGIN = _option(
    0, 'The time at which ageing starts. "min" takes the n − 1 excesses over the minimum.'
)
_AXIS = _option(0, "The axis along which a sample lies. None flattens the input.")
_NAN_POLICY = _option(
    "propagate",
    """"propagate" gives NaN for a sample with a missing value, "omit" leaves the value out, and
    "raise" raises. A masked value is always left out.""",
)
_KEEPDIMS = _option(False, "Keep the samples' axis in the results, with length 1.")
_RNG = _option(None, "A seed, a `numpy.random.Generator`, or None for a fresh seed.")
_PROGRESS = _option(
    None, "Show a bar on standard error. None shows one on a terminal, if the work is slow."
)


class Counted(TypedDict, total=False):
    counts: Annotated[Numbers | None, _COUNTS]


class FromOrigin(TypedDict, total=False):
    origin: Annotated[Origin, _ORIGIN]


class AlongAxis(TypedDict, total=False):
    axis: Annotated[int | None, _AXIS]
    nan_policy: Annotated[NanPolicy, _NAN_POLICY]


class KeepingDims(TypedDict, total=False):
    keepdims: Annotated[bool, _KEEPDIMS]


class Seeded(TypedDict, total=False):
    rng: Annotated[Rng, _RNG]
    progress: Annotated[bool | None, _PROGRESS]


def declared(group: Any, layer: Mapping[object, object]) -> dict[str, tuple[Any, Option]]:
    """Each keyword of a group, with its type in a layer."""
    # A TypedDict inherits its bases' keywords with their type variables still open. Python 3.11
    # also forgets its bases unless one of them has brackets, and then only the layer can say.
    meant = {**layer, **_type_arguments(group)}
    found = {}
    for name, hint in _hints(group).items():
        kind, option = get_args(hint)
        if isinstance(kind, TypeVar):
            kind = meant[kind]
        elif variables := getattr(kind, "__parameters__", ()):
            kind = kind[tuple(meant[variable] for variable in variables)]
        found[name] = kind, option
    return found


def _hints(group: Any) -> dict[str, Any]:
    return (get_origin(group) or group).__annotations__


def _type_arguments(group: Any) -> dict[object, object]:
    """What a group and its bases give for each type variable, other than another variable."""
    origin = get_origin(group) or group
    meant: dict[object, object] = {}
    for base in getattr(origin, "__orig_bases__", ()):
        meant |= _type_arguments(base)
    given = zip(getattr(origin, "__parameters__", ()), get_args(group), strict=False)
    return meant | {variable: kind for variable, kind in given if not isinstance(kind, TypeVar)}


def _layer_of(function: Callable[..., object]) -> dict[object, object]:
    """What the layer that holds a function takes for each type variable."""
    if function.__module__.startswith(("iorjax.numpy", "iorjax.plot", "iorjax._host")):
        return {Column: Numbers, OneAge: Age}
    return {Column: ArrayLike, OneAge: ArrayLike}


@cache
def _defaults(group: Any) -> dict[str, object]:
    return {name: get_args(hint)[1].default for name, hint in _hints(group).items()}


def among(group: type[T], options: Mapping[str, object]) -> T:
    """The options of one group, with its defaults for any that are not there."""
    defaults = _defaults(cast(Any, group))
    return cast(T, {name: options.get(name, value) for name, value in defaults.items()})


def with_options(function: Callable[P, T]) -> Callable[P, T]:
    """Give a function that ends in ``**options: Unpack[Group]`` the keywords of that group.

    This puts one more frame between it and its caller, which a warning's `stacklevel` must pass.
    """
    signature = inspect.signature(function)
    *own, options = signature.parameters.values()
    (group,) = get_args(options.annotation)
    keywords = declared(group, _layer_of(function))
    defaults = _defaults(group)
    known = {*defaults, *(parameter.name for parameter in own)}

    @wraps(function)
    def checked(*args: Any, **given: Any) -> T:
        if not known.issuperset(given):
            wrong = next(name for name in given if name not in known)
            raise TypeError(f"{function.__name__}() got an unexpected keyword argument {wrong!r}")
        complete: Any = defaults | given
        return function(*args, **complete)

    shared = [
        inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=one.default, annotation=kind
        )
        for name, (kind, one) in keywords.items()
    ]
    checked.__signature__ = signature.replace(parameters=own + shared)  # type: ignore[attr-defined]
    if function.__doc__:  # which Python's -OO strips
        checked.__doc__ = _with_meanings(inspect.cleandoc(function.__doc__), keywords)
    return checked


@cache  # every import decorates dozens of functions, with the same few keywords
def _entry(name: str, meaning: str) -> str:
    return textwrap.fill(
        f"{name}: {meaning}", 96, initial_indent=" " * 4, subsequent_indent=" " * 8
    )


def _with_meanings(text: str, keywords: Mapping[str, tuple[Any, Option]]) -> str:
    """A docstring with a section for these keywords, before any example."""
    lines = [_entry(name, option.meaning) for name, (_, option) in keywords.items()]
    before, heading, example = text.partition("\n\nExample:")
    return "\n".join([before, "", SHARED, *lines]) + heading + example
