"""Choosing the ages at which to draw or print a curve. It needs neither Matplotlib nor JAX."""

import numpy as np

_HEAVY = 20


def is_heavy(failures: np.ndarray, end: float) -> bool:
    """Whether the last age is so far past the median failure that time needs a logarithmic axis."""
    return bool(end > _HEAVY * np.median(failures))


def just_before(ages: np.ndarray) -> np.ndarray:
    """Ages at which a step function still has the values that it had before these."""
    return np.nextafter(ages * (1 - 1e-12), -1)


def thinned(values: np.ndarray, most: int = 2000) -> np.ndarray:
    """At most so many evenly spaced values, with the first and the last."""
    return values[np.linspace(0, len(values) - 1, min(len(values), most)).round().astype(int)]
