"""Seeded random calls of every core function and its gradient, to compare two paths or devices.

    with jax.enable_x64(dtype == np.float64):
        for name, function, arguments in random_calls(seed, dtype=dtype):
            found, expected = (jax.jit(function)(*jax.device_put(arguments, on)) for on in devices)
            assert not disagreement(found, expected), name

Compiling takes nearly all the time, so several calls in a row share a function and its shapes.
Whatever can be traced varies among those: ξ, the law, ties, censoring, weights and the key.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

import iorjax
from iorjax import classical, distributions

Data = dict[str, Any]
Results = dict[str, Any]
"""Trees of arrays, under the keys of `TOLERANCES`."""

LENGTHS = (6, 16, 17, 31, 32, 33, 64, 65, 100, 128, 129, 256, 257, 1024, 1025)
"""On both sides of where the hull's algorithm or its levels change. Weights double the rows."""
LONG_LENGTHS = (3000, 3001, 2**14, 2**15 - 1, 2**15, 2**16 + 1)
"""The same for the omnibus statistic's sums, and for a CPU's pooling and folding."""
TOLERANCES = {
    "value": {4: 2e-3, 8: 1e-6},
    "gradient": {4: 2e-2, 8: 1e-5},
    "rate": {4: 2e-2, 8: 1e-6},
}
"""By the bytes in a float. A rate counts replicates, and rounding can move a few of those."""
_RESAMPLES = 199
_STEP = 0.125
_STATISTICS = ("kt", "ks", "omnibus", "trend", "multiscale")


class Call(NamedTuple):
    name: str
    """The function and its options, which with the seed is enough to make the call again."""
    function: Callable[..., Results]
    arguments: tuple[Data]


def _pick(rng: np.random.Generator, *choices: Any) -> Any:
    return choices[rng.integers(len(choices))]


def _some(rng: np.random.Generator, *names: str) -> tuple[str, ...]:
    return tuple(name for name in names if rng.random() < 0.5)


