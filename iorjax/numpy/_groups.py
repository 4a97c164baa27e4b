"""Comparing groups of units."""

from typing import Any, Unpack

from iorjax import _checks as checks
from iorjax._host.groups import Comparison, compare_numbered, numbered_groups
from iorjax._host.input.arguments import Arguments, Coarsened, Seen
from iorjax._host.settings import Simulating, Simulation
from iorjax._options import AlongAxis, Resampling, Seeded, Stratified, among, with_options
from iorjax._types import Age, Lifetimes


class _ComparedOptions(
    Seen, Coarsened, Stratified[Any], Resampling, Seeded, AlongAxis, total=False
): ...


@with_options
def compare(
    x: Lifetimes,
    groups: Any,
    *,
    up_to: Age | None = None,
    confidence_level: float = 0.95,
    exact_censoring: bool = False,
    origin: Age = 0,
    **options: Unpack[_ComparedOptions],
) -> Comparison:
    """Test whether groups differ in their lifetimes, and by how much. See `iorjax.compare`.

    Without a `start`, the tests use every failure.

    Args:
        x: As in `ttt`.
        groups: Each unit's label, such as a name or a number. The labels are sorted, unless a
            pandas ``Categorical`` orders them. Every group is measured against the first.
        origin: The time at which ageing starts.

    Example:
        >>> found = iorjax.numpy.compare([1, 2, 3, 5, 4, 6, 7, 8], ["a"] * 4 + ["b"] * 4, rng=0)
        >>> print(found.up_to, found.mean_difference.estimate)
        8.0 [0.  3.5]
    """
    confidence = checks.one_level("confidence_level", confidence_level)
    simulation = Simulation.of("ior", **among(Simulating, options))
    labels, numbers = numbered_groups(groups)
    data = Arguments.of(x, options, groups=numbers, origin=origin)
    return compare_numbered(data, labels, up_to, confidence, bool(exact_censoring), simulation)
