"""From options, and from Python's keywords, to a config."""

import inspect
import pydoc
from pathlib import Path

import pytest

import cdmagfa
from cdmagfa.cli import request
from cdmagfa.config.schema import Config

SYSTEM = "--detector lmmse --mimo 4x2 --modulation qpsk"


@pytest.fixture
def config_of(gfa, monkeypatch):
    def run(line):
        plans = []
        monkeypatch.setattr(request, "_describe", lambda plan, options: plans.append(plan))
        gfa(f"{line} --dry-run")
        return plans[0].config

    return run


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("0,4,8", [0, 4, 8]),
        ("0.5,1", [0.5, 1]),
        ("-4,-2", [-4, -2]),
        ("'0, 5'", [0, 5]),
        ("0:2:4 --snr-db [7,8]", [0, 2, 4, 7, 8]),
    ],
)
def test_a_list_may_have_commas(config_of, options, expected):
    assert config_of(f"simulate {SYSTEM} --snr-db {options}").snr_db == expected


@pytest.mark.parametrize("text", ["0,5", "-1,5dB", "1,5,2,5", "'0,5, 1,5'", "1,5:7,5", "1,000"])
def test_what_may_be_a_decimal_comma_is_refused(gfa, text):
    assert "--snr-db" in gfa(f"simulate {SYSTEM} --snr-db {text}", 2).stderr


def test_options_set_their_keys(config_of):
    coded = "--code-rate 3/4 --code-bits 768 --fades 1,4,many --target-bler 10%,1e-2"
    config = config_of(f"simulate {SYSTEM} --snr-db 3 {coded} --target-ber 1e-3 --pilots 2")
    assert config.code.model_dump() == {"rate": 0.75, "bits": 768, "fades": [1, 4, None]}
    assert (config.target_bler, config.target_ber) == ([0.1, 0.01], [1e-3])
    assert config.estimation.pilots == [2]
    sparse = config_of("theory --detector ista --beta 2 --snr-db 30 --sparsity 0.1 --penalty 0.05")
    assert (sparse.sparsity, sparse.penalty) == ([0.1], [0.05])


@pytest.mark.parametrize("name", ["my #1: it's.py", "[a] {b}.py", "*größe&.py"])
def test_a_detectors_path_may_have_any_character(config_of, name):
    Path(name).write_text("def mine(S, y, sigma2):\n    return S.T @ y\n")
    config = config_of(f'simulate --beta 1 --chips 4 --ebn0-db 3 --detector "{name}:mine"')
    assert [each.name for each in config.detector] == ["mine"]


def test_every_key_of_a_config_is_a_typed_keyword_that_the_help_explains():
    parameters = inspect.signature(cdmagfa.simulate).parameters
    assert {*Config.model_fields, "chips", "trials", "code_rate"} <= parameters.keys()
    assert all(each.annotation is not each.empty for each in parameters.values())
    text = pydoc.render_doc(cdmagfa.simulate, renderer=pydoc.plaintext)
    assert text.index("Measure error rates") < 200
    assert "mimo: receive antennas" in text and "ber_high" in text


def test_none_clears_a_configs_value_and_a_missing_keyword_keeps_it():
    config = {"beta": 0.5, "ebn0_db": [2, 8], "target_ber": 1e-2}
    assert "required" in cdmagfa.baselines(config, jobs=1).tables
    assert "required" not in cdmagfa.baselines(config, target_ber=None, jobs=1).tables
