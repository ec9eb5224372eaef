"""The timer's notice of other work, and the scheduler of rounds, on a scripted machine."""

import itertools
import subprocess
import sys

import pytest
from harness_toys import ThisProcess
from pyscf import lib

from harness.measurements import measurement, timing
from harness.records import open_store, shared_rounds
from harness.running import rounds, runner
from harness.running.rounds import Rounds, Schedule, in_sequence, plan
from harness.running.runner import run_cases


@measurement(seconds=lambda inputs: 2 * inputs["repeats"])
def side(cache, name, repeats):
    assert repeats == 1 and name != "broken"
    return {"timings": [1.0], "disturbed": [False]}


A, B, C, BROKEN = (side.case(name=name, repeats=3) for name in [*"abc", "broken"])


class Scripted(ThisProcess):
    order = ""

    def run(self, cases, cache):
        for record in super().run(cases, cache):
            self.order += record.inputs["name"]
            yield record


def run(folder, schedule):
    machine = Scripted()
    with open_store(folder) as store:
        records = run_cases(schedule.cases.values(), store, machine, [schedule])
    return machine.order, [record.result for record in records]


def test_cases_take_turns_and_a_later_run_adds_only_what_is_missing(tmp_path):
    order, results = run(tmp_path, Schedule([Rounds([A, B], 3), Rounds([A, B, C], 2)]))
    assert order == "abc" + "cba" + "ab"
    assert [len(result["timings"]) for result in results] == [3, 3, 2]
    order, results = run(tmp_path, Schedule([Rounds([A, B, C], 2), Rounds([A, B], 4)]))
    assert (order, len(shared_rounds(results[:2]))) == ("ab", 4)
    assert len(list((tmp_path / "records").iterdir())) == 3


def test_each_pass_of_a_sequence_is_run_even_if_it_repeats_another(tmp_path):
    passes = [[A, B, C], [A, B], [A], [A]]
    _, results = run(tmp_path, Schedule(in_sequence(passes, 2)))
    assert [len(result["timings"]) for result in results] == [8, 4, 2]


def test_long_rounds_are_cut_into_visits_that_a_stopped_run_keeps(monkeypatch):
    monkeypatch.setattr(rounds, "LONGEST_VISIT", 13)
    assert [visit.number for visit in plan([Schedule([Rounds([A, B], 7)])], {})] == [2, 3, 2]


@pytest.mark.parametrize(("needed", "taken"), [(4, 4), (99, 10)])
def test_a_group_that_scatters_gets_rounds_until_that_or_the_budget_ends(tmp_path, needed, taken):
    def scatters(records):
        return records[0].key == A.key and len(records[0].result["timings"]) < needed

    groups = [Rounds([A, C], 2), Rounds([B, C], 2), Rounds([A, B], 1)]
    _, (a, _, b) = run(tmp_path, Schedule(groups, 17, scatters))
    assert (len(a["timings"]), len(b["timings"])) == (taken + 1, 3)


def test_a_failed_case_leaves_the_rounds(tmp_path):
    schedule = Schedule([Rounds([A, BROKEN], 3)], 99, lambda records: True)
    assert run(tmp_path, schedule)[0] == "abroken" + "aa"


def test_a_log_gets_a_line_now_and_then_and_no_bar(tmp_path, monkeypatch, capsys):
    clock = itertools.count(step=1.0)
    monkeypatch.setattr(runner.time, "monotonic", lambda: next(clock))
    with runner._Progress(500.0) as progress:
        for case in [A, B] * 50:
            progress.show(case, "")
    log = capsys.readouterr().err
    assert log.count("\n") == log.count(" left  side") == 3 and "\r" not in log


SPIN = "import time\nwhile time.process_time() < {}: pass"


@pytest.mark.skipif(len(timing.usable_cores()) > 8, reason="one process is too little here")
def test_another_process_disturbs_a_sample():
    with lib.with_omp_threads(len(timing.usable_cores())):
        other = subprocess.Popen([sys.executable, "-c", SPIN.format(60)])
        own = timing.psutil.Process(other.pid)

        def wait():
            start = sum(own.cpu_times()[:2])
            while sum(own.cpu_times()[:2]) < start + 0.3:
                pass

        try:
            result, _ = timing.timed(wait)
        finally:
            other.kill()
            other.wait()
    assert result["disturbed"] == [True]


def test_our_own_time_and_our_childrens_is_not_foreign(monkeypatch):
    machine = timing.psutil.cpu_times(percpu=True)
    monkeypatch.setattr(timing.psutil, "cpu_times", lambda percpu: machine)
    before = timing.foreign_seconds()
    subprocess.run([sys.executable, "-c", SPIN.format(0.2)], check=True)
    assert timing.foreign_seconds() - before < -0.15


def test_work_on_spare_cores_disturbs_nothing(monkeypatch):
    monkeypatch.setattr(timing, "usable_cores", lambda: list(range(8)))
    assert not timing.is_disturbed(wall=10, foreign=60.5, threads=2)
    assert timing.is_disturbed(wall=10, foreign=62, threads=2)
