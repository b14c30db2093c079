"""The one owner of a result folder: its lock, its journal, its files and its rules.

`result.json` is the result. Every other file is derived from it, is removed before it changes,
and is written after it; so whatever moment a run is killed at, no two files disagree. Nothing
that was computed, finished or not, is deleted without `force`.
"""

from __future__ import annotations

import hashlib
import json
import logging
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from stimlab.errors import InputError, NoResultError, StimlabError
from stimlab.execution.resume_journal import Journal
from stimlab.experiments import EXPERIMENTS
from stimlab.protocol.resolved_protocol import digest_of
from stimlab.results import derived_files, folder_lock, safe_files
from stimlab.results.battery_index import BATTERY, PAGE, RESULT, Index
from stimlab.results.json_and_csv import json_pieces
from stimlab.results.provenance import made_here
from stimlab.results.result_record import FORMAT, Record, read_json, read_record
from stimlab.version import code_version

R = TypeVar("R", bound=Record)

_UNFINISHED = ".unfinished-"
_FIGURE = rf"({'|'.join(EXPERIMENTS)})(-[a-z0-9-]+)?\.(png|svg|pdf)"
_DERIVED = re.compile(rf"data\.csv|summary\.csv|protocol\.yaml|(waveform|edges)-\d+\.csv|{_FIGURE}")
_FIRST_ENGINE = "1.0.0+c11c0e39917fd962"
"""Its journals are named by one hash of it and the protocol."""
_GAINED = {"fig01b-neuron-regimes": "stimulus"}
"""Shipped protocols that have gained a key since a release. Their old results are no clash."""


