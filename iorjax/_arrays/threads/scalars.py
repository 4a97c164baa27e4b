"""JAX's operations on single numbers, as MLIR's."""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
from jax.extend.mlir import ir
from jax.extend.mlir.dialects import arith
from jax.extend.mlir.dialects import math as libm
from jaxlib.mlir.dialects import llvm

Value = Any
"""One number in a thread's registers. MLIR's integers do not know whether they have a sign."""
Registers = np.ndarray
"""A small array, as a NumPy array of such values."""
Operation = Callable[..., Value]
INT = np.dtype(np.int32)


def registers(values: Sequence[Value], shape: tuple[int, ...]) -> Registers:
    return np.fromiter(values, object, len(values)).reshape(shape)


def type_of(dtype: np.dtype) -> Any:
    if dtype.kind == "f":
        return ir.F32Type.get() if dtype == np.float32 else ir.F64Type.get()
    return ir.IntegerType.get_signless(1 if dtype.kind == "b" else 8 * dtype.itemsize)


def constant(number: Any, dtype: np.dtype) -> Value:
    return arith.constant(type_of(dtype), float(number) if dtype.kind == "f" else int(number))


def _ptx(instruction: str, *floats: Value) -> Value:
    """One of the GPU's own instructions on float32."""
    operands = ", ".join(f"${i}" for i in range(len(floats) + 1))
    registers = "=f" + ",f" * len(floats)
    return llvm.inline_asm(floats[0].type, floats, f"{instruction} {operands};", registers)


def _fusing(operation: Operation) -> Operation:
    """An operation that may be joined with its neighbour into a multiply-add."""
    return partial(operation, fastmath=arith.FastMathFlags.contract)


_add, _multiply = _fusing(arith.addf), _fusing(arith.mulf)


def _like(x: Value, number: float) -> Value:
    return arith.constant(x.type, float(number))


def _polynomial(x: Value, *coefficients: Value) -> Value:
    """Σ coefficients[k] x^k."""
    return reduce(lambda value, next_: _add(_multiply(value, x), next_), reversed(coefficients))


def _exp(x: Value) -> Value:
    return _ptx("ex2.approx.ftz.f32", _multiply(x, _like(x, math.log2(math.e))))


def _near_zero(x: Value, reach: float, series: list[float], elsewhere: Value) -> Value:
    """Σ series[k] x^(k + 1) within `reach` of 0, where the GPU's own instructions would cancel."""
    value = _polynomial(x, *(_like(x, coefficient) for coefficient in series))
    near = arith.cmpf(arith.CmpFPredicate.OLT, libm.absf(x), _like(x, reach))
    return arith.select(near, _multiply(value, x), elsewhere)


def _expm1(x: Value) -> Value:
    series = [1 / math.factorial(k) for k in range(1, 6)]
    return _near_zero(x, 0.125, series, _add(_exp(x), _like(x, -1)))


def _log(x: Value) -> Value:
    rough = _multiply(_ptx("lg2.approx.ftz.f32", x), _like(x, math.log(2)))
    # Just below 1 that may round to 0, but an exponential variable must be positive.
    return arith.minimumf(rough, _add(x, _like(x, -1)))


def _log1p(x: Value) -> Value:
    series = [-((-1) ** k) / k for k in range(1, 11)]
    return _near_zero(x, 0.25, series, _log(_add(x, _like(x, 1))))


_SINGLE: dict[str, Operation] = {
    "div": partial(_ptx, "div.approx.ftz.f32"),
    "sqrt": partial(_ptx, "sqrt.approx.ftz.f32"),
    "exp": _exp,
    "expm1": _expm1,
    "log": _log,
    "log1p": _log1p,
}
"""Float32 has these in a few instructions each. Each is off by about as much as two roundings of
its operand would cause, or by a part in 10⁶."""


def _comparisons(compare: Operation, predicates: Any, names: str) -> dict[str, Operation]:
    pairs = zip(("eq", "ne", "lt", "le", "gt", "ge"), names.split(), strict=True)
    return {ours: partial(compare, getattr(predicates, theirs)) for ours, theirs in pairs}


_FLOAT: dict[str, Operation] = {
    "add": _add,
    "sub": _fusing(arith.subf),
    "mul": _multiply,
    "div": arith.divf,
    "neg": arith.negf,
    "max": arith.maximumf,
    "min": arith.minimumf,
    "abs": libm.absf,
    "sqrt": libm.sqrt,
    "exp": libm.exp,
    "expm1": libm.expm1,
    "log": libm.log,
    "log1p": libm.log1p,
    "polynomial": _polynomial,
    "pow": libm.powf,
    "square": lambda x: _multiply(x, x),
    "asinh": libm.asinh,
    **_comparisons(arith.cmpf, arith.CmpFPredicate, "OEQ UNE OLT OLE OGT OGE"),
}
_UNSIGNED: dict[str, Operation] = {
    "add": arith.addi,
    "and": arith.andi,
    "or": arith.ori,
    "xor": arith.xori,
    "not": lambda x: arith.xori(x, arith.constant(x.type, -1)),
    "shift_left": arith.shli,
    "shift_right_logical": arith.shrui,
    **_comparisons(arith.cmpi, arith.CmpIPredicate, "eq ne ult ule ugt uge"),
}


def _in_range(operation: Operation) -> Operation:
    """An operation on counts, which never overflow. Knowing that, LLVM simplifies addresses."""
    return partial(operation, overflow_flags=arith.IntegerOverflowFlags.nsw)


_SIGNED: dict[str, Operation] = {
    **_UNSIGNED,
    "add": _in_range(arith.addi),
    "sub": _in_range(arith.subi),
    "mul": _in_range(arith.muli),
    "div": arith.divsi,
    "rem": arith.remsi,
    "neg": lambda x: arith.subi(arith.constant(x.type, 0), x),
    "max": arith.maxsi,
    "min": arith.minsi,
    **_comparisons(arith.cmpi, arith.CmpIPredicate, "eq ne slt sle sgt sge"),
}


def operation(name: str, dtype: np.dtype) -> Operation:
    """The primitive of this name, for operands of this type."""
    known = {"f": _FLOAT, "i": _SIGNED, "u": _UNSIGNED, "b": _UNSIGNED}[dtype.kind]
    if dtype == np.float32:
        known = known | _SINGLE
    if name not in known:
        raise NotImplementedError(f"a GPU's thread has no rule for {name} of {dtype}")
    return known[name]


def converted(x: Value, old: np.dtype, new: np.dtype) -> Value:
    target = type_of(new)
    if x.type == target:
        return x
    if new.kind == "b":
        return operation("ne", old)(x, constant(0, old))
    if old.kind == "f" and new.kind == "f":
        return (arith.extf if new.itemsize > old.itemsize else arith.truncf)(target, x)
    if old.kind == "f":
        # LLVM's own conversion is undefined for NaN or out of range, where JAX's saturates.
        return llvm.call_intrinsic(target, "llvm.fptosi.sat", [x], [], [])
    if new.kind == "f":
        return (arith.sitofp if old.kind == "i" else arith.uitofp)(target, x)
    if old.kind != "b" and new.itemsize < old.itemsize:
        return arith.trunci(target, x)
    return (arith.extsi if old.kind == "i" else arith.extui)(target, x)


def selected(which: Value, *cases: Value) -> Value:
    """The case with this number. Of two cases, true chooses the second."""
    result = cases[0]
    for number, case in enumerate(cases[1:], start=1):
        chosen = arith.cmpi(arith.CmpIPredicate.eq, which, arith.constant(which.type, number))
        result = arith.select(chosen, case, result)
    return result
