"""The names of built-in detectors and modulations, in all the spellings that people use."""

import re
from typing import Any

from cdmagfa.config import values
from cdmagfa.config.values import Problem
from cdmagfa.model.constellations import CONSTELLATIONS
from cdmagfa.model.detectors import BUILT_IN

_DETECTORS = {"amp": "bp", "lama": "bp", "decorrelator": "zf", "mmse": "lmmse", "vamp": "oamp"}
_MODULATIONS = {"2pam": "bpsk", "2psk": "bpsk", "4qam": "qpsk", "4psk": "qpsk"}


def detector_name(value: Any) -> str:
    return values.choice(_DETECTORS.get(values.canonical_key(value), value), BUILT_IN, "detector")


def modulation_name(value: Any) -> str:
    covered = f"the modulations covered are {', '.join(CONSTELLATIONS)}"
    if value is None:
        raise Problem(f"it is empty; {covered}")
    if values.is_list(value):
        raise Problem(f"a run has one modulation; {covered}")
    word = re.sub(r"^([a-z]+)(\d+)$", r"\2\1", values.canonical_key(value).replace("_", ""))
    try:
        return values.choice(_MODULATIONS.get(word, word), CONSTELLATIONS, "modulation")
    except Problem:  # The nearest spelling would be another constellation.
        raise Problem(f"{values.shown(value)} is not covered; {covered}") from None
