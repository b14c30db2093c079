"""Drive a free rhythm with a periodic stimulus, until it has locked or slipped."""

import math

from stimlab.experiments.entrain.locking import FreeRhythm, Verdict, judge
from stimlab.jobs import Output
from stimlab.lazy import Array, np
from stimlab.protocol.sweep_point import Point
from stimlab.simulation import runs

_LONGEST = 1_000_000
"""Steps after which a lag that neither settles nor slips is given up on."""
_CONTROL_WINDOWS, _CONTROL_PURPOSE = 10, 2


def _onsets(run: runs.Run, member: int, point: Point) -> Array:
    return run.marks["time"][member, : int(run.records["onsets"][member])] - point["transient"]


def control(model: str, point: Point) -> Output:
    """The onsets of one long run without the stimulus."""
    run = runs.Run.free(model, point, [0], _CONTROL_PURPOSE, keep=point["steps"] // 2 + 1)
    wanted = _CONTROL_WINDOWS * max(point["steps"], 25 * point.longest_wait)
    times = []
    for _ in range(math.ceil(wanted / point["steps"])):
        run.forget()
        run.advance(point["steps"])
        times.append(_onsets(run, 0, point))
    return {"times": np.concatenate(times)}


def _was_moved(model: str, point: Point, trial: int, now: int, onset: float) -> bool:
    """Whether the latest onset is half a step or more from that of an unstimulated twin."""
    twin = runs.Run.free(model, point, [trial])
    twin.advance(now)
    return abs(twin.records["last_onset"][0] - point["transient"] - onset) >= 0.5


def drive(model: str, point: Point, trials: range, free: FreeRhythm | None) -> Output:
    """A window of `steps` at a time, for as long as the stimulus lasts."""
    window, stimulus = point["steps"], point.stimuli[0]
    period = stimulus.period or 1
    run = runs.Run.free(model, point, trials, keep=window // 2 + 1, wary=True)
    times, verdicts = [np.empty(0)] * len(trials), [Verdict(False)] * len(trials)
    longest = max(_LONGEST * point.neuron.scales.time_factor, window)
    seen, live, now = run.tallies(), run.originals, 0
    unmoved: set[int] = set()
    while len(live) and now < longest and now + window <= stimulus.end + period:
        run.forget()
        run.advance(window, runs.stimulus_of(point), live, now)
        now += window
        for name, values in run.tallies(live).items():
            seen[name][live] = values
        for k in live:
            times[k] = np.concatenate([times[k], _onsets(run, int(k), point)])
            if now - window / 2 >= stimulus.start:
                driven = times[k][times[k] >= stimulus.start]
                verdicts[k] = judge(driven, period, window, now, free)
            needs_twin = verdicts[k].stimuli and free and free.is_in_time(period)
            if needs_twin and not _was_moved(model, point, trials[k], now, times[k][-1]):
                verdicts[k] = verdicts[k]._replace(decided=False, stimuli=0, onsets=0)
                unmoved.add(int(k))
        done = [verdicts[k].decided or run.records["diverged"][k] or k in unmoved for k in live]
        live = live[np.logical_not(done)]
    return seen | {"verdicts": np.array(verdicts, float)}
