"""Record every step of some trials, with a tally for each pulse and unstimulated twins."""

import math
from itertools import pairwise

from stimlab import stimuli
from stimlab.jobs import Output
from stimlab.lazy import np
from stimlab.protocol.sweep_point import Point
from stimlab.simulation import runs


def edges_of(point: Point) -> list[int]:
    """The run in stretches: up to the first pulse, and from each pulse to the next or the end."""
    return [0, *(stimuli.start_steps(point.stimuli, point["steps"]) or [0]), point["steps"]]


def _begin(model: str, point: Point, trials: range, watch: str | None = None) -> runs.Run:
    """Free if the experiment has a transient, else from rest."""
    begin = runs.Run.free if "transient" in point.settings else runs.Run.evoked
    return begin(model, point, trials, wary=True, watch=watch)


def record(model: str, point: Point, trials: range) -> Output:
    """`stretches` is [trial, stretch]. `twins` holds the same before and after the first pulse.

    `moments` are the first trial's at each step. `mean` is of X over these trials, and `squares` is
    the sum of their squares about it.
    """
    run = _begin(model, point, trials, "raster" if trials[0] == 0 else None)
    steps, edges = point["steps"], edges_of(point)
    moments, (mean, squares) = np.zeros((3, steps + 1)), np.zeros((2, steps + 1))
    moments[:, 0] = run.latest
    mean[0], squares[0] = run.records["x"].mean(), run.records["x"].var() * len(trials)
    stretches, clear, at = [], np.zeros(len(trials)), 1
    for first, last in pairwise(edges):
        run.forget()
        for out in run.play(last - first, runs.stimulus_of(point), None, first, runs.ALL_MOMENTS):
            means, part = out[0], slice(at, at + out.shape[2])
            moments[:, part] = out[:, 0]
            # From the first trial's, so that trials which are alike have no scatter at all.
            mean[part] = means[0] + (means - means[0]).mean(axis=0)
            squares[part] = ((means - mean[part]) ** 2).sum(axis=0)
            at = part.stop
        seen = run.tallies()
        stretches.append(seen["records"])
        clear += seen["clear_spikes"]
    seen |= {
        "stretches": np.stack(stretches, axis=1),
        "clear_spikes": clear,
        "moments": moments[None],
        "mean": mean[None],
        "squares": squares[None],
        "raster": run.watch.raster() if run.watch else np.empty((0, 2)),
    }
    run.watch = None
    if point.stimuli:
        twins, halves = _begin(model, point, trials), []
        for length in edges[1], steps - edges[1]:
            twins.forget()
            twins.advance(length)
            halves.append(twins.tallies()["records"])
        seen["twins"] = np.stack(halves, axis=1)
        seen["unfinished"] = np.array([_goes_on(point, run, twins)])
    return seen


def _goes_on(point: Point, run: runs.Run, twins: runs.Run) -> bool:
    """Whether the first of these evoked trials still has spikes to come that its twin has not."""
    if "transient" in point.settings or any(s.end == math.inf for s in point.stimuli):
        return False
    first, steps = run.originals[:1], point.longest_wait
    run.forget()
    run.advance(steps, runs.stimulus_of(point), first, point["steps"])
    twins.advance(steps, members=first)
    return run.records["spikes"][0] > 0 and not twins.records["spikes"][0]
