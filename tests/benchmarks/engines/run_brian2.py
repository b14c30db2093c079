"""Time Brian2 in C++ standalone mode, with its default flags (-O3 -ffast-math -march=native).

The run time is Brian2's own timer around its loop, which leaves out building the synapses and
writing the results. The memory is the compiled program's, without the Python that made it.
"""

import tempfile
from pathlib import Path

import brian2 as b2
import numpy as np
from common import (
    BETA,
    EPSILON,
    REPEATS,
    SIGMA,
    A,
    C,
    D,
    J,
    initial_x,
    load_edges,
    read_size,
    save_report,
    timed,
)

N, trials, steps = read_size()
b2.set_device("cpp_standalone", build_on_run=False)
b2.prefs.devices.cpp_standalone.extra_make_args_unix = []  # There is only one core.
b2.seed(2)

edges = load_edges()
if N == 1:
    coupling = "X = x : 1"
elif edges is None:
    coupling = "X : 1 (linked)"
else:  # X is the mean of a neuron's sources, each of which has the weight `share`.
    coupling = "X : 1\nshare : 1"
neurons = b2.NeuronGroup(N * trials, f"x : 1\ny : 1\n{coupling}")
neurons.x = np.repeat(initial_x(trials), N)
update = """
    dx = x*(x - A)*(1 - x) - BETA*int(x >= D) - y + C*(X - x) + SIGMA*randn()
    y += EPSILON*(x - J)
    x += dx
"""
neurons.run_regularly(update, when="start")
network = b2.Network(neurons)
if N > 1:  # O(N) coupling: sum into one unit for each trial, and read it back through a link.
    means = b2.NeuronGroup(trials, "X : 1")
    means.X = initial_x(trials)
    if edges is None:
        neurons.X = b2.linked_var(means, "X", index=np.repeat(np.arange(trials), N))
    else:
        neurons.X = np.repeat(initial_x(trials), N)
        neurons.share = np.tile(1 / np.bincount(edges[1]), trials)
        graph = b2.Synapses(neurons, neurons, "X_post = x_pre * share_post : 1 (summed)")
        sources, targets = np.hstack([edges + N * trial for trial in range(trials)])
        graph.connect(i=sources, j=targets)
        network.add(graph)
    gather = b2.Synapses(neurons, means, f"X_post = x_pre / {N} : 1 (summed)")
    gather.connect(j=f"i // {N}")
    network.add(means, gather)
monitor = b2.StateMonitor(means if N > 1 else neurons, "X", record=True, when="end")
network.add(monitor)
constants = {"A": A, "BETA": BETA, "C": C, "D": D, "EPSILON": EPSILON, "J": J, "SIGMA": SIGMA}
# The compiled program saves its own status as it ends, for its peak memory.
b2.device.insert_code(
    "after_end", 'std::ofstream("status") << std::ifstream("/proc/self/status").rdbuf();'
)

with tempfile.TemporaryDirectory() as folder:

    def build():
        network.run(steps * b2.defaultclock.dt, namespace=constants)
        b2.device.build(directory=folder, run=False)

    def run():
        b2.device.run(with_output=False)
        return b2.device._last_run_time

    compiling, _ = timed(build)
    running = min(run() for _ in range(REPEATS))
    save_report(b2.__version__, monitor.X_[:].T, compiling, running, Path(folder, "status"))
