"""What must stay as it was released. Run on a release, this writes its folder of test data."""

import contextlib
import inspect
import io
import json
import pickle
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

import iorjax
import iorjax.numpy as ior
from iorjax import classical
from iorjax._cli.arguments import build_parser
from iorjax._cli.main import main

FOLDER = Path(__file__).parent / "data/released"
X = np.array([0.41, 2.9, 0.13, 1.07, 0.47, 0.71, 8.3, 0.05, 1.21, 0.47, 31.0, 0.09])
EVENT = np.array([1, 1, 0, 1, 1, 0, 1, 1, 1, 1, 0, 1], bool)
ENTRY, COUNTS = np.where(X > 2, 0.3, 0), np.arange(12) % 3 + 1
EXACT = np.unique(X)
BATCH = np.stack([X, X**0.5])
ROUNDED, OVERLAPPING = np.ceil(4 * X) / 4, {"after": X / 3, "event": EVENT}
TIMES, LEVELS = np.array([0.02, 0.6, 5.0, 20.0, 40.0]), np.array([0.1, 0.5, 0.8])
GROUPS, LOG_RISK = np.arange(12) % 2, np.cos(np.arange(12))
COUNT = 200
SHAPES = {
    "LogLogistic": [0.7],
    "SplicedLogLogistic": [2.0, 0.5],
    "Weibull": [0.5],
    "BetaPrime": [0.5, 2.0],
    "HauptSchabe": [0.1],
    "BirnbaumSaunders": [2.5],
    "Gamma": [0.5],
    "LogNormal": [1.5],
    "Lomax": [2.0],
}


def key():
    return jax.random.key(3)


def law(layer, name):
    return getattr(layer.distributions, name)(*SHAPES[name])


def _objects(layer, axis):
    return {
        "estimate": lambda: layer.fit(X),
        "estimate, batch": lambda: layer.fit(BATCH, family="ihr", **axis),
        "estimate, censored": lambda: layer.fit(X, event=EVENT, family="dor"),
        "estimate, free": lambda: layer.fit(X, trim=2, constrained=False, extrapolate=True),
        "smooth": lambda: layer.fit(X).smooth(),
        "smooth, batch": lambda: layer.fit(BATCH, family="ihr", **axis).smooth(0.3, "biweight"),
        "hull": lambda: layer.concave_majorant(np.arange(12.0), X),
        "estimate, late entry": lambda: layer.fit(X, event=EVENT, entry=ENTRY, start=0.1),
        "estimate, weights": lambda: layer.fit(X, event=EVENT, weights=COUNTS / 2),
        "estimate, rounded": lambda: layer.fit(ROUNDED, event=EVENT, step=0.25, rounding="up"),
        "estimate, overlapping": lambda: layer.fit(X, **OVERLAPPING),
        "estimate, likelihood": lambda: layer.fit(X, event=EVENT, method="likelihood"),
        "estimate, risks": lambda: layer.fit(X, event=EVENT, log_risk=LOG_RISK),
        "estimate, one unit": lambda: layer.fit(X, event=EVENT, log_risk=LOG_RISK).given(0.5),
        "family": lambda: layer.Family(0.5, increasing=False),
        "reference": lambda: layer.Family(0.5).reference,
    } | {name: partial(law, layer, name) for name in SHAPES}


def _in_layers(core, numpy):
    return {f"core {k}": v for k, v in core.items()} | {f"numpy {k}": v for k, v in numpy.items()}


def jax_sampler(key, shape):
    return jax.random.exponential(key, shape, jnp.float32) ** 3


def numpy_sampler(rng, shape):
    return rng.exponential(size=shape) ** 3


def variation(x):
    return x.std() / x.mean()


def in_float64(function, *args, **options):
    with jax.enable_x64(True):
        return function(*args, dtype=np.float64, **options)


