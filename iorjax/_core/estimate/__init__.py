"""The shape-constrained estimate of a lifetime distribution. Its formula is in `fitting`."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from iorjax import _checks as checks
from iorjax._arrays.pytree import opaque_pytree, static
from iorjax._choices import Boundary, Kernel, Rounding
from iorjax._core.estimate.curve import Curve
from iorjax._core.estimate.fitting import Fitted, fit_lanes
from iorjax._core.estimate.smooth import SmoothEstimate, smooth
from iorjax._core.family import FamilyLike
from iorjax._core.gather import gather
from iorjax._core.observe import observe
from iorjax._core.prepare.stages import Records
from iorjax._core.ties import rule_for_estimates
from iorjax._public import public


@public("iorjax")
@opaque_pytree
class Estimate(Curve):
    """A fitted distribution, as `fit` returns it. It is a pytree.

    It has `cdf`, `sf`, `pdf`, `odds`, `odds_rate`, `hazard`, `ppf`, `mean` and `sample`.
    Evaluating m points costs O(m log n).
    """

    _probabilities: Array
    _constrained: bool = static()
    _failures: Array | None = None
    """With weights, how many units failed. An estimate that 0.2.0 pickled does not say."""

    @staticmethod
    def _assemble(
        fitted: Fitted, dtype: DTypeLike, *, constrained: bool, extrapolate: bool
    ) -> "Estimate":
        """An estimate from ``(..., rows)`` arrays, of JAX or of NumPy."""
        scale = fitted.scale[..., 0]
        end = fitted.end[..., 0]
        complete = fitted.complete[..., 0]
        reference, start = jax.tree.map(lambda a: a[..., 0], (fitted.reference, fitted.start))
        return Estimate(
            _scale=scale,
            _end=end,
            _final_jump=complete & reference.increasing,
            _open_ended=~complete & (not extrapolate),
            _reference=reference,
            _dtype=jnp.dtype(dtype),
            _start=start,
            _piecewise=fitted.piecewise,
            _probabilities=fitted.probabilities,
            _constrained=constrained,
            _failures=None if fitted.failures is None else fitted.failures[..., 0],
        )

    def _odds_and_rate(self, t: Array) -> tuple[Array, Array]:
        return self._piecewise.odds_and_rate(t)

    def _time_of(self, odds: Array) -> Array:
        return self._piecewise.time_of(odds)

    def _values(self, x: Array) -> dict[str, Array]:
        t = x * self._scale
        value = jnp.where(t < 0, 0, self._probabilities[self._piecewise.interval(t)])
        unknown = jnp.isnan(t) | ((t > self._end) & (self._probabilities[-1] < 1))
        return super()._values(x) | {"ecdf": jnp.where(unknown, jnp.nan, value)}

    @property
    def knots(self) -> Array:
        """The start and the failure times in order, ``(..., n + 1)``, padded with the last.

        Failures that have cells are given where they were spread to.
        """
        times = self._in_own_unit(self._piecewise.times)
        times = times if self._start is None else times + self._start[..., None]
        return times.astype(self._dtype)

    @property
    def probabilities(self) -> Array:
        """The empirical (Kaplan–Meier) CDF after each of the `knots`: the abscissae of `ttt`."""
        return (self._probabilities + 0 * self._scale[..., None]).astype(self._dtype)  # NaN spreads

    def ecdf(self, x: ArrayLike) -> Array:
        """The empirical CDF of the sample, which is Kaplan and Meier's under censoring.

        Where cells overlap it is Turnbull's. Inside a cell it follows the spread failures.
        """
        return self._evaluate("ecdf", x)

    def smooth(
        self,
        bandwidth: ArrayLike | None = None,
        kernel: Kernel = "epanechnikov",
        *,
        boundary: Boundary | None = None,
    ) -> SmoothEstimate:
        """Convolve the rate with a kernel, in closed form. The result stays in the family.

        An infinite rate spreads too, so a final jump moves one bandwidth to the left. Evaluating
        m points costs O(n + m log n). See Lando, Arab and Oliveira, section 3.2.

        Args:
            bandwidth: Half the kernel's width, in the unit of the data. None takes a rule of
                thumb (docs/estimators.md), which the result reports as ``.bandwidth``.
            kernel: "epanechnikov", "biweight", "triangular" or "uniform".
            boundary: "open" lets mass spill below zero, as in the paper, and "reflect" keeps it
                on the positive half-line. None is "open" if you give a bandwidth. It is "reflect"
                with the default bandwidth, which is chosen for that, and in a decreasing family,
                which "open" would leave.

        Example:
            >>> estimate = iorjax.fit(jnp.array([1.0, 10.0, 11.0, 12.0]))
            >>> print(estimate.smooth(0.5, boundary="reflect").odds_rate(jnp.array([0.0, 10.0])))
            [0.0825 0.5412]
        """
        if not self._constrained:
            raise ValueError("only a constrained estimate can be smoothed: use constrained=True")
        return smooth(self, self._probabilities, self._failures, bandwidth, kernel, boundary)


@partial(jax.jit, static_argnums=(1, 2, 3))
def _fit(
    records: Records[Array], dtype: DTypeLike, constrained: bool, extrapolate: bool
) -> Estimate:
    n = records.times.shape[-1]
    fitted = observe(fit_lanes, records, constrained=constrained)
    fitted = jax.tree.map(lambda a: a[..., : n + 1], fitted)  # entries are rows, but not pieces
    return Estimate._assemble(fitted, dtype, constrained=constrained, extrapolate=extrapolate)


def fit(
    x: ArrayLike,
    *,
    event: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    start: ArrayLike | None = None,
    trim: int = 0,
    family: FamilyLike = "ior",
    constrained: bool = True,
    extrapolate: bool = False,
    rounding: Rounding | None = None,
    step: ArrayLike | None = None,
    after: ArrayLike | None = None,
) -> Estimate:
    """Estimate a lifetime distribution within a family.

    The odds rate is the reciprocal slope of the transform's hull, and the CDF is Λ / (1 + Λ) for
    its integral Λ; another family puts its own reference in place of that ratio. In an increasing
    family the CDF jumps to 1 at the largest time, if that is a failure. In a decreasing one the
    last rate goes on for ever, unless units outlive the last failure: then the rate falls to 0.
    See Lando, Arab and Oliveira, section 3.

    Args:
        x: Lifetimes, ``(..., n)``, in any order.
        event, weights, entry, start, trim, family: As in `ttt`.
        constrained: If false, use the transform instead of its hull: the F̂ of section 4.2.
        extrapolate: If the largest time is censored, the data say nothing past it, and the
            estimate is NaN there. This continues the last rate instead.
        rounding, step, after: As in `spread_ties`. With any of them the failures are spread over
            their cells first, and with none they are taken as exact. Where cells overlap, the
            estimate starts from Turnbull's, has no derivative, and is NaN with `trim`. They cannot
            go with `weights`.

    Example:
        >>> estimate = iorjax.fit(jnp.array([1.0, 10.0, 11.0, 12.0]))
        >>> print(estimate.cdf(jnp.array([0.5, 5.0, 11.5, 12.0])))
        [0.0396 0.292  0.7927 1.    ]
    """
    records, dtype = gather(
        x,
        event=event,
        weights=weights,
        entry=entry,
        start=start,
        trim=trim,
        family=family,
        ties=rule_for_estimates(rounding, step, after),
        rounding=rounding,
        step=step,
        after=after,
    )
    constrained = checks.flag("constrained", constrained)
    return _fit(records, dtype, constrained, checks.flag("extrapolate", extrapolate))
