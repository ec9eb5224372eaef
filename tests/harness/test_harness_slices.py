"""Cases that take turns in slices. No test here depends on how fast the machine is."""

import os
import signal
import subprocess
import sys
from itertools import pairwise

import numpy as np
import psutil
import pytest
from harness.measurements.turns import Turn
from harness_toys import run_in_turns, square, ticking, wait_for

import gvfmm
from gvfmm.engine.accuracy.limits import Part
from gvfmm.methods import ExactPart
from harness.measurements import builds, timing
from harness.measurements.minao import minao
from harness.measurements.systems import build_mol, generated, sheet
from harness.records import shared_rounds
from harness.running import local


@pytest.fixture(scope="module")
def sliced(tmp_path_factory):
    cases = [ticking.case(ticks=300), ticking.case(ticks=600, child=True), square.case(x="crash")]
    cases += [square.case(x="text"), square.case(x=3)]
    folder = tmp_path_factory.mktemp("sliced")
    return folder, run_in_turns(folder, cases, 2)


def test_only_one_case_runs_at_a_time_and_they_alternate(sliced):
    _, (short, long, *_) = sliced
    assert len(shared_rounds([short.result, long.result])) == 2
    ticks = sorted((t, side) for side, r in enumerate((short, long)) for t in r.result["ticks"])
    changes = sum(a[1] != b[1] for a, b in pairwise(ticks))
    assert 6 <= changes < len(ticks) / 5  # side by side, most ticks would be a change


def test_a_sample_and_its_phases_leave_out_the_turns_of_the_others(sliced):
    _, records = sliced
    ticks = [record.result["ticks"] for record in records[:2]]
    whole = max(map(max, ticks)) - min(map(min, ticks))  # of the last round
    own = [record.result["timings"][-1] for record in records[:2]]
    assert sum(own) < 1.2 * whole < 0.9 * sum(max(t) - min(t) for t in ticks)
    for record, ticks in zip(records, (300, 600), strict=False):
        assert record.result["inner_timings"] == pytest.approx(record.result["timings"], rel=0.2)
        assert record.result["sliced"] == [True, True] and len(record.result["ticks"]) == ticks


def test_a_case_that_fails_or_times_nothing_does_not_hold_the_others_up(sliced):
    folder, (*_, crashed, failed, untimed) = sliced
    assert "died with status 3" in crashed.error and failed.error.startswith("TypeError")
    assert untimed.result == {"square": 9}
    assert not list((folder / "cache").glob(".turn*"))


def test_cases_that_do_not_fit_into_memory_together_take_turns_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(local, "ROOM", 0)
    first, second = (
        r.result for r in run_in_turns(tmp_path, [ticking.case(ticks=n) for n in (250, 251)], 1)
    )
    assert len(shared_rounds([first | {"disturbed": [0]}, second | {"disturbed": [0]}])) == 1
    assert "sliced" not in first and max(first["ticks"]) < min(second["ticks"])


def alive(processes):
    def is_alive(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return list(filter(is_alive, processes))


@pytest.mark.parametrize("how", ["Ctrl-C", "kill the run", "kill the run and its server"])
def test_no_process_is_left_behind(how, tmp_path):
    command = [sys.executable, "-c", "import harness_toys; harness_toys.endless()", tmp_path]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    run, family = psutil.Popen(command, env=environment, stderr=subprocess.DEVNULL), []
    try:
        wait_for(lambda: len(list(tmp_path.glob("cache/ticking-*"))) == 3)
        family = run.children(recursive=True)
        wait_for(lambda: any(one.status() == psutil.STATUS_STOPPED for one in family))
        assert len(family) == 5  # the server, three cases, and the child of one
        if how == "Ctrl-C":
            run.send_signal(signal.SIGINT)
        else:
            for victim in run.children() * ("server" in how) + [run]:
                victim.kill()
        run.wait()
        wait_for(lambda: not alive(family))
    finally:
        for process in alive([run, *family]):
            process.kill()


def test_the_clock_is_not_fooled_by_a_stop_between_its_two_readings(tmp_path, monkeypatch):
    turn, readings = Turn.at(tmp_path / "turn"), iter([107.0, 107.5])

    def stopped_meanwhile():
        turn.stopped = 100.0
        return next(readings)

    monkeypatch.setattr("harness.measurements.turns.wall_clock", stopped_meanwhile)
    assert turn.clock() == 7.5


@pytest.mark.parametrize("threads", [1, 2, 3])
@pytest.mark.parametrize(
    "system", [sheet(1), generated("water", 1, "cc-pvdz")], ids=["C6H6", "H2O"]
)
def test_the_parts_of_exact_add_up_to_it(system, threads):
    mol = build_mol(system)
    dm, whole = minao(mol), gvfmm.Coulomb(mol, gvfmm.Exact())
    j = whole.get_j(dm)
    for count in 2, 7:
        parts = [
            gvfmm.Coulomb(mol, ExactPart(part=Part(k, count)), threads=threads)
            for k in range(count)
        ]
        np.testing.assert_allclose(sum(part.get_j(dm) for part in parts), j, rtol=0, atol=1e-12)
        work = [part.stats.near_operations for part in parts]
        assert sum(work) == whole.stats.near_operations
        assert max(work) < 1.15 * min(work) or mol.natm < 12


def test_a_build_in_parts_records_the_whole(monkeypatch):
    monkeypatch.setattr(timing, "SHORT", 0)
    mol = build_mol(sheet(1))
    whole, j = builds.timed_builds(mol, minao(mol), gvfmm.Exact(), 1)
    seconds = {"near_field": 1.0, "plan": 0.25}
    monkeypatch.setattr(builds, "_phases", lambda built: seconds)
    monkeypatch.setattr(timing, "_call", lambda work, last: last.append(work()) or 1.25)
    parts, from_parts = builds.timed_parts(mol, minao(mol), gvfmm.Exact(), 4)
    assert (parts["timings"], parts["near_field_timings"]) == ([4.25] * 4, [4.0] * 4)
    assert abs(from_parts - j).max() < 1e-12
    assert parts["energy"] == pytest.approx(306.109727361563, abs=1e-10)  # PySCF at 1e-13
    counts = [name for name, value in whole.items() if isinstance(value, int)]
    assert len(counts) > 8 and all(parts[name] == whole[name] for name in counts)
