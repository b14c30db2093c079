"""Interruptions, full disks, rival runs and the cache of compiled code, in real processes."""

import errno
import os
import shutil
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest
from support import ROOT, finish, launch, wait_for

import stimlab
from stimlab.execution import worker_pools
from stimlab.execution.resume_journal import Journal

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals and limits")

SWEEP = dict(J="0.05:0.08:0.001", trials=40, models="network")
LINE = "rates --J 0.05:0.08:0.001 --trials 40 --models network --workers 1 --no-plot --out out"
QUICK = "trace --steps 20 --models meanfield --sigma 0 --format csv"


@pytest.fixture(scope="module")
def uninterrupted():
    """The data of the sweep, from a run that nothing disturbs."""
    return stimlab.run("rates", **SWEEP).data


@pytest.fixture
def performed(monkeypatch):
    """The tasks that this process has run."""
    tasks = []
    execute_task = worker_pools.execute_task

    def run_and_record(task, report):
        tasks.append(task)
        return execute_task(task, report)

    monkeypatch.setattr(worker_pools, "execute_task", run_and_record)
    return tasks


def progress_is_saved():
    """Return whether the journal in `out` holds some outputs: an empty one is under 20 kB."""
    grown = any(path.stat().st_size > 20_000 for path in Path().glob("out/.unfinished-*[0-9a-f]"))
    return grown and not list(Path().glob("out/*-journal"))  # SQLite's, until it has committed.


def interruptible():
    """Let Ctrl-C stop a child process, even if the test runner ignores that signal."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.mark.parametrize("how, code", [(signal.SIGINT, 130), (signal.SIGKILL, -signal.SIGKILL)])
def test_a_stopped_sweep_resumes_to_the_same_numbers(uninterrupted, performed, how, code):
    process = launch(LINE, preexec_fn=interruptible)
    wait_for(progress_is_saved)
    process.send_signal(how)
    assert finish(process)[0] == code and not list(Path("out").glob("[!.]*"))
    resumed = stimlab.run("rates", out="out", **SWEEP)
    assert resumed.data == uninterrupted and 0 < len(performed) < 40  # A task for each trial.
    assert not list(Path("out").glob(".unfinished*"))


def test_ctrl_c_stops_a_kernel_that_would_run_for_days():
    process = launch("rates --J 0.06 --N 1e6 --steps 1e9 --out out", preexec_fn=interruptible)
    assert any(b"done" in line for line in process.stderr)
    process.send_signal(signal.SIGINT)
    code, out, err = finish(process)
    assert (code, out) == (130, b"") and "Traceback" not in err and not Path("out").exists()


@pytest.mark.parametrize("change", ["seed", "damage"])
def test_progress_from_other_settings_or_a_damaged_file_is_not_used(monkeypatch, performed, change):
    with monkeypatch.context() as patch, suppress(KeyboardInterrupt):
        patch.setattr(Journal, "tick", interrupt_once_there_is_progress)
        stimlab.run("rates", out="out", steps=500, J=[0.06, 0.07])
    (journal,) = Path("out").glob(".unfinished-*")
    if change == "damage":
        journal.write_bytes(journal.read_bytes().replace(b"NUMPY", b"NUMPX"))
    settings = dict(steps=500, J=[0.06, 0.07], seed=1 if change == "seed" else 0)
    time.sleep(0.2)  # Lets the interrupted run's threads finish.
    performed.clear()
    data = stimlab.run("rates", out="out", force=change == "seed", **settings).data
    tasks_in_rerun = len(performed)
    assert data == stimlab.run("rates", **settings).data
    assert len(performed) == 2 * tasks_in_rerun  # The rerun did as many as a fresh run.


def interrupt_once_there_is_progress(journal):
    if journal._unwritten:
        raise KeyboardInterrupt


def test_a_full_disk_loses_nothing(cli):
    import resource

    stimlab.run("trace", steps=10, out="out")
    before = stimlab.load("out")
    line = "trace --steps 5000 --out out --force --no-plot"

    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    code, _, err = finish(launch(line, {"STIMLAB_DEBUG": ""}, preexec_fn=limit_file_size))
    assert code == 1 and "same command again" in err and stimlab.load("out") == before
    assert cli(line).code == 0
    assert stimlab.load("out").data == stimlab.run("trace", steps=5000).data


@pytest.mark.parametrize("moves", range(5))
def test_a_run_that_dies_at_any_point_of_saving_is_completed_by_a_rerun(cli, monkeypatch, moves):
    # A trace has five files, and each is moved into place. The disk fills after `moves` of them.
    real_replace = Path.replace
    moves_left = iter(range(moves))

    def replace(self, target):
        if next(moves_left, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return real_replace(self, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", replace)
        assert cli("trace --steps 30 --out out").code == 1
    assert len(list(Path("out").glob("[!.]*"))) == moves
    assert cli("trace --steps 30 --out out").code == 0 and len(list(Path("out").glob("[!.]*"))) == 5
    assert stimlab.load("out").data == stimlab.run("trace", steps=30).data


def test_two_runs_at_one_folder_take_turns(uninterrupted):
    first = launch(LINE)
    wait_for(Path("out/.lock").exists)
    same, other = launch(LINE), launch(f"{LINE} --seed 1")
    assert [finish(process)[0] for process in (first, same, other)] == [0, 0, 2]
    assert stimlab.load("out").data == uninterrupted


@pytest.fixture
def package_copy():
    """A copy of the package, which `python -m` finds first."""
    shutil.copytree(ROOT / "stimlab", "stimlab", ignore=shutil.ignore_patterns("__pycache__"))
    return Path("stimlab")


def test_the_cache_is_used_until_a_helper_in_another_file_changes(package_copy):
    env = {"NUMBA_CACHE_DIR": str(Path("cache").resolve())}
    noisy = QUICK.replace("--sigma 0", "--sigma 0.001")
    cold, warm = finish(launch(noisy, env)), finish(launch(noisy, env))
    assert "Compiling" in cold[2] and warm == (0, cold[1], "")
    # The mean field's kernel calls `fma`. Make that return a·b + 1.001c, in place of a·b + c.
    helper = package_copy / "codegen" / "simd.py"
    exact = '"fmuladd", operands)'
    skewed = '"fmuladd", [*operands[:2], builder.fmul(operands[2], operands[2].type(1.001))])'
    assert exact in helper.read_text()
    helper.write_text(helper.read_text().replace(exact, skewed))
    edited = finish(launch(noisy, env))
    assert edited[0] == 0 and edited[1] != warm[1]


def test_it_runs_with_nowhere_to_cache(package_copy):
    # A file in a folder's place stops even root, which permissions do not.
    for folder in [*package_copy.glob("**/"), Path()]:
        (folder / "__pycache__").touch()
    blocked = str(Path("__pycache__").resolve())
    env = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], blocked)
    code, out, _ = finish(launch(QUICK, env))
    assert code == 0 and out.count(b"\n") == 22  # The header, and steps 0 to 20.


def test_a_model_that_ignores_n_is_computed_once_and_keeps_its_rows(performed):
    settings = dict(J=[0.056, 0.06], steps=1000, trials=2, models=["meanfield", "mixture"])
    swept = stimlab.run("rates", N=[10, 20, 40], **settings).data
    models = [model.name for _, (model, batch, _) in performed for _ in range(batch.point_count)]
    assert (models.count("meanfield"), models.count("mixture")) == (2, 6)
    alone = stimlab.run("rates", N=20, **settings).data
    assert list(swept.where(N=20).rows()) == [row | {"N": 20} for row in alone.rows()]
