"""What stored units and rows cost in memory."""

import errno
import os
import re
import sys
import tempfile
from io import BytesIO
from pathlib import Path

import pytest

from cdmagfa.engine import resources, results
from cdmagfa.engine.ledger import Ledger
from cdmagfa.errors import RunError
from cdmagfa.storage.store import Store

KEY, ORIGIN = ("subject", 1), {"format": 2, "versions": {"numpy": "2"}}
UNITS = 60


def result(index):
    bulk = [[index + column / 4 for column in range(100)]] * 4
    return {"trials": index, "none": None, "bulk": bulk, "nested": {"bulk": bulk, "text": "é"}}


def store(folder):
    Path(folder, "work").mkdir(parents=True, exist_ok=True)
    return Store(Path(folder), Path(folder), pytest.fail, lambda job, name: True)


def computed(ledger):
    for index in range(UNITS):
        ledger.add(KEY, f"unit {index}", result(index), dict(ORIGIN))
    ledger.save()
    return ledger


def read_into(folder):
    (ledger := store(folder)).read(Path("stored"))
    return ledger


@pytest.mark.parametrize(
    "fill",
    [
        pytest.param(lambda: computed(Ledger()), id="no folder"),
        pytest.param(lambda: computed(store("o")), id="run"),
        pytest.param(lambda: read_into("stored"), id="resume"),
        pytest.param(lambda: read_into("o"), id="merge"),
    ],
)
def test_results_are_not_held_in_memory_and_come_back_whole(monkeypatch, fill):
    monkeypatch.setattr(results, "_SPOOL_BYTES", 10_000)
    computed(store("stored"))
    before = sys.getallocatedblocks()
    ledger = fill()
    # Each parsed result would take 800 blocks of memory, one for each number.
    assert sys.getallocatedblocks() - before < 40 * UNITS
    found = [dict(each) for each in ledger.shelves[KEY].units.values()]
    assert sorted(found, key=lambda each: each["trials"]) == list(map(result, range(UNITS)))


def test_a_full_temporary_folder_is_named(monkeypatch):
    class Full(BytesIO):
        def flush(self):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(results, "_SPOOL_BYTES", 10_000)
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **options: Full())
    with pytest.raises(RunError, match="set TMPDIR"):
        computed(Ledger())


def test_the_estimate_counts_rows_and_refuses_too_many(gfa, monkeypatch):
    def megabytes(options):
        return int(
            re.search(r"per worker: +(\d+) MB", gfa(f"{line} {options} --dry-run").stdout)[1]
        )

    line = "simulate --detector lmmse --beta 0.5 --chips 16 --trials 4 --stages 100 --jobs 1"
    # These 4,100 further rows were measured to take 4.2 kB each.
    assert 17 < megabytes("--ebn0-db 0:0.5:19.5") - megabytes("--ebn0-db 0") < 34
    monkeypatch.setattr(resources, "allotted_memory", lambda: 270_000_000)
    assert "is for its results" in gfa(f"{line} --ebn0-db 0:0.2:19.8", 2).stderr
