"""Ageing classes, each defined by a generalised Pareto reference distribution.

The paper's class (section 2) is IOR: the odds Λ = F/(1 − F) are convex, so that their slope, the
odds rate λ = f/(1 − F)², never falls. The other classes put another function of F in place of Λ.
"""

import math
from types import ModuleType
from typing import Any, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from iorjax import _checks as checks
from iorjax._arrays.elementary import expm1, log, scaled_expm1, scaled_log1p
from iorjax._arrays.pytree import pytree, static
from iorjax._choices import MAX_XI, MIN_XI, FamilyName
from iorjax._laws.law import Law
from iorjax._special.tails import log_cdf_at
from iorjax._stored import public
from iorjax._types import A

_LOG_MAX_XI = math.log(MAX_XI)


@public("iorjax.distributions")
@pytree
class GeneralisedPareto(Law):
    """G(y) = 1 − (1 + ξy)^(−1/ξ), as `Family.reference` returns it."""

    xi: Any

    _requirement = f"from {MIN_XI:g} to {MAX_XI:g}"

    @staticmethod
    def _allows(parameter: A) -> A:
        return (parameter >= MIN_XI) & (parameter <= MAX_XI)

    @property
    def _upper_end(self) -> Array:
        bounded = self.xi < 0
        safe_xi = jnp.where(self.xi < 0, self.xi, -1)  # so that ξ = 0 has a finite gradient
        return jnp.where(bounded, -1 / safe_xi, jnp.inf)

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        hazard = scaled_log1p(self.xi, x)
        return log_cdf_at(hazard), -hazard

    def _log_pdf(self, x: Array) -> Array:
        ended = x >= self._upper_end
        inside = -(1 + self.xi) * scaled_log1p(self.xi, jnp.where(ended, 0, x))
        # At ξ = −1 the law is uniform, and its density does not vanish at the end.
        return jnp.where(ended & (self.xi > -1), -jnp.inf, inside)

    def _log_quantile(self, hazard: Array) -> Array:
        # log(expm1(ξh)/ξ), with exp(ξh) taken out where it could overflow.
        heavy = self.xi > 0
        rest = scaled_expm1(jnp.where(heavy, -self.xi, self.xi), hazard)
        return jnp.where(heavy, self.xi * hazard, 0) + jnp.log(rest)


@public("iorjax")
@pytree
class Family:
    """The distributions F for which G⁻¹∘F is convex, where G(y) = 1 − (1 + ξy)^(−1/ξ).

    ξ = 1 is the increasing odds rate class, ξ = 0 the increasing hazard rate class and ξ = −1
    the class of increasing densities. The increasing classes grow with ξ.

    Args:
        xi: ξ, from −1 to 20. It may be traced, and then gives NaN out of range. An array
            broadcasts against the leading axes of the data.
        increasing: If false, G⁻¹∘F is concave instead.

    Example:
        >>> x = jnp.array([1.0, 10.0, 11.0, 12.0])
        >>> print(iorjax.kt_statistic(x, family=iorjax.Family(jnp.array([0.0, 1.0]))))
        [0.1855 0.1675]
    """

    xi: ArrayLike
    increasing: bool = static(default=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "xi", self.reference.xi)  # which checks it
        object.__setattr__(self, "increasing", checks.flag("increasing", self.increasing))

    @property
    def reference(self) -> GeneralisedPareto:
        """G, the borderline distribution. It works like those in `iorjax.distributions`."""
        return GeneralisedPareto(self.xi)


NAMED = {
    "ior": Family(1.0),
    "dor": Family(1.0, increasing=False),
    "ihr": Family(0.0),
    "dhr": Family(0.0, increasing=False),
}


FamilyLike: TypeAlias = FamilyName | Family
"""What ``family=`` takes."""


def as_family(family: FamilyLike) -> Family:
    """A family, given itself or its name."""
    if isinstance(family, Family):
        return family
    if isinstance(family, str) and family.lower() in NAMED:
        return NAMED[family.lower()]
    listed = ", ".join(map(repr, NAMED))
    raise ValueError(f"family must be one of {listed} or a Family(xi), not {family!r}")


@pytree
class Reference:
    """A family as the kernel sees it, with the formulas of its reference distribution G.

    The paper's reference is LL(1), G(y) = L(y) = y/(1 + y), and its odds are Λ = L⁻¹∘F (section 2).
    That is ξ = 1, and G⁻¹∘F is called the odds at any ξ. The paper's case needs no logarithms, and
    is marked by ``xi=None`` so that it compiles without them.
    """

    xi: Any
    increasing: bool = static()

    @staticmethod
    def of(family: FamilyLike, dtype: DTypeLike, xp: ModuleType = jnp) -> "Reference":
        """The reference of a family, with ξ as an array of the namespace `xp`."""
        family = as_family(family)
        if isinstance(family.xi, float) and family.xi == 1:
            return Reference(None, family.increasing)
        return Reference(xp.asarray(family.xi, dtype), family.increasing)

    @property
    def name(self) -> str:
        """What a reader would call the family. Its ξ must be known, and may be an array."""
        xi = np.unique(1.0 if self.xi is None else self.xi)
        for name, named in NAMED.items():
            if np.all(xi == named.xi) and self.increasing == named.increasing:
                return name.upper()
        shown = np.array2string(xi.squeeze(), threshold=8, formatter={"all": "{:.4g}".format})
        return f"Family({shown}{'' if self.increasing else ', increasing=False'})"

    @property
    def shape(self) -> tuple[int, ...]:
        return () if self.xi is None else jnp.shape(self.xi)

    def with_rows(self) -> "Reference":
        """The reference with a last axis on any array of ξ, as the arrays of a sample have."""
        return Reference(self.xi[..., None], self.increasing) if self.shape else self

    @property
    def valid(self) -> Array | bool:
        return True if self.xi is None else GeneralisedPareto._allows(self.xi)

    def shape_parameter(self, like: Array) -> Array:
        """ξ as a number, for formulas that have no special case."""
        return jnp.ones((), like.dtype) if self.xi is None else self.xi

    def cumulative_hazard(self, odds: Array, log_unit: Array | float = 0.0) -> Array:
        """−log(1 − G(y)) at y = ``odds * exp(log_unit)``, where y itself may overflow."""
        xi = self.shape_parameter(odds)
        large = odds > float(jnp.finfo(odds.dtype).max) ** 0.5 * jnp.exp(-log_unit)
        y = jnp.where(large, 0, odds) * jnp.exp(log_unit)
        beyond = jnp.where(large, xi <= 0, xi * y <= -1)
        positive = jnp.where(large & (xi > 0), xi, 1)
        # There log(1 + ξy) is log(ξy), taken in parts that cannot overflow.
        shrunk = positive * jnp.where(large, odds / MAX_XI, 1)
        far = (log(shrunk) + (log_unit + _LOG_MAX_XI)) / positive
        near = scaled_log1p(xi, jnp.where(beyond, 0, y))
        return jnp.where(beyond, jnp.inf, jnp.where(large, far, near))

    def cdf(self, odds: Array, log_unit: Array | float = 0.0) -> Array:
        """G at ``odds * exp(log_unit)``, for finite odds."""
        if self.xi is None:
            return odds / (1 + odds)
        return -expm1(-self.cumulative_hazard(odds, log_unit))

    def odds(self, cumulative_hazard: Array) -> Array:
        """The inverse of `cumulative_hazard`, for finite values."""
        xi = self.shape_parameter(cumulative_hazard)
        return scaled_expm1(xi, cumulative_hazard, overflows=True)
