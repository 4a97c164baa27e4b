"""The cases of a study: the values of a distribution's parameters, and of ξ, that it covers."""

import math
from types import ModuleType

import jax
import numpy as np

from iorjax._laws.family import Reference
from iorjax._types import A, T


def case_shape(parameters: tuple[int, ...], reference: Reference) -> tuple[int, ...]:
    """The shape of a study's results."""
    try:
        return np.broadcast_shapes(parameters, reference.shape)
    except ValueError:
        raise ValueError(
            f"xi has shape {reference.shape}, which does not broadcast against the "
            f"distribution's parameters, of shape {parameters}"
        ) from None


def for_each_case(tree: T, cases: tuple[int, ...], trailing: int, xp: ModuleType) -> T:
    """Broadcast all but the `trailing` axes of each leaf to the cases, and flatten them."""

    def flatten(leaf: A) -> A:
        rest = leaf.shape[leaf.ndim - trailing :]
        return xp.broadcast_to(leaf, cases + rest).reshape(math.prod(cases), *rest)

    return jax.tree.map(flatten, tree)
