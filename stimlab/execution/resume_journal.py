"""Keep the results of finished tasks on disk, so that a stopped run can go on from them."""

import io
import json
import logging
import os
import sqlite3
import time
import zlib
from contextlib import suppress
from pathlib import Path, PurePath
from typing import Any
from urllib.parse import quote

from stimlab.errors import StimlabError
from stimlab.jobs import TaskResult
from stimlab.lazy import Array, np

_SECONDS_BETWEEN_WRITES = 0.5


class Journal:
    """An SQLite file of task results. It is made only once a run has lasted long enough to save.

    A task is known only by its position in the run, so the file's path must identify both the
    protocol and the version of the code. The lock of its folder guards it, so it takes none of
    SQLite's own locks, which some file systems refuse.

    Attributes:
        resumed: Whether the file was there already, with the progress of an earlier run.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._last_write = time.monotonic()
        self._unwritten: list[tuple[str, TaskResult]] = []
        self._database: sqlite3.Connection | None = None
        self._can_open = True
        self.resumed = path.exists()

    def get(self, key: str) -> TaskResult | None:
        """Return what an earlier run saved under this key; None if it is missing or damaged."""
        if not self.resumed:
            return None
        try:
            row = self._open().execute("SELECT output FROM tasks WHERE key = ?", [key]).fetchone()
            return _decode(row[0]) if row else None
        except (sqlite3.Error, zlib.error) as error:
            if _is_corrupt(error):
                self._delete_file()
            return None

    def put(self, key: str, result: TaskResult) -> None:
        """Queue a result to be written by a later `tick`, or by `close`."""
        if self._can_open:
            self._unwritten.append((key, result))

    def tick(self) -> None:
        """Write the queued results, if the last write was long enough ago."""
        if time.monotonic() > self._last_write + _SECONDS_BETWEEN_WRITES:
            self._write()

    def close(self) -> None:
        """Write the queued results if that is possible, and close the file."""
        with suppress(StimlabError):
            self._write()
        self._disconnect()

    def discard(self) -> None:
        """Delete the file, and forget the queued results."""
        self._unwritten = []
        self._delete_file()

    def _delete_file(self) -> None:
        self._disconnect()
        self.resumed = False
        self._path.unlink(missing_ok=True)
        Path(f"{self._path}-journal").unlink(missing_ok=True)  # SQLite's own, for rolling back.

    def _disconnect(self) -> None:
        if self._database:
            self._database.close()
        self._database = None

    def _open(self) -> sqlite3.Connection:
        if not self._database:
            database = sqlite3.connect(_database_uri(self._path.resolve()), uri=True)
            try:
                # A power cut can damage a file that is not synchronised, which checksums show.
                database.execute("PRAGMA synchronous = OFF")
                database.execute("CREATE TABLE IF NOT EXISTS tasks (key PRIMARY KEY, output)")
            except sqlite3.Error:
                database.close()  # Windows could not delete a damaged file that was still open.
                raise
            self._database = database
        return self._database

    def _write(self) -> None:
        """Write the queued results. If the file is busy or damaged, they wait for the next try."""
        if not self._unwritten:
            return
        rows = ((key, _encode(result)) for key, result in self._unwritten)
        try:
            with self._open() as database:
                database.executemany("INSERT OR REPLACE INTO tasks VALUES (?, ?)", rows)
        except sqlite3.Error as error:
            if _is_corrupt(error):
                self._delete_file()
            elif _has_code(error, "SQLITE_CANTOPEN"):
                self._stop_saving(error)
            elif "locked" not in str(error):
                is_read_only = _has_code(error, "SQLITE_READONLY")
                hint = "Fix the permissions" if is_read_only else "Check the drive's free space"
                raise StimlabError(
                    f"Cannot save progress in {self._path.parent}: {error}. {hint}, then run the "
                    "same command again: it goes on from what was saved."
                ) from None
        else:
            self._unwritten = []
        self._last_write = time.monotonic()

    def _stop_saving(self, error: sqlite3.Error) -> None:
        """Warn that the file cannot be opened, and let the run go on without it.

        SQLite refuses long paths at which the result itself can still be saved.
        """
        self._can_open = False
        self._unwritten = []
        logging.getLogger("stimlab").warning(
            f"Cannot save progress in {self._path.parent}: {error}. The run goes on, but cannot "
            "be resumed if it is stopped. If that path is very long, give a shorter one with --out."
        )


def _database_uri(path: PurePath) -> str:
    """Return the URI that makes SQLite open exactly this file, and take no locks on it.

    Even the separators are escaped. `Path.as_uri` would make the server of a Windows network
    drive the URI's host, which SQLite refuses.
    """
    return f"file:{quote(os.fsencode(path), safe='')}?nolock=1"


def _has_code(error: Exception, *names: str) -> bool:
    """Return whether an error has one of these result codes of SQLite, or a refinement of one."""
    return getattr(error, "sqlite_errorname", "").startswith(names)


def _is_corrupt(error: Exception) -> bool:
    """Return whether SQLite says that the whole file is damaged, or is no database."""
    return _has_code(error, "SQLITE_CORRUPT", "SQLITE_NOTADB")


def _encode(result: TaskResult) -> bytes:
    """Return a result as a line of JSON that gives its structure, followed by its arrays.

    Pickle is avoided, so that opening somebody else's result folder can run no code.
    """
    arrays: list[Array] = []

    def describe(value: Any) -> Any:
        if isinstance(value, TaskResult):
            fields = {name: describe(field) for name, field in value.by_field().items()}
            return {"type": value.type_name(), "fields": fields}
        if value is None:
            return None
        arrays.append(value)
        return "array"

    buffer = io.BytesIO()
    buffer.write(json.dumps(describe(result)).encode() + b"\n")
    for array in arrays:
        np.save(buffer, array, allow_pickle=False)
    return zlib.compress(buffer.getvalue(), 0)  # Level 0 compresses nothing, and adds a checksum.


def _decode(encoded: bytes) -> TaskResult:
    """Return the result that `_encode` wrote."""
    buffer = io.BytesIO(zlib.decompress(encoded))

    def rebuild(description: Any) -> Any:
        if isinstance(description, dict):
            fields = {name: rebuild(field) for name, field in description["fields"].items()}
            return TaskResult.types[description["type"]](**fields)
        return None if description is None else np.load(buffer)

    return rebuild(json.loads(buffer.readline()))
