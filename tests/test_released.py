"""The names, pickles, stored programs and seeded results of every release."""

import inspect
import io
import json
import pickle
import pkgutil
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import iorjax
from tests.helpers import extra
from tests.released import (
    CALLS,
    COMMANDS,
    COUNT,
    EXPORTED,
    FOLDER,
    OBJECTS,
    X,
    file_of,
    flags,
    json_fields,
    parameters,
    read,
)

RELEASES = sorted(folder.name for folder in FOLDER.iterdir())


def stored(name):
    """What each release recorded under this name."""
    files = {release: FOLDER / release / f"{name}.json" for release in RELEASES}
    return {k: json.loads(file.read_text("utf-8")) for k, file in files.items() if file.exists()}


INTERFACE, VALUES, COMMAND = map(stored, ("interface", "values", "command"))
PICKLES = [(k, name) for k in RELEASES for name in OBJECTS if name in VALUES[k]]
PROGRAMS = [(k, name) for k, name in PICKLES if k >= "0.3.0" and name in EXPORTED]


def assert_reads_as_released(value, release, name, simulated=False, through_jit=False, but=()):
    single = simulated and "float64" not in name and not name.startswith("numpy sample")
    for member, expected in VALUES[release][name].items():
        if member in ("repr", *but):
            continue
        actual, message = read(value, member), f"{release}, {name}: {member}"
        if member == "notes" and simulated:  # their advice names the test that we now recommend
            notes = [
                note.replace("the multiscale test", "the omnibus test")
                for note in expected["values"]
            ]
            assert actual["values"] == notes, message
            continue
        if through_jit and member in ("xi", "a", "b"):  # a Python float comes back as an array
            expected = expected | {"dtype": "float32"}
        assert actual["dtype"] == expected["dtype"], message
        assert np.shape(actual["values"]) == np.shape(expected["values"]), message
        if not expected["dtype"].startswith("float"):
            assert actual == expected, message
            continue
        rtol, atol = (1e-4, 1e-5) if single or expected["dtype"] == "float32" else (1e-9, 1e-12)
        if simulated and ("power" in name or "rate" in name):
            atol = 1.01 / COUNT  # rounding may move one sample across the critical value
        assert_allclose(actual["values"], expected["values"], rtol, atol, err_msg=message)


def plot_options(name):
    """The keywords that a plot's released ``**options`` stood for, which it now spells out."""
    keywords = "event counts entry start trim family origin ties rounding step after nan_policy"
    if name in ("odds_rate", "hazard", "density"):
        keywords += " band violations xscale yscale kernel"
    return set(keywords.split())


@pytest.mark.parametrize("release", RELEASES)
def test_names_and_signatures(release):
    for path, released in INTERFACE[release].items():
        module, name = path.split(":")
        assert name.partition(".")[0] in pkgutil.resolve_name(module).__all__
        value = pkgutil.resolve_name(path)
        if released is not None:
            current = parameters(value)
            if module == "iorjax.plot" and "VAR_KEYWORD **options" in released:
                assert plot_options(name) <= {p.split()[1].partition("=")[0] for p in current}, path
                released = [p for p in released if p != "VAR_KEYWORD **options"]
            if name == "log_likelihood":  # docs/upgrading.md has this change of default
                released = [p.replace("family='ior'", "family=None") for p in released]
            assert set(released) <= set(current), path
            positional = [p for p in released if p.startswith("POSITIONAL")]
            assert current[: len(positional)] == positional, path
            assert all("=" in p or p.startswith("VAR") for p in current if p not in released), path


def test_the_commands_flags():
    current = flags()
    for released in COMMAND.values():
        for command, names in released["flags"].items():
            # docs/upgrading.md names this one alias as removed.
            assert set(names) - {"--n-resamples"} <= set(current[command]), command


@pytest.mark.parametrize("line", extra(*COMMANDS))
def test_the_commands_json_fields(line):
    current = set(json_fields(line))
    for released in COMMAND.values():
        assert set(released["fields"].get(line, ())) <= current


