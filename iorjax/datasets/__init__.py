"""Small published data sets, with their citations.

The figures are those of the R packages boot and survival, as the Rdatasets collection has them, and
those of gbsg2 are as lifelines has them.

Example:
    >>> fans = iorjax.datasets.load("genfan")
    >>> print(len(fans.times), fans.event.sum(), fans.unit)
    70 12 hours
"""

from dataclasses import dataclass, field
from importlib.resources import files

import numpy as np

__all__ = ["NAMES", "Dataset", "load"]

_ABOUT = {
    "aircondit7": (
        "Intervals between failures of the air conditioning of one Boeing 720",
        "Proschan, F. (1963). Theoretical explanation of observed decreasing failure rate. "
        "Technometrics 5, 375-383. From boot::aircondit7.",
    ),
    "coal": (
        "Intervals between coal-mine explosions that killed ten or more, 1851-1962",
        "Jarrett, R. G. (1979). A note on the intervals between coal-mining disasters. "
        "Biometrika 66, 191-193. From the dates in boot::coal, at 365.25 days a year.",
    ),
    "gbsg2": (
        "Time until breast cancer recurred or the patient died, in a trial of hormone therapy",
        "Schumacher, M. and others, for the German Breast Cancer Study Group (1994). Journal of "
        "Clinical Oncology 12, 2086-2093. From lifelines.datasets.load_gbsg2.",
    ),
    "genfan": (
        "Service of diesel generator fans until failure or the end of the study",
        "Nelson, W. (1969). Journal of Quality Technology 1, 27-52. From survival::genfan.",
    ),
}

NAMES = tuple(_ABOUT)
"""The names that `load` takes."""


@dataclass(frozen=True, eq=False)
class Dataset:
    """A published sample.

    Attributes:
        name: Its name in `NAMES`.
        times: The lifetimes, in the source's order.
        event: True where the failure was seen, or None if nothing is censored.
        unit: The unit of the times.
        description: What was measured.
        citation: Whom to credit.
        covariates: What else is known of each unit, by name. Only "gbsg2" has any.
    """

    name: str
    times: np.ndarray
    event: np.ndarray | None
    unit: str
    description: str
    citation: str
    covariates: dict[str, np.ndarray] = field(default_factory=dict)


def load(name: str) -> Dataset:
    """The data set "aircondit7", "coal" (with ties and a zero), "gbsg2" or "genfan" (censored)."""
    if name not in NAMES:
        raise ValueError(f"no data set is called {name!r}; choose from {', '.join(NAMES)}")
    text = (files(__name__) / f"{name}.csv").read_text("ascii")
    header, *rows = text.splitlines()
    names = header.split(",")
    unit = names[0]  # the column of times is named for its unit
    columns = np.loadtxt(rows, delimiter=",", ndmin=2, unpack=True)
    times = columns[0]
    event = columns[1] == 1 if len(columns) > 1 else None
    description, citation = _ABOUT[name]
    covariates = dict(zip(names[2:], columns[2:], strict=True))
    return Dataset(name, times, event, unit, description, citation, covariates)
