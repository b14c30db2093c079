"""Machines whose C maths functions round differently are never mixed in one result."""

import asyncio
import subprocess
import sys
from contextlib import suppress

import pytest

import stimlab
from stimlab.execution import machine_info
from stimlab.execution.dask import worker_side
from stimlab.execution.dask.worker_registry import WorkerRegistry
from stimlab.execution.machine_info import Arithmetic
from stimlab.execution.resume_journal import Journal
from stimlab.version import code_version

X86 = Arithmetic("fused", "86" * 8)
ARM = Arithmetic("fused", "a4" * 8)

# Prints the fingerprint, after giving kernels a function that is one bit off at 1% of arguments.
WITH_OTHER_FUNCTION = """
import ctypes, math, sys
import llvmlite.binding
from stimlab.codegen.c_math import c_math_fingerprint

@ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)
def imitation(x):
    exact = getattr(math, sys.argv[1])(x)
    return math.nextafter(exact, 0) if hash(x) % 101 < int(sys.argv[2]) else exact

llvmlite.binding.add_symbol(sys.argv[1], ctypes.cast(imitation, ctypes.c_void_p).value)
print(c_math_fingerprint())
"""


@pytest.mark.parametrize("percent_off", [0, 1])
def test_the_fingerprint_follows_the_last_bit_of_the_erfc_that_kernels_call(percent_off):
    here = machine_info.arithmetic().c_math
    command = [sys.executable, "-c", WITH_OTHER_FUNCTION, "erfc", str(percent_off)]
    there = subprocess.check_output(command, text=True).strip()
    assert (there == here) == (percent_off == 0)


def test_provenance_has_the_multiply_add_and_the_fingerprint():
    (worker,) = stimlab.run("trace", steps=1, models="meanfield").provenance["workers"]
    assert worker["machine"]["arithmetic"] in ("fused", "unfused")
    assert worker["machine"]["c_math"] == machine_info.arithmetic().c_math


@pytest.mark.parametrize("second_machine", [X86, ARM])
def test_progress_is_resumed_only_with_the_same_c_library(monkeypatch, caplog, second_machine):
    def interrupt(journal):
        if journal._unwritten:
            raise KeyboardInterrupt

    caplog.set_level("INFO", "stimlab")
    settings = dict(steps=30, models="meanfield", out="out")
    with monkeypatch.context() as patch, suppress(KeyboardInterrupt):
        patch.setattr(machine_info, "arithmetic", lambda: X86)
        patch.setattr(Journal, "tick", interrupt)
        stimlab.run("trace", **settings)
    monkeypatch.setattr(machine_info, "arithmetic", lambda: second_machine)
    assert stimlab.run("trace", **settings).provenance["resumed"] == (second_machine == X86)
    assert ("Starting afresh" in caplog.text) == (second_machine == ARM)


def test_a_cluster_uses_only_the_c_library_that_most_threads_have(caplog):
    machines = {"x86-a": (X86, 2), "x86-b": (X86, 2), "arm": (ARM, 8)}

    class Client:
        async def run(self, function, workers):
            (address,) = workers
            capabilities = worker_side.WorkerCapabilities(machines[address][0], memory=1e10)
            return {address: code_version() if function is code_version else capabilities}

    async def examine_workers():
        registry = WorkerRegistry(Client())
        registry.update(
            {name: {"nthreads": threads, "last_seen": 0} for name, (_, threads) in machines.items()}
        )
        await asyncio.sleep(0)  # The client answers at once.
        return registry

    registry = asyncio.run(examine_workers())
    registry.warn_when_skipping = True
    assert registry.choose_arithmetic() == ARM
    assert (registry.usable, registry.skipped) == ({"arm": 8}, ["x86-a", "x86-b"])
    assert "x86-a, which would give other numbers: the maths functions" in caplog.text
