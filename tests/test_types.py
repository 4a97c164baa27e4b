"""The types that the package ships help its users."""

import inspect
import typing

import pytest

import iorjax
import iorjax.numpy as ior
from tests.helpers import run_python

OVERLOADED = [
    getattr(layer, name)
    for layer in (iorjax, ior)
    for name in ("ior_test", "family_test", "null_distribution", "power", "simulate", "sample_size")
    if hasattr(layer, name)
]


@pytest.mark.extra
def test_mypy_accepts_right_programs_and_rejects_slips():
    arguments = ["--warn-unused-ignores", "--follow-imports=silent", "tests/typed_program.py"]
    assert "Success" in run_python(f"from mypy.main import main; main(args={arguments})")


@pytest.mark.parametrize("function", OVERLOADED, ids=lambda function: function.__name__)
def test_the_overloads_take_every_keyword(function):
    parameters = inspect.signature(function).parameters
    overloads = typing.get_overloads(function)
    assert overloads
    for overload in overloads:
        hints = dict(overload.__annotations__)
        (options,) = typing.get_args(hints.pop("options"))
        del hints["return"]
        assert {*hints, *options.__annotations__} == {*parameters}
        for name, kind in options.__annotations__.items():
            assert (kind or type(None)) == (parameters[name].annotation or type(None))
