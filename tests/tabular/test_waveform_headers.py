"""No column, unit or heading of a waveform's file is ignored in silence."""

import logging
from pathlib import Path

import pytest

from stimlab import InputError
from stimlab.protocol.settings.waveform_files import read_waveform


def read(text):
    """Write the text to a file, with ` / ` as a new line, and return the waveform in it."""
    Path("w.csv").write_text(text.replace(" / ", "\n"))
    return read_waveform(Path("w.csv"))


@pytest.mark.parametrize(
    "text, phrase",
    [
        ("channel,current / 2,0.1 / 1,0.5 / 2,0.2", "'channel' has 2 values"),
        ("sweep,current / a,0.1 / b,0.5 / a,0.2", "mixes several sweeps"),
        ("duration,amplitude / 100,0 / 5,0.5 / 50,0", "'duration' cannot be used"),
    ],
)
def test_rows_that_are_not_the_steps_of_one_waveform_are_refused(text, phrase):
    with pytest.raises(InputError, match=phrase):
        read(text)


@pytest.mark.parametrize(
    "text, phrase",
    [
        ("step,voltage / 0,0.5 / 1,0.25", "'voltage' is taken as a heading"),
        ("step,gain,current / 0,10,0.5 / 1,10,0.25", "'gain' is not used"),
        ("Current (pA) / 0.5 / 0.25", "whatever their unit"),
        ("when and how much / 0,0.5 / 1,0.25", "line 1 is not taken as a header"),
    ],
)
def test_what_is_not_used_or_understood_gets_a_note(text, phrase, caplog):
    caplog.set_level(logging.INFO, "stimlab")
    assert read(text) == (0.5, 0.25)
    assert phrase in caplog.text
