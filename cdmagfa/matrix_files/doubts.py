"""Signs in the entries that a file holds other matrices than its owner thinks."""

import numpy as np

from cdmagfa.matrix_files.axes import DEEPMIMO
from cdmagfa.model.arrays import Array

_SAMPLED_ENTRIES, _SAMPLED_USERS = 1 << 18, 256
_LARGE_OFFSET = 0.1
"""Its share of the energy."""


def entry_doubts(matrices: Array, axes_are_named: bool) -> list[str]:
    """Of matrices [frame, chip, user] with finite entries and no zero column."""
    some = matrices[..., :_SAMPLED_USERS]
    sample = some[:: 1 + some.size // _SAMPLED_ENTRIES].astype(complex)
    count, chips, users = sample.shape
    if users == 1:
        return []
    offset = abs(sample.mean()) ** 2 / np.mean(abs(sample) ** 2)
    if offset > 0.3 and np.isin(sample, (0, 1)).all():
        return [
            "its entries are all 0 or 1. If they stand for chips of ±1, save 1 - 2.0 * S instead "
            "(in MATLAB, 1 - 2 * double(S))"
        ]
    if offset > max(_LARGE_OFFSET, 16 / sample.size):  # The second is 4 σ of chance.
        return [
            f"its entries share an offset of {np.real_if_close(sample.mean()):.3g}, which holds "
            f"{offset:.0%} of their energy. If the offset is not part of the channel, convert the "
            "entries to floating point and subtract it"
        ]
    unit = (sample / np.linalg.norm(sample, axis=1, keepdims=True)).mT
    overlap, usual = (
        np.mean(abs(np.vecdot(unit[:, 1:], np.roll(unit[:, :-1], shift, 0))) ** 2)
        for shift in (0, count // 2)
    )
    # Users overlap by as much as those of two matrices do, and a few short columns by anything.
    is_parallel = overlap > (1 + (usual if count > 1 else 1 / chips)) / 2
    if is_parallel and count * (chips - 1) * (users - 1) > 30 and not axes_are_named:
        return [
            f"neighbouring columns are nearly parallel (they share {overlap:.0%} of their energy), "
            "so they may be subcarriers or time samples rather than users. Set channels.axes to "
            f"say which axis is which. {DEEPMIMO}"
        ]
    return []