def _sample(rng: np.random.Generator, n: int, plain: bool) -> Data:
    """The columns of one sample. A `plain` one has no ties, censoring, cells or zero weights."""

    def marked(*shares: float) -> np.ndarray:
        return rng.random(n) < (0 if plain else _pick(rng, *shares))

    x = rng.weibull(_pick(rng, 0.6, 1, 3), n) + 0.01
    x = np.where(marked(0, 0.3, 0.8), rng.choice(x[: n // 4 + 3], n), x)
    # Half-open cells on a lattice, so that some share an end, and some hold others.
    lower = _STEP * np.floor(x / _STEP * rng.uniform(0.3, 1, n))
    on_lattice = _STEP * np.ceil(x / _STEP)
    return {
        "x": x,
        "on_lattice": on_lattice,
        "event": ~marked(0, 0.2, 0.6),
        "weights": np.where(marked(0, 0.3), 0, rng.uniform(0.2, 4, n)),
        "entry": np.where(marked(0, 0.3), x * rng.uniform(0, 0.9, n), 0),
        "after": np.where(marked(0, 0.3, 1), lower, x),
        "log_risk": rng.normal(size=n) * _pick(rng, 0.1, 1),
        "y": rng.normal(size=n) + np.linspace(0, _pick(rng, -9, 0, 9), n),
        "groups": rng.permutation(n).astype(np.int32) % 6,
        "strata": np.arange(n, dtype=np.int32) % 3,
    }


def _data(rng: np.random.Generator, shape: tuple[int, int], first: bool, dtype: DTypeLike) -> Data:
    lanes, n = shape
    samples = [_sample(rng, n, plain=first and lane == 0) for lane in range(lanes)]
    data = {name: np.stack([sample[name] for sample in samples]) for name in samples[0]}
    data["xi"] = np.array(_pick(rng, -1, -0.4, 0, 0.5, 1, 2.5), float)
    data["shape"] = rng.uniform(0.4, 3, 2)
    data["seed"] = rng.integers(2**32, size=2, dtype=np.uint32)
    return {name: a.astype(dtype) if a.dtype.kind == "f" else a for name, a in data.items()}


def _key(data: Data) -> Array:
    return jax.random.wrap_key_data(data["seed"])


def _keywords(data: Data, columns: Sequence[str] = (), **options: Any) -> Data:
    """The keywords of a call. A `family` of "rising" or "falling" takes its ξ from the data."""
    if options.get("family") in ("rising", "falling"):
        options["family"] = iorjax.Family(data["xi"], options["family"] == "rising")
    return {name: data[name] for name in columns} | options


def _times(data: Data, options: Data) -> Array:
    return data["on_lattice" if options.get("step") else "x"]


def _with_gradient(function: Callable[[Data], Any], data: Data) -> Results:
    """A function's value, and the gradient of a weighted sum of it.

    A tied time has no derivative of its own, so the times are bent by smooth maps, which keep ties.
    """

    def bent(change: Data) -> tuple[Array, Any]:
        moved = data | {name: data[name] + change[name] for name in change if name != "bend"}
        # A weight of 0 has a derivative on one side only.
        moved["weights"] = jnp.where(data["weights"] > 0, moved["weights"], 0)
        for name in ("x", "entry", "after"):
            age = data[name]
            first, second = change["bend"]
            moved[name] = age + first * age / (1 + age) + second * age**2
        value = function(moved)
        flat = jnp.concatenate([jnp.ravel(a) for a in jax.tree.leaves(value)])
        factors = 2 + np.cos(np.arange(len(flat), dtype=flat.dtype))
        return jnp.sum(jnp.where(jnp.isfinite(flat), flat, 0) * factors), value

    zero = {name: jnp.zeros_like(data[name]) for name in ("weights", "log_risk", "y")}
    zero["bend"] = jnp.zeros((2, len(data["x"]), 1), data["x"].dtype)
    gradient, value = jax.grad(bent, has_aux=True)(zero)
    gradient["bend"] = gradient["bend"][..., 0].T
    # One array, since a part that should be 0 has no size by which to judge its rounding.
    return {"value": value, "gradient": jnp.concatenate(jax.tree.leaves(gradient), axis=1)}


def _of_sample(name: str, data: Data, **options: Any) -> Results:
    function = getattr(iorjax, name)
    return _with_gradient(lambda data: function(data["x"], **_keywords(data, **options)), data)


def _spread_ties(data: Data, **options: Any) -> Results:
    spread = iorjax.spread_ties(_times(data, options), **_keywords(data, **options))
    return {"value": jnp.sort(spread)}  # tied units may take their places in any order


def _isotonic_regression(data: Data, **options: Any) -> Results:
    return _with_gradient(
        lambda data: iorjax.isotonic_regression(data["y"], **_keywords(data, **options)), data
    )


def _hull(name: str, data: Data) -> Results:
    return _with_gradient(lambda data: getattr(iorjax, name)(data["x"], data["y"])[:2], data)


def _log_likelihood(data: Data, **options: Any) -> Results:
    return _of_sample("log_likelihood", data | {"xi": jnp.abs(data["xi"])}, **options)


def _regress(data: Data, **options: Any) -> Results:
    covariates = jnp.stack([data["log_risk"], data["groups"] % 2], axis=-1)
    found = iorjax.regress(data["x"], covariates, **_keywords(data, **options))
    unit = found.given(covariates[0, 0], strata=0 if "strata" in options["columns"] else None)
    return {"value": [found.coefficients, found.stderr, found.log_likelihood, unit.cdf(0.57)]}


def _concordance(data: Data, **options: Any) -> Results:
    risks = jnp.round(data["y"])
    return {"value": iorjax.concordance(data["x"], risks, **_keywords(data, **options))}


def _incidence(data: Data, **options: Any) -> Results:
    other = data["groups"] % 2 == 0
    causes = {"event": data["event"] & ~other, "competing": data["event"] & other}
    curve = iorjax.cumulative_incidence(data["x"], **causes, **_keywords(data, **options))
    ages = np.array([0.21, 0.57, 0.93], data["x"].dtype)
    return {"value": [curve.cdf(ages), *curve.bounds(ages)]}


def _fit(data: Data, smooth: bool = False, **options: Any) -> Results:
    def curves(data: Data) -> list[Array]:
        estimate = iorjax.fit(data["x"], **_keywords(data, **options))
        curve = estimate.smooth(0.3) if smooth else estimate
        ages = np.array([0.21, 0.57, 0.93], data["x"].dtype)
        return [curve.cdf(ages), curve.pdf(ages)]

    if options.get("method") == "likelihood":
        data = data | {"xi": jnp.abs(data["xi"])}
    elif "after" in options["columns"]:  # Turnbull's estimate has no derivative
        return {"value": curves(data)[0]}
    return _with_gradient(curves, data)


def _statistic(name: str) -> Any:
    def quadratic_form(x: Array) -> Array:
        """A user's statistic, which a product in TF32 would spoil."""
        rank = np.linspace(0, 1, len(x), dtype=x.dtype)
        shares = x / x.mean()
        return shares @ np.cos(9 * np.subtract.outer(rank, rank)) @ shares / len(x)

    return {"own": quadratic_form, "on_table": classical.proschan_pyke}.get(name, name)


def _test(name: str, data: Data, statistic: str, **options: Any) -> Results:
    keywords = _keywords(data, statistic=_statistic(statistic), n_resamples=_RESAMPLES, **options)
    result = getattr(iorjax, name)(_key(data), _times(data, options), **keywords)
    return {"value": result.statistic, "rate": result.pvalue}


def _null_distribution(
    data: Data, statistic: str, columns: Sequence[str], **options: Any
) -> Results:
    keywords = _keywords(data, statistic=_statistic(statistic), dtype=data["x"].dtype, **options)
    keywords |= {name: data[name][-1] for name in columns}
    null = iorjax.null_distribution(_key(data), data["x"].shape[1], _RESAMPLES, **keywords)
    levels = np.array([0.05, 0.5], null.dtype)
    return {
        "value": [null, iorjax.critical_value(null, levels)],
        "rate": iorjax.pvalue(null.mean(), null),
    }


def _confidence_band(data: Data, **options: Any) -> Results:
    keywords = _keywords(data, n_resamples=_RESAMPLES, **options)
    band = iorjax.confidence_band(_key(data), _times(data, options), **keywords)
    return {"rate": band.cdf(np.array([0.21, 0.57, 0.93], data["x"].dtype))}


def _compare(data: Data, n_groups: int, **options: Any) -> Results:
    keywords = _keywords(data, n_groups=n_groups, n_resamples=_RESAMPLES, **options)
    found = iorjax.compare(_key(data), _times(data, options), data["groups"] % n_groups, **keywords)
    tests = found.logrank, found.maxcombo
    return {
        "value": [found.hazard_ratio.estimate, found.mean, *(test.statistic for test in tests)],
        "rate": [test.pvalue for test in tests],
    }


def _study(name: str, data: Data, law: str, **options: Any) -> Results:
    keywords = _keywords(data, n_resamples=_RESAMPLES, dtype=data["x"].dtype, **options)
    arguments = _key(data), getattr(distributions, law)(data["shape"]), data["x"].shape[1]
    if name == "mse_ratio":
        return {"value": iorjax.mse_ratio(*arguments, np.array([0.2, 0.7]), **keywords)}
    # A censored sample has a null of its own, which a high level keeps short.
    found = getattr(iorjax, name)(*arguments, significance=0.4, null_resamples=999, **keywords)
    if name == "power":
        return {"rate": found.power}
    return {"value": found.statistic, "rate": found.pvalue}


def _family(rng: np.random.Generator) -> Data:
    return {"family": _pick(rng, "ior", "dor", "ihr", "dhr", *("rising", "falling") * 2)}


def _table(rng: np.random.Generator, *columns: str) -> Data:
    """The options that make a life table."""
    columns = _some(rng, "event", "entry", *columns)
    return _family(rng) | {"columns": columns, "trim": _pick(rng, 0, 0, 2)}


def _rounding(rng: np.random.Generator) -> Data:
    return _pick(rng, {}, {}, {"step": _STEP}, {"step": _STEP, "rounding": "up"})


def _norm(rng: np.random.Generator) -> Data:
    return {"norm": _pick(rng, np.inf, np.inf, 1, 2.5)}


def _ks_options(rng: np.random.Generator) -> Data:
    options = _table(rng, "weights") | _norm(rng) | {"against": _pick(rng, "ecdf", "unconstrained")}
    if options["against"] == "unconstrained" and "weights" in options["columns"]:
        options["norm"] = np.inf  # any other is refused
    return options


def _test_options(rng: np.random.Generator) -> Data:
    statistic = _pick(rng, *_STATISTICS, "on_table")
    ties = _pick(rng, {"ties": "keep"}, _rounding(rng), _rounding(rng))
    return _table(rng) | ties | {"statistic": statistic, "stop_after": _pick(rng, None, None, 20)}


def _null_options(rng: np.random.Generator) -> Data:
    staged = {"statistic": _pick(rng, "kt", "ks"), "stages": _pick(rng, 64, 160)}
    exact = {"statistic": _pick(rng, *_STATISTICS, "on_table"), "columns": _some(rng, "event")}
    own = {"statistic": "own", "trim": 0}
    return _table(rng) | {"columns": ()} | _pick(rng, staged, exact, exact, exact, own)


def _likelihood_options(rng: np.random.Generator) -> Data:
    return _family(rng) | {"columns": ("log_risk", "event", *_some(rng, "weights", "after"))}


def _any_shape(rng: np.random.Generator, *columns: str) -> Data:
    columns += _some(rng, "event", "entry", "weights", "strata")
    return {"columns": columns, "model": _pick(rng, "odds", "hazards")}


def _band_options(rng: np.random.Generator) -> Data:
    no_class = _pick(rng, {}, {}, {"family": None}, {"family": None, "pointwise": True})
    return _table(rng) | _rounding(rng) | no_class


def _study_options(rng: np.random.Generator) -> Data:
    return _family(rng) | {"law": _pick(rng, "Weibull", "Gamma", "LogLogistic")}


def _power_options(rng: np.random.Generator) -> Data:
    data = _pick(rng, {}, {"trim": 2}, {"censoring": 1.5}, {"step": _STEP})
    return _study_options(rng) | data | {"statistic": _pick(rng, *_STATISTICS)}


Options = Callable[[np.random.Generator], Data]
KINDS: dict[str, tuple[Callable[..., Results], Options]] = {
    "ttt": (partial(_of_sample, "ttt"), lambda rng: _table(rng, "weights")),
    "kt_statistic": (
        partial(_of_sample, "kt_statistic"),
        lambda rng: _table(rng, "weights") | _norm(rng),
    ),
    "ks_statistic": (partial(_of_sample, "ks_statistic"), _ks_options),
    "multiscale_statistic": (partial(_of_sample, "multiscale_statistic"), _table),
    "omnibus_statistic": (partial(_of_sample, "omnibus_statistic"), _table),
    "trend_statistic": (partial(_of_sample, "trend_statistic"), _table),
    "spread_ties": (
        _spread_ties,
        lambda rng: _family(rng) | _rounding(rng) | {"columns": _some(rng, "event", "entry")},
    ),
    "isotonic_regression": (
        _isotonic_regression,
        lambda rng: {"columns": _some(rng, "weights"), "increasing": _pick(rng, True, False)},
    ),
    "concave_majorant": (partial(_hull, "concave_majorant"), lambda rng: {}),
    "convex_minorant": (partial(_hull, "convex_minorant"), lambda rng: {}),
    "log_likelihood": (_log_likelihood, _likelihood_options),
    "log_likelihood, any shape": (_log_likelihood, lambda rng: _any_shape(rng, "log_risk")),
    "regress": (_regress, _any_shape),
    "concordance": (_concordance, lambda rng: {"columns": _any_shape(rng)["columns"]}),
    "cumulative_incidence": (_incidence, lambda rng: {"columns": _some(rng, "entry")}),
    "fit": (_fit, lambda rng: _table(rng, "weights") | {"smooth": _pick(rng, False, True)}),
    "fit, by likelihood": (_fit, lambda rng: _likelihood_options(rng) | {"method": "likelihood"}),
    "fit, by Turnbull": (
        _fit,
        lambda rng: _family(rng) | {"columns": ("after", *_some(rng, "event")), "method": "paper"},
    ),
    "family_test": (partial(_test, "family_test"), _test_options),
    "ior_test": (
        partial(_test, "ior_test"),
        lambda rng: {"statistic": _pick(rng, "kt", "ks", "own")},
    ),
    "null_distribution": (_null_distribution, _null_options),
    "confidence_band": (_confidence_band, _band_options),
    "compare": (
        _compare,
        lambda rng: (
            _rounding(rng)
            | {"columns": _some(rng, "event", "entry", "strata"), "n_groups": _pick(rng, 2, 3)}
            | {"exact_censoring": _pick(rng, False, True)}
        ),
    ),
    "power": (partial(_study, "power"), _power_options),
    "simulate": (partial(_study, "simulate"), _power_options),
    "mse_ratio": (partial(_study, "mse_ratio"), _study_options),
}
"""What to call, and how to draw its options. The null covers `pvalue` and `critical_value`."""


def random_calls(
    seed: int,
    kinds: Iterable[str] = KINDS,
    *,
    dtype: DTypeLike = np.float64,
    lengths: Sequence[int] = LENGTHS,
    draws: int = 4,
    **fixed: Any,
) -> list[Call]:
    """For each of the `kinds`, one program with random options and shapes, on `draws` sets of data.

    A kind's calls do not depend on which others are asked for. `fixed` overrules its options.
    """
    calls = []
    for kind in kinds:
        rng = np.random.default_rng([seed, *kind.encode()])
        call, draw_options = KINDS[kind]
        options = draw_options(rng) | fixed
        shape = _pick(rng, 1, 3, 8), _pick(rng, *lengths)
        function = partial(call, **options)
        described = ", ".join(f"{name}={value}" for name, value in options.items())
        for draw in range(draws):
            name = f"{kind}({described}) of {shape[0]} × {shape[1]}, seed {seed}, draw {draw}"
            calls.append(Call(name, function, (_data(rng, shape, draw == 0, dtype),)))
    return calls


def _difference(found: np.ndarray, expected: np.ndarray, least_size: float) -> float:
    """The largest, relative to the array's size. It is infinite if only one of them is finite."""
    finite = np.isfinite(expected)
    others = np.where(np.isfinite(found), 0, found), np.where(finite, 0, expected)
    if not np.array_equal(*others, equal_nan=True):
        return np.inf
    size = np.abs(expected[finite]).max(initial=least_size)
    return np.abs(found[finite] - expected[finite]).max(initial=0) / size


def disagreement(found: Results, expected: Results) -> str:
    """How two results of a call differ by more than rounding. It is empty if they do not."""
    faults = []
    for part, tree in expected.items():
        pairs = zip(jax.tree.leaves(found[part]), jax.tree.leaves(tree), strict=True)
        for number, pair in enumerate(pairs):
            ours, theirs = map(np.asarray, pair)
            # A statistic of 0 comes out as rounding error, which has no size of its own.
            difference = _difference(ours, theirs, least_size=1 if part == "rate" else 0.01)
            if not difference <= TOLERANCES[part][theirs.dtype.itemsize]:
                faults.append(f"{part} {number} differs by {difference:.1e}")
    return ", ".join(faults)
