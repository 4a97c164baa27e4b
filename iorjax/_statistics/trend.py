"""The trend statistic: the score of the one window that spans the whole evened table.

The omnibus statistic looks for a departure anywhere, and pays for that when the rate only rises or
only falls. This one looks for nothing else. See docs/method.md.
"""

from collections.abc import Callable
from functools import partial
from typing import ClassVar, Unpack

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from iorjax._arrays.native import scan
from iorjax._arrays.paths import Path
from iorjax._arrays.sweeps import fused
from iorjax._choices import FEWEST_ROWS
from iorjax._options import with_options
from iorjax._samples.gather import ExactSample, gather
from iorjax._samples.stages import Stages
from iorjax._statistics.protocol import AtKnots, Statistic, Values, of_records
from iorjax._statistics.windows import KNOTS, Growth, Window, windows_of

_CHAIN = np.array([[0] * KNOTS.stages, range(KNOTS.stages)], np.int32)[..., None]
"""The windows from the first stage to each stage in turn. The last spans the table."""


def _score(path: Path, logs: Array, chain: Window) -> Array:
    def extend(growth: Growth, step: tuple[Window, Array]) -> tuple[Growth, tuple[()]]:
        return growth.extended(*step), ()

    zeros = jnp.zeros_like(chain.weight[:1] + logs[:1])
    steps = Window._make(a[:, None] for a in chain), logs[:, None]
    growth, _ = scan(extend, Growth(zeros, zeros), steps, unroll=not path.sequential)
    whole = Window._make(a[-1:] for a in chain)
    # If the first stage takes no time, the excess grows without bound.
    return jnp.where(growth.gains < jnp.inf, growth.score(whole), whole.deviation * jnp.inf)


class Trend(Statistic):
    """A score that is about normal under the reference, and grows with a steady departure."""

    provides: ClassVar = {"trend": ()}
    fewest = FEWEST_ROWS
    closing = True
    evened = True
    knots = KNOTS

    def constants(self, stages: Stages, xi: Array, sign: Array, path: Path) -> Window:
        return fused(partial(windows_of, _CHAIN), path, stages, xi, sign)

    def bind(self, view: AtKnots, path: Path) -> Callable[[Array], Values]:
        return lambda logs: {"trend": fused(partial(_score, path), path, logs, view.constants)}


@with_options
def trend_statistic(x: ArrayLike, **options: Unpack[ExactSample]) -> Array:
    """The trend statistic, with ties kept: the evidence of one steady departure over all ages.

    It is about standard normal on the family's borderline. It is positive if the rate moves against
    the family, and negative if it moves with it. It takes the data that `omnibus_statistic` takes.
    The construction is this package's own: see docs/method.md.

    Args:
        x: Lifetimes, ``(..., n)``, in any order.

    Returns:
        ``(...)``. Ties at 0 can make it infinite.

    Example:
        >>> print(f"{iorjax.trend_statistic(jnp.array([1.0, 10, 11, 12]), family='dhr'):.4f}")
        2.5089
    """
    records, dtype = gather(x, **options)
    return of_records(records, Trend(("trend",))).astype(dtype)
