"""The jaxpr of a function of one lane, as the code of one thread.

A small array becomes a NumPy array of MLIR's values, each of which is a register. So reshaping and
slicing cost nothing, and NumPy does them. A long array stays in `Memory`.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
from jax.experimental.mosaic.gpu import utils
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal
from jax.extend.mlir import ir
from jax.extend.mlir.dialects import arith, scf
from jax.lax import GatherScatterMode
from jaxlib.mlir.dialects import llvm

from iorjax._arrays.threads.scalars import (
    INT,
    Registers,
    Value,
    constant,
    converted,
    operation,
    registers,
    selected,
    type_of,
)

_SMALL = 8
"""An input of up to so many numbers is read whole, once, at the start."""


def _wide(number: Value | int) -> Value:
    """An index in 64 bits."""
    kind = ir.IntegerType.get_signless(64)
    return arith.constant(kind, number) if isinstance(number, int) else arith.extsi(kind, number)


@dataclass(frozen=True)
class Memory:
    """An array whose rows lie `stride` elements apart. Within a row they lie side by side."""

    pointer: Value
    dtype: np.dtype
    shape: tuple[int, ...]
    stride: int
    constant: bool = False
    """Whether the kernel only reads it."""
    whole: Registers | None = None
    """Its values, if it is constant and small."""

    @staticmethod
    def of(buffer: Value, dtype: np.dtype, shape: tuple[int, ...], stride: int) -> "Memory":
        return Memory(utils.memref_ptr(buffer), dtype, shape, stride)

    def moved(self, count: Value, size: int) -> "Memory":
        """The array that starts `count` times `size` elements further on."""
        offset = arith.muli(_wide(count), _wide(size))
        pointer = utils.getelementptr(self.pointer, [offset], type_of(self.dtype))
        return replace(self, pointer=pointer)

    def as_input(self) -> "Memory":
        fixed = replace(self, constant=True)
        small = math.prod(self.shape) <= _SMALL
        return replace(fixed, whole=fixed.load([], self.shape)) if small else fixed

    def disguised(self) -> "Memory":
        """The same array, at an address that LLVM cannot trace to its source.

        Mosaic declares shared memory as an object of no bytes. If LLVM sees that, it concludes that
        no two accesses overlap, and drops stores that are needed.
        """
        address = llvm.ptrtoint(ir.IntegerType.get_signless(64), self.pointer)
        address = llvm.inline_asm(address.type, [address], "mov.b64 $0, $1;", "=l,l")
        return replace(self, pointer=llvm.inttoptr(self.pointer.type, address))

    def _places(
        self, start: Sequence[Value], shape: tuple[int, ...]
    ) -> Iterator[tuple[Value, int]]:
        """The address of each element of a slice, and its alignment in bytes."""
        inner = [math.prod(self.shape[axis + 1 :]) for axis in range(1, len(shape))]
        strides = [self.stride, *inner][: len(shape)]
        corner = self
        for number, stride, length, size in zip(start, strides, self.shape, shape, strict=False):
            if size < length:  # else JAX would clip the start to 0
                corner = corner.moved(number, stride)
        # A row of two numbers is aligned as a pair, so that one instruction moves both.
        pair = shape[1:] == self.shape[1:] == (2,)
        for at in np.ndindex(shape):
            offset = _wide(int(np.dot(at, strides)))
            place = utils.getelementptr(corner.pointer, [offset], type_of(self.dtype))
            yield place, self.dtype.itemsize * (2 if pair and at[1] == 0 else 1)

    def load(self, start: Sequence[Value], shape: tuple[int, ...]) -> Registers:
        if self.whole is not None and shape == self.shape:
            return self.whole
        values = [
            llvm.load(type_of(self.dtype), place, alignment=alignment, invariant=self.constant)
            for place, alignment in self._places(start, shape)
        ]
        return registers(values, shape)

    def store(self, start: Sequence[Value], values: Registers) -> "Memory":
        places = self._places(start, values.shape)
        for (place, alignment), value in zip(places, values.flat, strict=True):
            llvm.store(value, place, alignment=alignment)
        return self


Held = Registers | Memory


def _each(function: Callable[..., Value], *arrays: np.ndarray) -> Registers:
    shape = np.broadcast_shapes(*(a.shape for a in arrays))
    elements = zip(*(np.broadcast_to(a, shape).flat for a in arrays), strict=True)
    return registers([function(*own) for own in elements], shape)


def _constants(array: Any, dtype: np.dtype) -> Registers:
    return _each(lambda number: constant(number, dtype), np.asarray(array))


def in_registers(array: Held) -> Registers:
    if not isinstance(array, Memory):
        return array
    if array.whole is None:
        raise NotImplementedError("a GPU's thread reads a long array only a slice at a time")
    return array.whole


def _numbers(arrays: Sequence[Held]) -> list[Value]:
    return [in_registers(a).item() for a in arrays]


def _is_written(array: Held) -> bool:
    return isinstance(array, Memory) and not array.constant


def _flat(arrays: Sequence[Held]) -> list[Value]:
    """The registers that a loop carries. Memory is changed in place, and needs none."""
    return [value for a in arrays if not _is_written(a) for value in in_registers(a).flat]


def _unflat(values: Sequence[Value], like: Sequence[Any]) -> list[Held]:
    left = iter(values)
    return [a if _is_written(a) else _each(lambda _: next(left), np.empty(a.shape)) for a in like]


def _while(eqn: JaxprEqn, *inputs: Held) -> list[Held]:
    """A loop that each thread leaves in its own time."""
    first = eqn.params["cond_nconsts"]
    second = first + eqn.params["body_nconsts"]
    state = inputs[second:]
    types = [value.type for value in _flat(state)]
    loop = scf.WhileOp(types, _flat(state))
    test, body = (region.blocks.append(*types) for region in (loop.before, loop.after))
    with ir.InsertionPoint(test):
        own = _unflat(test.arguments, state)
        (going,) = _numbers(translate(eqn.params["cond_jaxpr"], *inputs[:first], *own))
        scf.condition(going, test.arguments)
    with ir.InsertionPoint(body):
        own = _unflat(body.arguments, state)
        scf.yield_(_flat(translate(eqn.params["body_jaxpr"], *inputs[first:second], *own)))
    return _unflat(loop.results, state)


def _switch(eqn: JaxprEqn, number: Held, *inputs: Held) -> list[Held]:
    """Branches whose results are all small."""
    shapes: list[Any] = [var.aval for var in eqn.outvars]
    types = [type_of(a.dtype) for a in shapes for _ in range(a.size)]
    branches = eqn.params["branches"]

    def from_branch(k: int) -> list[Value]:
        if k == len(branches) - 1:
            return _flat(translate(branches[k], *inputs))
        chosen = operation("eq", INT)(*_numbers([number]), constant(k, INT))
        choice = scf.IfOp(chosen, types, has_else=True)
        with ir.InsertionPoint(choice.then_block):
            scf.yield_(_flat(translate(branches[k], *inputs)))
        with ir.InsertionPoint(choice.else_block):
            scf.yield_(from_branch(k + 1))
        return list(choice.results)

    return _unflat(from_branch(0), shapes)


def _unrolled_scan(eqn: JaxprEqn, *inputs: Held) -> list[Held]:
    """A forward scan of small arrays that keeps only its state, as `jnp.polyval` does."""
    program = eqn.params["jaxpr"]
    shapes: Any = zip(eqn.outvars, program.out_avals, strict=True)
    if eqn.params["reverse"] or any(var.aval.shape != own.shape for var, own in shapes):
        raise NotImplementedError("a GPU's thread scans only forwards, and keeps no rows")
    avals: list[Any] = [var.aval for var in eqn.invars]
    scanned = sum(a.ndim > b.ndim for a, b in zip(avals, program.in_avals, strict=True))
    first_state = len(inputs) - scanned - len(eqn.outvars)
    state = list(inputs[first_state : len(inputs) - scanned])
    for row in range(eqn.params["length"]):
        own = [in_registers(a)[row, ...] for a in inputs[len(inputs) - scanned :]]
        state = translate(program, *inputs[:first_state], *state, *own)
    return state


def _look_up(eqn: JaxprEqn, table: Memory, numbers: Held) -> list[Held]:
    """The entries of a vector, at places that are known to lie in it."""
    if len(table.shape) > 1 or eqn.params["mode"] != GatherScatterMode.PROMISE_IN_BOUNDS:
        raise NotImplementedError("a GPU's thread gathers only from a vector, within its bounds")
    found = _each(lambda number: table.load([number], (1,)).item(), in_registers(numbers))
    return [found[..., 0]]


_WITH_MEMORY: dict[str, Callable[..., list[Held]]] = {
    "while": _while,
    "cond": _switch,
    "scan": _unrolled_scan,
    "jit": lambda eqn, *inputs: translate(eqn.params["jaxpr"], *inputs),
    "custom_jvp_call": lambda eqn, *inputs: translate(eqn.params["call_jaxpr"], *inputs),
    "gather": _look_up,
    "dynamic_slice": lambda eqn, a, *at: [a.load(_numbers(at), eqn.params["slice_sizes"])],
    "dynamic_update_slice": lambda _, a, new, *at: [a.store(_numbers(at), in_registers(new))],
}
"""The primitives whose operands may be long, and that give a list of results."""


def _in_registers_alone(eqn: JaxprEqn, *inputs: Registers) -> Registers:
    """The result of any other primitive."""
    options = eqn.params
    old: Any = eqn.invars[-1].aval
    new: Any = eqn.outvars[0].aval
    match eqn.primitive.name:
        case "reshape" | "squeeze" | "stop_gradient":
            return inputs[0].reshape(new.shape)
        case "reduce_min" if old.size == new.size:  # over the lanes, of which a thread has one
            return inputs[0].reshape(new.shape)
        case "broadcast_in_dim":
            added = [k for k in range(new.ndim) if k not in options["broadcast_dimensions"]]
            return np.broadcast_to(np.expand_dims(inputs[0], added), new.shape)
        case "slice" if options["strides"] is None:
            return inputs[0][tuple(map(slice, options["start_indices"], options["limit_indices"]))]
        case "concatenate":
            return np.concatenate(inputs, options["dimension"])
        case "convert_element_type":
            return _each(lambda x: converted(x, old.dtype, new.dtype), *inputs)
        case "bitcast_convert_type":
            return _each(lambda x: arith.bitcast(type_of(new.dtype), x), *inputs)
        case "select_n":
            return _each(selected, *inputs)
        case "clamp":
            low, x, high = inputs
            raised = _each(operation("max", old.dtype), low, x)
            return _each(operation("min", old.dtype), raised, high)
        case "integer_pow" if options["y"] > 0:
            multiply = operation("mul", old.dtype)
            return _each(lambda x: reduce(multiply, [x] * options["y"]), *inputs)
        case name:
            return _each(operation(name, old.dtype), *inputs)


def translate(program: ClosedJaxpr, *inputs: Held) -> list[Held]:
    """Write a program's operations at MLIR's insertion point, in order, and give its results."""
    jaxpr: Any = program.jaxpr
    pairs = zip(jaxpr.constvars, program.consts, strict=True)
    known: dict[Any, Held] = {var: _constants(value, var.aval.dtype) for var, value in pairs}
    known.update(zip(jaxpr.invars, inputs, strict=True))

    def read(var: Any) -> Held:
        dtype = var.aval.dtype
        return _constants(var.val, dtype) if isinstance(var, Literal) else known[var]

    for eqn in jaxpr.eqns:
        operands = [read(var) for var in eqn.invars]
        if eqn.primitive.name in _WITH_MEMORY:
            results = _WITH_MEMORY[eqn.primitive.name](eqn, *operands)
        else:
            results = [_in_registers_alone(eqn, *map(in_registers, operands))]
        known.update(zip(eqn.outvars, results, strict=True))
    return [read(var) for var in jaxpr.outvars]
