import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cdmagfa.config.detectors import Detector, parse_detectors
from cdmagfa.model.transfer import TANH
from cdmagfa.optimisation.family import Family


@given(st.integers(0, 8), st.integers(0, 10), st.booleans(), st.integers(0, 99))
def test_a_rule_keeps_to_its_memory_and_reads_back_from_a_config(stages, memory, multilevel, seed):
    family = Family(TANH, stages, memory, multilevel)
    coordinates = np.random.default_rng(seed).normal(size=family.free.sum())
    rule = family.rule(coordinates, 3)
    assert rule.depth == max(1, min(memory, stages))
    assert bool(rule.field_memory) == (memory > 0 and stages > 1)
    assert all(gain > 0 for gain in rule.signal_gain)
    assert parse_detectors(Detector("designed", rule).to_config())[0].rule == rule

    exact = family.coefficients(coordinates)
    padded = [row + (0.0,) * (rule.depth - len(row)) for row in rule.self_feedback]
    np.testing.assert_allclose(padded, exact.self_feedback, rtol=5e-3)
