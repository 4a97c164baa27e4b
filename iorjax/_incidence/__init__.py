"""`cumulative_incidence` and its result. `sums` has the arithmetic."""

from dataclasses import replace
from typing import Any, Unpack

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from iorjax import _checks as checks
from iorjax._arrays.lanes import over_samples
from iorjax._arrays.paths import Path
from iorjax._arrays.pytree import opaque_pytree, static
from iorjax._band.band import Interval
from iorjax._estimates.reading import evaluate_alike
from iorjax._incidence.sums import Incidence, incidence_lanes
from iorjax._likelihood.units import Units
from iorjax._options import LateEntry, with_options
from iorjax._runtime.programs import core_program
from iorjax._samples.gather import gather
from iorjax._samples.prepare.records import Records
from iorjax._special.beta import hazard_limit
from iorjax._stored import public
from iorjax._types import A, namespace


def bounds_from(values: dict[str, A], confidence: A) -> Interval[A]:
    """The bounds at the ages at which a curve's `values` were read."""
    xp = namespace(confidence)

    def bound(a: A, b: A, upper: bool) -> A:
        hazard = hazard_limit(a, b, (1 - confidence) / 2, upper=upper)
        return xp.where(xp.isnan(a), xp.nan, -xp.expm1(-hazard))

    low = bound(values["low_a"], values["low_b"], upper=False)
    return Interval(low, bound(values["high_a"], values["high_b"], upper=True))


_bounds = jax.jit(bounds_from)


@public("iorjax")
@opaque_pytree
class CumulativeIncidence:
    """The share that fails of one cause, as `cumulative_incidence` returns it. It is a pytree.

    Each method takes ages of any shape. A batch evaluates every sample at every age, and puts its
    own axes first.
    """

    _start = None  # for `evaluate_alike`: its ages are the data's own

    _arrays: dict[str, Any]
    """The fields of an `Incidence`, as ``(..., rows)``."""
    _scale: Array
    """1, or NaN for an invalid sample."""
    _late: bool = static()
    """Whether the units entered, and so none could fail at the start itself."""
    _dtype: jnp.dtype = static()

    @staticmethod
    def _assemble(found: Incidence, late: bool) -> "CumulativeIncidence":
        """A curve from ``(..., rows)`` arrays, of JAX or of NumPy."""
        scale = 1 + 0 * found.start[..., 0]
        return CumulativeIncidence(found._asdict(), scale, late, jnp.dtype(scale.dtype))

    def __repr__(self) -> str:
        scale = self._scale
        if not isinstance(scale, Array) or isinstance(scale, jax.core.Tracer) or scale.ndim:
            return f"CumulativeIncidence(batch_shape={jnp.shape(scale)}, dtype={self._dtype})"
        ages = f"between the ages {self.start:g} and {self.end:g}"
        return f"CumulativeIncidence({self.cdf(self.end):.4g} {ages})"

    @property
    def start(self) -> Array:
        """The age on whose survival the curve is conditional. It is 0 without late entry."""
        return self._arrays["start"][..., 0]

    @property
    def end(self) -> Array:
        """The first age after which nobody is at risk."""
        return self._arrays["end"][..., 0] * self._scale

    def cdf(self, x: ArrayLike) -> Array:
        """The share that has failed of the cause by each age.

        It is NaN past the `end`, unless the last of all the units failed then.
        """
        return self._read(x)["cdf"]

    def bounds(self, x: ArrayLike, confidence_level: ArrayLike = 0.95) -> Interval[Array]:
        """Bounds on `cdf` that hold at one age at a time.

        Past the `end`, the upper one lets every unit that is left fail of the cause.
        """
        level = checks.one_level("confidence_level", confidence_level)
        return _bounds(self._read(x), jnp.asarray(level, self._dtype))

    def _read(self, x: ArrayLike) -> dict[str, Array]:
        return evaluate_alike(self, "cdf", checks.floating("x", x).astype(self._dtype))

    def _values(self, x: Array) -> dict[str, Array]:
        return Incidence(**self._arrays).read(x, self._late)


@core_program
def _cumulative_incidence(
    records: Records[Array], competing: Array, *, exact: bool
) -> CumulativeIncidence:
    def on_block(block: tuple[Records[Array], Array], path: Path) -> Incidence:
        records, competing = block
        units = Units.of(replace(records, start=None, units=None), "odds", path)
        return incidence_lanes((units, competing, records.start), path, exact_censoring=exact)

    found = over_samples(on_block, (records, competing))
    return CumulativeIncidence._assemble(found, late=records.entry is not None)


class _IncidenceOptions(LateEntry[ArrayLike, ArrayLike], total=False): ...


@with_options
def cumulative_incidence(
    x: ArrayLike,
    *,
    event: ArrayLike,
    competing: ArrayLike,
    exact_censoring: bool = False,
    **options: Unpack[_IncidenceOptions],
) -> CumulativeIncidence:
    """The share of units that fails of one cause by each age, while other causes take their own.

    This is Aalen and Johansen's estimate. It assumes no class, and the causes need not be
    independent. Failures count at their recorded ages. With no censoring, the bounds are Clopper
    and Pearson's. With `entry`, the default `start` is the first age with 30 units at risk, or half
    as many as there ever are. A sample with nobody at risk at its start gives NaN. See
    docs/causes.md.

    Args:
        x: Lifetimes, ``(..., n)``, in any order.
        event: True where the unit failed of this cause.
        competing: True where it failed of any other. A unit with neither was still running, and one
            with both is illegal.
        exact_censoring: A unit that is censored at a failure's age is known to have outlasted it.
            Otherwise the bounds allow for both ages being rounded, and for either coming first.

    Example:
        >>> cause = jnp.array([1, 2, 0, 1, 2, 0, 1, 0])
        >>> x = jnp.arange(1.0, 9.0)
        >>> curve = iorjax.cumulative_incidence(x, event=cause == 1, competing=cause == 2)
        >>> print(f"{curve.cdf(4.5):.3f}", "{:.4f} to {:.4f}".format(*curve.bounds(4.5)))
        0.275 0.0345 to 0.7044
    """
    others, times = checks.matching(
        "competing", jnp.asarray(competing), "x", checks.samples("x", x)
    )
    records, _ = gather(times, event=jnp.asarray(event), for_likelihood=True, **options)
    own, _ = records.flags()
    others, legal = checks.events(checks.broadcast(others, own.shape))
    times = jnp.where(legal & ~(own & others), records.times, jnp.nan)
    exact = checks.flag("exact_censoring", exact_censoring)
    records = replace(records, times=times, failed=own | others)
    return _cumulative_incidence(records, others, exact=exact)
