"""A simulated recording, for `infer` to work on when it is given none."""

from dataclasses import dataclass

from stimlab.jobs import SubJob, TaskResult, run_task
from stimlab.lazy import Array, np
from stimlab.models import NETWORK
from stimlab.parsing.nodes import SourceLocation, from_python
from stimlab.protocol.resolve.load_protocols import resolve_request
from stimlab.protocol.sweep_point import Point
from stimlab.recordings import signal_processing, simulated_traces
from stimlab.recordings.recorded_sweeps import RecordedSweep, SampledCurrent
from stimlab.simulation.runs import Run, stimulus_current

_PROTOCOL = {
    "experiment": "trace",
    "regime": "spiking",
    "N": 100,
    "steps": 100_000,
    "stimulus": {"shape": "noise", "amplitude": 0.0002, "tau": 2},
}


@dataclass(frozen=True)
class SimulatedRecording(TaskResult):
    """The times of a population's onsets, and the current at every step."""

    events: Array
    current: Array


def simulate_sweep(seed: int) -> SubJob[RecordedSweep]:
    """Simulate a spiking population under coloured noise, and return that as a recorded sweep."""
    # A neuron's file may name any experiment, so all must be known. They exist only once the
    # package that imports this module has loaded.
    from stimlab.experiments import EXPERIMENTS

    overrides = from_python({"seed": seed}, SourceLocation(""))
    (protocol,) = resolve_request([_PROTOCOL], overrides, EXPERIMENTS).protocols
    recording = yield from run_task(_record, protocol.point([]))

    times = np.arange(len(recording.current), dtype=float)
    current = SampledCurrent.from_samples(times, recording.current, len(recording.events))
    return RecordedSweep(
        "the example", recording.events, simulated_traces.shift_to_prc_timing(current, step=1)
    )


def _record(point: Point) -> SimulatedRecording:
    steps = point["steps"]
    x = Run.after_transient(NETWORK, point, [0]).record_mean(steps, stimulus_current(point))
    events = signal_processing.detect_events(
        np.arange(steps + 1.0), x, point["theta"], point["rearm"]
    )
    return SimulatedRecording(events, point.current(point.stimuli, 0, steps + 1)[:, 0])
