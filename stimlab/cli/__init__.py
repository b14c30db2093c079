"""The command line: load, call, render. Every error is caught once, here."""

import gc
import logging
import os
import sys
from contextlib import suppress

from stimlab.errors import StimlabError

INTERRUPTED = 130


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            warn(record.getMessage())
        else:
            tell("", record.getMessage(), "")


def warn(message: str) -> None:
    tell("warning", message, "bold yellow")


def tell(label: str, message: str, style: str) -> None:
    """Write to standard error, if anyone is reading it, loading rich only for a terminal."""
    prefix = f"{label}: " if label else ""
    with suppress(OSError, ValueError):
        if sys.stderr and sys.stderr.isatty():
            from rich.text import Text

            from stimlab.report.text.console import Screen

            screen = Screen(sys.stderr)
            for line in message.splitlines():
                screen.print(Text.assemble((prefix, style), screen.spell(line)))
        elif sys.stderr:
            for line in message.splitlines():
                print(prefix + line, file=sys.stderr, flush=True)


def dispatch(arguments: list[str]) -> int:
    """Run one command line, and return its exit code."""
    log, notes = logging.getLogger("stimlab"), _Notes()
    log.setLevel(logging.INFO)
    log.addHandler(notes)
    try:
        from stimlab.cli.commands import build

        build(arguments)(arguments or ["--help"], prog_name="stimlab")
        sys.stdout.flush()
    except SystemExit as stop:
        code = stop.code if isinstance(stop.code, int) else 0
        return _interrupted() if code == INTERRUPTED else code
    except KeyboardInterrupt:
        return _interrupted()
    except StimlabError as error:
        tell("error", str(error), "bold red")
        return error.exit_code
    except MemoryError:
        tell("error", "Out of memory. Lower N, steps or --workers.", "bold red")
        return 1
    except Exception as error:
        if os.environ.get("STIMLAB_DEBUG"):
            raise
        mend = "This is a fault in stimlab; STIMLAB_DEBUG=1 shows where."
        tell(
            "error", str(error) if isinstance(error, OSError) else f"{error!r}. {mend}", "bold red"
        )
        return 1
    finally:
        log.removeHandler(notes)
    return 0


def _interrupted() -> int:
    tell("", "Interrupted. If it was saving, the same command goes on from here.", "")
    return INTERRUPTED


def main() -> None:
    gc.set_threshold(200_000)  # Imports make many objects and no garbage.
    # Tasks already fill the cores, and OpenBLAS's idle threads would spin on them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in sys.stdout, sys.stderr:
        with suppress(AttributeError):
            stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    code = dispatch(sys.argv[1:])
    for stream in sys.stdout, sys.stderr:
        with suppress(OSError, AttributeError):
            stream.flush()
    # Every file is closed by now. An orderly exit would wait for a kernel that is still being
    # compiled after Ctrl-C, and would spend a tenth of a short run on tearing down numba.
    os._exit(code)
