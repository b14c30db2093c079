"""Record where a result came from: its seed, software, machines and time."""

from datetime import UTC, datetime
from typing import Any

from stimlab.execution import machine_info
from stimlab.execution.worker_pools import WorkerPool
from stimlab.protocol.resolved_protocol import Protocol
from stimlab.version import __version__, code_version


def build_provenance(
    protocol: Protocol, pool: WorkerPool, seconds: float, resumed: bool
) -> dict[str, Any]:
    """Return the provenance of a run that has just finished, after `seconds` on `pool`.

    `versions` and `machine` describe this process, and `workers` the processes that ran the tasks.
    `engine` is the version of the code that computes.
    """
    return {
        "seed": protocol.settings["seed"],
        "protocol_digest": protocol.digest,
        "engine": code_version(),
        "versions": machine_info.software_versions(),
        "machine": machine_info.hardware(),
        "ran_on": pool.name,
        "workers": pool.describe_workers(),
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "seconds": round(seconds, 3),
        "resumed": resumed,
    }


def is_from_current_code(provenance: dict[str, Any]) -> bool:
    """Return whether a result with this provenance came from the code that is running now."""
    versions = provenance.get("versions")
    same_release = isinstance(versions, dict) and versions.get("stimlab") == __version__
    return same_release and provenance.get("engine") == code_version()
