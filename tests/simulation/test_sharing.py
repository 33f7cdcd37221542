import numpy as np
import pytest
from support.mimo import GAINS, sized, system_for

from cdmagfa.errors import NumericalError
from cdmagfa.simulation.holdings.at_hand import AtHand
from cdmagfa.simulation.holdings.base import Holding
from cdmagfa.simulation.holdings.choice import holding_of
from cdmagfa.simulation.holdings.probed import MatrixFree, Packed
from cdmagfa.simulation.trials import simulate, simulate_together

DIVERGING = {"transfer": "tanh", "field_memory": 1e6}


@pytest.mark.parametrize(
    ("spreading", "chips", "method"),
    [
        ("binary", 32, AtHand),
        ("binary", 1200, Packed),
        ("gaussian", 32, AtHand),
        ("gaussian", 1200, MatrixFree),
    ],
)
def test_shared_frames_give_each_detector_its_own_result(monkeypatch, spreading, chips, method):
    monkeypatch.setattr(Holding, "batch", 4)
    receivers = [("soft-pic", None), (DIVERGING, None), ("bp", None), ("soft-orc-pic", 0.3)]
    finites = [
        sized(system_for(name, "bpsk", 0.5, 5, sigma2), chips, 4, spreading)
        for name, sigma2 in receivers
    ]
    assert type(holding_of(finites[0])) is method
    outcomes = simulate_together(finites, 10, np.random.default_rng(1), [GAINS] * 4)
    with pytest.raises(NumericalError, match=f"{outcomes.pop(1)}$"):
        simulate(finites.pop(1), 10, np.random.default_rng(1))
    assert outcomes == [simulate(each, 10, np.random.default_rng(1), GAINS) for each in finites]
    assert outcomes[0].trials == 10


def test_other_channels_cannot_share_frames():
    finites = [sized(system_for("bp", "bpsk", 0.5, ebn0_db), 32, 4) for ebn0_db in (5, 6)]
    with pytest.raises(ValueError, match="differ only in the receiver"):
        simulate_together(finites, 10, np.random.default_rng(1), [(), ()])
