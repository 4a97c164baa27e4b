"""The generalised total-time-on-test transform (paper, section 3), and times with ties spread.

    T⁻¹(p) = ∫ (1 − F(x))² dx, from 0 to F⁻¹(p)

Its slope is the reciprocal of the odds rate (equation 1), so it is concave exactly when F is IOR.
The empirical 1 − F is constant between failures, which makes the integral a running sum:

    T⁻¹(k/n) = Σ_{j≤k} ((n − j + 1)/n)² (X₍ⱼ₎ − X₍ⱼ₋₁₎)

Each term is a *rise*, `RiskSet.rise`, and the 1/n beneath it is its *run*. The estimate, KT and KS
work on the rises, since differences of sums from the origin would lose the small late ones.
"""

from dataclasses import replace
from functools import partial
from typing import Unpack

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from iorjax import _checks as checks
from iorjax._arrays.arithmetic import divide
from iorjax._arrays.lanes import over_samples
from iorjax._arrays.paths import Path
from iorjax._arrays.sweeps import cumsum
from iorjax._options import Censoring, InFamily, with_options
from iorjax._samples.gather import InCells, WeightedSample, gather
from iorjax._samples.observe import Unit, observe
from iorjax._samples.prepare import prepare
from iorjax._samples.prepare.cells import cells_of
from iorjax._samples.prepare.records import Records
from iorjax._samples.sample import ScaledSample
from iorjax._samples.spreading import displacements
from iorjax._samples.table import life_table


def transform(sample: ScaledSample, path: Path, *, scaled: bool) -> Array:
    """The transform of each lane: 0, and then its value at each failure."""
    table = life_table(sample, path)
    reference = sample.reference
    risk = table.risk(False, reference, path)
    values = jnp.pad(cumsum(risk.rise(table.spacing), path), ((1, 0), (0, 0)))
    values = table.at_failures(values)
    if scaled:  # the paper's T̄⁻¹ = T⁻¹/T⁻¹(1)
        values = divide(values, values[-1:])
    else:
        values = values * jnp.exp(-risk.log_unit) / sample.scale
    return jnp.where(table.valid, values, jnp.nan)


def spread(sample: ScaledSample, path: Path) -> Array:
    """What spreading adds to each of the ordered times, in the data's own unit."""
    move, _ = displacements(sample, cells_of(sample, path), path)
    return jnp.where(sample.has_table(), move / sample.scale, jnp.nan)


@partial(jax.jit, static_argnums=1)
def _transform(records: Records[Array], scaled: bool) -> Array:
    n = records.times.shape[-1]
    return observe(transform, records, scaled=scaled)[..., : n + 1]  # entries add rows


@jax.jit
def _spread(records: Records[Array]) -> Array:
    def in_input_order(block: Records[Array], path: Path) -> Array:
        # As in `observe`, but the result needs the times as they were before the start cut them.
        block = replace(block, places=jnp.broadcast_to(block.row, block.times.shape))
        unit = Unit.of(block, path)
        preparation = prepare(unit.convert_records(block), path)
        whole = preparation.timeline
        times = whole.times / unit.scale + spread(unit.attach(preparation), path)
        return jnp.put_along_axis(times, jnp.asarray(whole.places), times, axis=0, inplace=False)

    return over_samples(in_input_order, records)[..., : records.times.shape[-1]]


@with_options
def ttt(x: ArrayLike, *, scaled: bool = False, **options: Unpack[WeightedSample]) -> Array:
    """The generalised total-time-on-test transform, T⁻¹(k/n) = Σ_{j≤k} S_j^(1+ξ) (x_j − x_{j−1}).

    It is concave in the limit exactly when the distribution lies in the (increasing) family.
    With ``family="ihr"`` it is the classic transform of Barlow and Campo.

    Args:
        x: Lifetimes, ``(..., n)``, in any order.
        scaled: Divide by the last value.

    Returns:
        ``(..., n + 1)``: 0 and the value at each failure. With fewer than n failures the last
        value repeats. The abscissae are the ``.probabilities`` of `fit` for the same arguments.

    Example:
        >>> print(iorjax.ttt(jnp.array([1.0, 10.0, 11.0, 12.0])))
        [0.     1.     6.0625 6.3125 6.375 ]
    """
    records, dtype = gather(x, **options)
    return _transform(records, checks.flag("scaled", scaled)).astype(dtype)


class _SpreadOptions(InCells, Censoring[ArrayLike, ArrayLike], InFamily, total=False): ...


@with_options
def spread_ties(x: ArrayLike, **options: Unpack[_SpreadOptions]) -> Array:
    """Spread failures over their cells, as the family's reference would lie.

    A cell is the interval in which a failure is known to lie. Without `step` or `after` the cells
    are guessed from the ties, and untied times stay, unless it is safer to move the origin.
    Cells that overlap give NaN.

    Args:
        x: Lifetimes, ``(..., n)``, in any order.

    Returns:
        ``(..., n)``, in the order of the input, measured from the new origin.

    Example:
        >>> print(iorjax.spread_ties(jnp.array([5.0, 2.0, 2.0, 1.0])))
        [5.    1.75  2.625 1.   ]
    """
    records, dtype = gather(x, ties="spread", **options)
    return _spread(records).astype(dtype)
