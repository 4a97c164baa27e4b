"""What one thread sees of an array in the device's memory, or in its block's shared memory."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from jax.experimental.mosaic.gpu import utils
from jax.extend.mlir import ir
from jax.extend.mlir.dialects import arith
from jaxlib.mlir.dialects import llvm

from iorjax._arrays.threads.scalars import Registers, Value, registers, type_of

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
