"""The limits of containers and of `ulimit` count as the machine's memory does."""

import resource

import psutil
import pytest

from engine import resources
from engine.errors import InputError
from engine.runtime import require_memory

VERSION_1 = {
    "cgroup": "4:memory:/docker/a\n2:cpu,cpuacct:/docker/a\n0::/",
    "mountinfo": "1 0 0:1 /docker/a {0}/memory rw - cgroup cgroup rw,memory\n"
    "2 0 0:2 / {0}/cpu rw shared:3 - cgroup cgroup rw,cpu,cpuacct",
    "memory/memory.limit_in_bytes": "500000000",
    "cpu/cpu.cfs_quota_us": "-1",
    "cpu/cpu.cfs_period_us": "100000",
    "cpu/docker/a/cpu.cfs_quota_us": "250000",
    "cpu/docker/a/cpu.cfs_period_us": "100000",
}
VERSION_2 = {
    "cgroup": "0::/job/step",
    "mountinfo": "1 0 0:1 / {0}/tree rw - cgroup2 cgroup2 rw",
    "tree/job/memory.max": "500000000",
    "tree/job/step/memory.max": "max",
    "tree/job/cpu.max": "max 100000",
    "tree/job/step/cpu.max": "250000 100000",
}


@pytest.mark.parametrize("files", [VERSION_1, VERSION_2])
def test_a_container_limits_memory_and_processors(files, tmp_path, monkeypatch):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text.format(tmp_path) + "\n")
    monkeypatch.setattr(resources, "_PROCESS", tmp_path)
    monkeypatch.setattr("os.cpu_count", lambda: 64)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    assert resources.processor_count() == 3
    require_memory(4e8, "This")
    with pytest.raises(InputError, match=r"0\.6 GB of memory, and the container allows .* 0\.5 GB"):
        require_memory(6e8, "This")


@pytest.mark.parametrize(
    ("kind", "used", "flag"),
    [(resource.RLIMIT_AS, "vms", "-v"), (resource.RLIMIT_DATA, "data", "-d")],
)
def test_what_the_process_holds_counts_against_a_ulimit(kind, used, flag, monkeypatch):
    size = getattr(psutil.Process().memory_info(), used) + 10**9
    monkeypatch.setattr(resource, "getrlimit", lambda asked: (size if asked == kind else -1, -1))
    monkeypatch.setattr(resources, "_control_groups", lambda *arguments: [])
    monkeypatch.setattr(psutil, "virtual_memory", lambda: type("Memory", (), {"total": 2**50}))
    require_memory(9e8, "This")
    with pytest.raises(InputError, match=f"ulimit {flag}` .* 1.0 GB are left"):
        require_memory(1.1e9, "This")
