"""The Dask recipe of docs/clusters.md, as written but on a free port."""

import os
import shlex
import socket
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
from harness_toys import run_squares

from harness.analysis import Scope
from harness.analysis.verdicts import schedule
from harness.experiments import from_files
from harness.experiments.methods import find
from harness.measurements.densities import minao
from harness.measurements.systems import build_mol, sheet
from harness.records import open_store
from harness.running.cluster import connect
from harness.running.rounds import Rounds, Schedule
from harness.running.runner import run_cases

PAGE = Path(__file__).parents[2] / "docs" / "clusters.md"
OWN = """
import harness

@harness.measurement()
def summed(cache, n):
    return harness.timed(lambda: sum(range(n)))[0]

cases = [summed.case(n=n) for n in (1000, 2000)]
EXPERIMENT = harness.Experiment("own", "Own", lambda scope: cases, harness.Section, rounds=2)

class Twice:
    def get_j(self, mol, dm):
        return 2 * dm
"""


def end(process):
    for member in [*process.children(recursive=True), process]:
        with suppress(psutil.NoSuchProcess):
            member.kill()
    process.wait()


def test_the_recipe_stays_on_this_machine_and_its_scheduler_needs_no_gvfmm(tmp_path):
    pytest.importorskip("distributed")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = str(probe.getsockname()[1])
    text = PAGE.read_text(encoding="utf-8").replace("\\\n", "").replace("8786", port)
    scheduler, worker = (shlex.split(s)[:-1] for s in text.splitlines() if s.startswith("dask "))
    bare = tmp_path / "bare"
    bare.mkdir()
    for package in "gvfmm", "harness", "harness_toys":
        (bare / f"{package}.py").write_text("raise ImportError")

    with ExitStack() as stack:
        started = []
        for command, path in ([*scheduler, "--port", port], [str(bare)]), (worker, sys.path):
            env = os.environ | {"PYTHONPATH": os.pathsep.join(path), "TMPDIR": str(tmp_path)}
            options = {"env": env, "cwd": tmp_path, "stderr": subprocess.DEVNULL}
            started.append(psutil.Popen([sys.executable, "-m", *command], **options))
            stack.callback(end, started[-1])
        cluster = stack.enter_context(connect(f"tcp://127.0.0.1:{port}", threads=1))
        records = run_squares(tmp_path, [3, "text"], cluster)
        assert records[0].result == {"square": 9} and records[1].error.startswith("TypeError")
        # A user's experiment and method, from a file that is gone when the worker runs them.
        (own := tmp_path / "own.py").write_text(OWN)
        [experiment], scope = from_files([own]), Scope()
        [[build]] = find(f"{own}:Twice").series({}, [sheet(1, "sto-3g")])
        own.unlink()
        with open_store(tmp_path) as store:
            rounds = [schedule(experiment, scope, budget=0)]
            records = run_cases(experiment.cases(scope), store, cluster, rounds)
            [built] = run_cases([build], store, cluster, [Schedule([Rounds([build], 1)])])
        dm = minao(build_mol(build.inputs["system"]))
        assert built.result["energy"] == pytest.approx(np.sum(dm**2))
        assert [len(record.result["rounds"]) for record in records] == [2, 2]
        assert not any(
            w["memory_limit"] for w in cluster.client.scheduler_info()["workers"].values()
        )
        members = [member for p in started for member in [p, *p.children(recursive=True)]]
        ports = [c for member in members for c in member.net_connections() if c.status == "LISTEN"]
        assert {c.laddr.ip for c in ports} == {"127.0.0.1"}
    assert list(tmp_path.glob(f"gvfmm-*/{socket.gethostname()}-core-*.lock"))
