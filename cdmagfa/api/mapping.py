"""A mapping that passes for a dict, since pandas takes any other for a list of its keys."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NoReturn

import numpy as np
from numpy.typing import DTypeLike

from cdmagfa.model.arrays import Array

if TYPE_CHECKING:
    _Dict = object
else:
    _Dict = dict


class ReadOnlyDict(Mapping[str, Array], _Dict):
    """Every read goes through the methods of `Mapping`. The dict itself holds only the keys."""

    def __init__(self) -> None:
        _Dict.__init__(self, dict.fromkeys(iter(self)))  # type: ignore[call-arg]

    def _refuse(self, *arguments: object, **keywords: object) -> NoReturn:
        raise TypeError("a table cannot be changed; dict(table) gives a copy that can")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        """The keys, as NumPy gives for any other mapping."""
        return np.array(list(self), dtype)

    def __reduce__(self) -> tuple[object, ...]:
        """A dict would be restored by assigning its items."""
        return dict.__new__, (type(self),), vars(self)

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        ReadOnlyDict.__init__(self)
