"""The null of the tests of groups if every group has many failures: all of them in one stage.

A score adds up steps of at most 1, each with the mean 0 given those before it. Once its variance is
large it is normal, whatever the ties, entries and strata, and that variance hardly differs from one
replicate to the next. So a replicate draws the scores at once, with the data's own covariance.
"""

from collections.abc import Callable
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from iorjax._arrays.elementary import to_uniform
from iorjax._arrays.paths import Path
from iorjax._arrays.pytree import pytree
from iorjax._groups.scores import Sums, ToReach
from iorjax._simulate.streams import threefry
from iorjax._types import Seed, namespace

_LEAST_VARIANCE = 256
"""At p = 10⁻⁴, the normal law is then off by about a tenth of p: see `benchmarks.groups`."""
FEW_FAILURES = 4 * _LEAST_VARIANCE
"""A failure adds at most ¼ to a variance, so it takes more than these."""


def _roots(covariance: Any) -> Any:
    """For each of a stack of covariances C, which may be singular, a triangle R with RᵀR = C.

    Standardising multiplies by the inverse of Rᵀ, and so turns C itself into R.
    """
    return Sums(covariance, covariance[..., None]).standardised()


def is_normal(covariance: Any) -> Any:
    """Whether scores with this ``(weights, groups, groups)`` covariance are as good as normal.

    What counts is the variance that the earlier groups leave unexplained, since two sets of large
    groups may meet in only a few units. A score that is always 0 is no obstacle.
    """
    xp = namespace(covariance)
    whole, root = (xp.diagonal(a, axis1=1, axis2=2) for a in (covariance, _roots(covariance)))
    return ((root**2 > _LEAST_VARIANCE) | (whole == 0)).all() & (whole > 0).any()


@pytree
class NormalJob:
    """A `Job` that counts the replicates that reach each of the two observed statistics."""

    summed: ClassVar[bool] = True
    folds: ClassVar[bool] = False
    cases: ClassVar[int] = 1
    in_threads: ClassVar[None] = None

    seed: Seed
    root: Any
    """What turns independent normal variables into the late scores and then the early ones."""
    covariance: Any
    thresholds: ToReach

    @staticmethod
    def of(seed: Seed, covariance: Any, thresholds: ToReach) -> "NormalJob":
        """The late and the early weight add up to the first, which gives their joint covariance."""
        xp = namespace(covariance)
        plain, late, early = covariance
        between = (plain - late - early) / 2
        root = _roots(xp.block([[late, between], [between, early]])[None])[0].T
        dtype = thresholds.least.dtype
        return NormalJob(seed, root.astype(dtype), covariance.astype(dtype), thresholds)

    @property
    def rows(self) -> int:
        return 2 * len(self.root)

    def bind(self, path: Path) -> Callable[[Array], Array]:
        def block(replicates: Array) -> Array:
            positions = jnp.arange(len(self.root), dtype=jnp.uint32)[:, None]
            words, _ = threefry(self.seed, replicates[None], positions)
            normals = ndtri(to_uniform(words, None, self.root.dtype))
            late, early = jnp.split(jnp.matmul(self.root, normals, precision="highest"), 2)
            scores = jnp.stack([late + early, late, early])
            return self.thresholds.reached_by(Sums(scores, self.covariance[..., None]))

        return block
