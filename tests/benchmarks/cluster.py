"""Measure Dask against local threads, and how busy a large cluster is kept over a slow link.

    python tests/benchmarks/cluster.py

It starts its own scheduler and workers on this machine, and needs the `cluster` extra and pytest.
"""

import asyncio
import sys
import threading
import time
from contextlib import closing
from pathlib import Path

from harness import least_times, print_table, run_stimlab
from sweeps import NETWORK_MAP

from stimlab import models
from stimlab.execution import resource_limits
from stimlab.execution.dask.cluster_pool import DaskPool
from stimlab.execution.scheduler import Scheduler
from stimlab.experiments.rates.experiment import run_free_trials
from stimlab.jobs import Task

sys.path += [str(Path(__file__).parents[1] / folder) for folder in (".", "execution")]
from support import protocol_of
from test_cluster import Processes, free_address

ROUND_TRIP_SECONDS = 0.02
TASK_SECONDS = 0.08  # As long as a real task is meant to be.
WORKERS = 4
THREADS_PER_WORKER = 25
TRIALS = 20_000  # Enough to give every thread many tasks.


def start_slow_proxy(address):
    """Return a new loopback address that forwards to `address`, with the round trip's delay."""
    proxy_address = free_address()
    loop = asyncio.new_event_loop()

    def port_of(address):
        return address.rpartition(":")[2]

    async def forward(reader, writer):
        while data := await reader.read(1 << 20):
            loop.call_later(ROUND_TRIP_SECONDS / 2, writer.write, data)
        loop.call_later(ROUND_TRIP_SECONDS, writer.close)

    async def serve(client_reader, client_writer):
        server_reader, server_writer = await asyncio.open_connection("127.0.0.1", port_of(address))
        await asyncio.gather(
            forward(client_reader, server_writer),
            forward(server_reader, client_writer),
            return_exceptions=True,
        )

    loop.run_until_complete(asyncio.start_server(serve, "127.0.0.1", port_of(proxy_address)))
    threading.Thread(target=loop.run_forever, daemon=True).start()
    return proxy_address


def time_against_local():
    """Return the time of a large sweep through Dask, relative to the same cores used locally."""
    with closing(Processes()) as cluster:
        cluster.add(threads=resource_limits.cores())
        local, through_dask = least_times(
            lambda: run_stimlab(NETWORK_MAP),
            lambda: run_stimlab(f"{NETWORK_MAP} --scheduler {cluster.address}"),
            repeats=4,
        )
    return through_dask / local


class SleepingPool(DaskPool):
    """A pool that replaces each task by one that sleeps and then returns a fixed result.

    Sleeping takes no CPU, so a small machine can stand in for a large cluster.
    """

    def __init__(self, address, result):
        super().__init__(address)
        self.result = result
        self.task_count = 0

    def submit(self, task, report):
        self.task_count += 1
        # The workers cannot import this script, so the task is an expression for a built-in.
        expression = f"__import__('time').sleep({TASK_SECONDS}) or result"
        return super().submit(Task(eval, (expression, {"result": self.result})), report)


def busy_share():
    """Return the share of the time for which the workers' threads have a task, over a slow link."""
    protocol = protocol_of("rates", J=0.06, sigma=0.001, trials=TRIALS, N=2000, models="network")
    result = run_free_trials(models.NETWORK, protocol.point([]), range(1))
    with closing(Processes()) as cluster:
        for _ in range(WORKERS):
            cluster.add(threads=THREADS_PER_WORKER)
        with closing(SleepingPool(start_slow_proxy(cluster.address), result)) as pool:
            began = time.perf_counter()
            Scheduler(protocol, pool, journal=None).run(progress=lambda share: None)
            seconds = time.perf_counter() - began
    return pool.task_count * TASK_SECONDS / (WORKERS * THREADS_PER_WORKER * seconds)


if __name__ == "__main__":
    rows = [
        ["the map through Dask, against the same cores locally", f"{time_against_local():.2f}"],
        ["share of 100 worker threads kept busy, over 20 ms", f"{busy_share():.0%}"],
    ]
    print_table("Dask", ["measure", "value"], rows)
