"""The command line under other encodings, and other versions of Typer."""

import io
import sys
from pathlib import Path

import pytest
import typer.core

from stimlab.cli import dispatch
from stimlab.neurons import shipped

NAME = "é☃φ"
TRACE = f"trace --steps 2 --models meanfield --name {NAME}"


class Terminal(io.BytesIO):
    def isatty(self):
        return True


@pytest.fixture
def printed(monkeypatch):
    """Return a function that runs a command, and gives the bytes of its standard output."""

    def run(line, encoding, destination=io.BytesIO):
        stream = io.TextIOWrapper(destination(), encoding, "backslashreplace", newline="")
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", stream)
            assert dispatch(line.split()) == 0
        stream.flush()
        return stream.buffer.getvalue()

    return run


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "utf-16"])
@pytest.mark.parametrize(
    "line",
    [
        "neurons hodgkin-huxley",
        "protocols prc-bursting",
        "schema",
        f"{TRACE} --dry-run",
        f"{TRACE} --dry-run --format json",
        "show a --format json",
        "show a --format csv",
        "show battery --format csv",
        "show battery --format json",
        "compare a battery --format csv",
        "compare a battery --format json",
    ],
)
def test_what_a_program_reads_is_utf8(cli, printed, line, encoding):
    if line.startswith(("show", "compare")):
        entry = f"{{experiment: trace, steps: 3, models: meanfield, name: {NAME}}}"
        Path("battery.yaml").write_text(f"protocols: [{entry}]", "utf-8")
        assert cli(f"{TRACE} --no-plot --out a").code == 0
        assert cli("run battery.yaml --no-plot --out battery").code == 0
    assert printed(line, encoding) == printed(line, "utf-8")


@pytest.mark.parametrize("name", shipped.names())
def test_a_printed_neuron_is_its_file(printed, name):
    assert printed(f"neurons {name}", "cp1252").decode() == shipped.path(name).read_text("utf-8")


def test_screens_and_terminals_keep_their_own_encoding(printed):
    assert printed(f"{TRACE} --no-save", "ascii").isascii()
    assert printed("neurons", "ascii").isascii()
    assert printed("neurons hodgkin-huxley", "ascii", Terminal).isascii()


@pytest.mark.parametrize("command", ["show", "show --no-plot", "compare", "run"])
def test_a_missing_argument_is_named_even_if_typer_overlooks_it(cli, monkeypatch, command):
    with monkeypatch.context() as patch:
        # Typer 0.16 with Click 8.3 or later does not take None for a missing value.
        patch.setattr(typer.core.TyperArgument, "value_is_missing", lambda self, value: value == ())
        overlooked = cli(command)
    for outcome in overlooked, cli(command):
        assert outcome.code == 2 and "Missing argument" in outcome.err
