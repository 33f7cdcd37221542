import csv
import os
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import settings

from cdmagfa.cli.main import gfa as command_line
from cdmagfa.threads import ONE_THREAD

# Before NumPy loads. With a test process on each core, BLAS threads mostly wait for each other.
os.environ.update(ONE_THREAD)
# The tests start many processes, and each would compile the whole package's source again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def gfa():
    """Run a command line in this process, and check its exit status."""

    def run(line, status=0):
        result = CliRunner().invoke(command_line, shlex.split(line), catch_exceptions=False)
        assert result.exit_code == status, result.output
        assert "unexpected" not in result.stderr
        return result

    return run


@pytest.fixture
def table():
    def read(path):
        return list(csv.DictReader(Path(path).read_text("utf-8").splitlines()))

    return read
