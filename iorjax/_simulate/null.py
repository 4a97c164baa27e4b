"""The null: a statistic of samples from the family's reference, with the numbers at risk kept.

The paper's tests take their critical values from LL(1), which Theorem 3 shows to be the least
favourable IOR distribution for KT (sections 4.1 and 4.2). Its order statistics are exp(H) − 1 for
the ordered cumulative hazards H of `hazards`, so a replicate is drawn in order, with no sort.
"""

from collections import ChainMap
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from iorjax._arrays import elementary
from iorjax._arrays.elementary import scaled_expm1
from iorjax._arrays.paths import Path
from iorjax._arrays.pytree import pytree, static
from iorjax._arrays.sweeps import Results, Running, sweep
from iorjax._core.family import Reference
from iorjax._core.pareto import GeneralisedPareto
from iorjax._core.risk import Design
from iorjax._runtime.driver import Driver
from iorjax._simulate.frames import DesignJob, Draws, Frame, for_each_design, frame_for
from iorjax._simulate.hazards import inverse, sweep_hazards
from iorjax._statistics.protocol import AtKnots, EveryRow, Statistic, Times, Values, View
from iorjax._types import Seed, on_host

_LOG_LARGEST_RISE = 40.0
"""Rises are scaled to this, which leaves float32 room above for sums and below for a tail."""
_LONG = 4096
"""Past this many rows, it pays to compile a second form of a null that holds only the knots."""
_MOST_KEPT = 2**24
"""The most replicates that `Draws.known` keeps for later samples."""


def _odds_rises(running: Running, step: Array, factor: Array) -> tuple[Array, tuple[()]]:
    """The transform's rises at ξ = 1: a `factor` times the spacings of the times exp(H) − 1."""
    # Differences of the order statistics round as a float32 sample does, which a hull forgives.
    time = elementary.expm1(running.sum(step))
    return factor * (time - running.before(time, 0)), ()


def _exponents(running: Running, step: Array, xi: Array, log_survival: Array) -> Results:
    """Each step of the cumulative hazard H, the exponent ξ(H + log S), and the largest exponent."""
    # H + log S stays near zero, while either term alone would overflow when ξ is large.
    exponent = jnp.where(step > 0, xi * (running.sum(step) + log_survival), -jnp.inf)
    return (step, exponent), running.largest(exponent)


def _tilted_rises(
    _: Running, xi: Array, survival: Array, step: Array, exponent: Array, top: Array
) -> Results:
    """The transform's rises for any ξ, from the `_exponents`, in units of exp(`top`)."""
    return survival * jnp.exp(exponent - top) * scaled_expm1(-xi, step), ()


def _reference_rises(seed: Seed, view: EveryRow, path: Path) -> Callable[[Array], Array]:
    """A function that draws the transform's rises for a row of replicates, up to scale.

    A rise is S^(1+ξ) d, where the reference's spacing is d = exp(ξH) (1 − exp(−ξ ΔH)) / ξ.
    """
    risk = view.risk
    xi = view.reference.xi
    used = view.used
    rates = inverse(risk.at_risk)
    log_survival = jnp.log(risk.survival)
    factor = risk.rise(risk.total)  # S² times n, which keeps it in range: no statistic sees a scale

    def rises(replicates: Array) -> Array:
        draws = seed, replicates, rates
        if xi is None:
            found, _ = sweep_hazards(_odds_rises, path, draws, factor, used=used)
            return found
        (step, exponent), top = sweep_hazards(_exponents, path, draws, xi, log_survival, used=used)
        top = lax.stop_gradient(top) - _LOG_LARGEST_RISE
        found, _ = sweep(_tilted_rises, path, xi, risk.survival, step, exponent, top, used=used)
        return found

    return rises


def _reference_logs(running: Running, step: Array, reference: Reference) -> tuple[Array, tuple[()]]:
    """The logarithm of the reference's spacing over a step of the cumulative hazard."""
    xi = reference.shape_parameter(step)
    exponent = xi * running.sum(step)
    rest = scaled_expm1(-xi, jnp.where(step > 0, step, 1))
    log_spacing = exponent + elementary.log(rest)
    return jnp.where(step > 0, log_spacing, -jnp.inf), ()


