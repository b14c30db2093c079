"""The outputs of finished tasks, kept on disk so that a stopped run can go on from them."""

import io
import json
import sqlite3
import time
import zlib
from contextlib import suppress
from pathlib import Path

from stimlab.errors import StimlabError
from stimlab.jobs import Output
from stimlab.lazy import np

_SECONDS_BETWEEN_WRITES = 0.5


class Journal:
    """An SQLite file, made only once a run has lasted long enough to be worth resuming.

    Its path must identify the protocol and the engine: tasks are known only by their position.
    Its folder's lock guards it, so it takes none of SQLite's, which some file systems refuse.
    """

    def __init__(self, path: Path) -> None:
        self._path, self._written = path, time.monotonic()
        self._waiting: list[tuple[str, Output]] = []
        self._database: sqlite3.Connection | None = None
        self.resumed = path.exists()

    def get(self, key: str) -> Output | None:
        if not self.resumed:
            return None
        try:
            found = self._open().execute("SELECT output FROM tasks WHERE key = ?", [key]).fetchone()
            return _decode(found[0]) if found else None
        except (sqlite3.Error, zlib.error) as error:  # That task is done again.
            if _is_corrupt(error):
                self._start_afresh()
            return None

    def put(self, key: str, output: Output) -> None:
        self._waiting.append((key, output))

    def tick(self) -> None:
        """Write what is waiting, if it has waited long enough."""
        if time.monotonic() > self._written + _SECONDS_BETWEEN_WRITES:
            self._write()

    def close(self) -> None:
        """Keep all that can be kept."""
        with suppress(StimlabError):
            self._write()
        self._disconnect()

    def discard(self) -> None:
        self._waiting = []
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._disconnect()
        self.resumed = False
        for path in self._path, Path(f"{self._path}-journal"):
            path.unlink(missing_ok=True)

    def _disconnect(self) -> None:
        if self._database:
            self._database.close()
        self._database = None

    def _open(self) -> sqlite3.Connection:
        if not self._database:
            database = sqlite3.connect(f"{self._path.resolve().as_uri()}?nolock=1", uri=True)
            # Without waiting for the disk, a power cut can damage it; the checksums tell.
            database.execute("PRAGMA synchronous = OFF")
            database.execute("CREATE TABLE IF NOT EXISTS tasks (key PRIMARY KEY, output)")
            self._database = database
        return self._database

    def _write(self) -> None:
        if not self._waiting:
            return
        rows = ((key, _encode(output)) for key, output in self._waiting)
        try:
            with self._open() as database:
                database.executemany("INSERT OR REPLACE INTO tasks VALUES (?, ?)", rows)
        except sqlite3.Error as error:
            if _is_corrupt(error):
                self._start_afresh()
            elif "locked" not in str(error):  # A busy file is tried again at the next tick.
                raise StimlabError(
                    f"Cannot save progress in {self._path.parent}: {error}. Make room or mend the "
                    "permissions, then run the same command again: it goes on from what was saved."
                ) from None
        else:
            self._waiting = []
        self._written = time.monotonic()


def _is_corrupt(error: Exception) -> bool:
    return getattr(error, "sqlite_errorname", "").startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB"))


def _encode(output: Output) -> bytes:
    buffer = io.BytesIO()
    buffer.write(json.dumps(list(output)).encode() + b"\n")
    for array in output.values():
        np.save(buffer, array, allow_pickle=False)
    return zlib.compress(buffer.getvalue(), 0)  # Stored as it is, with a checksum.


def _decode(blob: bytes) -> Output:
    buffer = io.BytesIO(zlib.decompress(blob))
    return {name: np.load(buffer) for name in json.loads(buffer.readline())}
