from collections import namedtuple

import pytest
from hypothesis import settings

from stimlab.cli import dispatch

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

Outcome = namedtuple("Outcome", "code out err")


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    """Every test works in an empty folder, at 80 columns, with faults left to surface."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setenv("STIMLAB_DEBUG", "1")


@pytest.fixture
def cli(capsys):
    """Run a command line, split at spaces unless it is a list, in this process."""

    def call(line):
        code = dispatch(line.split() if isinstance(line, str) else line)
        return Outcome(code, *capsys.readouterr())

    return call
