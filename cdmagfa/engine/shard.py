"""One task's share of a job array."""

import os
import re
from dataclasses import dataclass

from cdmagfa.errors import InputError


@dataclass(frozen=True)
class Shard:
    index: int = 0
    count: int = 1

    def __str__(self) -> str:
        return f"{self.index}/{self.count}"


def parse_shard(text: str) -> Shard:
    if text.strip().lower() == "auto":
        return _from_slurm()
    match = re.fullmatch(r"\s*(\d{1,6})\s*/\s*(\d{1,6})\s*", text)
    if not match or not int(match[1]) < int(match[2]):
        raise InputError(f"--shard {text}: give auto, or I/N with I from 0 to N-1, such as 0/4")
    return Shard(int(match[1]), int(match[2]))


def _from_slurm() -> Shard:
    def variable(name: str, default: int | None = None) -> int:
        text = os.environ.get(f"SLURM_ARRAY_TASK_{name}", "")
        if text.isdecimal():
            return int(text)
        if default is None:
            raise InputError(
                f"--shard auto: SLURM_ARRAY_TASK_{name} is not set to a number; "
                "submit with sbatch --array, or give --shard I/N"
            )
        return default

    task, first, last = variable("ID"), variable("MIN"), variable("MAX")
    count = variable("COUNT", (last - first) // max(1, variable("STEP", 1)) + 1)
    # For a list such as 1,3,5 Slurm reports a step of 1, so the count is the better guide.
    step = max(1, (last - first) // max(1, count - 1))
    index, off_grid = divmod(task - first, step)
    if off_grid or not 0 <= index < count or (last - first) // step != count - 1:
        raise InputError(
            "--shard auto: the array's indices are not evenly spaced; "
            "use a range such as --array=0-7, or give --shard I/N"
        )
    return Shard(index, count)
