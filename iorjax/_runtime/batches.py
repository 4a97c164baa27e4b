"""Running a kernel on NumPy's arrays: in float64, on every core, with few compilations."""

import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from iorjax._arrays.lanes import in_blocks
from iorjax._arrays.paths import Path, path_for
from iorjax._runtime.devices import cores, cpu_device, isolated
from iorjax._runtime.programs import compiled
from iorjax._types import T


class Sizes(NamedTuple):
    """The sizes that a program is compiled for. Anything smaller is padded up to the next one.

    Each new shape costs a compilation, and each padded entry a little work. So the rungs lie
    far apart where that work is cheap, and close together where it is dear.
    """

    rungs: tuple[int, ...]
    """The smallest sizes, in order. They recur without end, each time multiplied by `growth`."""
    growth: int = 2
    common: tuple[int, ...] = ()
    """A few sizes that take the place of all the rungs below them."""

    def padded(self, n: int) -> int:
        """The smallest size that holds n."""
        scale = 1
        while self.rungs[-1] * scale < n:
            scale *= self.growth
        sizes = (*self.common, *(rung * scale for rung in self.rungs))
        return next(size for size in sizes if size >= n)


ROWS = Sizes((20, 26, 32))
"""20, 26, 32, 40, 52, 64, …: three sizes an octave, so that padding adds at most 30%."""
POWERS_OF_TWO = Sizes((1,))
# One short sample costs microseconds even when padded this far, so two programs serve them all.
_SINGLE_ROWS = ROWS._replace(common=(256, 4096))
_LANES = Sizes((8,))
_CALL = 2**18
"""The number of values that a call aims for. With fewer, Python's share of the time shows."""
_LARGE = 2**21
"""A batch of this many values is worth a program of its own, with no padding."""
_SLOW = 2**14
"""A search for the best baseline of so many rows can take seconds."""
_ALIGNMENT = 64
_DEAR_TO_COPY = 2**16
"""In bytes, as the alignment is."""


def padded_rows(n: int) -> int:
    """The length to which a sample of n rows is padded."""
    return ROWS.padded(n)


def _aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An empty array. A large one starts where XLA can read it in place, and need not copy it."""
    size = math.prod(shape) * dtype.itemsize
    if size < _DEAR_TO_COPY:
        return np.empty(shape, dtype)
    room = np.empty(size + _ALIGNMENT, np.uint8)
    start = -room.ctypes.data % _ALIGNMENT
    return room[start : start + size].view(dtype).reshape(shape)


def pad_to(array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """An array grown to a shape by repeating its last entries."""
    if array.shape == shape:
        return array
    padded = _aligned(shape, array.dtype)
    old = tuple(map(slice, array.shape))
    padded[old] = array
    for axis, length in enumerate(array.shape):
        if length < shape[axis]:
            done, to_do = (slice(None),) * axis, old[axis + 1 :]
            padded[*done, length:, *to_do] = padded[*done, length - 1 : length, *to_do]
    return padded


def fitted_to(values: np.ndarray, count: int) -> np.ndarray:
    """A copy with `count` entries along its last axis, of which the last may repeat."""
    head = values[..., :count].copy()
    return pad_to(head, (*values.shape[:-1], count))


def _calls_at_once() -> int:
    """One call fills a GPU, and more would only hold its memory."""
    return cores() if cpu_device().platform == "cpu" else 1


def call_shape(count: int, n: int) -> tuple[int, int]:
    """The padded length of a sample, and the number of samples in a call."""
    if count == 1:
        return _SINGLE_ROWS.padded(n), 1
    path = path_for(cpu_device().platform)
    if count * n >= _LARGE:
        rows = n
        most_lanes = math.ceil(count / _calls_at_once())
    else:
        rows = padded_rows(n)
        most_lanes = _LANES.padded(count)
    lanes = min(path.lanes(rows), most_lanes)
    # A call takes several blocks if the batch has enough samples to fill them.
    blocks = max(_CALL // (rows * lanes), 1)
    if count >= blocks * lanes:
        return rows, blocks * lanes
    return rows, lanes


def sorted_rows(values: np.ndarray) -> np.ndarray:
    """``np.sort`` of ``(samples, rows)``, on every core."""
    result = _aligned(values.shape, values.dtype)
    step = max(_CALL // values.shape[1], 1)

    def sort(start: int) -> None:
        part = result[start : start + step]
        part[...] = values[start : start + step]
        part.sort()

    if len(values) <= step:
        sort(0)
        return result
    with ThreadPoolExecutor(cores()) as pool:
        list(pool.map(sort, range(0, len(values), step)))
    return result


def _call(
    leaves: list,
    shared: tuple,
    *,
    structure: Any,
    function: Callable[..., T],
    path: Path,
    options: tuple,
) -> T:
    """The program of one call. The options are (name, value) pairs, so that they can be hashed.

    The data come as leaves, since our records are slow to take apart, and `jit` would do so again.
    """
    data = jax.tree.unflatten(structure, leaves)
    return in_blocks(lambda lanes: function(lanes, path, *shared, **dict(options)), data, path)


def _wait_for(result: object) -> None:
    """Wait a moment at a time, since Ctrl-C does not end JAX's own wait."""
    start = time.perf_counter()
    while not jax.tree.leaves(result)[0].is_ready():
        time.sleep(min((time.perf_counter() - start) / 50, 0.05))


def in_calls(
    function: Callable[..., object], data: object, *shared: object, **options: object
) -> Any:
    """``function(lanes, path, *shared, **options)`` over scalars and ``(samples, k)`` arrays.

    The longest rows are padded by repeating their last entry, and results keep that padding.
    """
    leaves, structure = jax.tree.flatten(data)
    count, n = max(leaf.shape for leaf in leaves if hasattr(leaf, "shape"))
    device = cpu_device()
    if device.platform == "tpu":
        raise RuntimeError(
            "iorjax.numpy reads data in float64, which a TPU lacks, and JAX was started with no "
            "CPU; set JAX_PLATFORMS=tpu,cpu"
        )
    rows, lanes = call_shape(count, n)
    brief = lanes == 1 and rows == _SINGLE_ROWS.padded(1)
    program = compiled(_call, device.platform, brief=brief)
    run = partial(program, structure=structure, function=function, path=path_for(device.platform))

    def compute(start: int) -> object:
        """The results of the call that begins with sample number `start`."""

        def cut(a: np.ndarray) -> np.ndarray:
            if not getattr(a, "ndim", 0):
                return a
            length = rows if a.shape[1] == n else 1
            return pad_to(a[start : start + lanes], (lanes, length))

        with isolated(np.float64, device):
            result = run(list(map(cut, leaves)), shared, options=tuple(options.items()))
        if rows >= _SLOW:
            _wait_for(result)
        return jax.tree.map(lambda a: np.asarray(a)[: count - start], result)

    if count <= lanes:
        return compute(0)
    with ThreadPoolExecutor(_calls_at_once()) as pool:
        starts = range(0, count, lanes)
        results = None
        for start, block in zip(starts, pool.map(compute, starts), strict=True):
            if results is None:
                results = jax.tree.map(lambda a: np.empty((count, a.shape[1]), a.dtype), block)
            for whole, part in zip(jax.tree.leaves(results), jax.tree.leaves(block), strict=True):
                whole[start : start + lanes] = part
    return results
