"""The limits of cgroups and ulimit, from made-up files."""

import resource

import pytest
from mpi4py import MPI

from kakz_petsc.support import memory

pytestmark = pytest.mark.serial

MB = 2**20
JOB, OLD_JOB = "/sys/fs/cgroup/slurm/job_7", "/sys/fs/cgroup/memory/slurm/job_7"
MACHINES = {
    "version 2": {
        "/proc/self/cgroup": "0::/slurm/job_7/step_0\n",
        f"{JOB}/step_0/memory.max": "max\n",
        f"{JOB}/memory.max": f"{400 * MB}\n",
        f"{JOB}/memory.stat": f"anon_thp 5\nanon {300 * MB}\nfile {90 * MB}\n",
        "/sys/fs/cgroup/slurm/memory.max": f"{900 * MB}\n",
    },
    "version 1": {
        "/proc/self/cgroup": "5:cpu,cpuacct:/other\n4:blkio,memory:/slurm/job_7/step_0\n0::/\n",
        f"{OLD_JOB}/step_0/memory.limit_in_bytes": "9223372036854771712\n",
        f"{OLD_JOB}/memory.limit_in_bytes": f"{400 * MB}\n",
        f"{OLD_JOB}/memory.stat": f"rss 0\ntotal_rss {300 * MB}\n",
    },
    "a container, which sees its group as the root": {
        "/proc/self/cgroup": "0::/docker/abc\n",
        "/sys/fs/cgroup/memory.high": f"{400 * MB}\n",
        "/sys/fs/cgroup/memory.stat": f"anon {300 * MB}\n",
    },
}


@pytest.mark.parametrize("files", MACHINES.values(), ids=MACHINES)
def test_the_jobs_cgroup_and_what_it_holds_already(files, monkeypatch):
    monkeypatch.setattr(memory, "_text", lambda path: files.get(path, ""))
    assert memory.memory() == 400 * MB
    assert memory.spare_memory(MPI.COMM_SELF) == 50 * MB


@pytest.mark.parametrize("kind", [resource.RLIMIT_AS, resource.RLIMIT_DATA])
@pytest.mark.parametrize("limit, room", [(1500, 100), (1200, 0)])
def test_what_is_mapped_counts_against_a_ulimit(kind, limit, room, monkeypatch):
    files = {"/proc/self/status": "VmPeak:\t 9 kB\nVmSize:\t 1024000 kB\nVmData:\t 1024000 kB\n"}
    monkeypatch.setattr(memory, "_text", lambda path: files.get(path, ""))
    limits = {kind: (limit * MB, resource.RLIM_INFINITY)}
    monkeypatch.setattr(resource, "getrlimit", lambda k: limits.get(k, [resource.RLIM_INFINITY]))
    assert memory.spare_memory(MPI.COMM_SELF) == room * MB