def _seeded(layer, call):
    """The calls that both layers have. `call` gives a function its seed."""
    null = partial(call, layer.null_distribution, n=12, n_resamples=20)
    power = partial(
        call, layer.power, n=12, significance=0.3, n_resamples=COUNT, null_resamples=COUNT
    )
    band = partial(call, layer.confidence_band, confidence_level=0.8, n_resamples=COUNT)
    multiscale = partial(call, layer.ior_test, statistic="multiscale", n_resamples=20)
    omnibus = partial(call, layer.ior_test, statistic="omnibus", n_resamples=20)
    weibull = partial(power, distribution=layer.distributions.Weibull(0.5), family="ihr")
    compare = partial(call, layer.compare, x=X, groups=GROUPS, n_resamples=COUNT)
    return {
        "comparison": partial(compare, event=EVENT),
        "comparison, up to": partial(compare, up_to=5.0, confidence_level=0.8),
        "null, trend": partial(null, statistic="trend"),
        "null, staged": partial(null, n=5000, stages=256),
        "null, from a replicate": partial(null, first=7),
        "test, classical": partial(omnibus, x=EXACT, statistic=classical.proschan_pyke),
        "test, stopped": partial(omnibus, x=X, statistic="kt", n_resamples=COUNT, stop_after=5),
        "replicates": partial(
            call,
            layer.simulate,
            distribution=layer.distributions.Weibull(0.5),
            n=12,
            n_resamples=20,
            null_resamples=COUNT,
        ),
        "band, pointwise": partial(band, x=X, event=EVENT, family=None, pointwise=True),
        "log_likelihood": partial(
            layer.log_likelihood, EXACT, event=EVENT[1:], log_risk=LOG_RISK[1:], family="ior"
        ),
        "null": null,
        "null, omnibus": partial(null, statistic="omnibus"),
        "null, long omnibus": partial(null, n=5000, statistic="omnibus", family="dhr"),
        "null, own": partial(null, statistic=variation, family="ihr"),
        "null, paired": lambda: null(statistic=("omnibus", variation, "kt"))["omnibus"],
        "test, omnibus": partial(omnibus, x=X),
        "test, censored omnibus": partial(omnibus, x=X, event=EVENT, entry=ENTRY),
        "test, rounded": partial(omnibus, x=ROUNDED, event=EVENT, step=0.25, rounding="up"),
        "test, own": partial(omnibus, x=X, statistic=variation),
        "rate, omnibus": partial(weibull, statistic="omnibus"),
        "rate, own": partial(weibull, statistic=variation, distribution=jax_sampler),
        "rate, life test": partial(weibull, statistic="ks", censoring=2.0, step=0.01),
        "rate, random censoring": partial(weibull, statistic="kt", censoring=jax_sampler),
        "band, no class": partial(band, x=EXACT, family=None),
        "band, censored no class": partial(band, x=X, event=EVENT, family=None),
        "band, overlapping": partial(band, x=X, **OVERLAPPING),
        "null, multiscale": partial(null, statistic="multiscale"),
        "null, censored multiscale": partial(null, statistic="multiscale", event=EVENT),
        "test, multiscale": partial(multiscale, x=X),
        "test, late entry": partial(multiscale, x=X, event=EVENT, entry=ENTRY),
        "rate": lambda: power(distribution=law(layer, "Weibull"), statistic="multiscale"),
        "band": partial(band, x=EXACT),
        "band, censored dhr": partial(band, x=EXACT, event=EVENT[1:], family="dhr"),
        "interval": lambda: band(x=EXACT).cdf(TIMES),
        "null, long": partial(null, n=700),
        "null, float64": partial(in_float64, null),
        "null, censored": partial(null, event=EVENT),
        "null, trimmed ihr": partial(null, trim=2, family="ihr"),
        "null, dor": partial(null, family="dor"),
        "null, censored dhr, float64": partial(in_float64, null, event=EVENT, family="dhr"),
        "null, xi": partial(null, family=layer.Family(np.array([-0.5, 2.0]))),
        "null, norm": partial(null, norm=2, against="unconstrained"),
        "test": partial(call, layer.ior_test, x=X, n_resamples=20),
        "test, batch": partial(
            call,
            layer.family_test,
            x=BATCH if layer is iorjax else BATCH.T,
            family="ihr",
            statistic="ks",
            event=EVENT,
            n_resamples=20,
        ),
        "power": lambda: power(distribution=layer.distributions.Weibull(np.array([0.3, 0.5]))),
        "power, BetaPrime": lambda: power(distribution=law(layer, "BetaPrime"), family="ihr"),
        "power, JAX sampler": partial(power, distribution=jax_sampler),
        "mse_ratio": lambda: call(
            layer.mse_ratio,
            distribution=law(layer, "LogLogistic"),
            n=12,
            probabilities=LEVELS,
            n_resamples=COUNT,
        ),
        "sample": lambda: call(law(layer, "BetaPrime").sample, shape=5),
        "sample, estimate": lambda: call(layer.fit(X).sample, shape=5),
    }


