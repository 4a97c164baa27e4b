"""Frozen dataclasses as pytrees whose constructors may validate."""

import dataclasses
from collections.abc import Iterable
from typing import TypeVar

import jax

T = TypeVar("T")

STATIC = {"static": True}
"""Field metadata for what belongs to the tree's structure rather than to its leaves."""


def pytree(cls: type[T]) -> type[T]:
    """Register a frozen dataclass as a pytree that is rebuilt without its constructor.

    JAX puts gradients, axis numbers and placeholders into trees, and none of these would pass
    the checks that a user's parameters must.
    """
    fields = dataclasses.fields(cls)  # type: ignore[arg-type]
    static = [field.name for field in fields if field.metadata.get("static")]
    leaves = [field.name for field in fields if field.name not in static]

    def flatten(node: T) -> tuple[list[object], tuple[object, ...]]:
        return [getattr(node, k) for k in leaves], tuple(getattr(node, k) for k in static)

    def unflatten(structure: tuple[object, ...], children: Iterable[object]) -> T:
        node = object.__new__(cls)
        node.__dict__.update(zip(static + leaves, (*structure, *children), strict=True))
        return node

    jax.tree_util.register_pytree_node(cls, flatten, unflatten)
    return cls