@pytree
class NullJob(DesignJob):
    """Replicates of a statistic under the reference."""

    reference: Reference
    statistic: Statistic = static()
    view: AtKnots | None = None
    """The statistic's view, if it has been worked out already."""

    @staticmethod
    def of(seed: Seed, frame: Frame, reference: Reference, statistic: Statistic) -> "NullJob":
        """The job, with whatever can be worked out before its program."""
        view = statistic.known_view(frame.design, reference, frame.dtype)
        if view is not None:
            # The view holds all that is special to a class, so one program serves every class.
            xi = 1 if reference.xi is None else reference.xi
            reference = Reference(np.asarray(xi, frame.dtype), increasing=True)
        return NullJob(seed, frame, reference, statistic, view)

    @property
    def rows(self) -> int:
        return max(self.frame.length, self.statistic.width)

    def bind(self, path: Path) -> Callable[[Array], Values]:
        frame = self.frame
        statistic = self.statistic
        design = frame.design
        used = frame.used
        view: View | None = self.view
        if view is None:
            view = statistic.view(design, frame.length, frame.dtype, self.reference, path, used)
        values = statistic.bind(view, path)
        valid = self.reference.valid & (design.rows >= statistic.fewest)

        def at_knots(replicates: Array) -> Array:
            assert isinstance(view, AtKnots)
            steps = frame.steps(self.seed, replicates, view.stages.knots, path, statistic.coarse)
            log_spacings, _ = sweep(_reference_logs, path, steps, self.reference)
            return log_spacings

        def times(replicates: Array) -> Array:
            assert isinstance(view, Times)
            hazard = frame.hazards(self.seed, replicates, path)
            xi = self.reference.xi
            if xi is None:
                return view.of_times(elementary.expm1(hazard))
            return view.of_times(frame.times(GeneralisedPareto(xi), hazard))

        if isinstance(view, EveryRow):
            draw = _reference_rises(self.seed, view, path)
        elif isinstance(view, AtKnots):
            draw = at_knots
        else:
            draw = times

        def block(replicates: Array) -> Values:
            found = values(draw(replicates[None]))
            kept = {name: statistic.as_replicates(found[name][0]) for name in statistic.names}
            return {name: jnp.where(valid, value, jnp.nan) for name, value in kept.items()}

        return block


def simulate_null(
    draws: Draws, statistic: Statistic, design: Design, length: int, reference: Reference
) -> Values:
    """Replicates of a statistic under the null, for each design and each ξ.

    The arrays of `design` and `reference` are scalars or ``(..., k)``, and no design has more than
    `length` rows. Where the scheduler can see that all designs are the same, the result has no
    leading axes.
    """
    scheduler = draws.scheduler
    count = draws.n_resamples
    coarse = statistic.coarse
    driven = isinstance(scheduler, Driver)

    def run(seed: Seed, design: Design, reference: Reference) -> Values:
        frame = frame_for(scheduler, design, length, coarse=coarse)
        most_rows = int(design.rows) if on_host(design.rows) else length
        sized = statistic.sized(most_rows)

        def simulated() -> Values:
            job = NullJob.of(seed, frame, reference, sized)
            return scheduler.run(job, count, "null", draws.first)

        if draws.known is None or frame.design.column is not None:
            return simulated()
        # A design with no column is told by two numbers, so a later sample may well share its null.
        xi = None if reference.xi is None else float(reference.xi)
        name = sized, int(design.first), int(design.rows), xi, reference.increasing
        null = draws.known.get(name) or simulated()
        if (len(draws.known) + 1) * count <= _MOST_KEPT:
            draws.known[name] = null
        return null

    def one(seed: Seed, design: Design, reference: Reference) -> Values:
        if driven or design.column is None or not coarse or length <= _LONG:
            return run(seed, design, reference)
        # The numbers at risk are traced. If they fall one at a time, as an evened table's do, the
        # null needs no long arrays, and a block can hold many more replicates.
        plain = design._replace(column=None)
        without_column = partial(run, seed, plain, reference)
        with_column = partial(run, seed, design, reference)
        return lax.cond(design.unbroken(), without_column, with_column)

    unknown: Any = np.broadcast_to(scheduler.dtype.type(np.nan), count)
    blank = dict.fromkeys(statistic.names, unknown)
    null = for_each_design(scheduler, one, draws.seed, design, reference, blank)
    if driven and np.all(design.rows > 0):
        statistic.check_null(null)
    return null


def simulate_nulls(
    draws: Draws, statistics: Sequence[Statistic], design: Design, length: int, reference: Reference
) -> Values:
    """The replicates that `simulate_null` gives for each of several statistics, in one mapping."""
    tasks = (partial(simulate_null, draws, own, design, length, reference) for own in statistics)
    nulls = draws.scheduler.together(*tasks)
    return dict(ChainMap(*nulls))
