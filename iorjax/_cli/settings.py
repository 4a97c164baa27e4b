"""What the flags ask of the library, whatever the command."""

import warnings
from argparse import Namespace
from typing import Any

import iorjax
from iorjax import _interface as library
from iorjax._cli.arguments import FAMILIES, UsageError


def start_cache(arguments: Namespace, notes: list[str]) -> None:
    """Call this before anything is compiled, but after the refusals that need no JAX."""
    if arguments.cache:
        enable_cache = (
            iorjax.numpy.enable_cache
        )  # loaded first, so that only its own warnings count
        with warnings.catch_warnings(record=True) as caught:
            enable_cache()
        notes += [str(warning.message) for warning in caught]


def family_of(arguments: Namespace) -> tuple["iorjax.Family", str]:
    """The family, and its name in words."""
    name = arguments.family
    if isinstance(name, str):
        if arguments.decreasing:
            raise UsageError("--decreasing goes with a number; the named ones are dor and dhr")
        return library.NAMED[name], f"{FAMILIES[name]} ({name.upper()})"
    direction = "decreasing" if arguments.decreasing else "increasing"
    return iorjax.Family(name, not arguments.decreasing), f"{direction} class with xi = {name:g}"


def family_fields(family: "iorjax.Family") -> dict[str, Any]:
    return {"xi": family.xi, "increasing": family.increasing}
