"""What an optimised XLA program costs, read from its text. These are counts, not timings.

A kernel moves its operands and its results once, whatever caches do. An operand of which it only
takes a slice, or which it updates in place, counts by the part that it touches.
"""

import math
import re
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

_NO_KERNEL = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "after-all"}
_NO_KERNEL |= {"opt-barrier", "copy-start", "slice-start"}
_TAKES_A_PART = {"slice", "dynamic-slice", "gather"}
_UPDATES = "dynamic-update-slice"


class Operation(NamedTuple):
    size: int
    """The bytes in its results."""
    kind: str
    operands: list[str]
    attributes: str

    def attribute(self, pattern: str) -> str | None:
        found = re.search(pattern, self.attributes)
        return found and found[1]


Computation = dict[str, Operation]


def _size(shapes: str) -> int:
    total = 0
    for kind, axes in re.findall(r"\b(pred|[a-z]+\d+)\[([\d,]*)\]", shapes):
        bits = int(re.sub(r"\D", "", kind) or 8)
        total += max(bits // 8, 1) * math.prod(int(k) for k in axes.split(",") if k)
    return total


def _read(name: str, kernel: Computation) -> int:
    """How much of a value the operations in a fused kernel read."""
    whole = kernel[name].size

    def by(user: str) -> int:
        operation = kernel[user]
        if operation.kind == "bitcast":
            return _read(user, kernel)
        if operation.operands[0] == name and operation.kind in _TAKES_A_PART:
            return operation.size
        return 0 if operation.operands[0] == name and operation.kind == _UPDATES else whole

    users = [user for user, operation in kernel.items() if name in operation.operands]
    return min(whole, sum(map(by, users))) if users else whole


class Program:
    def __init__(self, text: str) -> None:
        self._computations: dict[str, Computation] = {}
        for line in text.splitlines():
            if head := re.match(r"(ENTRY )?%(\S+) \(.*\{$", line):
                current = self._computations[head[2]] = {}
                if head[1]:
                    self._entry = head[2]
            elif own := re.match(
                r"\s+(?:ROOT )?%(\S+) = (.*?) ([a-z][\w-]*)\((.*?)\)(,.*|$)", line
            ):
                operands = re.findall(r"%([\w.-]+)", own[4]) or [own[4]]  # or a constant's value
                current[own[1]] = Operation(_size(own[2]), own[3], operands, own[5])

    def _called(self, operation: Operation, role: str) -> Computation:
        return self._computations[operation.attribute(role + r"=%([\w.-]+)") or ""]

    def _moved(self, operation: Operation, around: Computation) -> int:
        if operation.kind == _UPDATES:
            return 2 * around[operation.operands[1]].size
        if operation.kind in _TAKES_A_PART:
            return 2 * operation.size
        if not operation.kind.startswith("fusion"):
            return operation.size + sum(around[a].size for a in operation.operands if a in around)
        kernel = self._called(operation, "calls")
        untouched = sum(
            inner.size - kernel[inner.operands[1]].size
            for inner in kernel.values()
            if inner.kind == _UPDATES and inner.size <= operation.size
        )
        inputs = [name for name, inner in kernel.items() if inner.kind == "parameter"]
        return max(operation.size - untouched, 0) + sum(_read(name, kernel) for name in inputs)

    def _turns(self, loop: Operation) -> int | None:
        """None if the loop is open: if the device must ask the host whether to go on."""
        if known := loop.attribute(r"known_trip_count\W+n\W+(\d+)"):
            return int(known)
        test = self._called(loop, "condition")
        constants = [own.operands[0] for own in test.values() if own.kind == "constant"]
        limits = [int(value) for value in constants if value.isdigit()]
        return max(limits) if limits and len(test) <= 6 else None

    def cost(self, branch: Callable = min, name: str | None = None) -> Counter:
        """Launches, bytes, open loops, and the TPU compiler's own estimate of cycles.

        A conditional counts as its cheapest side, or with ``branch=max`` as its dearest. An open
        loop counts as one turn, and a kernel for which the compiler gives no estimate as 0 cycles.
        """
        total: Counter = Counter()
        computation = self._computations[name or self._entry]
        for operation in computation.values():
            roles = r"(?:body|to_apply|\w+_computations?)=(\{.*?\}|\S+)"
            called = re.findall(r"%([\w.-]+)", " ".join(re.findall(roles, operation.attributes)))
            if operation.kind == "while":
                turns, body = self._turns(operation), self.cost(branch, called[0])
                total.update({key: value * (turns or 1) for key, value in body.items()})
                total["open loops"] += turns is None
            elif operation.kind in ("call", "conditional"):
                sides = [self.cost(branch, side) for side in called]
                total.update(branch(sides, key=lambda side: side["bytes"]))
            elif operation.kind not in _NO_KERNEL and not operation.kind.endswith("-done"):
                cycles = int(operation.attribute(r'"estimated_cycles":"(\d+)"') or 0)
                total.update(launches=1, bytes=self._moved(operation, computation), cycles=cycles)
        return total
