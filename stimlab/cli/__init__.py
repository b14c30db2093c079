"""The entry point of the command line. It turns every error into a message and an exit code."""

import gc
import logging
import os
import sys
from contextlib import suppress

from stimlab.cli.messages import MessageHandler, print_error, print_note
from stimlab.errors import StimlabError

EXIT_FAILURE = 1
EXIT_INTERRUPTED = 130  # 128 + SIGINT, as shells report it.


def dispatch(arguments: list[str]) -> int:
    """Run one command line, given without the program's name, and return its exit code."""
    logger = logging.getLogger("stimlab")
    logger.setLevel(logging.INFO)
    handler = MessageHandler()
    logger.addHandler(handler)
    try:
        from stimlab.cli.commands import build_app

        app = build_app(arguments)
        app(arguments or ["--help"], prog_name="stimlab")
        sys.stdout.flush()
    except SystemExit as request:  # Typer ends every command this way, even after Ctrl-C.
        code = request.code if isinstance(request.code, int) else 0
        return _report_interruption() if code == EXIT_INTERRUPTED else code
    except KeyboardInterrupt:
        return _report_interruption()
    except StimlabError as error:
        print_error(str(error))
        return error.exit_code
    except MemoryError:
        print_error("Out of memory. Lower --N, --steps or --workers.")
        return EXIT_FAILURE
    except Exception as error:
        if os.environ.get("STIMLAB_DEBUG"):
            raise
        print_error(_describe_unexpected(error))
        return EXIT_FAILURE
    finally:
        logger.removeHandler(handler)
    return 0


def _report_interruption() -> int:
    print_note("Interrupted. If the result was being saved, run the same command to resume.")
    return EXIT_INTERRUPTED


def _describe_unexpected(error: Exception) -> str:
    """Return the message for an exception that stimlab did not raise on purpose."""
    if isinstance(error, OSError):
        return str(error)
    return f"{error!r}. This is a bug in stimlab. Run again with STIMLAB_DEBUG=1 for a traceback."


def main() -> None:
    """Run the `stimlab` program, and end the process."""
    gc.set_threshold(200_000)  # Imports make many objects and no garbage, so collect rarely.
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
