"""The models' responses, over the stimulus that they share."""

from typing import Any

from stimlab.lazy import Array, np
from stimlab.models import REFERENCE
from stimlab.protocol.reading.numbers import each
from stimlab.report import listings, plane, sweeps
from stimlab.report.layout import Curve, Listing, Panel, View
from stimlab.results.record import Record
from stimlab.results.resolved import point_at, resolved
from stimlab.table import Table

_ACROSS = 3


def view(record: Record) -> View:
    slices = list(record.data.groups(record.swept))
    pages = []
    for number, first in enumerate(range(0, len(slices), _ACROSS)[: sweeps.MOST_PAGES - 1]):
        columns = [_column(record, *part) for part in slices[first : first + _ACROSS]]
        for panel in columns[0] if len(slices) == 1 else ():
            panel.width = 1.8
        pages.append(sweeps.page(number, {}, [list(row) for row in zip(*columns)]))
    charts = [panel for column in list(zip(*pages[0].rows))[:2] for panel in column[:-2]]
    axes = sweeps.ranked(record.summary, record.swept)
    if len(slices) > _ACROSS and len(axes) <= 2:
        labels = {
            "peak": f"peak {plane.names(record).x}",
            "latency": "latency (steps)",
            "spikes": "spikes",
        }
        labels["response_probability"] = "response probability"
        if sweeps.is_map(record.summary, axes):
            rows = [sweeps.maps(record.summary, axes, *pair) for pair in labels.items()]
        else:
            panels = [sweeps.curves(record.summary, axes, *pair) for pair in labels.items()]
            rows = [panels[:2], panels[2:]]
        pages.append(sweeps.page(0, {}, rows, "summary"))
    remark = "Curves show the first trial; bands, one standard deviation about the mean of all."
    tables = [samples(record)] if len(slices) == 1 else []
    return View(tables + each_pulse(record), charts, pages, [remark])


def each_pulse(record: Record) -> list[Listing]:
    if "pulses" not in record.extras:
        return []
    keys, columns = (
        ["model", *record.swept, "pulse"],
        ["time", "response_probability", "latency", "peak"],
    )
    return [listings.plain("The response to each pulse", record.extras["pulses"], keys, columns)]


def _column(record: Record, key: dict[str, Any], rows: Table) -> list[Panel]:
    names = plane.names(record, key)
    response = Panel("step", names.x, sweeps.greek(key), shared="observe" not in key)
    response.bands = "one standard deviation about the mean of all trials; curves: the first trial"
    spread = Panel("step", "spread (s.d.)", height=0.45, least=1e-7)
    for named, mine in rows.groups(["model"]):
        model, step = named["model"], mine["step"]
        x, variance, mean, sd = tamed(record, mine, "x", "var_x", "x_mean", "x_sd")
        band = mean - sd, mean + sd
        response.curves.append(Curve(step, x, model, labelled(model, mine), "trace", band))
        spread.curves.append(Curve(step, np.sqrt(variance.clip(0)), model, style="trace"))
    return [response, *raster(record, key, mine["step"]), spread, stimulus(record, mine)]


def raster(record: Record, key: dict[str, Any], steps: Array) -> list[Panel]:
    """One panel, or none if no point has watched neurons that can differ."""
    protocol, onsets = resolved(record.protocol), record.extras.get("raster")
    sizes = (each(member.settings["N"]) for member in protocol.members.values())
    alike = not (protocol.is_circuit or any(each(protocol.settings["sigma"])))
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
    swing, x = point_at(record.protocol, {}).swing, rows["x"]
    tame = (np.abs(x - x[0]) < 3 * swing) & (rows["var_x"] < swing**2)
    tame |= "diverged" not in rows["status"]
    return [np.where(tame, rows[name], np.nan) for name in columns]


def labelled(model: str, rows: Table) -> str:
    broken = rows["step"][rows["status"] == "diverged"]
    return f"{model} (diverged at step {broken[0]:.0f})" if broken.size else model


def stimulus(record: Record, rows: Table) -> Panel:
    return Panel(
        "step",
        plane.names(record).current,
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
    rows = [[str(n), *(listings.cell(float(column[n])) for column in columns)] for n in steps]
    return Listing(
        f"{plane.names(record).x} in the first trial",
        ["step", "stimulus", *record.protocol["models"]],
        rows,
    )
