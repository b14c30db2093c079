"""Lock a folder against other runs, whether or not its file system supports locks."""

import errno
import logging
import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

# Locked through the operating system, which releases it when the process dies.
_LOCK_FILE = ".lock"
# For file systems without locks. The file's existence is the lock, so a killed run leaves it.
_SOFT_LOCK_FILE = ".lock-soft"
_LOCKS_UNSUPPORTED = errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP
_POLL_SECONDS = 0.05


@contextmanager
def lock_folder(folder: Path) -> Iterator[None]:
    """Create a folder if necessary and lock it, first waiting for any other run that has it.

    If nothing was saved in it, the folders that were created here are removed at the end.
    """
    created: set[Path] = set()
    lock = _acquire(folder, created)
    try:
        yield
    finally:
        with suppress(OSError):
            if created and _holds_only_locks(folder):
                _delete_and_release(lock)
                for path in sorted(created, reverse=True):
                    path.rmdir()
        lock.release()


def _delete_and_release(lock: Any) -> None:
    """Delete a lock's file and release it, without deleting a lock that another run then takes.

    So the file goes first, where that is allowed. Windows refuses to delete an open file, which
    there makes the other order both necessary and safe.
    """
    lock_file = Path(lock.lock_file)
    try:
        lock_file.unlink()
    except PermissionError:
        lock.release()
        lock_file.unlink(missing_ok=True)
    else:
        lock.release()


def _holds_only_locks(folder: Path) -> bool:
    return {path.name for path in folder.iterdir()} <= {_LOCK_FILE, _SOFT_LOCK_FILE}


def _acquire(folder: Path, created: set[Path]) -> Any:
    """Wait for a folder's lock and return it, adding each folder that is created to `created`.

    Every attempt creates the folder anew, because a run that gives up may have removed it.
    """
    from filelock import FileLock, SoftFileLock, Timeout

    has_locks: bool | None = None
    has_waited = False
    while True:
        ancestors = folder, *folder.parents
        created.update(path for path in ancestors if not os.path.exists(path))  # noqa: PTH110
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if has_locks is None:
                has_locks = _supports_locks(folder)
            lock_class = FileLock if has_locks else SoftFileLock
            lock_file = folder / (_LOCK_FILE if has_locks else _SOFT_LOCK_FILE)
            # Another thread may finish saving, and release it.
            lock = lock_class(lock_file, thread_local=False)
            lock.acquire(timeout=0)
        except Timeout:
            if not has_waited:
                _announce_wait(folder, may_be_stale=not has_locks)
            has_waited = True
        except FileNotFoundError:
            if not has_waited:  # Otherwise, the other run has just removed the folder.
                raise
        else:
            if Path(lock.lock_file).exists():
                return lock
            lock.release()  # The other run removed the file that we have locked.
        time.sleep(_POLL_SECONDS)


def _announce_wait(folder: Path, may_be_stale: bool) -> None:
    """Tell the user that another run has the folder, and how to clear a lock that may be stale."""
    message = f"Waiting for another run that is using {folder}."
    if may_be_stale:
        message += f" If there is no such run, delete {folder / _SOFT_LOCK_FILE}."
    logging.getLogger("stimlab").info(message)


def _supports_locks(folder: Path) -> bool:
    """Return whether a folder's file system can lock files. Lustre and some NFS mounts cannot."""
    try:
        import fcntl
    except ImportError:  # Windows has locks of its own.
        return True
    with tempfile.TemporaryFile(dir=folder) as probe:
        try:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in _LOCKS_UNSUPPORTED
    return True
