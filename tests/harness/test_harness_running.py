"""Runs that are killed, that crash, and that lose a worker."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numba
import psutil
import pytest
from harness_toys import calls, held_process, hold, interval, run_squares, square, wait_for

import harness
from harness.measurements.timing import timed
from harness.records.errors import HarnessError
from harness.records.store import open_store
from harness.running.cluster import _measure, connect
from harness.running.local import ThisMachine
from harness.running.rounds import Rounds
from harness.running.runner import run_cases


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_killed_run_resumes_and_a_second_run_is_refused(tmp_path):
    gate = hold(tmp_path, 3)
    command = [sys.executable, "-c", "import harness_toys; harness_toys.main()", tmp_path]
    with subprocess.Popen(command, env=os.environ | {"PYTHONPATH": ":".join(sys.path)}) as run:
        try:
            child = held_process(tmp_path)
            with pytest.raises(HarnessError, match="another run is using"):
                run_squares(tmp_path, [9])
        finally:
            run.kill()
    wait_for(lambda: has_ended(child))
    gate.unlink()
    (tmp_path / "records" / ".square-0.json.1234.partial").write_text("{")

    assert [r.result["square"] for r in run_squares(tmp_path, range(5))] == [0, 1, 4, 9, 16]
    assert calls(tmp_path) == ["0", "1", "2", "3", "3", "4"]
    assert len(list((tmp_path / "records").iterdir())) == 5


def test_failures_are_recorded_and_the_others_go_on(tmp_path):
    records = run_squares(tmp_path, [1, "text", "crash", 2], ThisMachine(1))
    assert [record.result.get("square") for record in records] == [1, None, None, 4]
    assert records[1].error.startswith("TypeError")
    assert "died with status 3" in records[2].error
    assert harness.load_results(tmp_path).failure.notna().sum() == 2
    run_squares(tmp_path, [1, "text"])
    assert calls(tmp_path) == ["1", "text", "crash", "2", "text"]


def test_a_call_that_compiles_is_not_timed(monkeypatch):
    monkeypatch.setattr("harness.measurements.timing.SHORT", 0)
    kernel, count = numba.njit(lambda x: x + 1), iter(range(100))
    result, _ = timed(lambda: kernel(next(count)), 3, lambda value: {"value": value})
    assert result["value_timings"] == [2, 3, 4]


def test_a_cluster_survives_a_lost_worker_and_never_shares_cores(tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    gate = hold(tmp_path, 2)
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=2, env={"TMPDIR": str(tmp_path)}, **options
        ) as workers,
        connect(workers.scheduler_address, threads=1) as cluster,
        ThreadPoolExecutor(1) as background,
    ):
        with open_store(tmp_path) as store:
            spans = run_cases([interval.case(x=x) for x in range(4)], store, cluster)
        spans = sorted((record.result["start"], record.result["end"]) for record in spans)
        assert all(earlier[1] <= later[0] for earlier, later in pairwise(spans))

        run = background.submit(run_squares, tmp_path, range(6), cluster)
        try:
            victim = psutil.Process(held_process(tmp_path)).ppid()
            assert victim in {nanny.pid for nanny in workers.workers.values()}
            psutil.Process(victim).kill()
        finally:
            gate.unlink()
        assert [record.result["square"] for record in run.result()] == [0, 1, 4, 9, 16, 25]
        assert calls(tmp_path).count("2") == 2

        before = calls(tmp_path)
        run_squares(tmp_path, range(6), cluster)
        assert calls(tmp_path) == before


def test_a_worker_with_other_code_measures_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with pytest.raises(RuntimeError, match="differ from the client's"):
        _measure(Rounds([square.case(x=1)], 0), ["other code"], tmp_path, 1)
