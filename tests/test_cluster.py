"""Against a real Dask scheduler and workers, started here on the loopback address."""

import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from distributed import Client
from support import ALL_MODELS, ROOT, finish, launch, wait_for

import stimlab


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


class Cluster:
    def __init__(self):
        self.address, self.processes = free_address(), []
        self.start("scheduler", "--host", self.address)
        self.client = Client(self.address, timeout=90, set_as_default=False)

    def start(self, *arguments, **env):
        quiet = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", *arguments, *quiet]
        process = subprocess.Popen(command, env=os.environ | env, stderr=subprocess.DEVNULL)
        self.processes.append(process)

    def add_workers(self, count, **env):
        for _ in range(count):
            options = "--host", "127.0.0.1", "--nthreads", "2", "--no-nanny"
            self.start("worker", self.address, *options, **env)
        self.client.wait_for_workers(len(self.processes) - 1, timeout=90)


@pytest.fixture
def cluster():
    started = Cluster()
    yield started
    started.client.close()
    for process in started.processes:
        process.kill()
        process.wait()


def test_dask_gives_identical_numbers_even_when_a_worker_is_lost(cluster):
    cluster.add_workers(2)
    small = dict(regime="bursting", N=40, trials=4, phases=5, steps=1000, models=ALL_MODELS)
    assert (
        stimlab.run("prc", scheduler=cluster.address, **small).data
        == stimlab.run("prc", **small).data
    )

    line = "rates --J 0.05:0.08:0.001 --trials 40 --models network --format csv"
    running = launch(f"{line} --scheduler {cluster.address}")
    wait_for(lambda: all(cluster.client.processing().values()))
    cluster.processes[-1].kill()
    assert finish(running)[:2] == finish(launch(line))[:2]


def test_a_worker_with_another_version_is_refused(cluster, cli):
    shutil.copytree(ROOT / "stimlab", "other/stimlab")
    version = Path("other/stimlab/version.py")
    version.write_text(version.read_text().replace(stimlab.__version__, "0.0.1"))
    cluster.add_workers(1, PYTHONPATH=str(Path("other").resolve()))
    outcome = cli(f"trace --scheduler {cluster.address}")
    assert outcome.code == 2 and "0.0.1" in outcome.err


def test_an_unreachable_scheduler_is_a_clear_error(cli):
    outcome = cli(f"trace --scheduler {free_address()}")
    assert outcome.code == 2 and "No Dask scheduler answers" in outcome.err


def test_without_the_extras_only_their_own_features_fail(cli, monkeypatch):
    for name in "dask", "distributed", "xarray":
        monkeypatch.setitem(sys.modules, name, None)
    assert "[cluster]" in cli(f"trace --scheduler {free_address()}").err
    with pytest.raises(stimlab.StimlabError, match=r"\[xarray\]"):
        stimlab.run("trace").to_xarray()
