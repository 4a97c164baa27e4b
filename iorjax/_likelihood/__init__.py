"""The likelihood of a model with risks, at the best baseline. See docs/method.md.

`units` says what is known of each unit, and `profile` chooses among the ways to the best baseline.

For a baseline of any shape, `order` sorts the units. `hazards` is then Cox's partial likelihood.
`odds` needs a search, with the steps of `ladder`. If cells are given, `spans` has the terms of both
models, and `intervals` the search. `top` gives any search its derivatives.

In a class, `pieces` sorts the units, `expectation` has the formula and the sums of one pass, and
`passes` finds the best baseline from those.
"""

from typing import Any, Literal, Unpack, overload

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from iorjax import _checks as checks
from iorjax._arrays.lanes import over_samples
from iorjax._arrays.paths import Path
from iorjax._choices import ModelName
from iorjax._likelihood.profile import likelihood_lanes
from iorjax._likelihood.units import Model, Units, check_sample_size
from iorjax._options import (
    Censoring,
    Stratified,
    Tied,
    Weighted,
    WithBaseline,
    with_options,
)
from iorjax._runtime.programs import core_program
from iorjax._samples.gather import InCells, gather
from iorjax._samples.prepare.records import Records
from iorjax._types import Count, PerLane


class LikelihoodOptions(
    Censoring[ArrayLike, ArrayLike],
    Weighted[ArrayLike],
    Stratified[ArrayLike],
    InCells,
    Tied,
    WithBaseline,
    total=False,
):
    """What the core's likelihood and regression are told."""


def gather_for_likelihood(
    x: ArrayLike, log_risk: ArrayLike | None, options: LikelihoodOptions
) -> tuple[Records[Array], Model]:
    """The checked records and model of a call."""
    given: Any = options
    model = Model.of(**given)
    given = given | {"family": model.family}
    records, _ = gather(x, log_risk=log_risk, for_likelihood=True, **given)
    check_sample_size(records.times.shape)
    return records, model


@core_program
def _log_likelihood(
    records: Records[Array], max_passes: Count, *, any_shape: ModelName | None, flagged: bool
) -> tuple[Array, Array]:
    def on_block(block: tuple[Records[Array], Count], path: Path) -> tuple[PerLane, PerLane]:
        records, max_passes = block
        value, converged = likelihood_lanes(Units.of(records, any_shape, path), path, max_passes)
        # A caller who does not ask whether the search converged must still find out.
        return jnp.where(converged | flagged, value, jnp.nan), converged

    value, converged = over_samples(on_block, (records, max_passes))
    return value[..., 0], converged[..., 0]


@overload
def log_likelihood(
    x: ArrayLike,
    *,
    log_risk: ArrayLike | None = ...,
    return_converged: Literal[False] = ...,
    **options: Unpack[LikelihoodOptions],
) -> Array: ...
@overload
def log_likelihood(
    x: ArrayLike,
    *,
    log_risk: ArrayLike | None = ...,
    return_converged: Literal[True],
    **options: Unpack[LikelihoodOptions],
) -> tuple[Array, Array]: ...
@with_options
def log_likelihood(
    x: ArrayLike,
    *,
    log_risk: ArrayLike | None = None,
    return_converged: bool = False,
    **options: Unpack[LikelihoodOptions],
) -> Array | tuple[Array, Array]:
    """The log-likelihood of units with these risks, at the best baseline.

    A unit's odds of having failed are exp(`log_risk`) times the baseline's, at every age. That is
    the proportional odds model, and this is its profile likelihood (Murphy, Rossini and van der
    Vaart, JASA 92, 1997). With ``model="hazards"`` the cumulative hazard takes the place of the
    odds, and this is Cox's partial likelihood, with Efron's rule for ties. Minimise its negative to
    train a model of the risks: see docs/training.md. For a linear model, use `regress`.

    The gradient costs little more than the value. The Hessian allows for the baseline being
    estimated, and so gives standard errors. The cells that `after` gives may overlap, and may end
    at infinity.

    Args:
        x: Lifetimes, ``(..., n)``, in any order.
        log_risk: ``(..., n)``. Adding a constant changes nothing, so a model needs no intercept.
        return_converged: Also return whether the search converged, as ``has_aux=True`` expects.
            Without this the result is NaN if it did not, and with it the value that it reached.

    Returns:
        The sum over the units, with the shape of the leading axes, in float32 at least. It is 0 if
        no unit fails.

    Example:
        >>> x = jnp.array([1.0, 2.0, 4.0, 5.0, 8.0, 9.0])
        >>> event = jnp.array([1, 1, 1, 0, 1, 0])
        >>> log_risk = jnp.log(jnp.array([4.0, 2.0, 1.0, 1.0, 0.5, 1.0]))
        >>> print(f"{iorjax.log_likelihood(x, log_risk=log_risk, event=event):.4f}")
        -8.8567
    """
    records, model = gather_for_likelihood(x, log_risk, options)
    flagged = checks.flag("return_converged", return_converged)
    passes = checks.passes(options["max_passes"])
    value, converged = _log_likelihood(records, passes, any_shape=model.any_shape, flagged=flagged)
    return (value, converged) if flagged else value
