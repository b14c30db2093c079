"""A result's folder: who may write there, and how, so that nothing is ever half-written or lost.

`result.json` is the result. Every other file is derived from it, is removed before it changes,
and is written after it; so whatever moment a run is killed at, no two files disagree.
"""

import logging
import os
import re
import shutil
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO

from stimlab.errors import InputError, StimlabError
from stimlab.experiments import EXPERIMENTS
from stimlab.protocol import document
from stimlab.results.record import Record, json_pieces, read_json, write_csv

RESULT, BATTERY, PAGE = "result.json", "battery.json", "index.html"
_LOCK, _PART, _UNFINISHED = ".lock", ".part", ".unfinished-"
_FIGURE = re.compile(rf"({'|'.join(EXPERIMENTS)})(-[a-z0-9-]+)?\.(png|svg|pdf)")
_DERIVED = re.compile(
    rf"(data|summary|trials)\.csv|protocol\.yaml|waveform-\d+\.csv|{_FIGURE.pattern}"
)
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.I)
_LONGEST_INLINE_WAVEFORM = 1000


def slug(name: str) -> str:
    """A name as one harmless path component."""
    text = re.sub(r"[^\w.+=-]+", "-", unicodedata.normalize("NFC", name))
    text = text.encode()[:100].decode(errors="ignore").strip(".-=+") or "result"
    return f"{text}_" if _WINDOWS_DEVICE.fullmatch(text) else text


def default_folder(name: str, digest: str) -> Path:
    return Path("stimlab-results", f"{slug(name)}-{digest[:8]}")


def _names(folder: Path) -> list[str]:
    try:
        return sorted(path.name for path in folder.iterdir())
    except FileNotFoundError:
        return []
    except (OSError, ValueError) as error:
        raise _unusable(folder, error) from None


def _unusable(folder: Path, error: Exception) -> InputError:
    reason = getattr(error, "strerror", None) or error
    return InputError(f"{folder} cannot be the result folder: {reason}. Give another with --out.")


def check(folder: Path, protocol: dict[str, Any]) -> None:
    """Refuse a folder whose files this protocol's result would replace, unless they are its own."""
    if not _holds(folder / RESULT, "protocol", protocol):
        _refuse(
            folder, [n for n in _names(folder) if n in (RESULT, BATTERY) or _DERIVED.fullmatch(n)]
        )


def check_battery(folder: Path, name: str) -> None:
    """The same for a battery's index. Its entries may change, and are checked one by one."""
    if not _holds(folder / BATTERY, "name", name):
        _refuse(folder, [n for n in _names(folder) if n in (RESULT, BATTERY, PAGE)])


def _holds(path: Path, key: str, value: Any) -> bool:
    with suppress(InputError):
        return read_json(path).get(key) == value
    return False


def _refuse(folder: Path, clashes: list[str]) -> None:
    if clashes:
        raise InputError(
            f"{folder} holds a different result ({clashes[-1]}). Give another folder with --out, "
            "or add --force to replace it."
        )


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the folder and hold it, first waiting for any other run that has it."""
    from filelock import FileLock, Timeout

    lock = FileLock(folder / _LOCK)
    made = [path for path in (folder, *folder.parents) if not os.path.exists(path)]  # noqa: PTH110
    try:
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(timeout=0)
        except Timeout:
            logging.getLogger("stimlab").info(f"Waiting for another run that is using {folder}.")
            lock.acquire()
    except (OSError, ValueError) as error:
        raise _unusable(folder, error) from None
    try:
        yield
    except OSError as error:
        raise StimlabError(
            f"Cannot write in {folder}: {error.strerror or error}. Make room or mend the "
            "permissions, then run the same command again: finished work is kept."
        ) from None
    finally:
        with suppress(OSError):  # A run that saved nothing leaves nothing behind.
            if made and _names(folder) == [_LOCK]:
                (folder / _LOCK).unlink()
                for path in made:
                    path.rmdir()
        lock.release()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that becomes `path` in one move, if the block succeeds."""
    part = path.with_name(f".{path.name}{_PART}")
    try:
        yield part
        with part.open("rb+") as file:
            os.fsync(file.fileno())
        part.replace(path)
    finally:
        part.unlink(missing_ok=True)


