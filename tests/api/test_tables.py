"""A result as a table: selecting from it, and handing it to pandas."""

import copy
import pickle
import sys

import numpy as np
import pandas
import pytest

import cdmagfa


@pytest.fixture(scope="module")
def result():
    return cdmagfa.baselines(mimo=["8x8", "64x16"], modulation="qpsk", snr_db=[4, 8], jobs=1)


def test_select_takes_a_size_and_an_snr(result):
    for mimo, snr_db in (("64x16", 8), ("64 × 16", "8 dB")):
        chosen = result.select(mimo=mimo, snr_db=snr_db, detector="lmmse")
        assert (chosen.beta.tolist(), chosen.snr_db.tolist()) == ([0.25], [8])


def test_pandas_gets_what_it_would_read_from_the_file(result):
    result.save("o", plot=False)
    written = pandas.read_csv("o/baselines.csv", dtype={"channels": str}).fillna({"channels": ""})
    for frame in (result.to_pandas(), pandas.DataFrame(result)):
        pandas.testing.assert_frame_equal(frame, written)


def test_without_pandas_the_error_says_what_to_install(result, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        result.to_pandas()


def test_a_table_is_a_read_only_mapping_of_fresh_arrays(result):
    bers = result.ber.tolist()
    result["ber"][:] = 0
    copies = (dict(result), {**result}, copy.deepcopy(result), pickle.loads(pickle.dumps(result)))
    for each in (result, *copies):
        assert each["ber"].tolist() == each.get("ber").tolist() == bers
        assert dict(each.items())["ber"].tolist() == bers
        assert len(each) == len(list(each.values())) == len(list(result))
    assert np.asarray(result).tolist() == list(result)
    with pytest.raises(TypeError, match="cannot be changed"):
        result["ber"] = 0


def test_a_printed_table_has_its_numbers_and_says_what_its_rows_share_once(result):
    chosen = result.select(mimo="64x16", detector="lmmse")
    text = str(chosen)
    assert text.count("lmmse") == text.count("64x16") == 1
    assert all(f"{ber:.3e}" in text for ber in chosen.ber)
    assert "pilots" not in text
