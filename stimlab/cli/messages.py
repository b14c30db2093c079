"""Write errors, warnings and notes to standard error, each line under its prefix."""

import logging
import sys
from contextlib import suppress


def print_error(message: str) -> None:
    """Print each line of a message after `error:`."""
    print_to_stderr(message, "error: ", "bold red")


def print_warning(message: str) -> None:
    """Print each line of a message after `warning:`."""
    print_to_stderr(message, "warning: ", "bold yellow")


def print_note(message: str) -> None:
    """Print each line of a message after `note:`."""
    print_to_stderr(message, "note: ", "dim")


def print_to_stderr(message: str, prefix: str = "", prefix_style: str = "") -> None:
    """Print each line of a message to standard error, unless that has been closed.

    On a terminal, lines are wrapped and the prefix is coloured. Only then is rich imported.
    """
    if not sys.stderr:
        return
    with suppress(OSError, ValueError):  # A broken pipe, or a closed file.
        if sys.stderr.isatty():
            from rich.text import Text

            from stimlab.report.text.console import TerminalConsole

            screen = TerminalConsole(sys.stderr)
            for line in message.splitlines():
                screen.print(Text.assemble((prefix, prefix_style), screen.make_encodable(line)))
        else:
            for line in message.splitlines():
                print(prefix + line, file=sys.stderr, flush=True)


class MessageHandler(logging.Handler):
    """Prints what the package logs, as warnings or notes."""

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            print_warning(record.getMessage())
        else:
            print_note(record.getMessage())