def write_text(path: Path, write: Callable[[TextIO], Any]) -> None:
    with replacing(path) as part, part.open("w", encoding="utf-8", newline="") as file:
        write(file)


def figure_path(folder: Path, experiment: str, page: str, kind: str) -> Path:
    return folder / f"{experiment}{'-' * bool(page)}{page}.{kind}"


def journal_path(folder: Path, identity: str) -> Path:
    return folder / f"{_UNFINISHED}{identity}"


def store(folder: Path, record: Record) -> None:
    """Make this the folder's result. The caller holds the lock, and has checked the folder."""
    with replacing(folder / RESULT) as part:
        with part.open("w", encoding="utf-8") as file:
            file.writelines(json_pieces(record))
        _set_aside(folder, record)
        if (folder / BATTERY).exists():
            for name in PAGE, BATTERY:
                (folder / name).unlink(missing_ok=True)
        _remove_derived(folder)


def clear(folder: Path) -> None:
    """Remove a single result, when a battery has been forced into its place."""
    if (folder / RESULT).exists():
        _remove_derived(folder)
        (folder / RESULT).unlink()


def _remove_derived(folder: Path) -> None:
    for name in filter(_DERIVED.fullmatch, _names(folder)):
        (folder / name).unlink()


def _set_aside(folder: Path, record: Record) -> None:
    """Keep another version's result for the same protocol, which nobody asked to lose."""
    try:
        old = Record._read(folder / RESULT)
    except InputError:
        return
    origins = [(r.provenance.get("engine"), r.provenance.get("versions")) for r in (old, record)]
    if old.protocol != record.protocol or origins[0] == origins[1] or old.data == record.data:
        return
    kept = folder / f"superseded-{slug(str(origins[0][0]))}"
    kept.mkdir(exist_ok=True)
    for name in RESULT, *filter(_DERIVED.fullmatch, _names(folder)):
        with replacing(kept / name) as part:
            shutil.copyfile(folder / name, part)
    logging.getLogger("stimlab").info(f"Another version's result for this is now in {kept}.")


def complete(folder: Path, record: Record) -> None:
    """Write whichever tables and protocol files are missing, and clear away scratch files."""
    writers: dict[str, Callable[[TextIO], Any]] = {
        "data.csv": lambda file: write_csv(file, record.data, record.data.rows()),
        "summary.csv": lambda file: write_csv(file, record.summary, record.summary.rows()),
    }
    if trials := record.trials:
        writers["trials.csv"] = lambda file: write_csv(file, trials, trials.rows())
    protocol = dict(record.protocol)
    given = protocol.get("stimulus", [])
    stimuli = [dict(stimulus) for stimulus in (given if isinstance(given, list) else [given])]
    for k, stimulus in enumerate(stimuli):
        # Inline, a long waveform could take the protocol past the limit on file size.
        if len(stimulus.get("values", ())) > _LONGEST_INLINE_WAVEFORM:
            text = "".join(
                f"{value!r}".removesuffix(".0") + "\n" for value in stimulus.pop("values")
            )
            stimulus["file"], protocol["stimulus"] = f"waveform-{k}.csv", stimuli
            writers[stimulus["file"]] = lambda file, text=text: file.write(text)  # type: ignore[misc]
    writers["protocol.yaml"] = lambda file: file.write(document.dump(protocol))
    names = _names(folder)
    for name, write in writers.items():
        if name not in names:
            write_text(folder / name, write)
    for name in names:
        if name.startswith(_UNFINISHED) or (name.startswith(".") and name.endswith(_PART)):
            (folder / name).unlink(missing_ok=True)
