"""Stand-ins for arrays of [frame, value], whose arithmetic is recorded as a list of instructions.

A detector runs once on them, as it is written for NumPy. What depends on the matrices alone goes
into a prologue, which frames that share a matrix need only once.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from cdmagfa.kernels.lanes.machine import CODES, FIELDS, lane_count, machine
from cdmagfa.kernels.packed.layout import aligned_empty
from cdmagfa.model.arrays import Array

_LONGEST_RUN = 64
"""The frames of one matrix that a lane takes in a row."""


@dataclass(eq=False)
class _Register:
    size: int
    fixed: bool
    """Whether it is the same for all frames of a matrix. Such a one starts as zeros."""
    address: int = -1


def _operator(
    name: str, reflected: bool = False, neutral: float | None = None
) -> Callable[..., "Rows"]:
    def apply(self: "Rows", other: Any) -> "Rows":
        if not isinstance(other, Rows) and other == neutral:
            return self
        return self.tape.apply(name, *((other, self) if reflected else (self, other)))

    return apply


@dataclass(frozen=True, eq=False)
class Rows:
    """Values of each frame. A single one is broadcast."""

    tape: "Tape"
    register: _Register
    length: int
    offset: int = 0
    stride: int = 1

    __array_ufunc__ = None  # NumPy's scalars then leave the arithmetic to this class.
    __add__ = __radd__ = _operator("add", neutral=0)
    __mul__ = __rmul__ = _operator("multiply", neutral=1)
    __sub__, __rsub__ = _operator("subtract", neutral=0), _operator("subtract", True)
    __truediv__, __rtruediv__ = _operator("divide", neutral=1), _operator("divide", True)
    __gt__, __ge__ = _operator("greater"), _operator("greater_equal")
    __xor__, __or__ = _operator("distance"), _operator("maximum")

    def __neg__(self) -> "Rows":
        return -1 * self

    def __pow__(self, exponent: float) -> "Rows":
        assert exponent in (0.5, 2)
        return self * self if exponent == 2 else self.tape.sqrt(self)

    def __bool__(self) -> bool:
        raise TypeError("frames in lanes cannot branch; use where")

    def __getitem__(self, index: slice | tuple[slice, slice]) -> "Rows":
        kept = range(self.length)[index[1] if isinstance(index, tuple) else index]
        offset, stride = self.offset + kept.start * self.stride, self.stride * kept.step
        return replace(self, length=len(kept), offset=offset, stride=stride)

    def __setitem__(self, index: slice, values: Any) -> None:
        self.tape.apply("copy", values, out=self[index])

    def __array_namespace__(self) -> "Tape":
        return self.tape

    def astype(self, _: object) -> "Rows":
        return self

    def sum(self, **_: Any) -> "Rows":
        return self.tape.vecdot(self, 1.0)

    def mean(self, **_: Any) -> "Rows":
        return self.tape.vecdot(self, 1 / self.length)


class Tape:
    """It is also the array library of its rows."""

    def __init__(self) -> None:
        self._instructions: list[tuple[str, int, Sequence[Any]]] = []
        self._constants: dict[float, Rows] = {}

    def __getattr__(self, name: str) -> Callable[..., Rows]:
        if name not in CODES:
            raise AttributeError(f"a tape cannot record {name}")
        return partial(self.apply, name)

    def empty(self, length: int, fixed: bool) -> Rows:
        return Rows(self, _Register(length, fixed), length)

    def rows(self, value: Any) -> Rows:
        if isinstance(value, Rows):
            return replace(value, stride=0) if value.length == 1 else value
        return self._constants.setdefault(float(value), replace(self.empty(1, True), stride=0))

    def emit(self, name: str, length: int, out: Rows, *operands: Rows | int) -> Rows:
        """An integer operand is a count."""
        self._instructions.append((name, length, (out, *operands)))
        return out

    def apply(self, name: str, *values: Any, out: Rows | None = None) -> Rows:
        operands = [self.rows(value) for value in values]
        if out is None:
            length = max(each.length for each in operands)
            out = self.empty(length, all(each.register.fixed for each in operands))
        return self.emit(name, out.length, out, *operands)

    def clip(self, values: Rows, low: float, high: float) -> Rows:
        return self.minimum(self.maximum(values, low), high)

    def vecdot(self, first: Rows, second: Any) -> Rows:
        out = self.empty(1, first.register.fixed and self.rows(second).register.fixed)
        return self.emit("dot", first.length, out, first, self.rows(second))

    def load(self, array: int, out: Rows, column: int = 0) -> Rows:
        """From one of the arrays that `Program.run` is given: a matrix's row if `out` is fixed."""
        return self.emit("load", out.length, out, array, column)

    def finish(self, results: Sequence[Rows], array: int) -> "Program":
        """Each frame's results go side by side into that array."""
        joined, width = self.empty(sum(each.length for each in results), False), 0
        made = {operands[0].register: at for at, (_, _, operands) in enumerate(self._instructions)}
        moves = defaultdict(list)
        for each in results:  # Each is copied as soon as it is made, which frees its register.
            self.apply("copy", each, out=joined[width : (width := width + each.length)])
            moves[made.get(each.register, 0)].append(self._instructions.pop())
        ordered = [
            step for at, each in enumerate(self._instructions) for step in (each, *moves[at])
        ]
        ordered.append(("store", width, (joined, array, 0)))
        ordered.sort(key=lambda instruction: not instruction[2][0].register.fixed)
        return Program(ordered, self._constants, width)


