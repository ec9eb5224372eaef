"""Cases that take turns. No test here depends on how fast the machine is."""

import os
import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest
from harness_toys import allocator, interval, meeting, run_in_turns, square, ticking, wait_for

import gvfmm
from gvfmm.engine.accuracy.limits import Part
from gvfmm.methods import ExactPart
from harness.analysis import Scope
from harness.experiments.cases import baseline, figure_2
from harness.experiments.methods import find
from harness.experiments.paper import timed_sheets
from harness.measurements import builds, timing
from harness.measurements.densities import minao
from harness.measurements.systems import build_mol, generated, sheet
from harness.records import NotMeasured, Record, Results
from harness.running.local import ThisMachine, execute
from harness.running.rounds import Rounds


@pytest.fixture(scope="module")
def taken(tmp_path_factory):
    cases = [ticking.case(ticks=150), ticking.case(ticks=200, child=True), square.case(x="crash")]
    cases += [square.case(x="text"), square.case(x=3)]
    folder = tmp_path_factory.mktemp("turns")
    return folder, run_in_turns(folder, cases, 2)


def test_each_case_runs_whole_and_alone_and_the_second_round_runs_backwards(taken):
    first, second = (record.result for record in taken[1][:2])
    assert first["rounds"] == second["rounds"] and len(set(first["rounds"])) == 2
    assert max(second["ticks"]) < min(first["ticks"])


def test_a_case_that_fails_or_times_nothing_sits_out_the_later_rounds(taken):
    folder, (*_, crashed, failed, untimed) = taken
    assert "died with status 3" in crashed.error and failed.error.startswith("TypeError")
    assert untimed.result == {"square": 9}
    assert (folder / "cache" / "calls").read_text().split() == ["crash", "text", "3"]


def test_only_cases_that_allow_it_run_side_by_side(tmp_path):
    cases = [interval.case(x=0), meeting.case(x=0, other=1), interval.case(x=1)]
    events = ThisMachine(2).run([*cases, meeting.case(x=1, other=0)], tmp_path)
    *met, first, second = (event.result for event in events if isinstance(event, Record))
    assert len({result["process"] for result in met}) == 2
    assert first["end"] <= second["start"]


def test_dasks_allocator_setting_does_not_reach_a_measurement(tmp_path, monkeypatch):
    monkeypatch.setenv("MALLOC_TRIM_THRESHOLD_", "65536")
    *_, record = ThisMachine(1).run([allocator.case()], tmp_path)
    assert "MALLOC_TRIM_THRESHOLD_" not in record.result["settings"]


def test_rounds_of_a_users_method_keep_their_memory_and_others_do_not(tmp_path):
    (tmp_path / "own.py").write_text(
        "import os\n"
        "class Own:\n"
        "    def get_j(self, mol, dm):\n"
        "        self.work_counts = {'settings': [x for x in os.environ if 'MALLOC_' in x]}\n"
        "        return dm\n"
    )
    [own] = find(f"{tmp_path / 'own.py'}:Own").series({}, [generated("water", 1)])
    events = ThisMachine(1).in_turns([Rounds(own, 1), Rounds([allocator.case()], 1)], tmp_path)
    settings = [event.result["settings"] for event in events if isinstance(event, Record)]
    assert ["MALLOC_TRIM_THRESHOLD_" in one for one in settings] == [True, False]


def alive(processes):
    def is_alive(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return list(filter(is_alive, processes))


@pytest.mark.parametrize("how", ["Ctrl-C", "kill the run"])
def test_no_process_is_left_behind(how, tmp_path):
    command = [sys.executable, "-c", "import harness_toys; harness_toys.endless()", tmp_path]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    run, family = psutil.Popen(command, env=environment, stderr=subprocess.DEVNULL), []
    try:
        wait_for(lambda: len(list(tmp_path.glob("cache/ticking-*"))) == 1)
        family = run.children(recursive=True)
        assert len(family) == 2  # the server, and the child of its case
        if how == "Ctrl-C":
            run.send_signal(signal.SIGINT)
        else:
            run.kill()
        run.wait()
        wait_for(lambda: not alive(family))
    finally:
        for process in alive([run, *family]):
            process.kill()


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


def test_the_records_of_the_parts_make_that_of_the_whole(monkeypatch, tmp_path):
    monkeypatch.setattr(timed_sheets, "FITTED", (1,))
    monkeypatch.setattr(timed_sheets, "PARTS", 4)
    monkeypatch.setattr(timing, "SHORT", 0)
    phases = property(lambda self: {"near_field": 1.0, "plan": 0.25}, lambda self, value: None)
    monkeypatch.setattr(builds.OnEngine, "phase_seconds", phases, raising=False)
    monkeypatch.setattr(timing, "_call", lambda work, last: last.append(work()) or 1.25)
    whole = execute(baseline(figure_2(1)), tmp_path, 2).result
    parts = [execute(case, tmp_path, 2) for case in timed_sheets.exact_builds(1)]
    for number, record in enumerate(parts):
        record.result["rounds"] = [number]
    [joined] = timed_sheets.exact_curve(Results(parts)).to_dict("records")
    assert (joined["timings"], joined["rounds"]) == ([4.25] * 4, [0, 1, 2, 3])
    assert joined["energy"] == pytest.approx(306.109727361563, abs=1e-9)  # PySCF at 1e-13
    for name in "integrated", "near_operations", "distributions", "near_field":
        assert joined[name] == whole[name]
    with pytest.raises(NotMeasured):
        timed_sheets.exact_curve(Results(parts[1:]))


def test_every_part_takes_turns_with_the_builds_that_it_is_set_against():
    groups = [{case.key for case in group.cases} for group in timed_sheets.rounds(Scope())]
    for part in timed_sheets.exact_builds(8):
        assert [figure_2(8).key in keys for keys in groups if part.key in keys] == [True]
