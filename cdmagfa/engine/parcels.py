"""Calls as bytes. A large array is kept out of them, so that it can be sent or shared just once."""

import pickle
from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

T = TypeVar("T")
_LARGE_BYTES = 1 << 19


class Parcels(Generic[T]):
    """`place` puts an array's bytes where workers find them, and gives what they find them by."""

    def __init__(self, place: Callable[[np.ndarray], T]) -> None:
        self._place = place
        self._placed: dict[tuple[int, int], tuple[np.ndarray, T]] = {}
        """Holding the array keeps its address from being used again."""

    def pack(self, value: object) -> tuple[bytes, list[T]]:
        """The arguments of `pickle.loads`, once each place is replaced by its bytes."""
        import cloudpickle  # It can send a lambda.

        places = []

        def stays_inside(buffer: pickle.PickleBuffer) -> bool:
            data = np.frombuffer(buffer.raw(), np.uint8)
            if len(data) < _LARGE_BYTES:
                return True
            if (key := (data.ctypes.data, len(data))) not in self._placed:
                self._placed[key] = data, self._place(data)
            places.append(self._placed[key][1])
            return False

        return cloudpickle.dumps(value, protocol=5, buffer_callback=stays_inside), places
