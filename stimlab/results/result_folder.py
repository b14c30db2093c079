"""A result folder: its lock, its saved progress, its files, and the rules for replacing them.

`result.json` is the result. Every other file is derived from it, is removed before it changes,
and is written after it. So at whatever moment a run is killed, no two files disagree. Nothing
that was computed, finished or not, is deleted without `force`.
"""

from __future__ import annotations

import errno
import hashlib
import json
import logging
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from stimlab.errors import InputError, NoResultError, StimlabError
from stimlab.execution.machine_info import Arithmetic
from stimlab.execution.resume_journal import Journal
from stimlab.experiments import EXPERIMENTS
from stimlab.protocol.resolved_protocol import digest_of
from stimlab.results import derived_files, folder_lock, safe_files
from stimlab.results.battery_index import BATTERY_FILE, BATTERY_PAGE, BatteryIndex
from stimlab.results.json_and_csv import result_json_chunks
from stimlab.results.provenance import is_from_current_code
from stimlab.results.result_record import (
    RESULT_FILE,
    RESULT_FORMAT,
    RecordT,
    ResultRecord,
    read_document,
    read_record,
)
from stimlab.version import code_version

_JOURNAL_PREFIX = ".unfinished-"
# How many hexadecimal digits of each hash a journal's name holds.
_HASH_DIGITS = 16
_FIGURE_FILE = rf"({'|'.join(EXPERIMENTS)})(-[a-z0-9-]+)?\.(png|svg|pdf)"
_DERIVED_FILE = re.compile(
    rf"data\.csv|summary\.csv|protocol\.yaml|(waveform|edges)-\d+\.csv|{_FIGURE_FILE}"
)
_COMPARISON_FILE = re.compile(r"compare\.(json|csv|png|svg|pdf)")

_FIRST_RELEASE_CODE_VERSION = "1.0.0+c11c0e39917fd962"
"""Release 1.0.0 named a journal by a single hash of the protocol's digest and this."""

_KEYS_ADDED_SINCE_RELEASE = {"fig01b-neuron-regimes": "stimulus"}
"""The key that a shipped protocol has gained since a release, by the protocol's name. A result
that was stored without that key still counts as a result of the same protocol."""


