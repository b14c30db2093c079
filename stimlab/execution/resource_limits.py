"""The memory and the cores that this process may use, which may be far less than the machine's.

Containers and batch schedulers such as SLURM set their limits through Linux's control groups
(cgroups), of which there are two versions. psutil is imported only where `os` has no answer,
because importing it slows every start.
"""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_PROC_SELF = Path("/proc/self")


def memory() -> float:
    """Return the bytes that this process may use: the least of RAM, cgroup limits and `ulimit`."""
    limits = [_installed_memory(), *_ulimit_memory()]
    for cgroup in _cgroup_folders("memory"):
        limits += _read_limits(cgroup / "memory.max")  # Version 2.
        limits += _read_limits(cgroup / "memory.limit_in_bytes")  # Version 1.
    return min(limits)


def cores() -> int:
    """Return how many cores the process is bound to, or fewer if a cgroup rations its CPU time."""
    limits = [_bound_cores()]
    for cgroup in _cgroup_folders("cpu"):
        version_2 = _read_limits(cgroup / "cpu.max")
        version_1 = _read_limits(cgroup / "cpu.cfs_quota_us")
        version_1 += _read_limits(cgroup / "cpu.cfs_period_us")
        match version_2 or version_1:
            case [quota, period]:  # The cgroup gets `quota` of CPU time in every `period`.
                limits.append(math.ceil(quota / period))
    return min(limits)


def _installed_memory() -> int:
    """Return the machine's physical memory, in bytes."""
    with suppress(AttributeError, ValueError, OSError):
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    import psutil

    return psutil.virtual_memory().total


def _bound_cores() -> int:
    """Return the number of cores in the process's CPU affinity, or of all cores if it has none."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    import psutil

    if hasattr(psutil.Process, "cpu_affinity"):  # Windows has it, and macOS does not.
        return len(psutil.Process().cpu_affinity())
    return psutil.cpu_count() or 1


def _ulimit_memory() -> list[int]:
    """Return the limits that `ulimit` sets on address space and data, in bytes, if it sets any."""
    if sys.platform == "win32":
        return []
    import resource

    kinds = resource.RLIMIT_AS, resource.RLIMIT_DATA
    soft_limits = [resource.getrlimit(kind)[0] for kind in kinds]
    return [limit for limit in soft_limits if limit != resource.RLIM_INFINITY]


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's cgroup and of its parents, whose limits bind it too.

    `controller` is "memory" or "cpu". Version 1 has a separate tree for each.
    """
    memberships = _cgroup_memberships(controller)
    for line in _read_text(_PROC_SELF / "mountinfo").splitlines():
        mount_fields, _, file_system_fields = line.partition(" - ")
        file_system, *_, options = file_system_fields.split(" ")
        is_other_controller = file_system == "cgroup" and controller not in options.split(",")
        if file_system not in memberships or is_other_controller:
            continue
        # A container mounts only its own subtree.
        mounted_subtree, mount_point = mount_fields.split(" ")[3:5]
        cgroup = PurePosixPath()
        if memberships[file_system].is_relative_to(mounted_subtree):
            cgroup = memberships[file_system].relative_to(mounted_subtree)
        for level in cgroup, *cgroup.parents:
            yield Path(mount_point, level)


def _cgroup_memberships(controller: str) -> dict[str, PurePosixPath]:
    """Return this process's path in each cgroup tree, by file system: "cgroup" or "cgroup2"."""
    memberships = {}
    for line in _read_text(_PROC_SELF / "cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers:
            memberships["cgroup2"] = PurePosixPath(path)
        elif controller in controllers.split(","):
            memberships["cgroup"] = PurePosixPath(path)
    return memberships


def _read_limits(file: Path) -> list[int]:
    """Return the positive integers in a cgroup's file. It has "max" or -1 for no limit."""
    return [int(word) for word in _read_text(file).split() if word.isdecimal() and int(word) > 0]


def _read_text(file: Path) -> str:
    """Return a file's text, or "" if it cannot be read, as on a system without cgroups."""
    try:
        return file.read_text("utf-8", "surrogateescape")
    except OSError:
        return ""
