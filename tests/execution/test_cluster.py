"""Runs on a real Dask scheduler and workers, which are started here on the loopback address.

Starting a process is slow, so the tests share one scheduler, and any workers that survive.
"""

import json
import os
import platform
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path

import pytest
from distributed import Client, KilledWorker
from support import ALL_MODELS, ROOT, finish, launch, wait_for

import stimlab
from stimlab.execution import worker_pools
from stimlab.execution.dask import dispatcher, worker_side
from stimlab.execution.dask.cluster_pool import DaskPool
from stimlab.jobs import Task

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals")

SWEEP = dict(J="0.05:0.08:0.001", trials=20, models="network", progress=False)
ENDLESS = "rates --J 0.06 --N 1e5 --steps 1e9 --trials 2 --models network --no-save"
TIMEOUT = 60  # Seconds: far longer than any answer takes, and far shorter than Dask's own patience.


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


class Processes:
    """A scheduler, and its workers by address."""

    def __init__(self):
        self.address = free_address()
        self.dashboard = free_address()
        self.workers = {}
        dashboard = self.dashboard.removeprefix("tcp://")
        self.scheduler = self.start("scheduler", "--host", self.address, dashboard=dashboard)
        self.client = Client(self.address, timeout=90, set_as_default=False)

    def start(self, role, *arguments, dashboard="127.0.0.1:0", **env):
        quiet = ["--no-dashboard", "--dashboard-address", dashboard]
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *arguments, *quiet]
        env["DASK_LOGGING__DISTRIBUTED"] = "critical"  # A failure to start still shows its cause.
        return subprocess.Popen(command, env=os.environ | env, cwd="/")

    def add(self, threads=2, **env):
        """Start a worker with these environment variables, and return its address."""
        address = free_address()
        options = "--listen-address", address, "--nthreads", str(threads), "--memory-limit", "2GB"
        self.workers[address] = self.start("worker", self.address, *options, "--no-nanny", **env)
        wait_for(lambda: address in self.client.nthreads())
        return address

    def kill(self, address):
        process = self.workers.pop(address)
        process.kill()
        process.wait()
        wait_for(lambda: address not in self.client.nthreads())

    def keep(self, count):
        """Have just this many workers, with nothing left over from another test."""
        while len(self.workers) > count:
            self.kill(list(self.workers)[-1])
        while len(self.workers) < count:
            self.add()
        wait_for(lambda: not self.busy())
        return list(self.workers)

    def busy(self):
        """Return the workers with a thread at work, even on a task that the scheduler forgot."""
        threads = self.client.run(lambda dask_worker: len(dask_worker.active_threads))
        return {address for address, count in threads.items() if count}

    def holds_tasks(self, address):
        return bool(self.client.processing().get(address))

    def close(self):
        self.client.close()
        for process in self.scheduler, *self.workers.values():
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def cluster():
    with closing(Processes()) as started:
        yield started


@pytest.fixture(scope="module")
def local_data():
    """The data of the sweep, from local threads."""
    return stimlab.run("rates", **SWEEP).data


@contextmanager
def frozen(*processes):
    """Suspend processes during the block."""
    for process in processes:
        process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        for process in processes:
            process.send_signal(signal.SIGCONT)


@contextmanager
def command(line):
    """Run a stimlab command, which Ctrl-C can stop, in its own process during the block."""

    def interruptible():
        signal.signal(signal.SIGINT, signal.default_int_handler)

    with launch(line, preexec_fn=interruptible) as process:
        try:
            yield process
        finally:
            process.kill()


def in_background(function, *arguments, **keywords):
    """Call a function in a new thread, and return its future."""
    threads = ThreadPoolExecutor(1)
    future = threads.submit(function, *arguments, **keywords)
    threads.shutdown(wait=False)
    return future


def submit_gated_task(pool, gate):
    """Submit a task that lasts until the file `gate` exists, and says which process ran it."""
    code = f"""
import os, time
from stimlab.jobs import report_work
while not os.path.exists({str(gate.resolve())!r}):
    report_work.get()(1)
    time.sleep(0.05)
"""
    expression = f"exec({code!r}, {{}}) or __import__('os').getpid()"
    return pool.submit(Task(eval, (expression, {})), lambda cost: None)


