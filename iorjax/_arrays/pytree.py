"""Frozen dataclasses as pytrees whose constructors may validate."""

import dataclasses
from collections.abc import Iterable
from typing import Any, dataclass_transform

import jax

from iorjax._types import T


def static(**options: Any) -> Any:
    """A field that belongs to the tree's structure rather than to its leaves."""
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def pytree(cls: type[T]) -> type[T]:
    """Make a frozen dataclass that is a pytree."""
    return _registered(dataclasses.dataclass(frozen=True)(cls))


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(static,))
def opaque_pytree(cls: type[T]) -> type[T]:
    """The same for a result whose fields are private: it equals only itself, and prints itself."""
    return _registered(dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls))


def _registered(cls: type[T]) -> type[T]:
    """Register a frozen dataclass as a pytree that is rebuilt without its constructor.

    JAX puts gradients, axis numbers and placeholders into trees, and none of these would pass
    the checks that a user's parameters must.
    """
    fields = dataclasses.fields(cls)  # type: ignore[arg-type]
    fixed = [field.name for field in fields if field.metadata.get("static")]
    leaves = [field.name for field in fields if field.name not in fixed]

    def flatten(node: T) -> tuple[list[object], tuple[object, ...]]:
        return [getattr(node, k) for k in leaves], tuple(getattr(node, k) for k in fixed)

    def unflatten(structure: tuple[object, ...], children: Iterable[object]) -> T:
        node = object.__new__(cls)
        node.__dict__.update(zip(fixed + leaves, (*structure, *children), strict=True))
        return node

    jax.tree_util.register_pytree_node(cls, flatten, unflatten)
    return cls
