"""The memory guard, on mock folders of control groups."""

import math
import resource
import sys

import psutil
import pytest

from gvfmm.machine import memory

MB = 10**6
V1 = "36 27 0:36 {root} {point} rw,relatime shared:9 - cgroup cgroup rw,memory"
V2 = "46 36 0:42 {root} {point} rw - cgroup2 cgroup2 rw,nsdelegate"
OTHERS = "37 36 0:33 / /nowhere rw - cgroup cgroup rw,cpu\n22 1 8:1 / / rw - ext4  rw\n"


def v1(limit, used, cached=0, inherited=2**63):
    stat = f"cache 1\nhierarchical_memory_limit {inherited}\ntotal_inactive_file {cached * MB}\n"
    limit = 2**63 - 4096 if limit is None else limit * MB
    return {"memory.limit_in_bytes": limit, "memory.usage_in_bytes": used * MB, "memory.stat": stat}


def v2(limit, used, cached=0):
    stat = f"file {used * MB}\nactive_file {cached * MB // 2}\ninactive_file {cached * MB // 2}\n"
    limit = "max" if limit is None else limit * MB
    return {"memory.max": limit, "memory.current": used * MB, "memory.stat": stat}


@pytest.fixture
def system(tmp_path, monkeypatch):
    def mount(kind, own, groups, root="/"):
        point = tmp_path / "control groups"
        for folder, files in groups.items():
            (point / folder).mkdir(parents=True, exist_ok=True)
            for name, value in files.items():
                (point / folder / name).write_text(f"{value}\n".replace("\n\n", "\n"))
        line = kind.format(root=root, point=str(point).replace(" ", r"\040"))
        (tmp_path / "mountinfo").write_text(f"{OTHERS}{line}\n")
        (tmp_path / "cgroup").write_text(
            f"5:cpu:/other\n{'4:memory' if kind == V1 else '0:'}:{own}\n"
        )

    monkeypatch.setattr(memory, "_PROCESS", tmp_path)
    monkeypatch.setattr(memory, "_last", [-math.inf, 0.0])
    machine = psutil.virtual_memory()._replace(available=9000 * MB)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: machine)
    return mount


@pytest.mark.parametrize("kind, group", [(V1, v1), (V2, v2)], ids=["v1", "v2"])
@pytest.mark.parametrize(
    "job, step, free",
    [
        ((None, 100), (500, 100), 400),
        ((500, 300), (None, 100), 200),  # a sibling uses the parent's share
        ((500, 450), (200, 100), 50),
        ((500, 500, 400), (None, 500, 400), 400),  # full, but of page cache
        ((500, 600), (None, 600), 0),
        ((None, 100), (None, 100), 9000),
        ((99_000, 100), (None, 100), 9000),
    ],
)
def test_the_tightest_of_nested_groups_counts(system, kind, group, job, step, free):
    groups = {"job": group(*job), "job/step": group(*step), "other": group(1, 1)}
    system(kind, "/job/step", groups)
    assert memory.free_memory() == free * MB


@pytest.mark.parametrize("kind, group", [(V1, v1), (V2, v2)], ids=["v1", "v2"])
@pytest.mark.parametrize("own, root", [("/pod/a", "/pod/a"), ("/", "/"), ("/", "/pod/a")])
def test_a_container_sees_its_group_at_the_top(system, kind, group, own, root):
    system(kind, own, {".": group(500, 100)}, root)
    assert memory.free_memory() == 400 * MB


def test_a_limit_inherited_from_a_hidden_group_counts(system):
    system(V1, "/", {".": v1(None, 100, inherited=500 * MB)})
    assert memory.free_memory() == 400 * MB


def test_missing_or_garbled_files_leave_the_machine_s_memory(system):
    assert memory.free_memory() == 9000 * MB
    system(V2, "/job", {"job": {"memory.max": "many", "memory.stat": "odd"}})
    assert memory.free_memory() == 9000 * MB


def test_a_refusal_names_the_limit(system):
    system(V2, "/job", {"job": v2(1000, 200)})
    memory.require_memory(700 * MB, "a small job")
    with pytest.raises(MemoryError, match="large job needs about 2.0 GB.* 0.8 GB .* cgroup"):
        memory.require_memory(2000 * MB, "a large job")


@pytest.mark.skipif(sys.platform != "linux", reason="others do not enforce the limit")
def test_the_limit_on_address_space_counts():
    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(
        resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 300 * MB, before[1])
    )
    try:
        assert 250 * MB < memory.free_memory() < 350 * MB
        with pytest.raises(MemoryError, match="ulimit -v"):
            memory.require_memory(400 * MB, "a job")
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)
