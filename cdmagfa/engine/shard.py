"""One task's share of a job array."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import groupby

from cdmagfa.errors import InputError


@dataclass(frozen=True)
class Shard:
    index: int = 0
    count: int = 1
    first_task: int = field(default=0, compare=False)
    task_step: int = field(default=1, compare=False)

    @property
    def tasks(self) -> range:
        """The array's index for each shard."""
        return range(self.first_task, self.first_task + self.count * self.task_step, self.task_step)

    def __str__(self) -> str:
        return f"{self.index}/{self.count}"


def parse_shard(text: str, earlier: range = range(0)) -> Shard:
    """`earlier` holds the tasks of the array that last ran this experiment, if one did."""
    if text.strip().lower() == "auto":
        return _from_slurm(earlier)
    match = re.fullmatch(r"\s*(\d{1,6})\s*/\s*(\d{1,6})\s*", text)
    if not match or not int(match[1]) < int(match[2]):
        raise InputError(f"--shard {text}: give auto, or I/N with I from 0 to N-1, such as 0/4")
    index, count = int(match[1]), int(match[2])
    if count == len(earlier):
        return Shard(index, count, earlier.start, earlier.step)
    return Shard(index, count)


def _from_slurm(earlier: range) -> Shard:
    """Slurm tells a task the array's ends and size, but not a list's other entries.

    A range is cut anew, and so finishes whatever is missing. A list repeats the earlier array's
    tasks: its own tasks could not agree on a new cut, since to 2 and 6, "2,5,6" looks like "2,4,6".
    """
    task, first, last = _variable("ID"), _variable("MIN"), _variable("MAX")
    tasks = range(first, last + 1, max(1, _variable("STEP", 1)))
    count = _variable("COUNT", len(tasks))
    if count != len(tasks):
        if first in earlier and last in earlier:
            tasks, count = earlier, len(earlier)
        else:
            tasks = range(first, last + 1, max(1, (last - first) // max(1, count - 1)))
    if task not in tasks or len(tasks) != count:
        raise InputError(
            "--shard auto: the array's indices are not evenly spaced, and they do not belong to an "
            "earlier array in the output folder; use a range such as --array=0-7, or give "
            "--shard I/N"
        )
    return Shard(tasks.index(task), count, tasks.start, tasks.step)


def _variable(name: str, default: int | None = None) -> int:
    text = os.environ.get(f"SLURM_ARRAY_TASK_{name}", "")
    if text.isdecimal():
        return int(text)
    if default is None:
        raise InputError(
            f"--shard auto: SLURM_ARRAY_TASK_{name} is not set to a number; "
            "submit with sbatch --array, or give --shard I/N"
        )
    return default


def array_list(tasks: Iterable[int]) -> str:
    """As `sbatch --array` takes it: 2,5,6 or 0,10-99."""
    parts = []
    for _, pairs in groupby(enumerate(sorted(tasks)), lambda pair: pair[1] - pair[0]):
        run = [str(task) for _, task in pairs]
        parts += run if len(run) < 5 else [f"{run[0]}-{run[-1]}"]
    return ",".join(parts)
