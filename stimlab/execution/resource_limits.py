"""The memory and the cores that this process may use, which may be far less than the machine's."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")


def memory() -> float:
    """Bytes: the least of the machine's memory, the cgroups' limits and `ulimit`."""
    limits = [_installed_memory(), *_resource_limits()]
    for group in _cgroups("memory"):
        for name in "memory.max", "memory.limit_in_bytes":  # Versions 2 and 1.
            limits += _numbers(group / name)
    return min(limits)


def cores() -> int:
    """The cores that the process is bound to, or fewer if a cgroup rations its time on them."""
    limits = [_bound_cores()]
    for group in _cgroups("cpu"):
        version_1 = _numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us")
        match _numbers(group / "cpu.max") or version_1:
            case [quota, period]:
                limits.append(math.ceil(quota / period))
    return min(limits)


def _installed_memory() -> int:
    # Here and below, psutil is imported only where `os` has no answer: it slows every start.
    with suppress(AttributeError, ValueError, OSError):
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    import psutil

    return psutil.virtual_memory().total


def _bound_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    import psutil

    if hasattr(psutil.Process, "cpu_affinity"):  # Windows has it, and macOS does not.
        return len(psutil.Process().cpu_affinity())
    return psutil.cpu_count() or 1


def _resource_limits() -> list[int]:
    if sys.platform == "win32":
        return []
    import resource

    soft = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return [limit for limit in soft if limit != resource.RLIM_INFINITY]


def _cgroups(controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup and of its parents, whose limits bind it too."""
    own: dict[str, PurePosixPath] = {}
    for line in _text(_PROCESS / "cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers:
            own["cgroup2"] = PurePosixPath(path)
        elif controller in controllers.split(","):
            own["cgroup"] = PurePosixPath(path)
    for line in _text(_PROCESS / "mountinfo").splitlines():
        mount, _, system = line.partition(" - ")
        kind, *_, options = system.split(" ")
        if kind not in own or (kind == "cgroup" and controller not in options.split(",")):
            continue
        # A container mounts only its own branch of the tree.
        branch, folder = mount.split(" ")[3:5]
        inside = PurePosixPath()
        if own[kind].is_relative_to(branch):
            inside = own[kind].relative_to(branch)
        for group in inside, *inside.parents:
            yield Path(folder, group)


def _numbers(file: Path) -> list[int]:
    """Those that are positive: "max" and -1 mean that there is no limit."""
    return [int(word) for word in _text(file).split() if word.isdecimal() and int(word)]


def _text(file: Path) -> str:
    try:
        return file.read_text("utf-8", "surrogateescape")
    except OSError:
        return ""