@pytest.mark.parametrize(("release", "name"), PICKLES)
@pytest.mark.usual(
    "0.1.0-core estimate, batch",
    "0.1.0-numpy test",
    "0.1.0-numpy Weibull",
    "0.2.0-numpy band",
    "0.2.0-numpy viol",
    "0.3.0-numpy band, censored no class",
    "0.4.0-numpy comparison",
    "0.4.0-numpy estimate, risks",
)
@pytest.mark.unoptimised
def test_stored_pickles_work_and_pickle_again(release, name):
    loaded = pickle.loads(file_of(release, name).read_bytes())
    for value in (loaded, pickle.loads(pickle.dumps(loaded))):
        assert_reads_as_released(value, release, name)
        # An estimate now says more than its shape.
        printed = VALUES[release][name]["repr"]
        assert repr(value).startswith(re.sub(r"(?s)(?<=Estimate)\(batch_shape.*", " ", printed))


def stored_program(release, name):
    return jax.export.deserialize(bytearray(file_of(release, name, "exported").read_bytes()))


@pytest.mark.parametrize(("release", "name"), PROGRAMS)
@pytest.mark.usual("0.3.0-core smooth, batch", "0.3.0-core test, late entry", "0.4.0-core compar")
@pytest.mark.unoptimised
def test_stored_programs_take_and_give_results(release, name):
    given = pickle.loads(file_of(release, name).read_bytes())
    for value in stored_program(release, name).call(jax.tree.map(jnp.asarray, given)):
        assert type(value) is type(given)
        assert_reads_as_released(value, release, name, simulated=True, through_jit=True)


@pytest.mark.parametrize("release", [k for k in RELEASES if k >= "0.3.0"])
@pytest.mark.unoptimised
def test_a_stored_program_that_fits(release):
    estimate = stored_program(release, "fit").call(jnp.asarray(X))
    assert_reads_as_released(estimate, release, "core estimate")


# Each call compiles, so the others are left to `make test-extra`.
USUAL = {
    "core null",
    "numpy null",
    "numpy null, censored",
    "numpy null, multiscale",
    "numpy test",
    "numpy band",
    "numpy power",
    "numpy power, SciPy",
    "numpy sample",
}


NARROWED = ("band, censored no class", "band, censored dhr", "band, overlapping")
"""Bands whose upper bounds thin between failures since 0.4.0, as docs/upgrading.md says."""
CORRECTED = {
    "comparison": ("up_to", "mean", "mean_difference", "crossing"),  # a group's curve reaches 0
    "test, own": ("statistic",),  # it has a tie
}
"""What docs/upgrading.md says to run again."""


@pytest.mark.parametrize("name", [name if name in USUAL else extra(name)[0] for name in CALLS])
def test_a_seed_gives_the_released_result(name):
    value = CALLS[name]()
    for release in (k for k in RELEASES if name in VALUES[k]):
        if name.endswith(NARROWED) and release < "0.4.0":
            low, high = np.subtract(
                read(value, "cdf")["values"], VALUES[release][name]["cdf"]["values"]
            )
            assert_allclose(low, 0, atol=0.005)
            assert -0.06 < high.min() <= high.max() < 0.005
        else:
            corrected = CORRECTED.get(name.partition(" ")[2], ())
            assert_reads_as_released(value, release, name, simulated=True, but=corrected)


def modules_named(value):
    """The modules that loading a pickle of this value looks in."""
    modules = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            modules.add(module)
            return super().find_class(module, name)

    Recorder(io.BytesIO(pickle.dumps(value))).load()
    return modules


def test_new_pickles_name_no_private_module():
    values = [pickle.loads(file_of(*pair).read_bytes()) for pair in PICKLES]
    values += [iorjax.datasets.load("coal"), iorjax.numpy.fit([1, 2, 4]), iorjax.fit([1, 2, 4])]
    released = filter(inspect.isclass, map(pkgutil.resolve_name, INTERFACE[RELEASES[-1]]))
    assert set(released) <= set(map(type, values))
    named = {(type(value).__name__, module) for value in values for module in modules_named(value)}
    assert not {(kind, m) for kind, m in named if m.startswith("iorjax") and "._" in m}
