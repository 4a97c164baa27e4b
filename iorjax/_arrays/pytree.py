"""Frozen dataclasses as pytrees whose constructors may validate, and that `jax.export` can store.

A stored program names each class, and holds its static fields and its leaves in order. So those
are a format: see docs/development.md.
"""

import dataclasses
import json
from collections.abc import Iterable
from typing import Any, dataclass_transform

import jax
import jax.numpy as jnp
from jax.tree_util import GetAttrKey

from iorjax._types import T


def static(**options: Any) -> Any:
    """A field that belongs to the tree's structure rather than to its leaves."""
    return dataclasses.field(metadata={"static": True}, **options)


def added() -> Any:
    """A leaf that a released class has gained. While it is None, the tree is as it was stored."""
    return dataclasses.field(default=None, metadata={"added": True})


def drop_unused(node: Any) -> None:
    """Call this in the `__post_init__` of a class that has `added` fields."""
    for field in dataclasses.fields(node):
        if field.metadata.get("added") and getattr(node, field.name) is None:
            del vars(node)[field.name]  # which leaves the class's default


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def pytree(cls: type[T]) -> type[T]:
    """Make a frozen dataclass that is a pytree."""
    return _registered(dataclasses.dataclass(frozen=True)(cls))


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(static,))
def opaque_pytree(cls: type[T]) -> type[T]:
    """Make a pytree for a result with private fields. It equals only itself, and prints itself."""
    return _registered(dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls))


def exportable_tuple(cls: type[T]) -> type[T]:
    """Let a named tuple be an argument or a result of a stored program."""
    return jax.export.register_namedtuple_serialization(cls, serialized_name=_name(cls))


def exportable(cls: type[T]) -> type[T]:
    """Let a stored program hold a pytree class whose static data are flags, texts and dtypes."""

    def write(fields: tuple[object, ...]) -> bytes:
        return json.dumps(fields, default=lambda dtype: {"dtype": dtype.name}).encode()

    def read(text: bytes) -> tuple[object, ...]:
        return tuple(json.loads(text, object_hook=lambda field: jnp.dtype(field["dtype"])))

    return jax.export.register_pytree_node_serialization(
        cls, serialized_name=_name(cls), serialize_auxdata=write, deserialize_auxdata=read
    )


def _name(cls: type) -> str:
    return f"iorjax.{cls.__name__}"


def _registered(cls: type[T]) -> type[T]:
    """Register a frozen dataclass as a pytree that is rebuilt without its constructor.

    JAX puts gradients, axis numbers and placeholders into trees, and none of these would pass
    the checks that a user's parameters must.
    """
    fields = dataclasses.fields(cls)  # type: ignore[arg-type]
    fixed = [field.name for field in fields if field.metadata.get("static")]
    optional = [field.name for field in fields if field.metadata.get("added")]
    leaves = [field.name for field in fields if field.name not in fixed + optional]

    # A structure is the static fields' values, and then the names of the added leaves in use.
    def names_of_leaves(structure: tuple[Any, ...]) -> list[str]:
        return [*leaves, *structure[len(fixed) :]]

    def flatten(node: T) -> tuple[list[object], tuple[object, ...]]:
        in_use = tuple(filter(vars(node).__contains__, optional))
        field = node.__getattribute__
        return [*map(field, leaves), *map(field, in_use)], (*map(field, fixed), *in_use)

    def with_keys(node: T) -> tuple[list[tuple[GetAttrKey, object]], tuple[object, ...]]:
        children, structure = flatten(node)
        keys = map(GetAttrKey, names_of_leaves(structure))
        return list(zip(keys, children, strict=True)), structure

    def unflatten(structure: tuple[object, ...], children: Iterable[object]) -> T:
        node = object.__new__(cls)
        node.__dict__.update(zip(fixed, structure[: len(fixed)], strict=True))
        node.__dict__.update(zip(names_of_leaves(structure), children, strict=True))
        return node

    jax.tree_util.register_pytree_with_keys(cls, with_keys, unflatten, flatten)
    return exportable(cls)
