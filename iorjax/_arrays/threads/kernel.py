"""The Pallas kernel in which each thread runs a jaxpr for its own lane.

Pallas's own code steers 128 threads as one, so it has no loop that a thread leaves by itself, and
no index that differs between threads. A stack needs both. So Pallas launches the kernel and lays
out its memory, and the body is written in MLIR, through `inline_mgpu`.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, ShapeDtypeStruct
from jax.experimental.mosaic import gpu as mosaic
from jax.experimental.pallas import mosaic_gpu as pallas
from jax.extend.core import ClosedJaxpr
from jax.extend.mlir import ir
from jax.extend.mlir.dialects import scf

from iorjax._arrays.threads.scalars import INT, Value, constant, operation
from iorjax._arrays.threads.translate import Memory, in_registers, translate

_THREADS = 128
"""The threads in a block, which Pallas fixes."""
_READ_ONLY: dict[str, Any] = {"write": False} if jax.__version_info__ >= (0, 12) else {}
Shapes = Sequence[ShapeDtypeStruct]


def run(
    program: ClosedJaxpr,
    lanes: int,
    inputs: Sequence[Array],
    columns: Shapes,
    scratch: Shapes,
    fast: Shapes,
    small: Shapes,
) -> list[Array]:
    """The program's `columns` and `small` results, for all lanes. See `in_threads`."""
    blocks = -(-lanes // _THREADS)
    outputs = [*columns, *small]

    def one_lane(block: Value, thread: Value, lane: Value, buffers: Iterator[Value]) -> None:
        def by_lane(a: Any) -> Memory:
            return Memory.of(next(buffers), a.dtype, a.shape, lanes).moved(lane, 1)

        def by_thread(a: ShapeDtypeStruct) -> Memory:
            width = a.shape[1]
            return Memory.of(next(buffers), a.dtype, a.shape, _THREADS * width).moved(thread, width)

        def read(array: Array, a: Any) -> Memory:
            if jnp.shape(array) != a.shape:
                return by_lane(a).as_input()
            return Memory.of(next(buffers), a.dtype, a.shape, math.prod(a.shape[1:])).as_input()

        # The buffers come in this order.
        given = list(map(read, inputs, program.in_avals))
        written = [by_lane(a) for a in columns]
        # A small result may have more axes than two, so it is written as a column.
        ends = [by_lane(ShapeDtypeStruct((a.size, 1), a.dtype)) for a in small]
        written += [by_thread(a).moved(block, a.size * _THREADS) for a in scratch]
        written += [by_thread(a).disguised() for a in fast]
        results = translate(program, *given, *written)
        for memory, values in zip(ends, results[len(columns) :], strict=True):
            memory.store([], in_registers(values).reshape(memory.shape))

    def one_block(_: object, number: Any, *buffers: Value) -> None:
        block, thread = number.registers.item(), mosaic.thread_idx()
        lane = operation("add", INT)(operation("mul", INT)(block, constant(_THREADS, INT)), thread)
        with ir.InsertionPoint(
            scf.IfOp(operation("lt", INT)(lane, constant(lanes, INT))).then_block
        ):
            one_lane(block, thread, lane, iter(buffers))
            scf.yield_([])

    def body(*refs: Any) -> None:
        kinds = [pallas.RefType(**_READ_ONLY if k < len(inputs) else {}) for k in range(len(refs))]
        types = pallas.Layout.WG_SPLAT(()), *kinds
        pallas.inline_mgpu(arg_types=types)(one_block)(jax.lax.axis_index("block"), *refs)

    kernel = pallas.kernel(
        body,
        out_type=[
            *(ShapeDtypeStruct((a.size, lanes), a.dtype) for a in outputs),
            *(ShapeDtypeStruct((blocks, a.size, _THREADS), a.dtype) for a in scratch),
        ],
        scratch_types=[pallas.SMEM((a.size * _THREADS,), a.dtype) for a in fast],
        grid=(blocks,),
        grid_names=("block",),
        compiler_params=pallas.CompilerParams(lowering_semantics=pallas.LoweringSemantics.Lane),
    )
    found = kernel(*map(jnp.ravel, inputs))
    return [a.reshape(*like.shape[:-1], lanes) for a, like in zip(found, outputs, strict=False)]
