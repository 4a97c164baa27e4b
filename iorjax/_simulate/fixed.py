"""The numbers that a simulation of the core is compiled for, and does not take as arguments.

Much of a null follows from the size, the trim and ξ alone. If a program knows those, NumPy works
it out in a moment, where compiling would take seconds. But then each value needs a program of its
own, so only the usual values are fixed: no trim, and the ξ of a named class.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from jax import Array
from jax.typing import DTypeLike

from iorjax._laws.family import FamilyLike, Reference, as_family
from iorjax._runtime.programs import Fixed
from iorjax._samples.prepare.records import Records
from iorjax._samples.risk import Design


def _fixed(value: np.generic) -> Any:
    """A marked number, typed as what the program will see in its place."""
    return Fixed(value)


def fixed_reference(family: FamilyLike, dtype: DTypeLike) -> Reference:
    """A family's reference, with ξ fixed if it is 0. At 1 a reference holds no number anyway."""
    family = as_family(family)
    if isinstance(family.xi, float) and family.xi == 0:
        return Reference(_fixed(np.dtype(dtype).type(0)), family.increasing)
    return Reference.of(family, dtype)


def fixed_design(n: int, trim: int, *, any_trim: bool = False) -> Design:
    """The design of a trimmed sample. It is fixed if nothing is trimmed, or for `any_trim`."""
    first = np.int32(n)
    rows = np.int32(n - trim)
    if trim == 0 or any_trim:
        return Design(_fixed(first), _fixed(rows))
    return Design(first, rows)


def fixed_records(records: Records[Array], *, any_trim: bool = False) -> Records[Array]:
    """Records whose size and trim are fixed if nothing is trimmed, or for `any_trim`."""
    if records.trim == 0 or any_trim:
        size = _fixed(np.int32(records.size))
        trim = _fixed(np.int32(records.trim))
        return replace(records, size=size, trim=trim)
    return records
