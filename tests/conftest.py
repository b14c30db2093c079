"""Fixtures for all tests, and settings that make Hypothesis draw the same examples each time."""

from collections import namedtuple

import pytest
from hypothesis import settings

from stimlab.cli import dispatch

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

Outcome = namedtuple("Outcome", "code out err")


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    """Run every test in an empty folder, at 80 columns, and let unexpected errors be raised."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setenv("STIMLAB_DEBUG", "1")


@pytest.fixture
def cli(capsys):
    """Return a function that runs a command line in this process, and returns its `Outcome`.

    The line is a list of arguments, or a text that is split at spaces.
    """

    def call(line):
        code = dispatch(line.split() if isinstance(line, str) else line)
        return Outcome(code, *capsys.readouterr())

    return call
