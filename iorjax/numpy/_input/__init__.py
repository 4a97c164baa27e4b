"""From a user's arguments to the core's samples.

`convert` and `labels` make arrays of them, `arguments` checks each row, `ordering` sorts the rows,
and `prepared` measures them from their start. `notes` says what the data may hide.
"""

from iorjax.numpy._input.arguments import Arguments
from iorjax.numpy._input.kinds import Age, Lifetimes, Numbers, PerSample, Rng
from iorjax.numpy._input.prepared import Prepared, prepare

__all__ = ["Age", "Arguments", "Lifetimes", "Numbers", "PerSample", "Prepared", "Rng", "prepare"]