_POWER = {"n": 12, "significance": 0.3, "n_resamples": COUNT, "null_resamples": COUNT, "rng": 3}
CALLS = _in_layers(
    _seeded(iorjax, lambda function, **options: function(key(), **options)),
    _seeded(ior, lambda function, **options: function(rng=3, **options))
    | {
        "power, SciPy": partial(ior.power, stats.weibull_min(0.4), **_POWER),
        "power, NumPy sampler": partial(ior.power, numpy_sampler, **_POWER),
        "test, counts": partial(ior.ior_test, X, event=EVENT, counts=COUNTS, n_resamples=20, rng=3),
        "violations": partial(
            ior.violations, X, significance=0.3, family="ihr", n_resamples=COUNT, rng=3
        ),
        "power_table": lambda: np.array(
            ior.power_table({"w": law(ior, "Weibull")}, **_POWER)["power"]
        ),
        "sample_size": lambda: np.array(
            ior.sample_size(law(ior, "Weibull"), power=0.5, family="ihr", n_resamples=COUNT, rng=3)
        ),
        "bound": partial(ior.tail_index_bound, X, 0.8, xi=[0, 1, 3], n_resamples=COUNT, rng=3),
    },
)
_KEPT_WHOLE = ("band", "interval", "rate", "comparison", "replicates")
OBJECTS = (
    _in_layers(_objects(iorjax, {}), _objects(ior, {"axis": 1}))
    | {k: CALLS[k] for k in ("core null", "core test", "core power", "numpy null", "numpy test")}
    | {k: CALLS[k] for k in ("numpy test, batch", "numpy power", "numpy bound", "numpy violations")}
    | {k: v for k, v in CALLS.items() if k.split()[1].rstrip(",") in _KEPT_WHOLE}
    | {k: CALLS[k] for k in ("core test, stopped", "numpy test, stopped")}
    | {"core group test": lambda: CALLS["core comparison"]().logrank}
    | {"core effect": lambda: CALLS["core comparison"]().hazard_ratio}
    | {"core test, late entry": CALLS["core test, late entry"]}
    | {
        "numpy estimate, origin": lambda: ior.fit(X + 1, origin=1),
        "numpy estimate, durations": lambda: ior.fit((1000 * X).astype("m8[ms]")),
    }
)
EXPORTED = [name for name in OBJECTS if name.startswith("core")]
COMMANDS = (
    "test --dataset genfan",
    "classify --dataset aircondit7",
    "fit --dataset genfan --confidence 0.9",
    "power weibull -a 0.5 -n 12",
    "critical-values -n 12",
    "fit --dataset genfan --lives 10 --smooth",
    "power weibull -a 0.5 -n 12 --statistic omnibus",
    "compare --dataset gbsg2 --by hormones",
)