def test_a_neuron_reaches_the_workers_without_its_file(cluster):
    cluster.keep(2)  # They run in another folder.
    Path("mine.yaml").write_text("state: {x: 0.1}\nnext: {x: 0.987*sin(3*x) + I}")
    given = dict(neuron="mine.yaml", N=40, trials=3, steps=50)
    there = stimlab.run("trace", scheduler=cluster.address, **given)
    assert there.data == stimlab.run("trace", **given).data and there.data["x"].std() > 0


def test_dask_gives_identical_numbers_and_provenance_describes_the_workers(cluster):
    cluster.keep(2)
    small = dict(regime="bursting", N=40, trials=4, phases=5, steps=1000, models=ALL_MODELS)
    there = stimlab.run("prc", scheduler=cluster.address, **small)
    here = stimlab.run("prc", **small)
    assert there.data == here.data
    workers = json.loads(json.dumps(there.provenance["workers"]))
    assert sum(kind["count"] for kind in workers) == 2
    for kind in workers:
        assert kind["machine"] == here.provenance["workers"][0]["machine"]
        assert {"cpu", "arithmetic"} < set(kind["machine"])
        assert {"stimlab", "python", "numpy", "numba"} < set(kind["versions"])


def test_ctrl_c_stops_the_tasks_that_are_running(cluster):
    cluster.keep(2)
    with command(f"{ENDLESS} --scheduler {cluster.address}") as running:
        wait_for(cluster.busy)
        running.send_signal(signal.SIGINT)
        code, _, err = finish(running)
    assert code == 130 and "Traceback" not in err
    wait_for(lambda: not cluster.busy(), TIMEOUT)


def test_a_trial_must_fit_in_a_worker_whatever_the_clients_memory(cluster, cli):
    cluster.keep(2)
    refused = cli(f"rates --N 1e8 --models network --scheduler {cluster.address}")
    assert refused.code == 2 and "largest worker has 2.0 GB" in refused.err


def test_a_worker_runs_only_as_many_trials_as_fit_together():
    second_waits = threading.Event()

    def second():
        with worker_side._reserve_memory(6, 10, second_waits.set):
            return "ran"

    with (
        worker_side._reserve_memory(6, 10, pytest.fail),
        worker_side._reserve_memory(4, 10, pytest.fail),
    ):
        waiting = in_background(second)
        assert second_waits.wait(TIMEOUT) and not waiting.done()
    assert waiting.result(TIMEOUT) == "ran"


def test_a_task_that_fails_everywhere_is_an_error(cluster):
    cluster.keep(2)
    with closing(DaskPool(cluster.address)) as pool:
        failing = pool.submit(Task(int, ("seven",)), lambda cost: None)
        with pytest.raises(stimlab.StimlabError, match=r"ValueError.*seven"):
            failing.result(TIMEOUT)


def test_many_tasks_go_in_bundles_and_each_gets_its_own_output(cluster, monkeypatch):
    cluster.keep(2)
    sizes = []
    run_bundle = DaskPool._run_bundle

    def run_and_record(self, tasks):
        sizes.append(len(tasks))
        return run_bundle(self, tasks)

    monkeypatch.setattr(DaskPool, "_run_bundle", run_and_record)
    codes = [str(k) for k in range(300)]
    # These two outlast a bundle's second. One of them is not the last of its bundle, which
    # therefore comes back unfinished.
    for k in 100, 101:
        codes[k] = f"__import__('time').sleep(1.1) or {k}"
    with closing(DaskPool(cluster.address)) as pool:
        futures = [pool.submit(Task(eval, (code, {})), lambda cost: None) for code in codes]
        assert [future.result(TIMEOUT) for future in futures] == list(range(300))
    assert len(sizes) < 150  # Tasks travelled together.
    assert sum(sizes) > 300  # Some were sent twice.


