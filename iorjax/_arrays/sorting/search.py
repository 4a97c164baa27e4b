"""Finding many values in an ascending table, when each lies near the one before.

A binary search takes log n steps for every value. A CPU instead starts from the last answer, and
doubles its stride until it has passed the value. That takes the logarithm of the distance moved.
"""

from functools import partial

import jax.numpy as jnp
from jax import Array, lax

from iorjax._arrays.lanes import lanewise, search_rows
from iorjax._arrays.native import get_cell, native, repeat, set_cell, while_loop
from iorjax._arrays.paths import Path
from iorjax._types import Block

_FEWEST_ROWS = 2**13
"""A shorter table is bisected, which compiles sooner."""
_Bracket = tuple[Array, Array, Array]
"""The least and the most that an answer can be, and the next stride."""


def _from_last_answer(ascending: Block, values: Block) -> Block:
    size = len(ascending)
    rows, lanes = values.shape

    def in_lane(lane: Array, answers: Block) -> Block:
        def find(row: Array, state: tuple[Block, Array]) -> tuple[Block, Array]:
            answers, last = state
            value = get_cell(values, row, lane)

            def passed(place: Array) -> Array:
                return get_cell(ascending, place, lane) <= value

            def up(bracket: _Bracket) -> _Bracket:
                _, most, stride = bracket
                return most + 1, jnp.minimum(most + stride, size), 2 * stride

            def down(bracket: _Bracket) -> _Bracket:
                least, _, stride = bracket
                return jnp.maximum(least - stride, 0), least - 1, 2 * stride

            def halve(bracket: _Bracket) -> _Bracket:
                least, most, stride = bracket
                middle = (least + most) >> 1
                above = passed(middle)
                return jnp.where(above, middle + 1, least), jnp.where(above, most, middle), stride

            bracket = last, last, jnp.int32(1)
            bracket = while_loop(lambda b: (b[1] < size) & passed(b[1]), up, bracket)
            bracket = while_loop(lambda b: (b[0] > 0) & ~passed(b[0] - 1), down, bracket)
            found, _, _ = while_loop(lambda b: b[0] < b[1], halve, bracket)
            return set_cell(answers, found, row, lane), found

        answers, _ = repeat(0, rows, find, (answers, jnp.int32(0)))
        return answers

    return repeat(0, lanes, in_lane, jnp.zeros((rows, lanes), jnp.int32))


def count_up_to(ascending: Block, values: Block, path: Path) -> Block:
    """How many rows of each lane's table are at most each value. The two have the same shape."""
    if not path.sequential or len(ascending) < _FEWEST_ROWS:
        return search_rows(ascending, values, "right")
    search = lanewise(partial(native, _from_last_answer), path)
    return search(lax.stop_gradient(ascending), lax.stop_gradient(values))
