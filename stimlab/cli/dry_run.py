"""Print what a command would run, and how large the job is, as `--dry-run` does."""

import json
from typing import Any

from stimlab.execution import size_estimates
from stimlab.protocol.resolve.load_protocols import ResolvedRequest
from stimlab.protocol.settings.protocol_keys import PROTOCOL_FORMAT
from stimlab.recordings.infer_protocol import RECORDED_SWEEPS_KEY


def print_plan(request: ResolvedRequest, output_format: str) -> None:
    """Print the protocol with all its defaults filled in, and the size of the job.

    Unless the format is JSON, this is YAML with comments, which can be saved and run as it is.
    """
    mappings = [protocol.to_mapping() for protocol in request.protocols]
    if request.battery_name:
        document = {"format": PROTOCOL_FORMAT, "name": request.battery_name, "protocols": mappings}
    else:
        document = mappings[0]
    size = _estimate_size(request)
    recorded_sweeps = [
        sweep
        for protocol in request.protocols
        for sweep in protocol.settings.get(RECORDED_SWEEPS_KEY, ())
    ]

    if output_format == "json":
        plan = {"format": PROTOCOL_FORMAT, "protocol": document, "size": size}
        if recorded_sweeps:
            plan["sweeps"] = [
                {"name": sweep.name, "events": len(sweep.events), "found": sweep.description}
                for sweep in recorded_sweeps
            ]
        print(json.dumps(plan, indent=1))
        return

    from stimlab.parsing import yaml_files

    print(yaml_files.dump(document), end="")
    for sweep in recorded_sweeps:
        print(f"# {sweep.name}: {sweep.description}.")
    points = "1 sweep point" if size["points"] == 1 else f"{size['points']:,} sweep points"
    time = size_estimates.format_duration(size["seconds"])
    memory = size_estimates.format_bytes(size["bytes"])
    print(f"# Nothing was run. This has {points}, and would give about {size['rows']:,} rows.")
    print(f"# It would take roughly {time} on one core, and {memory} for states and results.")
    if any("precision" in protocol.settings for protocol in request.protocols):
        print("# That does not count the trials that `precision` may add.")


def _estimate_size(request: ResolvedRequest) -> dict[str, Any]:
    """Estimate the totals of points, rows and seconds, and the bytes of the largest protocol."""
    sizes = [size_estimates.estimate_protocol(protocol) for protocol in request.protocols]
    return {
        "points": sum(size.points for size in sizes),
        "rows": round(sum(size.rows for size in sizes)),
        "seconds": sum(size.seconds for size in sizes),
        "bytes": round(max(size.task_bytes + size.result_bytes for size in sizes)),
    }
