"""A simulated recording, for `infer` to work on when it is given none."""

from collections.abc import Mapping

from stimlab.jobs import Output
from stimlab.lazy import np
from stimlab.parsing.nodes import SourceLocation, from_python
from stimlab.protocol.resolve.load_protocols import resolve_request
from stimlab.protocol.resolved_protocol import ExperimentSchema
from stimlab.protocol.sweep_point import Point
from stimlab.recordings import signals, traces
from stimlab.recordings.sweeps import Sampled, Sweep
from stimlab.simulation import runs

_PROTOCOL = {
    "experiment": "trace",
    "regime": "spiking",
    "N": 100,
    "steps": 100_000,
    "stimulus": {"shape": "noise", "amplitude": 0.0002, "tau": 2},
}


def point_of(seed: int, designs: Mapping[str, ExperimentSchema]) -> Point:
    (protocol,) = resolve_request(
        [_PROTOCOL], from_python({"seed": seed}, SourceLocation("")), designs
    ).protocols
    return protocol.point([])


def simulate(point: Point) -> Output:
    run, steps = runs.Run.free("network", point, [0]), point["steps"]
    x = run.trace(steps, runs.stimulus_of(point))
    events = signals.events(np.arange(steps + 1.0), x, point["theta"], point["rearm"])
    return {"events": events, "current": point.current(point.stimuli, 0, steps + 1)[:, 0]}


def sweep(simulated: Output) -> Sweep:
    events, current = simulated["events"], simulated["current"]
    times = np.arange(len(current), dtype=float)
    stimulus = traces.as_prc_gives(Sampled.of(times, current, len(events)), step=1)
    return Sweep("the example", events, stimulus)
