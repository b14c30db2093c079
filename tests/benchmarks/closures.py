"""Measure the time of the mixture's step, on one core. Needs Linux.

    python tests/benchmarks/closures.py [against_network] [sizes]

`against_network` compares it with the network's step, for several neurons. `sizes` shows that it
hardly depends on N, and what a spread of J costs. With no argument, both are run.
"""

import os
import sys
from pathlib import Path

import numpy as np
from harness import least_times, print_measures

sys.path.append(str(Path(__file__).parents[1]))
from support import members_of, point_of

NEURONS = ["courbage-nekorkin", "chialvo", "izhikevich", "rulkov", "rulkov-chaotic"]
LARGE_N = 10**5
TRANSIENT = 5000


def make_stepper(model, steps, **settings):
    """Run one trial through its transient, and return a function that advances it by `steps`."""
    ensemble = members_of(point_of("trace", **settings), [0], model=model)
    ensemble.advance(np.arange(1), np.zeros((1, TRANSIENT)))
    return lambda: ensemble.advance(np.arange(1), np.zeros((1, steps)))


def speedup(mixture_steps, repeats, **settings):
    """Return how many times faster a step of the mixture is than one of a large network."""
    network_steps = 1000
    network, mixture = least_times(
        make_stepper("network", network_steps, N=LARGE_N, **settings),
        make_stepper("mixture", mixture_steps, N=LARGE_N, **settings),
        repeats=repeats,
    )
    return (network / network_steps) / (mixture / mixture_steps)


def against_network():
    """Yield the mixture's speed-up over the network, for each neuron."""
    for neuron in NEURONS:
        label = f"times faster than the network at N = 1e5, `{neuron}`"
        yield label, speedup(mixture_steps=20_000, repeats=20, neuron=neuron)


def sizes():
    """Yield the mixture's time at extreme N, and its speed-up where J has a spread."""
    steppers = [make_stepper("mixture", 200_000, N=N) for N in (100, 10, 10**9)]
    baseline, small, huge = least_times(*steppers)
    yield "time at N = 10, against N = 100", small / baseline
    yield "time at N = 1e9, against N = 100", huge / baseline
    label = "times faster than the network at N = 1e5, with a spread of J"
    yield label, speedup(mixture_steps=5000, repeats=5, regime="bursting", spread={"J": 0.02})


if __name__ == "__main__":
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    print_measures("The mixture", [against_network, sizes])
