"""Running on other machines: other CPUs, numba versions, resource limits and output streams."""

import io
import os
import subprocess
import sys
import tomllib
import types
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from packaging.requirements import Requirement
from support import ROOT, finish, launch

import stimlab
from stimlab.execution import resource_limits, worker_pools
from stimlab.execution.resume_journal import Journal
from stimlab.report.text import progress_bar

GB = 10**9
# Compiles one tiny kernel, and prints whether its multiply-add is "fused" or "unfused".
ONE_KERNEL = (
    "from stimlab.codegen.fused_multiply_add import multiply_add_mode; print(multiply_add_mode())"
)
x86_only = pytest.mark.skipif(
    "x86_64" not in getattr(os, "uname", tuple)(), reason="needs a CPU whose baseline lacks FMA"
)


def run_python(code, **env):
    """Run code in a new interpreter, and return what it prints and what stimlab logs.

    Only the given environment variables choose the folder of the kernel cache.
    """
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA_", "XDG_"))}
    start = "import logging, sys; logging.getLogger('stimlab').setLevel('INFO')\n"
    start += "logging.basicConfig(stream=sys.stdout, format='%(message)s')\n"
    command = [sys.executable, "-c", start + code]
    done = subprocess.run(command, env=inherited | env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@x86_only
def test_each_cpu_and_each_numba_has_its_own_cache_folder(tmp_path):
    import numba

    cache = {"NUMBA_CACHE_DIR": str(tmp_path)}
    no_fma = cache | {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": ""}
    assert run_python(ONE_KERNEL, **no_fma).endswith("\nunfused\n")
    assert run_python(ONE_KERNEL, **no_fma) == "unfused\n"
    if "fused" in run_python(ONE_KERNEL, **cache).split():
        assert run_python(ONE_KERNEL, **no_fma | {"NUMBA_CPU_FEATURES": "+fma"}).endswith(
            "\nfused\n"
        )
        assert len(list(tmp_path.glob("stimlab/x86-64-*"))) == 2
    folders = list(tmp_path.glob("stimlab/*"))
    assert len(folders) == len(list(tmp_path.rglob("*.nbc"))) >= 2
    assert all(f"numba{numba.__version__}" in folder.name for folder in folders)


@pytest.mark.skipif(sys.platform != "linux", reason="the default place is Linux's")
@pytest.mark.parametrize("variable, subfolder", [("XDG_CACHE_HOME", "."), ("HOME", ".cache")])
def test_the_cache_goes_where_the_user_keeps_caches(tmp_path, variable, subfolder):
    run_python("import stimlab.codegen.fused_multiply_add", **{variable: str(tmp_path)})
    assert len(list((tmp_path / subfolder).glob("stimlab/*-numba*"))) == 1


@pytest.mark.parametrize(
    "change",
    [
        "del caching.FunctionCache",
        "del caching.CompileResultCacheImpl",
        "caching.FunctionCache.__init__ = lambda self, function, more: None",
    ],
)
def test_a_numba_whose_cache_classes_have_moved_runs_uncached(tmp_path, change):
    moved = f"import numba.core.caching as caching, numba.core.ccallback; {change}\n"
    printed = run_python(moved + ONE_KERNEL, NUMBA_CACHE_DIR=str(tmp_path))
    assert "Every run compiles" in printed and printed.endswith("fused\n")
    assert not list(tmp_path.rglob("*.nbc"))


def test_numba_without_its_compiler_is_a_plain_message():
    code, _, err = finish(launch("prc --out out", {"NUMBA_DISABLE_JIT": "1"}))
    assert code == 2 and err.startswith("error: NUMBA_DISABLE_JIT") and err.count("\n") == 1


def test_a_first_run_from_several_threads_never_touches_numbas_settings():
    code = """
import types, numba, stimlab
from concurrent.futures import ThreadPoolExecutor

class Watched(types.ModuleType):
    def __setattr__(self, name, value):
        print("changed", name)
        super().__setattr__(name, value)

numba.config.__class__ = Watched
run = lambda model: stimlab.run("trace", steps=20, models=model).data
print(len(list(ThreadPoolExecutor(4).map(run, ["meanfield", "network"] * 2))))
"""
    printed = run_python(code, **{k: v for k, v in os.environ.items() if "CACHE" in k})
    assert "changed" not in printed and printed.endswith("4\n")


@pytest.mark.parametrize(
    "system, processor, newest",
    [("darwin", "x86_64", False), ("darwin", "arm64", True), ("linux", "x86_64", True)],
)
def test_only_an_intel_mac_is_held_to_an_older_numba(system, processor, newest):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    machine = {"sys_platform": system, "platform_machine": processor}
    ranges = [
        wanted.specifier
        for wanted in map(Requirement, project["dependencies"])
        if wanted.name == "numba" and (not wanted.marker or wanted.marker.evaluate(machine))
    ]
    assert all("0.62.1" in allowed for allowed in ranges)
    assert all("0.63.0" in allowed for allowed in ranges) == newest


def test_work_is_not_resumed_with_other_arithmetic(monkeypatch):
    def interrupt(journal):
        if journal._unwritten:
            raise KeyboardInterrupt

    settings = dict(steps=500, J=[0.06, 0.07])
    for out, arithmetic in ("same", "fused"), ("other", "unfused"):
        monkeypatch.setattr(worker_pools.LocalThreadPool, "arithmetic", lambda self: "fused")
        with monkeypatch.context() as patch, suppress(KeyboardInterrupt):
            patch.setattr(Journal, "tick", interrupt)
            stimlab.run("rates", out=out, **settings)
        monkeypatch.setattr(
            worker_pools.LocalThreadPool, "arithmetic", lambda self, kind=arithmetic: kind
        )
        assert stimlab.run("rates", out=out, **settings).provenance["resumed"] == (out == "same")


@pytest.fixture
def cgroups(tmp_path, monkeypatch):
    """Fake a machine of 64 GB and 64 cores, and return a function that sets up its cgroups.

    That takes the text of /proc/self/cgroup, the mounts as (subtree, folder, file system), and the
    content of each file below those folders.
    """
    monkeypatch.setattr(resource_limits, "_PROC_SELF", tmp_path)
    monkeypatch.setattr(resource_limits, "_installed_memory", lambda: 64 * GB)
    monkeypatch.setattr(resource_limits, "_bound_cores", lambda: 64)

    def make(memberships, mounts, files):
        Path("cgroup").write_text(memberships)
        lines = [f"1 0 0:1 {root} {tmp_path / at} rw shared:1 - {how}" for root, at, how in mounts]
        Path("mountinfo").write_text("\n".join(lines))
        for name, text in files.items():
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            Path(name).write_text(f"{text}\n")

    return make


V2 = [("/", "v2", "cgroup2 cgroup2 rw")]
# Each of these limits the process to 2 GB and 3 cores.
LAYOUTS = {
    "a job's step, version 2": (
        "0::/slurm/job/step\n",
        V2,
        {
            "v2/slurm/job/step/memory.max": "max",
            "v2/slurm/job/step/cpu.max": "max 100000",
            "v2/slurm/job/memory.max": 2 * GB,
            "v2/slurm/cpu.max": "250000 100000",
            "v2/slurm/other/memory.max": GB,
        },
    ),
    "a job's step, version 1": (
        "4:memory:/job/step\n2:cpu,cpuacct:/job/step\n1:cpuset:/other\n0::/\n",
        [("/", "m", "cgroup x rw,memory"), ("/", "c", "cgroup x rw,cpu,cpuacct"), *V2],
        {
            "m/job/step/memory.limit_in_bytes": 2**63 - 4096,
            "m/job/memory.limit_in_bytes": 2 * GB,
            "c/job/step/cpu.cfs_quota_us": 150000,
            "c/job/step/cpu.cfs_period_us": 50000,
            "c/cpu.cfs_quota_us": -1,
            "c/cpu.cfs_period_us": 100000,
        },
    ),
    "a container with its own root": (
        "0::/\n",
        V2,
        {"v2/memory.max": 2 * GB, "v2/cpu.max": "300000 100000"},
    ),
    "a container that mounts its branch": (
        "0::/docker/1/inner\n",
        [("/docker/1", "v2", "cgroup2 cgroup2 rw")],
        {"v2/inner/memory.max": 2 * GB, "v2/cpu.max": "300000 100000"},
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_limits_are_those_of_the_process_and_its_parents(cgroups, cli, layout):
    assert (resource_limits.memory(), resource_limits.cores()) == (64 * GB, 64)
    cgroups(*LAYOUTS[layout])
    assert (resource_limits.memory(), resource_limits.cores()) == (2 * GB, 3)
    refused = cli("rates --N 1e8 --models network --dry-run")
    assert refused.code == 2 and "2.0 GB" in refused.err


def test_where_os_cannot_say_as_on_windows_psutil_does(monkeypatch):
    cores = resource_limits._bound_cores()
    for name in "sysconf", "sched_getaffinity":
        monkeypatch.delattr(os, name, raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: types.SimpleNamespace(total=GB // 2))
    assert (resource_limits.memory(), resource_limits._bound_cores()) == (GB // 2, cores)


@pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's limits and affinity")
@pytest.mark.parametrize("kind", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_ulimit_and_affinity_count(kind):
    code = f"""
import os, resource
from stimlab.execution import resource_limits
resource.setrlimit(resource.{kind}, ({GB}, resource.getrlimit(resource.{kind})[1]))
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
print(resource_limits.memory(), resource_limits.cores())
"""
    assert run_python(code).split() == [str(GB), "1"]


def test_with_a_scheduler_only_the_rows_must_fit_here(cgroups, cli):
    cgroups(*LAYOUTS["a container with its own root"])
    remote = "--models network --dry-run --scheduler tcp://127.0.0.1:1"
    assert cli(f"rates --N 1e8 {remote}").code == 0
    refused = cli(f"trace --steps 1e7 {remote}")
    assert refused.code == 2 and "rows" in refused.err and "running trial" not in refused.err


@pytest.fixture
def report_progress(monkeypatch):
    """Return a function that reports fractions done to a progress bar, one each fake second."""
    clock = types.SimpleNamespace(now=0.0)
    monkeypatch.setattr(progress_bar, "time", types.SimpleNamespace(monotonic=lambda: clock.now))

    def play(bar, shares):
        for share in shares:
            clock.now += 1
            bar.update("job", share)

    return play


def test_a_notebook_without_ipywidgets_gets_plain_lines(report_progress, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "ipykernel", types.ModuleType("ipykernel"))
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    shell = type("ZMQInteractiveShell", (), {})
    monkeypatch.setattr("builtins.get_ipython", shell, raising=False)
    report_progress(progress_bar.ProgressReporter(), [0.1, 0.2, 0.3])
    assert capsys.readouterr().err == "job: 30% done, about 7 s left\n"


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("stream", [io.StringIO, Terminal])
def test_a_wait_for_workers_is_said_at_once_and_left_out_of_the_estimate(
    report_progress, monkeypatch, stream
):
    monkeypatch.setenv("TERM", "xterm")
    err = stream()
    monkeypatch.setattr(sys, "stderr", err)
    workers = [1]
    bar = progress_bar.ProgressReporter(waiting=lambda: not workers)
    report_progress(bar, [0.1, 0.2, 0.3, 0.4])
    workers.clear()
    report_progress(bar, [0.5])
    assert "Waiting for a worker" in err.getvalue()
    report_progress(bar, [0.5] * 20)
    workers.append(1)
    report_progress(bar, [0.5] * 30)
    bar.close()
    seconds = err.getvalue().rpartition(" s left")[0].split()[-1]
    assert 5 <= int(seconds) <= 35  # From the 35 s of work, without the 20 s of waiting.


class HungUp(Terminal):
    def write(self, text):
        raise BrokenPipeError


@pytest.mark.parametrize("kind", ["pipe", "terminal", "closed", "none"])
def test_progress_that_nobody_can_read_stops_nothing(report_progress, monkeypatch, capsys, kind):
    monkeypatch.setenv("TERM", "xterm")
    reading, writing = os.pipe()
    os.close(reading)
    with io.TextIOWrapper(io.FileIO(writing, "w"), write_through=True) as pipe:
        if kind == "closed":
            pipe.close()
        stream = {"terminal": HungUp(), "none": None}.get(kind, pipe)
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stderr", stream)
            bar = progress_bar.ProgressReporter()
            report_progress(bar, [0.1, 0.2, 0.3, 0.4])
            bar.close()
            assert sys.stderr is stream
    assert capsys.readouterr().out == ""
