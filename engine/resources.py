"""The memory, processors and threads that this process may use.

A container or `ulimit` may allow much less than the machine has.
"""

import math
import os
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Literal, NamedTuple

_PROCESS = Path("/proc/self")
_forked_from_openmp = False


class MemoryLimit(NamedTuple):
    """A bound on this process's memory.

    Attributes
    ----------
    size : int
        Bytes.
    origin : str
        What sets it.
    """

    size: int
    origin: Literal["machine", "container", "ulimit -v", "ulimit -d"]

    def __str__(self) -> str:
        if self.origin == "machine":
            return f"this machine has {gigabytes(self.size)}"
        setter = "the container" if self.origin == "container" else f"`{self.origin}`"
        return f"{setter} allows this process {gigabytes(self.size)}"

    def room(self) -> int:
        """The bytes that are left for arrays. Libraries and threads count against a `ulimit`."""
        if self.origin in ("machine", "container"):
            return self.size
        import psutil

        used = psutil.Process().memory_info()
        taken = used.vms if self.origin == "ulimit -v" else getattr(used, "data", used.rss)
        return max(self.size - taken, 0)


def gigabytes(size: float) -> str:
    """`size`, in bytes, as text such as "0.4 GB" or "1,200 GB"."""
    return f"{size / 1e9:,.0f} GB" if size >= 1e10 else f"{size / 1e9:.1f} GB"


def memory_limits() -> list[MemoryLimit]:
    """The machine's memory and every limit that is set below it, the lowest first."""
    import psutil

    installed = psutil.virtual_memory().total
    limits = [
        MemoryLimit(int(words[0]), "container")
        for name in ("memory.max", "memory.limit_in_bytes")
        for words in _control_group_values("memory", name)
    ]
    if sys.platform != "win32":
        import resource

        limits.append(MemoryLimit(resource.getrlimit(resource.RLIMIT_AS)[0], "ulimit -v"))
        limits.append(MemoryLimit(resource.getrlimit(resource.RLIMIT_DATA)[0], "ulimit -d"))
    lower = sorted(limit for limit in limits if 0 < limit.size < installed)
    return [*lower, MemoryLimit(installed, "machine")]


def processor_count() -> int:
    """The number of processors that this process may run on, within its container's quota."""
    counts = [os.cpu_count() or 1]
    if hasattr(os, "sched_getaffinity"):
        counts.append(len(os.sched_getaffinity(0)))
    quotas = list(_control_group_values("cpu", "cpu.max"))
    for quota, period in zip(
        _control_group_values("cpu", "cpu.cfs_quota_us"),
        _control_group_values("cpu", "cpu.cfs_period_us"),
        strict=False,
    ):
        quotas.append(quota + period)
    counts += [math.ceil(int(quota) / int(period)) for quota, period in quotas if int(quota) > 0]
    return min(counts)


def threads_are_lost() -> bool:
    """Whether this process is a fork of one in which numba had started OpenMP's threads.

    Those do not survive a fork, and numba ends the child at its first parallel loop.
    """
    return _forked_from_openmp


def _control_group_values(controller: str, name: str) -> Iterator[list[str]]:
    """The words in each file `name` that sets a limit on this process's group or one above it."""
    for folder in _control_groups(controller, _PROCESS):
        words = _text(folder / name).split()
        if words and words[0] != "max":
            yield words


@cache
def _control_groups(controller: str, process: Path) -> list[Path]:
    """The folders of this process's Linux control groups and their parents, in versions 1 and 2."""
    groups, folders = {}, []
    for line in _text(process / "cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers:
            groups["cgroup2"] = Path(group)
        elif controller in controllers.split(","):
            groups["cgroup"] = Path(group)
    for line in _text(process / "mountinfo").splitlines():
        if " - cgroup" not in line:
            continue
        words = line.split()
        root, mount_point, kind, options = words[3], words[4], words[-3], words[-1]
        if kind in groups and (kind == "cgroup2" or controller in options.split(",")):
            # A container sees only its own part of the tree.
            own = groups[kind].relative_to(root) if groups[kind].is_relative_to(root) else Path()
            folders += [Path(mount_point, each) for each in (own, *own.parents)]
    return folders


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="surrogateescape")
    except OSError:
        return ""


def _note_fork() -> None:
    global _forked_from_openmp
    if numba := sys.modules.get("numba"):
        try:
            _forked_from_openmp = numba.threading_layer() == "omp"
        except ValueError:  # No threads have started.
            _forked_from_openmp = False


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_note_fork)


def release_memory() -> None:
    """Give freed memory back to the system. glibc keeps gigabytes of it between the threads."""
    import ctypes

    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
