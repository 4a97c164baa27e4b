"""The arguments that describe samples, and the checks that concern a whole argument."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from iorjax._choices import NanPolicy, Rounding, TieRule
from iorjax._host.input.axes import aligned
from iorjax._host.input.convert import as_floats, is_duration, unpack_censored
from iorjax._messages import Argument, Message
from iorjax._options import Censoring, Counted, FromOrigin, Inspected, Rounded, Trimming
from iorjax._samples.sample import Ties, rule_for_estimates
from iorjax._types import Age, Lifetimes, Numbers, Origin


class Seen(Censoring[Numbers, Age], Counted, total=False):
    """The options that say what was seen of each unit."""


class Cut(Trimming, FromOrigin, total=False):
    """The options that cut a sample at its ends."""


class Coarsened(Rounded[Age], Inspected[Numbers], total=False):
    """The options that say in which interval each failure lies."""


class Arguments(NamedTuple):
    """The arguments of a public function that describe samples, as they were given."""

    x: Lifetimes
    event: Numbers | None = None
    counts: Numbers | None = None
    entry: Numbers | None = None
    start: Age | None = None
    trim: int = 0
    origin: Origin = 0
    axis: int | None = 0
    nan_policy: NanPolicy = "propagate"
    ties: TieRule = "keep"
    rounding: Rounding | None = None
    step: Age | None = None
    after: Numbers | None = None
    weights: Numbers | None = None
    for_estimate: bool = False
    """In place of `ties`: spread the failures only if the other arguments describe their cells."""
    log_risk: Numbers | None = None
    for_likelihood: bool = False
    groups: Numbers | None = None
    """The number of each unit's group, as a float that may be NaN."""
    strata: Numbers | None = None
    covariates: Numbers | None = None
    """A mark for each unit, which is missing if one of its covariates is."""
    competing: Numbers | None = None
    """Which units failed of another cause than `event` marks."""

    @staticmethod
    def of(x: Lifetimes, options: Mapping[str, Any], **more: Any) -> "Arguments":
        """The arguments among a function's options, and any `more` that it has or fixes itself."""
        given = {name: options[name] for name in Arguments._fields if name in options}
        return Arguments(x, **given, **more)

    def columns(self) -> dict[str, Any]:
        """The arguments that have a value for each row, paired by their labels."""
        optional = {
            "event": self.event,
            "competing": self.competing,
            "counts": self.counts,
            "weights": self.weights,
            "entry": self.entry,
            "after": self.after,
            "log_risk": self.log_risk,
            "groups": self.groups,
            "strata": self.strata,
            "covariates": self.covariates,
        }
        given = {name: value for name, value in optional.items() if value is not None}
        unpacked = unpack_censored(self.x)
        if unpacked is None:
            return aligned({"x": self.x, **given}, self.axis)
        if "event" in given or "after" in given:
            name = "event" if "event" in given else "after"
            raise ValueError(f"x is CensoredData, which has its own events; leave {name}= out")
        if given:
            raise ValueError(
                f"CensoredData reorders its times, so {' and '.join(given)} need arrays"
            )
        exact = self.ties == "keep" and not self.for_estimate
        if "after" in unpacked and (exact or self.rounding or self.step is not None):
            raise ValueError(
                "x has left- or interval-censored values, so its times are neither exact nor "
                "rounded; the tests, fit and confidence_band take it, with no rounding, step or "
                "ties='keep'"
            )
        return unpacked

    def recorded(self, after: object) -> Ties:
        """How the times were recorded. `after` is that of the `columns`, which may come from x."""
        rule = self.ties
        if self.for_estimate:
            rule = rule_for_estimates(self.rounding, self.step, after)
        return Ties.of(rule, self.rounding, self.step, after)


def check_unit(name: str, value: object, numbers: np.ndarray, durations: bool) -> None:
    """Refuse ages that are not of the lifetimes' kind. Zero is the same in any unit."""
    if is_duration(value) != durations and np.any(np.abs(numbers) > 0):
        raise TypeError(f"{name} and x must both be durations, or both plain numbers")


def one_age(name: str, value: object, durations: bool, wanted: str) -> np.ndarray:
    """One finite age, in the lifetimes' unit. If it is not one, the error says what is `wanted`."""
    if type(value) is int and value == 0 and name != "step":  # as the origin usually is
        return np.zeros(())
    age = None if isinstance(value, str) else as_floats(name, value)
    if age is None or age.ndim or not np.isfinite(age) or (name == "step" and age <= 0):
        raise ValueError(Message(Argument(name), f" must be {wanted}, not {value!r}"))
    check_unit(name, value, age, durations)
    return age
