"""Panels and tables for a time series: what `pulse` and `trace` share."""

from typing import Any

from stimlab.lazy import Array, np
from stimlab.models import REFERENCE
from stimlab.protocol.settings.numbers_and_sweeps import values_of
from stimlab.report.elements import Curve, Listing, Panel
from stimlab.report.text import text_tables
from stimlab.report.views import phase_plane
from stimlab.results.result_record import Record
from stimlab.results.stored_protocol import point_at, resolved
from stimlab.status import Status
from stimlab.table import Table


def each_pulse(record: Record) -> list[Listing]:
    if "pulses" not in record.extras:
        return []
    keys = ["model", *record.swept, "pulse"]
    columns = ["time", "response_probability", "latency", "peak"]
    return [text_tables.plain("The response to each pulse", record.extras["pulses"], keys, columns)]


def raster(record: Record, key: dict[str, Any], steps: Array) -> list[Panel]:
    """One panel, or none if no point has watched neurons that can differ."""
    protocol, onsets = resolved(record.protocol), record.extras.get("raster")
    sizes = (values_of(member.settings["N"]) for member in protocol.populations.values())
    alike = not (protocol.is_circuit or any(values_of(protocol.settings["sigma"])))
    if onsets is None or alike or all(N == (1,) for N in sizes):
        return []
    onsets = (
        onsets.where(**key) if onsets.size else Table({"time": np.empty(0), "neuron": np.empty(0)})
    )
    marks = Curve(onsets["time"], onsets["neuron"], REFERENCE, "a neuron's onsets", "raster")
    N = point_at(record.protocol, key)["N"]
    extent = (steps[0], steps[-1]), (0, N - 1)
    return [Panel("step", "neuron", curves=[marks], height=0.5, extent=extent)]


def tamed(record: Record, rows: Table, *columns: str) -> list[Array]:
    """These columns without the last steps before a divergence, which would flatten the rest."""
    swing, x = point_at(record.protocol, {}).spike_height, rows["x"]
    tame = (np.abs(x - x[0]) < 3 * swing) & (rows["var_x"] < swing**2)
    tame |= Status.DIVERGED not in rows["status"]
    return [np.where(tame, rows[name], np.nan) for name in columns]


def labelled(model: str, rows: Table) -> str:
    broken = rows["step"][rows["status"] == Status.DIVERGED]
    return f"{model} (diverged at step {broken[0]:.0f})" if broken.size else model


def stimulus(record: Record, rows: Table) -> Panel:
    return Panel(
        "step",
        phase_plane.names(record).current,
        curves=[Curve(rows["step"], rows["stimulus"], style="fill")],
        height=0.3,
    )


def samples(record: Record) -> Listing:
    """x at a dozen steps, from just before any stimulus."""
    tables = [mine for _, mine in record.data.groups(["model"])]
    first, last = int(np.argmax(tables[0]["stimulus"] != 0)), tables[0].size - 1
    later = np.geomspace(1, max(last - first, 1), 12) if first else np.linspace(0, last, 11)
    steps = np.unique(np.minimum(first + np.append(0, later.round()), last)).astype(int)
    columns = [tables[0]["stimulus"], *(table["x"] for table in tables)]
    rows = [[str(n), *(text_tables.cell(float(column[n])) for column in columns)] for n in steps]
    return Listing(
        f"{phase_plane.names(record).x} in the first trial",
        ["step", "stimulus", *record.protocol["models"]],
        rows,
    )
