import pytest

from patchnet._support import machine

UNIFIED = {
    "proc/self/cgroup": "0::/batch/job\n",
    "sys/fs/cgroup/batch/memory.max": "2000000\n",
    "sys/fs/cgroup/batch/job/memory.max": "max\n",
    "sys/fs/cgroup/batch/cpu.max": "max 100000\n",
    "sys/fs/cgroup/batch/job/cpu.max": "250000 100000\n",
}
SEPARATE = {  # inside a container, the group that is named is mounted as the root
    "proc/self/cgroup": "5:cpu,cpuacct:/docker/abc\n4:memory:/docker/abc\n",
    "sys/fs/cgroup/memory/memory.limit_in_bytes": "2000000\n",
    "sys/fs/cgroup/cpu/cpu.cfs_quota_us": "250000\n",
    "sys/fs/cgroup/cpu/cpu.cfs_period_us": "100000\n",
    "sys/fs/cgroup/cpu/docker/cpu.cfs_quota_us": "-1\n",
    "sys/fs/cgroup/cpu/docker/cpu.cfs_period_us": "100000\n",
}


@pytest.mark.parametrize(
    ("files", "limits"), [(UNIFIED, ((2_000_000,), (3,))), (SEPARATE, ((2_000_000,), (3,))), ({}, ((), ()))]
)
def test_the_limits_of_a_container_are_found(tmp_path, files, limits):
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    assert (machine.memory_limits(tmp_path), machine.core_limits(tmp_path)) == limits


def test_a_limit_below_the_machines_own_holds(monkeypatch):
    monkeypatch.setattr(machine, "memory_limits", lambda: (5000,))
    monkeypatch.setattr(machine, "core_limits", lambda: (1,))
    assert (machine.memory.__wrapped__(), machine.cores()) == (5000, 1)