def test_a_frozen_worker_is_skipped_and_a_slow_one_is_not(cluster, local_data, caplog):
    slow, stuck = cluster.keep(2)
    with closing(DaskPool(cluster.address)) as pool:
        tasks = [submit_gated_task(pool, Path("gate"))]
        wait_for(cluster.busy)
        if cluster.busy() == {stuck}:
            slow, stuck = stuck, slow
        tasks += [submit_gated_task(pool, Path("gate"))]
        wait_for(lambda: cluster.holds_tasks(stuck))
        with frozen(cluster.workers[stuck]):
            begun_later = in_background(stimlab.run, "rates", scheduler=cluster.address, **SWEEP)
            wait_for(lambda: not cluster.holds_tasks(stuck), TIMEOUT)
            Path("gate").touch()
            assert {task.result(TIMEOUT) for task in tasks} == {cluster.workers[slow].pid}
            assert begun_later.result(TIMEOUT).data == local_data
        assert f"{stuck}, which has stopped" in caplog.text and slow not in caplog.text
        wait_for(lambda: stuck in pool._dispatcher.workers.usable, TIMEOUT)


def test_a_result_that_is_on_a_frozen_worker_is_computed_again(cluster, monkeypatch):
    workers = cluster.keep(2)
    real_fetch = dispatcher.Dispatcher._fetch
    monkeypatch.setattr("stimlab.execution.dask.worker_registry.MAX_SILENT_SECONDS", 2)
    holders = []

    async def freeze_then_fetch(self, future):
        await future.exception()
        if not holders:
            (holder,) = (await future.client.who_has([future]))[future.key]
            holders.append(cluster.workers[holder])
            holders[0].send_signal(signal.SIGSTOP)
        return await real_fetch(self, future)

    monkeypatch.setattr(dispatcher.Dispatcher, "_fetch", freeze_then_fetch)
    try:
        with closing(DaskPool(cluster.address)) as pool:
            assert (
                pool.submit(Task(os.getpid, ()), lambda cost: None).result(TIMEOUT)
                != holders[0].pid
            )
    finally:
        for address in workers:
            cluster.workers[address].send_signal(signal.SIGCONT)


def other_stimlab():
    """Return the environment for a worker with another version, which cannot run our tasks."""
    shutil.copytree(ROOT / "stimlab", "other/stimlab")
    version = Path("other/stimlab/version.py")
    version.write_text(version.read_text().replace(stimlab.__version__, "0.0.1"))
    Path("other/stimlab/execution/dask/worker_side.py").unlink()
    return {"PYTHONPATH": str(Path("other").resolve())}


def test_another_version_is_skipped_if_it_joins_late_and_refused_at_the_start(cluster, cli, caplog):
    good, _ = cluster.keep(2)
    with closing(DaskPool(cluster.address)) as pool:
        tasks = [submit_gated_task(pool, Path("gate")) for _ in range(12)]
        late = cluster.add(**other_stimlab())
        try:
            wait_for(lambda: f"{late}, which has stimlab version 0.0.1" in caplog.text, TIMEOUT)
            cluster.kill(list(cluster.workers)[1])
            Path("gate").touch()
            assert {task.result(TIMEOUT) for task in tasks} == {cluster.workers[good].pid}
            outcome = cli(f"trace --scheduler {cluster.address}")
            assert outcome.code == 2 and "0.0.1" in outcome.err
        finally:
            cluster.kill(late)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="needs a CPU whose baseline lacks FMA")
def test_one_run_never_mixes_fused_and_unfused_arithmetic(cluster, caplog):
    if worker_pools.LocalThreadPool(1).arithmetic().multiply_add != "fused":
        pytest.skip("this CPU has no fused multiply-add")
    (fused,) = cluster.keep(1)
    with closing(DaskPool(cluster.address)) as pool:
        tasks = [submit_gated_task(pool, Path("gate")) for _ in range(8)]
        unfused = cluster.add(NUMBA_CPU_NAME="generic", NUMBA_CACHE_DIR=str(Path.cwd()))
        try:
            wait_for(lambda: f"{unfused}, which would give other numbers" in caplog.text, TIMEOUT)
            Path("gate").touch()
            assert {task.result(TIMEOUT) for task in tasks} == {cluster.workers[fused].pid}
            cluster.kill(fused)
            with closing(DaskPool(cluster.address)) as next_run:
                assert pool.arithmetic().multiply_add == "fused"
                assert next_run.arithmetic().multiply_add == "unfused"
        finally:
            cluster.kill(unfused)


