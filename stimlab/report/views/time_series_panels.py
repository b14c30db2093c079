"""The panels and tables for a time series that `pulse` and `trace` share."""

from typing import Any

from stimlab.lazy import Array, np
from stimlab.models import REFERENCE
from stimlab.protocol.settings.numbers_and_sweeps import values_of
from stimlab.report.elements import Curve, Panel, ReportTable
from stimlab.report.text import text_tables
from stimlab.report.views.labels import TIME_LABEL, variable_labels
from stimlab.results.result_record import ResultRecord
from stimlab.results.stored_protocol import resolve_stored, stored_point
from stimlab.status import Status
from stimlab.table import Table

_RUNAWAY_SPIKE_HEIGHTS = 3  # An X this many spike heights from its start is on its way to diverge.
_SAMPLES_AFTER_STIMULUS = 12  # Spaced geometrically, since most happens early.
_EVEN_SAMPLES = 11  # This makes ten equal intervals.


def pulse_response_tables(record: ResultRecord) -> list[ReportTable]:
    """Return a table of the response to each pulse, or no table if there is only one pulse."""
    if "pulses" not in record.extras:
        return []
    keys = ["model", *record.swept, "pulse"]
    columns = ["time", "response_probability", "latency", "peak"]
    return [
        text_tables.data_table("The response to each pulse", record.extras["pulses"], keys, columns)
    ]


def raster_panels(record: ResultRecord, point: dict[str, Any], steps: Array) -> list[Panel]:
    """Return a raster plot of the watched neurons' onsets at one point of the sweep.

    The list is empty if no point has watched neurons that can differ from one another.
    """
    protocol = resolve_stored(record.protocol)
    onsets = record.extras.get("raster")
    neurons_can_differ = protocol.is_circuit or any(values_of(protocol.settings["sigma"]))
    has_single_neurons = all(
        values_of(population.settings["N"]) == (1,) for population in protocol.populations.values()
    )
    if onsets is None or not neurons_can_differ or has_single_neurons:
        return []
    if onsets.size:
        onsets = onsets.where(**point)
    else:  # A table that was saved without rows has no columns either.
        onsets = Table({"time": np.empty(0), "neuron": np.empty(0)})
    ticks = Curve(
        onsets["time"], onsets["neuron"], model=REFERENCE, label="a neuron's onsets", style="raster"
    )
    neuron_count = stored_point(record.protocol, point)["N"]
    extent = (steps[0], steps[-1]), (0, neuron_count - 1)
    return [Panel(TIME_LABEL, "neuron", curves=[ticks], height=0.5, extent=extent)]


def mask_divergence(record: ResultRecord, rows: Table, *columns: str) -> list[Array]:
    """Return these columns of a time series, with NaN in the last steps before it diverges.

    The huge values there would flatten the rest of the plot. If the series does not diverge, the
    values are unchanged.
    """
    if Status.DIVERGED not in rows["status"]:
        return [rows[name] for name in columns]
    spike_height = stored_point(record.protocol, {}).spike_height
    x = rows["x"]
    mean_is_bounded = np.abs(x - x[0]) < _RUNAWAY_SPIKE_HEIGHTS * spike_height
    variance_is_bounded = rows["var_x"] < spike_height**2
    return [np.where(mean_is_bounded & variance_is_bounded, rows[name], np.nan) for name in columns]


def model_label(model: str, rows: Table) -> str:
    """Return the label for a model's time series: its name, and the step if it diverged."""
    diverged_steps = rows["step"][rows["status"] == Status.DIVERGED]
    return f"{model} (diverged at step {diverged_steps[0]:.0f})" if diverged_steps.size else model


def stimulus_panel(record: ResultRecord, rows: Table) -> Panel:
    """Return a low panel of the stimulus current against time."""
    current = Curve(rows["step"], rows["stimulus"], style="filled_steps")
    return Panel(TIME_LABEL, variable_labels(record).current_axis, curves=[current], height=0.3)


def samples_table(record: ResultRecord) -> ReportTable:
    """Return a table of each model's X at about a dozen steps, from the start of any stimulus."""
    series = [rows for _, rows in record.data.groups(["model"])]
    stimulus = series[0]["stimulus"]
    first = int(np.argmax(stimulus != 0))  # This is 0 without a stimulus.
    last = len(stimulus) - 1
    if first:
        offsets = np.geomspace(1, max(last - first, 1), _SAMPLES_AFTER_STIMULUS)
    else:
        offsets = np.linspace(0, last, _EVEN_SAMPLES)
    steps = first + np.append(0, offsets.round())
    steps = np.unique(np.minimum(steps, last)).astype(int)
    columns = [stimulus, *(rows["x"] for rows in series)]
    cells = [
        [str(n), *(text_tables.format_cell(float(column[n])) for column in columns)] for n in steps
    ]
    title = f"Population mean {variable_labels(record).x} in the first trial"
    return ReportTable(title, ["step", "stimulus", *record.protocol["models"]], cells)
