"""Which estimator `fit` uses, in either layer."""

from iorjax import _checks as checks
from iorjax._choices import Method
from iorjax._laws.family import FamilyLike
from iorjax._likelihood.units import check_applies


def settled_method(
    method: Method | None,
    family: FamilyLike,
    *,
    log_risk: object = None,
    entry: object = None,
    start: object = None,
    trim: int = 0,
    constrained: bool = True,
) -> Method | None:
    """The method that these arguments call for, or None if it depends on the cells' overlap."""
    checks.one_of("method", method, (None, "paper", "likelihood"))
    trim = checks.whole_number("trim", trim, 0)
    if method == "paper" and log_risk is not None:
        raise ValueError("the paper's estimate takes no log_risk; use method='likelihood'")
    if method == "likelihood" or log_risk is not None:
        if not constrained:
            raise ValueError("the likelihood has no maximum without a class: use constrained=True")
        check_applies(family, entry, start, trim)
        return "likelihood"
    applies = constrained and entry is None and start is None and not trim
    return method if applies else "paper"