def _hashed(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _is_version_of(stored: Any, protocol: dict[str, Any]) -> bool:
    before = {key: v for key, v in protocol.items() if key != _GAINED.get(protocol["name"])}
    return digest_of(stored) in (digest_of(protocol), digest_of(before))


class Folder:
    """Checking and reading need no lock. Whatever writes must be called within `held`."""

    def __init__(self, path: Path, force: bool = False) -> None:
        """`force` allows another result, finished or not, to be replaced."""
        self.path, self._force = path, force

    def inside(self, name: str) -> Folder:
        return Folder(self.path / name, self._force)

    @contextmanager
    def held(self) -> Iterator[Folder]:
        with ExitStack() as stack:
            try:
                stack.enter_context(folder_lock.holding(self.path))
            except (OSError, ValueError) as error:
                raise self._unusable(error) from None
            yield self

    def check(self, protocol: dict[str, Any]) -> None:
        """Refuse to lose anything but this protocol's own work."""
        if self._force or _is_version_of(self._stored(RESULT, "protocol"), protocol):
            return
        names = self._names()
        self._refuse([n for n in names if n in (RESULT, BATTERY)] or self._derived(protocol))
        self._refuse(set(self._journals()) - set(self._journals(protocol)))

    def check_battery(self, name: str) -> None:
        """The same for a battery's index. Its entries may change, and are checked one by one."""
        if not self._force and self._stored(BATTERY, "name") != name:
            self._refuse(n for n in self._names() if n in (RESULT, BATTERY, PAGE))
            self._refuse(self._journals())

    def check_comparison(self, protocols: list[dict[str, Any]]) -> None:
        if not self._force and self._stored("compare.json", "protocols") != protocols:
            self._refuse(
                n for n in self._names() if re.fullmatch(r"compare\.(json|csv|png|svg|pdf)", n)
            )

    def finished(self, protocol: dict[str, Any], kind: type[R]) -> R | None:
        """The result that this engine has already given for the protocol, if it is here."""
        with suppress(InputError):
            saved = read_record(self.path / RESULT, kind)
            if digest_of(saved.protocol) == digest_of(protocol) and made_here(saved.provenance):
                return saved
        return None

    @contextmanager
    def journal(self, protocol: dict[str, Any], arithmetic: str) -> Iterator[Journal]:
        """Saved progress, which is resumed only by the same engine and kind of arithmetic."""
        name = (
            f"{_UNFINISHED}{digest_of(protocol)[:16]}-{_hashed(f'{code_version()} {arithmetic}')}"
        )
        with closing(Journal(self.path / name)) as journal:
            try:
                yield journal
            except NoResultError:
                journal.discard()
                raise
            journal.discard()

    def store(self, record: Record) -> None:
        """Make this the folder's result, once `check` has passed."""
        with self._writing():
            with safe_files.replacing(self.path / RESULT) as part:
                with part.open("w", encoding="utf-8") as file:
                    file.writelines(json_pieces(record))
                self._make_room(record)
            self._remove(self._journals(None if self._force else record.protocol))

    def complete(self, record: Record) -> None:
        """Write whichever tables and protocol files are missing, and clear away scratch files."""
        names = self._names()
        with self._writing():
            for name, write in derived_files.writers(record).items():
                if name not in names:
                    safe_files.write_text(self.path / name, write)
            self._remove(n for n in names if n.startswith(".") and n.endswith(safe_files.PART))

    def has(self, name: str) -> bool:
        return (self.path / name).exists()

    def add(self, name: str, content: bytes) -> None:
        with self._writing(), safe_files.replacing(self.path / name) as part:
            part.write_bytes(content)

    def store_index(self, index: Index, page: Iterable[str]) -> None:
        """Make this a battery's folder, once `check_battery` has passed."""
        entries = [entry._asdict() for entry in index.entries]
        document = {"format": FORMAT, "name": index.name, "entries": entries}
        with self._writing():
            if self._force:
                self._remove([*self._derived(), RESULT] if self.has(RESULT) else [])
                self._remove(self._journals())
            safe_files.write_text(
                self.path / BATTERY, lambda file: json.dump(document, file, indent=1)
            )
            safe_files.write_text(self.path / PAGE, lambda file: file.writelines(page))

    def _make_room(self, record: Record) -> None:
        """Other numbers for the same protocol, which nobody asked to lose, are set aside."""
        with suppress(InputError):
            old = read_record(self.path / RESULT, Record)
            same_numbers = old.data == record.data and old.summary == record.summary
            if old.protocol == record.protocol and same_numbers:
                return
            if _is_version_of(old.protocol, record.protocol):
                self._set_aside(str(old.provenance.get("engine")))
        self._remove([PAGE, BATTERY] if self.has(BATTERY) else [])
        self._remove(self._derived(record.protocol))

    def _set_aside(self, origin: str) -> None:
        kept = first = self.path / f"superseded-{safe_files.slug(origin)}"
        number = 1
        while (kept / RESULT).exists():
            number += 1
            kept = first.with_name(f"{first.name}-{number}")
        kept.mkdir(exist_ok=True)
        for name in *self._derived(), RESULT:
            with safe_files.replacing(kept / name) as part:
                shutil.copyfile(self.path / name, part)
        logging.getLogger("stimlab").info(f"Another version's result for this is now in {kept}.")

    def _names(self) -> list[str]:
        try:
            return sorted(path.name for path in self.path.iterdir())
        except FileNotFoundError:
            return []
        except (OSError, ValueError) as error:
            raise self._unusable(error) from None

    def _derived(self, coming: dict[str, Any] | None = None) -> list[str]:
        """A `trials.csv` may be the user's own, unless the old or the coming result has one."""
        protocols = coming, self._stored(RESULT, "protocol")
        kept = any(isinstance(p, dict) and p.get("keep_trials") for p in protocols)
        return [n for n in self._names() if _DERIVED.fullmatch(n) or (kept and n == "trials.csv")]

    def _journals(self, protocol: dict[str, Any] | None = None) -> list[str]:
        """The files of this protocol's unfinished runs, or of all."""
        marks: tuple[str, ...] = ("",)
        if protocol:
            digest = digest_of(protocol)
            marks = digest[:16], _hashed(f"{digest} {_FIRST_ENGINE}")
        return [n for n in self._names() if n.startswith(tuple(_UNFINISHED + m for m in marks))]

    def _stored(self, name: str, key: str) -> Any:
        with suppress(InputError):
            return read_json(self.path / name).get(key)
        return None

    def _remove(self, names: Iterable[str]) -> None:
        for name in names:
            (self.path / name).unlink(missing_ok=True)

    def _refuse(self, clashes: Iterable[str]) -> None:
        if not (name := max(clashes, default="")):
            return
        what = f"a different result ({name}). Give"
        if name.startswith(_UNFINISHED):
            what = "the progress of another, interrupted run. Finish that run, give"
        raise InputError(
            f"{self.path} holds {what} another folder with --out, or add --force to replace it."
        )

    def _unusable(self, error: Exception) -> InputError:
        reason = getattr(error, "strerror", None) or error
        return InputError(
            f"{self.path} cannot be the result folder: {reason}. Give another with --out."
        )

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise StimlabError(
                f"Cannot write in {self.path}: {error.strerror or error}. Make room or mend the "
                "permissions, then run the same command again: finished work is kept."
            ) from None