def test_a_run_says_when_it_waits_for_a_worker(cluster):
    cluster.keep(0)
    with command(f"{ENDLESS} --scheduler {cluster.address}") as running:
        assert b"Waiting for a worker" in running.stderr.readline()
        only = cluster.add()
        wait_for(lambda: "stimlab-" in str(cluster.client.processing()))
        cluster.kill(only)
        assert b"0% done. Waiting for a worker" in running.stderr.readline()


def test_a_task_outlives_four_workers_but_not_a_dozen(cluster, monkeypatch):
    cluster.keep(1)
    with closing(DaskPool(cluster.address)) as pool:
        task = submit_gated_task(pool, Path("gate"))
        for _ in range(4):
            (doomed,) = cluster.workers
            wait_for(lambda doomed=doomed: cluster.holds_tasks(doomed))
            cluster.kill(doomed)
            survivor = cluster.add()
        Path("gate").touch()
        assert task.result(TIMEOUT) == cluster.workers[survivor].pid

        async def deadly(self, future):
            raise KilledWorker(future.key, None, allowed_failures=3)

        monkeypatch.setattr(dispatcher.Dispatcher, "_fetch", deadly)
        with pytest.raises(stimlab.StimlabError, match="12 Dask workers died"):
            submit_gated_task(pool, Path("gate")).result(TIMEOUT)


def test_the_numbers_are_the_same_when_a_worker_is_lost(cluster, local_data):
    _, doomed = cluster.keep(2)
    running = in_background(stimlab.run, "rates", scheduler=cluster.address, **SWEEP)
    wait_for(lambda: cluster.holds_tasks(doomed) or running.done())
    cluster.kill(doomed)
    assert running.result(TIMEOUT).data == local_data


def test_a_frozen_scheduler_or_the_dashboards_port_is_an_error(cluster):
    cluster.keep(1)

    def start(address):
        return in_background(stimlab.run, "trace", scheduler=address)

    with command(f"{ENDLESS} --scheduler {cluster.address}") as under_way:
        at_dashboard = start(cluster.dashboard)
        wait_for(cluster.busy)
        with frozen(cluster.scheduler):
            began = time.monotonic()
            for attempt in at_dashboard, start(cluster.address):
                with pytest.raises(stimlab.InputError, match=r"No Dask scheduler.*dashboard"):
                    attempt.result(TIMEOUT)
            code, _, err = finish(under_way)
    assert code == 1 and "stopped answering" in err and "Traceback" not in err
    assert time.monotonic() < began + TIMEOUT


def test_a_scheduler_that_dies_is_an_error_without_a_traceback():
    with (
        closing(Processes()) as doomed,
        command(f"{ENDLESS} --scheduler {doomed.address}") as running,
    ):
        assert b"Waiting for a worker" in running.stderr.readline()
        doomed.client.close()
        doomed.scheduler.kill()
        code, _, err = finish(running)
    assert code == 1 and "stopped answering" in err and "Traceback" not in err


def test_an_unreachable_scheduler_is_a_clear_error(cli, monkeypatch):
    monkeypatch.setattr(dispatcher, "_CONNECT_SECONDS", 0.2)
    # The port is held, so that no other program can answer on it, but nothing listens there.
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        port = silent.getsockname()[1]
        for scheme in "tcp", "http":
            outcome = cli(f"trace --scheduler {scheme}://127.0.0.1:{port}")
            assert outcome.code == 2 and "No Dask scheduler answers" in outcome.err


def test_without_the_extras_only_their_own_features_fail(cli, monkeypatch):
    for name in "dask", "distributed", "xarray":
        monkeypatch.setitem(sys.modules, name, None)
    assert "[cluster]" in cli(f"trace --scheduler {free_address()}").err
    with pytest.raises(stimlab.StimlabError, match=r"\[xarray\]"):
        stimlab.run("trace").to_xarray()
