"""Nothing that was computed is lost, whatever happens to its folder.

These cover interrupted and rival runs, damaged journals, awkward names and figures that fail.
"""

import errno
import json
import os
import sqlite3
import threading
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

import stimlab
from stimlab.execution.resume_journal import Journal
from stimlab.experiments.excitability.displaced_runs import ExampleTrace
from stimlab.experiments.stability.linear_stability import LinearisedFixedPoint, StabilityAnalysis
from stimlab.report.plots import draw_figure
from stimlab.results.result_folder import ResultFolder

TRACE = dict(steps=20, N=1)
SWEEP = dict(steps=500, J=[0.06, 0.07], N=8)


def interrupt(monkeypatch, name, **settings):
    """Stop a run into `out` once it has progress to save, and return its journal's path."""

    def tick(self):
        if self._unwritten:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, suppress(KeyboardInterrupt):
        patch.setattr(Journal, "tick", tick)
        stimlab.run(name, out="out", **settings)
    (journal,) = Path("out").glob(".unfinished-*")
    return journal


def test_entries_whose_names_start_alike_keep_their_own_numbers():
    # Folder names are cut at 100 bytes, so these two differ only beyond the cut.
    entries = [
        {"experiment": "trace", "name": "n" * 100 + str(N), "N": N, "steps": 5} for N in (1, 2)
    ]
    stimlab.run({"protocols": entries}, out="out")
    assert [result.protocol["N"] for result in stimlab.load("out").values()] == [1, 2]


@pytest.mark.parametrize("folder", ["../x", "/x", "..", "a\\b", 3])
def test_a_stored_folder_name_cannot_lead_elsewhere(folder):
    entry = {"name": "x", "folder": folder, "experiment": "trace", "outcome": "ran"}
    Path("battery.json").write_text(json.dumps({"format": 1, "name": "b", "entries": [entry]}))
    with pytest.raises(stimlab.InputError, match="damaged"):
        stimlab.load(".")


def test_an_interrupted_run_is_replaced_only_by_force(cli, monkeypatch):
    journal = interrupt(monkeypatch, "rates", **SWEEP)
    stimlab.run("trace", **TRACE).save("other", plot_format=None)
    for line in "trace --out out", "run trace pulse --out out", "show other --out out", "show out":
        assert cli(line).code == 2 and journal.exists()
    assert "--force" in cli("trace --out out").err
    assert cli("trace --out out --force --no-plot").code == 0 and not journal.exists()


def test_showing_or_rerunning_a_result_spares_the_progress_beside_it(cli, monkeypatch):
    stimlab.run("trace", out="out", **TRACE)
    journal = interrupt(monkeypatch, "rates", force=True, **SWEEP)
    assert cli("show out").code == cli("show out --force").code == 0
    stimlab.run("trace", out="out", **TRACE).save("out")
    assert journal.exists()


def test_other_numbers_for_the_same_protocol_are_set_aside_each_time():
    result = stimlab.run("trace", **TRACE)
    for _ in range(3):
        result.save("out", plot_format=None)
        result.data["x"][0] += 1
    first_values = [
        stimlab.load(path.parent).data["x"][0] for path in Path("out").rglob("result.json")
    ]
    assert np.diff(sorted(first_values)) == pytest.approx([1, 1])


def test_the_users_own_trials_file_is_left_alone():
    Path("trials.csv").write_text("mine")
    stimlab.run("trace", out=".", **TRACE)
    assert Path("trials.csv").read_text() == "mine"


@pytest.fixture
def journal():
    """A journal that is reopened on a file with one task's output, under "key"."""
    first = Journal(Path("journal"))
    first.put("key", ExampleTrace(np.arange(3)))
    first.close()
    return Journal(Path("journal"))


def test_a_busy_journal_is_still_read(journal):
    other = sqlite3.connect("journal")
    other.execute("BEGIN EXCLUSIVE")
    assert list(journal.get("key").x) == [0, 1, 2]
    other.close()


def test_a_journal_gives_back_nested_records_with_their_types_and_gaps():
    fixed_point = LinearisedFixedPoint(np.arange(5.0), np.array([1 + 2j, 1 - 2j]))
    arrays = np.array([0.1]), np.array([True]), np.array([0]), np.empty(0)
    saved = {
        "some": StabilityAnalysis(fixed_point, *arrays),
        "none": StabilityAnalysis(None, *arrays),
    }
    journal = Journal(Path("journal"))
    for key, result in saved.items():
        journal.put(key, result)
    journal.close()
    reopened = Journal(Path("journal"))
    assert {key: repr(reopened.get(key)) for key in saved} == {
        key: repr(saved[key]) for key in saved
    }


def test_a_failed_read_costs_one_task_and_only_a_corrupt_journal_is_discarded(journal, monkeypatch):
    def fail(*arguments, **options):
        raise sqlite3.OperationalError("disk I/O error")

    with monkeypatch.context() as patch:
        patch.setattr(sqlite3, "connect", fail)
        assert journal.get("key") is None
    assert journal.get("key")
    journal.close()
    Path("journal").write_bytes(b"not a database" * 100)
    assert Journal(Path("journal")).get("key") is None and not Path("journal").exists()


def test_a_waiting_run_goes_on_when_the_holder_gives_up(caplog):
    caplog.set_level("INFO")
    waiter = threading.Thread(target=lambda: stimlab.run("trace", out="deep/out", **TRACE))
    with ResultFolder(Path("deep/out")).locked():
        waiter.start()
        while waiter.is_alive() and "Waiting" not in caplog.text:
            time.sleep(0.01)
    waiter.join()
    assert stimlab.load("deep/out").data.size


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_without_locks_runs_and_resumes(monkeypatch, code):
    def refuse(*arguments):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    interrupt(monkeypatch, "rates", **SWEEP)
    assert stimlab.run("rates", out="out", **SWEEP).provenance["resumed"]
    assert not list(Path("out").glob(".*"))


@pytest.mark.parametrize("ending", [" #3", " ```", " - x", " # a: b"])
@pytest.mark.parametrize("words", range(14, 20))
def test_any_name_replays(ending, words):
    # YAML folds a long name onto a second line, which must not be read as a comment or a list.
    # The numbers of words put the ending on either side of the fold.
    result = stimlab.run("trace", name="word " * words + "end" + ending, steps=1, N=1)
    result.save("out", plot_format=None)
    assert stimlab.run("out/protocol.yaml").name == result.name


@pytest.mark.parametrize(
    "name, folder",
    [("con", "con_"), ("con.txt", "con_.txt"), ("AUX.1", "AUX_.1"), ("conic", "conic")],
)
def test_no_folder_is_named_after_a_windows_device(cli, name, folder):
    Path("b.yaml").write_text(f"protocols: [{{experiment: trace, steps: 1, name: {name}}}]")
    assert cli("run b.yaml --out out --no-plot").code == 0 and Path("out", folder).is_dir()


@pytest.mark.parametrize("line", ["trace", "run trace pulse"])
def test_a_figure_that_fails_costs_only_itself(cli, monkeypatch, line):
    monkeypatch.setattr(draw_figure, "draw", lambda *arguments: 1 / 0)
    code, out, err = cli(f"{line} --N 1 --out out")
    assert code == 0 and "Summary" in out and "failed" not in out
    assert "warning: A figure" in err and stimlab.load("out")
