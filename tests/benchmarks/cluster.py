"""Dask against local threads, and how busy a large cluster is kept over a slow link.

python tests/benchmarks/cluster.py
"""

import asyncio
import sys
import threading
import time
from contextlib import closing
from pathlib import Path

from peers import table
from release import ROOT, command
from scaling import best
from sweeps import MAP

from stimlab import models
from stimlab.execution import resource_limits
from stimlab.execution.dask.cluster_pool import DaskPool
from stimlab.execution.scheduler import Scheduler
from stimlab.experiments.rates import experiment
from stimlab.jobs import Task

sys.path += [str(Path(__file__).parents[1] / folder) for folder in (".", "execution")]
from support import protocol_of
from test_cluster import Processes, free_address

DELAY = 0.02  # There and back.
NAP = 0.08  # As long as a real task is meant to be.


def delayed(address):
    """An address on loopback that leads to this one, late."""
    own, loop = free_address(), asyncio.new_event_loop()

    async def pump(reader, writer):
        while data := await reader.read(1 << 20):
            loop.call_later(DELAY / 2, writer.write, data)
        loop.call_later(DELAY, writer.close)

    async def join(reader, writer):
        theirs = await asyncio.open_connection("127.0.0.1", address.rpartition(":")[2])
        await asyncio.gather(
            pump(reader, theirs[1]), pump(theirs[0], writer), return_exceptions=True
        )

    loop.run_until_complete(asyncio.start_server(join, "127.0.0.1", own.rpartition(":")[2]))
    threading.Thread(target=loop.run_forever, daemon=True).start()
    return own


def against_local():
    with closing(Processes()) as cluster:
        cluster.add(threads=resource_limits.cores())
        lines = MAP, f"{MAP} --scheduler {cluster.address}"
        here, there = best(*(command(ROOT, line) for line in lines), repeats=4)
    return there / here


class Napping(DaskPool):
    """Each task sleeps, and gives what the first one really did."""

    def submit(self, task, report):
        self.count += 1
        return super().submit(
            Task(eval, (f"__import__('time').sleep({NAP}) or o", self.same)), report
        )


def busy_share():
    protocol = protocol_of("rates", J=0.06, sigma=0.001, trials=20_000, N=2000, models="network")
    sample = experiment.run_free_trials(models.NETWORK, protocol.point([]), range(1))
    with closing(Processes()) as cluster:
        for _ in range(4):
            cluster.add(threads=25)
        with closing(Napping(delayed(cluster.address))) as pool:
            pool.count, pool.same = 0, {"o": sample}
            began = time.perf_counter()
            Scheduler(protocol, pool, None).run(lambda share: None)
            return pool.count * NAP / (100 * (time.perf_counter() - began))


if __name__ == "__main__":
    rows = [
        ["the map through Dask, against the same cores locally", f"{against_local():.2f}"],
        ["share of 100 worker threads kept busy, over 20 ms", f"{busy_share():.0%}"],
    ]
    table("Dask", ["measure", "value"], rows)