class ResultFolder:
    """The folder of a result, battery or comparison. All writing to one goes through this class.

    Checking and reading need no lock. Methods that write must be called within `locked`.
    """

    def __init__(self, path: Path, force: bool = False) -> None:
        """Refer to a folder, which need not exist. `force` allows other work to be replaced."""
        self.path = path
        self._force = force

    def subfolder(self, name: str) -> ResultFolder:
        """Return the folder of one of a battery's entries."""
        return ResultFolder(self.path / name, self._force)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Create the folder if necessary, and keep other runs out of it during the block."""
        with ExitStack() as stack:
            try:
                stack.enter_context(folder_lock.lock_folder(self.path))
            except (OSError, ValueError) as error:
                raise self._unusable_folder_error(error) from None
            yield

    def check_can_store_result(self, protocol: dict[str, Any]) -> None:
        """Raise InputError if saving this protocol's result would overwrite any other work."""
        if self._force or _is_same_protocol(self._stored_value(RESULT_FILE, "protocol"), protocol):
            return
        self._refuse_to_replace(self._existing(RESULT_FILE, BATTERY_FILE))
        self._refuse_to_replace(self._derived_file_names(protocol))
        self._refuse_to_replace(set(self._journal_names()) - set(self._journal_names(protocol)))

    def check_can_store_battery(self, name: str) -> None:
        """Raise InputError if saving the index of this battery would overwrite any other work.

        A battery is known by its name. Its entries may change, and are checked one by one.
        """
        if self._force or self._stored_value(BATTERY_FILE, "name") == name:
            return
        self._refuse_to_replace(self._existing(RESULT_FILE, BATTERY_FILE, BATTERY_PAGE))
        self._refuse_to_replace(self._journal_names())

    def check_can_store_comparison(self, protocols: list[dict[str, Any]]) -> None:
        """Raise InputError if the folder holds a comparison of other protocols than these."""
        if self._force or self._stored_value("compare.json", "protocols") == protocols:
            return
        self._refuse_to_replace(filter(_COMPARISON_FILE.fullmatch, self._file_names()))

    def reusable_result(
        self, protocol: dict[str, Any], record_class: type[RecordT]
    ) -> RecordT | None:
        """Return the stored result if the current code computed it for this protocol, else None."""
        with suppress(InputError):
            stored = read_record(self.path / RESULT_FILE, record_class)
            same_protocol = digest_of(stored.protocol) == digest_of(protocol)
            if same_protocol and is_from_current_code(stored.provenance):
                return stored
        return None

    @contextmanager
    def open_journal(self, protocol: dict[str, Any], arithmetic: Arithmetic) -> Iterator[Journal]:
        """Open the journal in which a run of this protocol saves its progress.

        Only the same code with the same `arithmetic` resumes from it. It is deleted if the block
        succeeds or finds that there is no result, and kept otherwise.
        """
        protocol_hash = digest_of(protocol)[:_HASH_DIGITS]
        code_hash = _short_hash(" ".join([code_version(), *arithmetic]))
        path = self.path / f"{_JOURNAL_PREFIX}{protocol_hash}-{code_hash}"
        with closing(Journal(path)) as journal:
            if not journal.resumed and self._journal_names(protocol):
                logging.getLogger("stimlab").info(
                    f"Starting afresh: the progress saved in {self.path} comes from another "
                    "version of stimlab, or from a machine that rounds differently."
                )
            try:
                yield journal
            except NoResultError:
                journal.discard()
                raise
            journal.discard()

    def store_result(self, record: ResultRecord) -> None:
        """Write `result.json`, and remove the files and saved progress that it makes obsolete.

        Call `check_can_store_result` first.
        """
        with self._explaining_write_errors():
            with safe_files.atomic_replace(self.path / RESULT_FILE) as scratch:
                with scratch.open("w", encoding="utf-8") as file:
                    file.writelines(result_json_chunks(record))
                self._clear_previous_result(record)
            self._remove(self._journal_names(None if self._force else record.protocol))

    def write_missing_text_files(self, record: ResultRecord) -> None:
        """Write whichever CSV and protocol files are missing, and delete leftover scratch files."""
        existing = self._file_names()
        with self._explaining_write_errors():
            for name, write in derived_files.file_writers(record).items():
                if name not in existing:
                    safe_files.write_text_atomically(self.path / name, write)
            self._remove(filter(safe_files.is_scratch_file, existing))

    def has_file(self, name: str) -> bool:
        return (self.path / name).exists()

    def write_file(self, name: str, content: bytes) -> None:
        """Create or replace one file, such as a figure, in a single move."""
        with (
            self._explaining_write_errors(),
            safe_files.atomic_replace(self.path / name) as scratch,
        ):
            scratch.write_bytes(content)

    def store_battery_index(self, index: BatteryIndex, html_page: Iterable[str]) -> None:
        """Write a battery's `battery.json` and its HTML page, which is given in chunks.

        Call `check_can_store_battery` first.
        """
        entries = [entry._asdict() for entry in index.entries]
        document = {"format": RESULT_FORMAT, "name": index.name, "entries": entries}
        with self._explaining_write_errors():
            if self._force:
                if self.has_file(RESULT_FILE):
                    self._remove([*self._derived_file_names(), RESULT_FILE])
                self._remove(self._journal_names())
            safe_files.write_text_atomically(
                self.path / BATTERY_FILE, lambda file: json.dump(document, file, indent=1)
            )
            safe_files.write_text_atomically(
                self.path / BATTERY_PAGE, lambda file: file.writelines(html_page)
            )

    def _clear_previous_result(self, record: ResultRecord) -> None:
        """Remove the files that would disagree with `record`, just before it is stored.

        Other numbers for the same protocol are archived first, since nobody asked to lose them.
        """
        with suppress(InputError):
            previous = read_record(self.path / RESULT_FILE, ResultRecord)
            same_numbers = previous.data == record.data and previous.summary == record.summary
            if previous.protocol == record.protocol and same_numbers:
                return
            if _is_same_protocol(previous.protocol, record.protocol):
                self._archive_result(str(previous.provenance.get("engine")))
        if self.has_file(BATTERY_FILE):
            self._remove([BATTERY_PAGE, BATTERY_FILE])
        self._remove(self._derived_file_names(record.protocol))

    def _archive_result(self, version: str) -> None:
        """Copy the stored result, made by this code version, into `superseded-VERSION`."""
        base_name = f"superseded-{safe_files.safe_name(version)}"
        archive = self.path / base_name
        number = 1
        while (archive / RESULT_FILE).exists():
            number += 1
            archive = self.path / f"{base_name}-{number}"
        archive.mkdir(exist_ok=True)
        for name in *self._derived_file_names(), RESULT_FILE:
            with safe_files.atomic_replace(archive / name) as scratch:
                shutil.copyfile(self.path / name, scratch)
        logging.getLogger("stimlab").info(
            f"The folder held a different result for the same protocol. It is now in {archive}."
        )

    def _file_names(self) -> list[str]:
        """Return the sorted names of all that is in the folder; none if it does not exist."""
        try:
            return sorted(path.name for path in self.path.iterdir())
        except FileNotFoundError:
            return []
        except (OSError, ValueError) as error:
            raise self._unusable_folder_error(error) from None

    def _existing(self, *names: str) -> list[str]:
        """Return those of the given file names that are in the folder."""
        return [name for name in self._file_names() if name in names]

    def _derived_file_names(self, new_protocol: dict[str, Any] | None = None) -> list[str]:
        """Return the names of the files in the folder that are derived from a result.

        A `trials.csv` may be the user's own. It counts only if the stored protocol, or the one
        that is about to be stored, has `keep_trials`.
        """
        protocols = new_protocol, self._stored_value(RESULT_FILE, "protocol")
        keeps_trials = any(
            isinstance(protocol, dict) and protocol.get("keep_trials") for protocol in protocols
        )
        return [
            name
            for name in self._file_names()
            if _DERIVED_FILE.fullmatch(name) or (keeps_trials and name == "trials.csv")
        ]

    def _journal_names(self, protocol: dict[str, Any] | None = None) -> list[str]:
        """Return the names of the journals of one protocol's unfinished runs, or of all runs."""
        prefixes: tuple[str, ...] = (_JOURNAL_PREFIX,)
        if protocol:
            digest = digest_of(protocol)
            first_release_hash = _short_hash(f"{digest} {_FIRST_RELEASE_CODE_VERSION}")
            prefixes = _JOURNAL_PREFIX + digest[:_HASH_DIGITS], _JOURNAL_PREFIX + first_release_hash
        return [name for name in self._file_names() if name.startswith(prefixes)]

    def _stored_value(self, file_name: str, key: str) -> Any:
        """Return one value from a JSON document in the folder, or None if it cannot be read."""
        with suppress(InputError):
            return read_document(self.path / file_name).get(key)
        return None

    def _remove(self, names: Iterable[str]) -> None:
        for name in names:
            (self.path / name).unlink(missing_ok=True)

    def _refuse_to_replace(self, file_names: Iterable[str]) -> None:
        """Raise InputError, saying that the folder holds other work, if any files are named."""
        name = max(file_names, default="")
        if name.startswith(_JOURNAL_PREFIX):
            raise InputError(
                f"{self.path} holds the progress of another, interrupted run. Finish that run, "
                "give another folder with --out, or add --force to replace it."
            )
        if name:
            raise InputError(
                f"{self.path} holds a different result ({name}). "
                "Give another folder with --out, or add --force to replace it."
            )

    def _unusable_folder_error(self, error: Exception) -> InputError:
        """Return the error to show when the folder cannot be created, listed or locked."""
        reason = getattr(error, "strerror", None) or error
        return InputError(
            f"{self.path} cannot be the result folder: {reason}. Give another with --out."
        )

    @contextmanager
    def _explaining_write_errors(self) -> Iterator[None]:
        """Turn an OSError in the block, such as a full disk, into a message for the user."""
        try:
            yield
        except OSError as error:
            raise StimlabError(
                f"Cannot write in {self.path}: {error.strerror or error}. "
                f"{_write_error_hint(error)}, then run the same command again: "
                "finished work is kept."
            ) from None


def _write_error_hint(error: OSError) -> str:
    """Return what the user should do about a failure to write, as the start of a sentence."""
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return "Free some space"
    if not isinstance(error, PermissionError):
        return "Check that the drive is connected and can be written to"
    # Windows refuses to replace or delete a file that is open. A move names its target second.
    name = Path(error.filename2 or error.filename or "").name
    if safe_files.is_scratch_file(name):  # Nobody else has that open.
        return "Fix the folder's permissions"
    return (
        f"If {name or 'a file there'} is open in another program, such as Excel, close it. "
        "Otherwise fix the permissions"
    )


def _short_hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:_HASH_DIGITS]


def _is_same_protocol(stored: Any, protocol: dict[str, Any]) -> bool:
    """Return whether a stored protocol is `protocol`, or the form in which a release shipped it."""
    added_key = _KEYS_ADDED_SINCE_RELEASE.get(protocol["name"])
    as_released = {key: value for key, value in protocol.items() if key != added_key}
    return digest_of(stored) in (digest_of(protocol), digest_of(as_released))
