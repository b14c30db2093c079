"""Hold a folder against other runs, on file systems with locks and without."""

import errno
import logging
import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

_LOCK, _SOFT_LOCK = ".lock", ".lock-soft"
_NO_LOCKS = errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP
_POLL_SECONDS = 0.05


@contextmanager
def holding(folder: Path) -> Iterator[None]:
    """Make the folder and hold it, first waiting for any other run that has it.

    A run that saved nothing removes the folders that it made.
    """
    made: set[Path] = set()
    lock = _acquire(folder, made)
    try:
        yield
    finally:
        with suppress(OSError):
            if made and {path.name for path in folder.iterdir()} <= {_LOCK, _SOFT_LOCK}:
                Path(lock.lock_file).unlink()
                for path in sorted(made, reverse=True):
                    path.rmdir()
        lock.release()


def _acquire(folder: Path, made: set[Path]) -> Any:
    """Each try starts afresh, because the holder may have removed the folder on giving up."""
    from filelock import FileLock, SoftFileLock, Timeout

    hard, told = None, False
    while True:
        made.update(p for p in (folder, *folder.parents) if not os.path.exists(p))  # noqa: PTH110
        try:
            folder.mkdir(parents=True, exist_ok=True)
            hard = _has_locks(folder) if hard is None else hard
            kind, name = (FileLock, _LOCK) if hard else (SoftFileLock, _SOFT_LOCK)
            lock = kind(folder / name, thread_local=False)  # Another thread may finish saving.
            lock.acquire(timeout=0)
        except Timeout:
            if not told:
                stale = "" if hard else f" If there is none, delete {folder / _SOFT_LOCK}."
                message = f"Waiting for another run that is using {folder}.{stale}"
                logging.getLogger("stimlab").info(message)
            told = True
        except FileNotFoundError:
            if not told:
                raise
        else:
            if Path(lock.lock_file).exists():
                return lock
            lock.release()
        time.sleep(_POLL_SECONDS)


def _has_locks(folder: Path) -> bool:
    """Lustre and some NFS mounts refuse them."""
    try:
        import fcntl
    except ImportError:  # Windows has locks of its own.
        return True
    with tempfile.TemporaryFile(dir=folder) as probe:
        try:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in _NO_LOCKS
    return True