class Program:
    def __init__(
        self,
        instructions: list[tuple[str, int, Sequence[Any]]],
        constants: dict[float, Rows],
        width: int,
    ) -> None:
        self._width, self._size = width, 0
        self._prologue = sum(operands[0].register.fixed for _, _, operands in instructions)
        self._code = np.zeros((len(instructions), FIELDS), np.int64)
        registers = [
            {x.register: None for x in operands if isinstance(x, Rows)}
            for *_, operands in instructions
        ]
        last_use = {register: at for at, used in enumerate(registers) for register in used}
        free: dict[int, list[int]] = defaultdict(list)
        for at, (name, length, operands) in enumerate(instructions):
            for register in registers[at]:
                if register.address < 0 and free[register.size] and not register.fixed:
                    register.address = free[register.size].pop()
                if register.address < 0:
                    register.address, self._size = self._size, self._size + register.size
            fields = [
                n
                for x in operands
                for n in (
                    (x.register.address + x.offset, x.stride) if isinstance(x, Rows) else (0, x)
                )
            ]
            self._code[at, : 2 + len(fields)] = CODES[name], length, *fields
            for register in registers[at]:
                if last_use[register] == at and not register.fixed:
                    free[register.size].append(register.address)
        used = {value: rows for value, rows in constants.items() if rows.register in last_use}
        self._constants = [rows.register.address for rows in used.values()], np.array([*used])

    def run(self, dtype: type[np.floating], which: Array, *inputs: Array) -> Array:
        """[frame, result]. `which` gives each frame's matrix, in rising order."""
        lanes, results = lane_count(dtype.__name__), np.empty((len(which), self._width), dtype)
        arrays = [*(np.ascontiguousarray(each, dtype) for each in inputs), results]
        work = aligned_empty((self._size, lanes), dtype)
        work[:] = 0
        with np.errstate(over="ignore"):  # A rule that diverges is stopped by its fields.
            work[self._constants[0]] = self._constants[1][:, None]
        frames = _schedule(which, lanes)
        matrices = which[frames]
        fresh = np.append(True, (matrices[1:] != matrices[:-1]).any(axis=1))
        table = np.array([(each.ctypes.data, each.shape[1]) for each in arrays], np.int64)
        machine(dtype.__name__)(
            self._code, self._prologue, work, table, np.stack([matrices, frames], 1), fresh
        )
        return results


def _schedule(which: Array, lanes: int) -> Array:
    """[step, lane]: a frame. A lane keeps to one matrix for a run, and repeats a frame to wait."""
    index = np.arange(len(which))
    longest = min(_LONGEST_RUN, -(-len(which) // lanes))
    firsts = np.maximum.accumulate(np.where(np.diff(which, prepend=-1) > 0, index, 0))
    starts = np.flatnonzero((index - firsts) % longest == 0)
    lengths = np.diff(starts, append=len(which))
    order = np.argsort(-lengths, kind="stable")
    groups = np.pad(order, (0, -len(order) % lanes), "edge").reshape(-1, lanes)
    steps = lengths[groups[:, 0]]
    runs = groups.repeat(steps, axis=0)
    turns = np.arange(len(runs)) - (steps.cumsum() - steps).repeat(steps)
    return starts[runs] + np.minimum(turns[:, None], lengths[runs] - 1)
