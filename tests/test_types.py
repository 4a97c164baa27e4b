"""The types that the package ships help its users."""

import dataclasses
import inspect
import pydoc
import re
import runpy
import typing

import pytest

import iorjax
import iorjax.numpy as ior
from iorjax import _options
from iorjax._cli.arguments import build_parser
from iorjax._files import Options
from iorjax._host.input import Arguments
from tests.helpers import ROOT, run_python

FUNCTIONS = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (iorjax, ior, iorjax.plot)
    for name in module.__all__
    if inspect.isfunction(getattr(module, name))
}
OVERLOADED = [name for name, function in FUNCTIONS.items() if typing.get_overloads(function)]
WITH_OPTIONS = [name for name, function in FUNCTIONS.items() if hasattr(function, "__signature__")]


def group_of(function):
    (group,) = typing.get_args(function.__annotations__["options"])
    return group


def shared_keywords(function):
    group = group_of(function)
    return set((typing.get_origin(group) or group).__annotations__)


@pytest.mark.extra
def test_mypy_accepts_right_programs_and_rejects_slips():
    arguments = ["--warn-unused-ignores", "--follow-imports=silent", "tests/typed_program.py"]
    assert "Success" in run_python(f"from mypy.main import main; main(args={arguments})")


def test_each_function_whose_result_depends_on_the_statistic_has_overloads():
    names = "ior_test", "family_test", "null_distribution", "power", "simulate", "sample_size"
    expected = {f"{layer}.{name}" for layer in ("iorjax", "iorjax.numpy") for name in names}
    assert expected & set(FUNCTIONS) <= set(OVERLOADED)


@pytest.mark.parametrize("name", OVERLOADED)
def test_the_overloads_take_every_keyword(name):
    function = FUNCTIONS[name]
    for overload in typing.get_overloads(function):
        keywords = set(inspect.signature(overload).parameters)
        if "options" in keywords:
            assert group_of(overload) == group_of(function)
            keywords = keywords - {"options"} | shared_keywords(overload)
        assert keywords == set(inspect.signature(function).parameters)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_signature_hides_no_keyword(name):
    for parameter in inspect.signature(FUNCTIONS[name]).parameters.values():
        assert typing.get_origin(parameter.annotation) is not typing.Unpack
        open_variables = set(getattr(parameter.annotation, "__parameters__", ()))
        assert not open_variables & {_options.Column, _options.OneAge}


@pytest.mark.parametrize("name", WITH_OPTIONS)
def test_help_shows_and_explains_every_shared_keyword(name):
    function = FUNCTIONS[name]
    text = pydoc.render_doc(function, renderer=pydoc.plaintext)
    call, _, meanings = text.partition(_options.SHARED)
    for keyword in shared_keywords(function):
        assert re.search(rf"[ (]{keyword}: ", call)
        assert re.search(rf"^ +{keyword}: \S", meanings, re.MULTILINE)


def test_the_api_page_has_every_keyword_and_each_shared_meaning_once():
    page = runpy.run_path(str(ROOT / "docs/build.py"))["api_reference"]()
    shared = page.partition("## Shared options")[2].partition("\n## ")[0]
    for name in WITH_OPTIONS:
        function = FUNCTIONS[name]
        if name.startswith("iorjax.plot"):
            entry = page.partition(f"\n{name}(")[2].partition("```")[0]
        else:
            entry = page.partition(f"### {function.__name__}\n")[2].partition("\n##")[0]
        for keyword in shared_keywords(function):
            assert re.search(rf"\b{keyword}[=,]", entry), (name, keyword)
            assert f"- `{keyword}`: " in shared
    assert all(page.count(line) == 1 for line in shared.splitlines() if line)


@pytest.mark.parametrize("name", WITH_OPTIONS)
def test_a_misspelt_keyword_is_a_type_error(name):
    message = rf"{name.split('.')[-1]}\(\) got an unexpected keyword argument 'evnet'"
    with pytest.raises(TypeError, match=message):
        FUNCTIONS[name](evnet=None)


def test_another_functions_option_is_a_type_error_too():
    for layer in (iorjax, ior):
        with pytest.raises(TypeError, match="'against'"):
            layer.kt_statistic([1.0, 2.0], against="ecdf")


def test_no_option_of_a_sample_is_dropped_on_its_way():
    """`Arguments.of` passes on only the options that it has a field for."""
    of_samples = [
        _options.Censoring,
        _options.Trimming,
        _options.Weighted,
        _options.Rounded,
        _options.Inspected,
        _options.Tied,
        _options.Counted,
        _options.FromOrigin,
        _options.AlongAxis,
    ]
    assert {name for group in of_samples for name in group.__annotations__} <= {*Arguments._fields}


def test_no_flag_is_dropped_on_its_way():
    """`parse` fills a command's record only with the flags that it has a field for."""
    (commands,) = build_parser()._subparsers._group_actions
    for name, parser in commands.choices.items():
        records = parser.get_default("record"), Options
        fields = {field.name for record in records for field in dataclasses.fields(record)}
        assert {action.dest for action in parser._actions} - {"help"} <= fields, name
