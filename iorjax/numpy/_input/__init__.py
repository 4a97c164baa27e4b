"""From a user's arguments to the core's samples.

`convert` and `labels` make arrays of them, `arguments` checks each row, `ordering` sorts the rows,
and `steps` finds their cells and start, which gives a `Prepared`. `notes` says what it may hide.
"""

from iorjax.numpy._input.arguments import Arguments
from iorjax.numpy._input.kinds import Age, Lifetimes, Numbers, PerSample, Rng
from iorjax.numpy._input.prepared import Prepared
from iorjax.numpy._input.steps import prepare

__all__ = ["Age", "Arguments", "Lifetimes", "Numbers", "PerSample", "Prepared", "Rng", "prepare"]
