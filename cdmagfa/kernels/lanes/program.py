"""A finished tape: its place in the work space, and the order in which lanes take the frames."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cdmagfa.kernels.lanes.fusion import Instruction, compiled_loops, lane_count
from cdmagfa.kernels.lanes.machine import CODES, FIELDS, machine
from cdmagfa.kernels.packed.layout import aligned_empty
from cdmagfa.model.arrays import Array

_LONGEST_RUN = 64
"""The frames of one matrix that a lane takes in a row."""
_MOST_OPERATIONS = 1 << 31
"""Of one call of the kernel, by an upper bound. That is well under a second."""


@dataclass(eq=False)
class Register:
    size: int
    fixed: bool
    """Whether it is the same for all frames of a matrix. Such a one starts as zeros."""
    address: int = -1


class Program:
    def __init__(
        self, prologue: list[Instruction], body: list[Instruction], constants: dict[Register, float]
    ) -> None:
        instructions, places = [*prologue, *body], list[int]()
        recipes: dict[str, int] = {}
        self._prologue, self._width = len(prologue), body[-1].length
        self._size = _allocate(instructions)
        self._code = np.zeros((len(instructions), FIELDS), np.int64)
        for row, (name, length, operands, recipe) in zip(self._code, instructions, strict=True):
            pairs = [
                (0, x) if isinstance(x, int) else (x.register.address + x.offset, x.stride)
                for x in operands
            ]
            fields = [number for pair in pairs for number in pair]
            if recipe:
                fields = [0, recipes.setdefault(recipe, len(recipes)), 0, len(places)]
                places += [address for address, _ in pairs]
            row[: 2 + len(fields)] = CODES[name], length, *fields
        self._recipes, self._places = "\n".join(recipes), np.array(places, np.int64)
        self._constants = {
            each.address: value for each, value in constants.items() if each.address >= 0
        }

    def run(self, dtype: type[np.floating], which: Array, *inputs: Array) -> Array:
        """[frame, result]. `which` gives each frame's matrix, in rising order."""
        real = dtype.__name__
        lanes, results = lane_count(real), np.empty((len(which), self._width), dtype)
        arrays = [*(np.ascontiguousarray(each, dtype) for each in inputs), results]
        work = aligned_empty((self._size, lanes), dtype)
        work[:] = 0
        with np.errstate(over="ignore"):  # A rule that diverges is stopped by its fields.
            work[[*self._constants]] = np.array([*self._constants.values()])[:, None]
        code = self._code.copy()
        loops = code[:, 0] == CODES["loop"]
        code[loops, 2], code[loops, 4] = compiled_loops(self._recipes, real)[0], work.ctypes.data
        code[loops, 5] = self._places.ctypes.data + self._places.itemsize * code[loops, 5]
        frames = _schedule(which, lanes)
        matrices = which[frames]
        fresh = np.append(True, (matrices[1:] != matrices[:-1]).any(axis=1))
        table = np.array([(each.ctypes.data, each.shape[1]) for each in arrays], np.int64)
        schedule = np.stack([matrices, frames], 1)
        for steps, part in self._pieces(len(schedule)):
            prologue = max(0, self._prologue - part.start)
            machine(real)(code[part], prologue, work, table, schedule[steps], fresh[steps])
        return results

    def _pieces(self, steps: int) -> Iterator[tuple[slice, slice]]:
        """The steps and instructions of each call. Python hears Ctrl-C only between two calls."""
        # No instruction costs more than an inverse that fills the work space: n³ for n² rows.
        instructions = max(1, int(_MOST_OPERATIONS / self._size**1.5))
        whole_steps = max(1, instructions // len(self._code))
        for step in range(0, steps, whole_steps):
            for first in range(0, len(self._code), instructions):
                yield slice(step, step + whole_steps), slice(first, first + instructions)


def _allocate(instructions: list[Instruction]) -> int:
    """Give each register an address, the latest to come free first. Returns the size."""
    last_use = {register: at for at, each in enumerate(instructions) for register in each.registers}
    free: dict[int, list[int]] = defaultdict(list)
    size = 0
    for at, instruction in enumerate(instructions):
        registers = dict.fromkeys(instruction.registers)
        for register in registers:
            if register.address < 0 and free[register.size] and not register.fixed:
                register.address = free[register.size].pop()
            elif register.address < 0:
                register.address, size = size, size + register.size
        for register in registers:
            if last_use[register] == at and not register.fixed:
                free[register.size].append(register.address)
    return size


def _schedule(which: Array, lanes: int) -> Array:
    """[step, lane]: a frame. A lane keeps to one matrix for a run, and repeats a frame to wait."""
    index = np.arange(len(which))
    if np.diff(which).all():
        return np.minimum(np.arange(len(which) + -len(which) % lanes), index[-1]).reshape(-1, lanes)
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
