"""Windows's paths, open files and 32-bit integers, imitated on whichever system runs the tests."""

import errno
import os
import sqlite3
from contextlib import closing
from pathlib import Path, PureWindowsPath
from urllib.parse import unquote, urlsplit

import filelock
import numpy as np
import pytest
from support import point_of

import stimlab
from stimlab import table
from stimlab.analysis import model_difference
from stimlab.execution import resume_journal
from stimlab.execution.resume_journal import Journal
from stimlab.results.folder_lock import lock_folder
from stimlab.simulation import spike_monitor

posix_only = pytest.mark.skipif(os.name != "posix", reason="uses POSIX's rules for file names")
TRACE = "trace --steps 30 --models meanfield --no-plot --out out"


def access_denied(*paths):
    """Return the error that Windows gives for deleting an open file, or for moving onto one."""
    source, target = (*map(str, paths), None)[:2]
    return PermissionError(errno.EACCES, "Access is denied", source, None, target)


def save_a_task(path):
    with closing(Journal(path)) as journal:
        journal.put("task", np.arange(3.0))


def saved_task(path):
    with closing(Journal(path)) as journal:
        return journal.get("task").tolist()


@pytest.mark.parametrize(
    "path",
    [r"\\server\share\out\j", r"\\?\UNC\server\share\j", r"\\?\C:\j", r"C:\50% #1\é"],
)
def test_sqlite_is_given_a_windows_path_whole_and_with_no_host(path):
    uri = urlsplit(resume_journal._database_uri(PureWindowsPath(path)))
    assert (uri.netloc, unquote(uri.path), uri.query) == ("", path, "nolock=1")


@posix_only
def test_progress_is_saved_at_a_path_that_starts_like_a_network_drives(tmp_path, monkeypatch):
    monkeypatch.setattr(Path, "resolve", lambda path: Path(f"/{path}"))
    save_a_task(tmp_path / "journal")
    assert saved_task(tmp_path / "journal") == [0, 1, 2]


@posix_only
@pytest.mark.parametrize("name", ["a?mode=ro", "run #2", "100%", "a%2Fb", "a&b=c", "é ☃", "a\\b"])
def test_progress_is_saved_in_the_very_folder_that_was_named(name):
    Path(name).mkdir()
    save_a_task(Path(name, "journal"))
    assert list(Path().rglob("*")) == [Path(name), Path(name, "journal")]
    assert saved_task(Path(name, "journal")) == [0, 1, 2]


@posix_only
def test_a_path_too_long_for_sqlite_still_gets_its_result(monkeypatch, caplog):
    monkeypatch.setattr(resume_journal, "_SECONDS_BETWEEN_WRITES", -1)
    folder = Path(*["x" * 200] * 3)  # SQLite's limit is 512 bytes.
    result = stimlab.run("trace", steps=30, models="meanfield", out=folder)
    assert stimlab.load(folder).data == result.data
    assert caplog.text.count("cannot be resumed") == 1


def test_a_damaged_journal_is_closed_before_it_is_deleted(monkeypatch):
    open_databases = []
    real_connect, real_unlink = sqlite3.connect, Path.unlink

    class Database(sqlite3.Connection):
        def close(self):
            open_databases.remove(self)
            super().close()

    def connect(*arguments, **options):
        open_databases.append(real_connect(*arguments, factory=Database, **options))
        return open_databases[-1]

    def unlink(path, **options):
        if open_databases:
            raise access_denied(path)
        real_unlink(path, **options)

    monkeypatch.setattr(sqlite3, "connect", connect)
    monkeypatch.setattr(Path, "unlink", unlink)
    Path("journal").write_text("no database " * 100)
    assert Journal(Path("journal")).get("task") is None
    assert not Path("journal").exists()


def test_an_unused_folder_is_removed_though_a_held_lock_cannot_be_deleted(monkeypatch):
    locks = []
    real_lock, real_unlink = filelock.FileLock, Path.unlink

    def make_lock(*arguments, **options):
        locks.append(real_lock(*arguments, **options))
        return locks[-1]

    def unlink(path, **options):
        if locks[-1].is_locked:
            raise access_denied(path)
        real_unlink(path, **options)

    monkeypatch.setattr(filelock, "FileLock", make_lock)
    monkeypatch.setattr(Path, "unlink", unlink)
    with lock_folder(Path("deep/out")):
        assert Path("deep/out/.lock").exists()
    assert not list(Path().iterdir())


def test_a_csv_that_is_open_elsewhere_is_named_and_no_work_is_lost(cli, monkeypatch):
    real_unlink = Path.unlink

    def unlink(path, **options):
        if path.name == "data.csv":
            raise access_denied(path)
        real_unlink(path, **options)

    assert cli(TRACE).code == 0
    with monkeypatch.context() as patch:
        patch.setattr(Path, "unlink", unlink)
        refused = cli(f"{TRACE} --seed 1 --force")
    assert refused.code == 1 and "If data.csv is open in another program" in refused.err
    assert "space" not in refused.err
    assert stimlab.load("out").protocol["seed"] == 0
    assert cli(f"{TRACE} --seed 1 --force").code == 0
    assert stimlab.load("out").provenance["resumed"]


@pytest.mark.parametrize(
    "error, hint",
    [
        (access_denied("out/.result.json.part", "out/result.json"), "If result.json is open"),
        (access_denied("out/.result.json.part"), "Fix the folder's permissions"),
        (OSError(errno.ENOSPC, "No space left on device"), "Free some space"),
        (OSError(errno.EIO, "Input/output error"), "Check that the drive is connected"),
    ],
)
def test_each_failure_to_write_gets_its_own_hint(cli, monkeypatch, error, hint):
    def replace(path, target):
        raise error

    monkeypatch.setattr(Path, "replace", replace)
    refused = cli(TRACE)
    assert refused.code == 1 and hint in refused.err
    assert ("space" in refused.err) == (error.errno == errno.ENOSPC)


class NumPyWith32BitIntegers:
    """NumPy, with the default integer that its version 1 has on Windows."""

    def __getattr__(self, name):
        return getattr(np, name)

    def arange(self, count, dtype=np.int32):
        return np.arange(count, dtype=dtype)

    def array(self, values, dtype=None):
        return np.array(values, np.int32 if dtype is int else dtype)

    def sum(self, values, **options):
        return np.sum(values, dtype=np.int32 if values.dtype == bool else None, **options)


def test_watched_neurons_are_evenly_spaced_in_a_large_network(monkeypatch):
    monkeypatch.setattr(spike_monitor, "np", NumPyWith32BitIntegers())
    neurons = spike_monitor.choose_neurons(point_of("rates", N=10**6, J=0.06), 10_000)
    assert neurons.tolist() == list(range(0, 10**6, 100))


def test_the_error_of_a_mean_is_right_for_many_trials(monkeypatch):
    monkeypatch.setattr(model_difference, "np", NumPyWith32BitIntegers())
    samples = np.random.default_rng(0).normal(size=(70_000, 1))  # 70,000² wraps to a positive int.
    gaps = model_difference.gaps_of_means(np.zeros_like(samples), samples)
    assert gaps.error == pytest.approx(samples.std(ddof=1) / np.sqrt(len(samples)))


def test_a_column_holds_a_population_size_beyond_32_bits(monkeypatch):
    monkeypatch.setattr(table, "np", NumPyWith32BitIntegers())
    result = stimlab.run("trace", steps=1, N=[10, 10**10], models="meanfield")
    assert result.summary["N"].tolist() == [10, 10**10]
