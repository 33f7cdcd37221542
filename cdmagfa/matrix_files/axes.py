"""Which axis of an array is which. A reading is stated, and a doubtful one is never silent."""

import math

from cdmagfa.config.values import Problem
from cdmagfa.matrix_files.variables import Variable

Axes = tuple[str, ...]
_ONE, _FIRST, _LAST = ("chip", "user"), ("frame", "chip", "user"), ("chip", "user", "frame")
_ANTENNAS = (2, 4, 8, 16, 32, 64, 128, 256)
"""A number of matrices that could as well be one of chips or users."""
DEEPMIMO = "DeepMIMO's users × their antennas × antennas × subcarriers is [user, user, chip, frame]"


def sizes(shape: tuple[int, ...], axes: Axes) -> tuple[int, int, int]:
    """The matrices, chips and users."""
    count, chips, users = (
        math.prod(length for length, axis in zip(shape, axes, strict=True) if axis == name)
        for name in _FIRST
    )
    return count, chips, users


def described(shape: tuple[int, ...], axes: Axes) -> str:
    count, chips, users = sizes(shape, axes)
    matrices = "one matrix" if count == 1 else f"{count:,} matrices"
    return f"{matrices} of {chips} chips × {users} users"


def name_axes(variable: Variable, given: Axes) -> tuple[Axes, str]:
    """A name for every axis, and a warning if another reading is possible."""
    shape = variable.shape
    long = tuple(length for length in shape if length > 1)
    if given:
        return _as_given(shape, long, given), ""
    if len(shape) < 2 or (len(shape) > 3 and len(long) < 2):
        raise Problem(f"the shape {shape} is not one of matrices; give them two axes or more")
    if len(long) > 3:
        raise Problem(
            f"the shape {shape} can be read in many ways; set channels.axes to name each axis "
            "chip, user or frame, or part for real and imaginary parts"
        )
    core = shape if len(shape) <= 3 else long
    usual, other = (_LAST, _FIRST) if variable.frames_last else (_FIRST, _LAST)
    options: list[Axes] = [_ONE, _ONE[::-1]] if len(core) == 2 else [usual, other]
    count, chips, users = sizes(core, options[0])
    rival = sizes(core, options[1])
    if len(core) == 3:
        options += [
            tuple({"chip": "user", "user": "chip"}.get(x, x) for x in each) for each in options
        ]
    choices = "; ".join(f"[{', '.join(each)}] for {described(core, each)}" for each in options)
    advice = f"set channels.axes to one of {choices}"
    advice += f". {DEEPMIMO}" * (len(shape) == 4)
    # More users than chips are rare, and so are fewer matrices than either.
    has_rival = len(core) == 3 and rival[1] >= rival[2] and not variable.is_cell
    if has_rival and 1 < count < max(core):
        raise Problem(f"the shape {shape} is ambiguous; {advice}")
    doubtful = users > chips or 1 < count <= chips or len(core) < min(3, len(shape))
    doubtful |= has_rival and (count in _ANTENNAS or count > rival[0] == 1)
    axes = _as_given(shape, long, options[0])
    doubt = f"the shape {shape} is read as {described(shape, axes)}; to be sure, {advice}"
    return axes, doubt * doubtful


def _as_given(shape: tuple[int, ...], long: tuple[int, ...], given: Axes) -> Axes:
    """Axes of length 1 may be left out, and MATLAB drops those at the end."""
    if len(given) == len(shape):
        return given
    if len(given) == len(long):
        names = iter(given)
        return tuple(next(names) if length > 1 else "frame" for length in shape)
    if len(given) > len(shape) and set(given) <= {"frame", *given[: len(shape)]}:
        return given[: len(shape)]
    raise Problem(f"channels.axes has {len(given)} names, and the shape is {shape}; name each axis")
