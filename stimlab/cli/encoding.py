"""Choose the encoding of standard output."""

import io
import sys


def switch_stdout_to_utf8() -> None:
    """Make standard output UTF-8, before printing what a program or a file will take in.

    Python would otherwise use the locale's encoding, such as cp1252 on Windows, or that of
    PYTHONIOENCODING, and a saved neuron or table could not be read back. A terminal keeps its own
    encoding, since there the reader is a person.
    """
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
