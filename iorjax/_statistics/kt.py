"""KT (paper, section 4.1): how far the transform is from being concave.

    KT = sup |T̄ₙ − (T̄ₙ)cx| = max over i of |i/n − (T̄ₙ)cx(T̄ₙ⁻¹(i/n))|

T̄ₙ is the inverse of the scaled transform, and cx takes its greatest convex minorant. With the axes
swapped, that minorant is the concave majorant of the transform itself, and the vertical gap is a
horizontal one, which no scaling of the heights changes. So KT uses the hull that the estimate uses.

Over row j the transform rises by Dⱼ in a run of 1/n. The majorant has slope sⱼ there, so it gains
that height in a run of Dⱼ/sⱼ: the row's *width*. The gap at failure i is Σ_{j≤i} (1/n − Dⱼ/sⱼ).
`distances` finds the widths, and takes the largest gap.
"""

import jax.numpy as jnp
from jax import Array

from iorjax._arrays.sweeps import Running


def kt_gap(running: Running, run: Array, width: Array, per_unit: Array, increasing: bool) -> Array:
    """The gap at a failure. Runs and widths count units, each of which is a share `per_unit`."""
    excess = run - width if increasing else width - run  # a minorant lies on the other side
    gap = running.sum(excess) * per_unit
    # A short sample is often concave already, and its KT must then be 0 and not rounding error.
    noise = 64 * float(jnp.finfo(gap.dtype).eps) * per_unit
    return jnp.where(gap <= noise, 0, gap)