def read(value, name):
    """What an attribute holds or a method gives, as plain data."""
    if name == "repr":
        return repr(value)
    member = value if name == "value" else getattr(value, name)
    if name == "sample":
        takes_key = "key" in inspect.signature(member).parameters
        member = member(key(), 3) if takes_key else member(3, rng=3)
    elif name == "smooth":
        member = member().cdf(TIMES)
    elif name == "given":
        member = member(0.5).cdf(TIMES)
    elif name == "test":
        member = member.null_distribution
    elif name == "reference":
        member = member.cdf(TIMES)
    elif callable(member):
        member = member(LEVELS if name == "ppf" else TIMES)
    elif isinstance(member, iorjax.Family):
        member = [member.xi, member.increasing]
    array = np.asarray(member)
    return {"dtype": array.dtype.name, "values": array.tolist()}


def readings(value):
    if hasattr(value, "dtype"):
        return {"value": read(value, "value")}
    names = [name for name in dir(value) if not name.startswith(("_", "tree_", "count", "index"))]
    found = {}
    for name in [*names, "repr"]:
        try:
            found[name] = read(value, name)
        except ValueError:
            if name not in ("smooth", "sample", "given"):  # some estimates refuse these
                raise
    return found


def parameters(function):
    """Each parameter's kind, and its name with any default."""
    listed = inspect.signature(function).parameters.values()
    return [f"{p.kind.name} {p.replace(annotation=p.empty)}" for p in listed]


def interface():
    """Every public name as ``module:name``, with its parameters if users call it."""
    found = {}
    layers = (iorjax, ior, iorjax.distributions, ior.distributions, iorjax.plot, iorjax.datasets)
    for module in (*layers, classical):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}:{name}"
            called = callable(value) and not name.endswith(("Estimate", "Band"))  # we make those
            found[path] = parameters(value) if called else None
            for member in dir(value) if inspect.isclass(value) else ():
                if member[0] != "_" and not hasattr(tuple, member):
                    method = getattr(value, member)
                    found[f"{path}.{member}"] = parameters(method) if callable(method) else None
    return found


def flags():
    """Each command's flags."""
    (commands,) = build_parser()._subparsers._group_actions
    return {name: list(own._option_string_actions) for name, own in commands.choices.items()}


def json_fields(line):
    """The path of every field in a command's JSON."""

    def paths(value, prefix):
        if isinstance(value, dict):
            return {p for k, v in value.items() for p in paths(v, f"{prefix}.{k}")} | {prefix}
        return paths(value[0], prefix) if isinstance(value, list) and value else {prefix}

    with contextlib.redirect_stdout(io.StringIO()) as text:
        assert main([*line.split(), "--resamples=199", "--seed=3", "--json"]) == 0
    return sorted(paths(json.loads(text.getvalue()), ""))


def file_of(release, name, kind="pickle"):
    return FOLDER / release / f"{name.replace(',', '').replace(' ', '_')}.{kind}"


def exported(value):
    """A stored program that takes any result like this one, and returns it beside this one."""
    value = jax.tree.map(jnp.asarray, value)
    return jax.export.export(jax.jit(lambda other: (other, value)))(value).serialize()


def write(name, entries):
    lines = (f"{json.dumps(k)}: {json.dumps(v, ensure_ascii=False)}" for k, v in entries.items())
    text = "{\n" + ",\n".join(lines) + "\n}\n"
    (FOLDER / iorjax.__version__ / f"{name}.json").write_text(text, "utf-8")


if __name__ == "__main__":
    (FOLDER / iorjax.__version__).mkdir()
    write("interface", interface())
    write("command", {"flags": flags(), "fields": {line: json_fields(line) for line in COMMANDS}})
    made = {name: make() for name, make in (CALLS | OBJECTS).items()}
    write("values", {name: readings(value) for name, value in made.items()})
    for name in OBJECTS:
        file_of(iorjax.__version__, name).write_bytes(pickle.dumps(made[name]))
    jax.config.update("jax_traceback_in_locations_limit", 0)  # or programs would hold our paths
    for name in EXPORTED:
        file_of(iorjax.__version__, name, "exported").write_bytes(exported(made[name]))
    jax.clear_caches()
    program = jax.export.export(jax.jit(iorjax.fit))(jnp.asarray(X))
    file_of(iorjax.__version__, "fit", "exported").write_bytes(program.serialize())
