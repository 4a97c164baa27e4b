"""The likelihood of a model with risks, at the best baseline in a class. See docs/method.md.

`pieces` puts the units in order. `expectation` has the formula, and the sums of one pass. `passes`
finds the best baseline from those, and differentiates it.
"""

from typing import Literal, Unpack, overload

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from iorjax import _checks as checks
from iorjax._arrays.lanes import kept, over_samples
from iorjax._arrays.paths import Path
from iorjax._choices import DEFAULT_PASSES
from iorjax._likelihood.passes import at_the_top, search
from iorjax._likelihood.pieces import Units, check_applies, lay_out
from iorjax._options import InFamily, Inspected, Weighted, WithEvents, with_options
from iorjax._runtime.programs import core_program
from iorjax._samples.gather import gather
from iorjax._samples.prepare.records import Records
from iorjax._types import Count, PerLane


def likelihood_lanes(units: Units[Array], path: Path, max_passes: Count) -> tuple[PerLane, PerLane]:
    """The log-likelihood of each lane at its best baseline, and whether that was reached."""
    layout = lay_out(units, path)
    rates, failures, converged = kept(search(layout.pieces, layout.first_growth, max_passes, path))
    value = at_the_top(path, rates, failures, layout.pieces) / layout.weight_scale
    valid = layout.valid & jnp.isfinite(value)
    return jnp.where(valid, value, jnp.nan), converged & valid


@core_program
def _log_likelihood(
    records: Records[Array], max_passes: Count, *, dtype: DTypeLike, flagged: bool
) -> tuple[Array, Array]:
    def on_block(block: tuple[Records[Array], Count], path: Path) -> tuple[PerLane, PerLane]:
        records, max_passes = block
        value, converged = likelihood_lanes(Units.of_records(records), path, max_passes)
        # A caller who does not ask whether the passes converged must still find out.
        return jnp.where(converged | flagged, value, jnp.nan), converged

    value, converged = over_samples(on_block, (records, max_passes))
    return value[..., 0].astype(dtype), converged[..., 0]


class _LikelihoodOptions(
    WithEvents[ArrayLike], Inspected[ArrayLike], Weighted[ArrayLike], InFamily, total=False
): ...


@overload
def log_likelihood(
    x: ArrayLike,
    *,
    log_risk: ArrayLike | None = ...,
    entry: None = ...,
    max_passes: int = ...,
    return_converged: Literal[False] = ...,
    **options: Unpack[_LikelihoodOptions],
) -> Array: ...
@overload
def log_likelihood(
    x: ArrayLike,
    *,
    log_risk: ArrayLike | None = ...,
    entry: None = ...,
    max_passes: int = ...,
    return_converged: Literal[True],
    **options: Unpack[_LikelihoodOptions],
) -> tuple[Array, Array]: ...
@with_options
def log_likelihood(
    x: ArrayLike,
    *,
    log_risk: ArrayLike | None = None,
    entry: None = None,
    max_passes: int = DEFAULT_PASSES,
    return_converged: bool = False,
    **options: Unpack[_LikelihoodOptions],
) -> Array | tuple[Array, Array]:
    """The log-likelihood of units with these risks, at the best baseline in the family.

    A unit's odds of having failed are exp(`log_risk`) times the baseline's, at every age. That is
    the proportional odds model. In "ihr" or "dhr" the cumulative hazard takes the place of the
    odds, which is Cox's model. Minimise the negative of this to train a model of the risks.

    The gradient costs little more than the value. The Hessian allows for the baseline being
    estimated, and so gives standard errors. See docs/training.md.

    The family needs ξ ≥ 0, in either direction. The cells that `after` gives may overlap. A weight
    multiplies its unit's term.

    Args:
        x: Lifetimes, ``(..., n)``, in any order.
        log_risk: ``(..., n)``. Adding a constant changes nothing, so a model needs no intercept.
        entry: Late entry needs another method, and is refused.
        max_passes: The limit on the passes of the EM algorithm, which usually needs 20 to 200.
        return_converged: Also return whether the passes converged, as ``has_aux=True`` expects.
            Without this the result is NaN if they did not, and with it the value that they reached.

    Returns:
        The sum over the units, with the shape of the leading axes. It is 0 if no unit fails.

    Example:
        >>> x = jnp.array([1.0, 2.0, 4.0, 5.0, 8.0, 9.0])
        >>> event = jnp.array([1, 1, 1, 0, 1, 1])
        >>> log_risk = jnp.log(jnp.array([4.0, 2.0, 1.0, 1.0, 0.5, 1.0]))
        >>> print(f"{iorjax.log_likelihood(x, log_risk=log_risk, event=event):.4f}")
        -12.4658
    """
    check_applies(options["family"], entry)
    records, dtype = gather(x, log_risk=log_risk, for_likelihood=True, **options)
    flagged = checks.flag("return_converged", return_converged)
    passes = checks.passes(max_passes)
    value, converged = _log_likelihood(records, passes, dtype=dtype, flagged=flagged)
    return (value, converged) if flagged else value
