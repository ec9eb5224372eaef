"""The timer's notice of other work, and rounds, on a scripted machine."""

import subprocess
import sys
from dataclasses import replace
from types import SimpleNamespace

import pytest
from harness_toys import ThisProcess
from pyscf import lib

from harness.measurements import measurement, timing
from harness.records.record import shared_rounds
from harness.records.store import open_store
from harness.running import rounds, runner
from harness.running.rounds import Rounds, Schedule
from harness.running.runner import run_cases


@measurement(seconds=lambda inputs: 2)
def side(cache, name, repeats, check):
    assert repeats == 1 and name != "broken"
    return {"timings": [1.0], "disturbed": [False]} | ({"checked": True} if check else {})


A, B, C, BROKEN = (side.case(name=n, repeats=3, check=True) for n in [*"abc", "broken"])


class Scripted(ThisProcess):
    """Every turn takes a second, and those whose numbers are in `busy` are disturbed."""

    def __init__(self, busy=()):
        super().__init__()
        self.busy, self.order, self.checks = busy, "", 0

    def in_turns(self, cases, cache):
        for record in self.run(cases, cache):
            result = record.result and record.result | {"disturbed": [len(self.order) in self.busy]}
            self.order += record.inputs["name"]
            self.checks += record.inputs["check"]
            yield replace(record, result=result, wall_seconds=1.0)


def run(folder, schedule, busy=()):
    machine = Scripted(busy)
    with open_store(folder) as store:
        records = run_cases(schedule.cases.values(), store, machine, [schedule])
    return machine, [record.result for record in records]


def test_cases_take_turns_and_a_later_run_adds_only_what_is_missing(tmp_path):
    machine, results = run(tmp_path, Schedule([Rounds([A, B, C], 2), Rounds([A, B], 3)]))
    assert (machine.order, machine.checks) == ("abc" + "cba" + "ab", 3)
    assert [len(result["timings"]) for result in results] == [3, 3, 2]
    assert all(result["checked"] for result in results)
    machine, results = run(tmp_path, Schedule([Rounds([A, B, C], 2), Rounds([A, B], 4)]))
    assert (machine.order, len(shared_rounds(results[:2]))) == ("ba", 4)


def test_the_rounds_of_a_group_are_spread_among_the_others(tmp_path):
    assert run(tmp_path, Schedule([Rounds([A], 4), Rounds([B, C], 2)]))[0].order == "aabcaacb"


@pytest.mark.parametrize(
    ("busy", "budget", "order", "sound"),
    [([0], 9, "aba" + "ba", 2), ([0], 0, "ab" + "ba", 1), (range(99), 3, "ababa" + "ba", 0)],
)
def test_a_disturbed_sample_is_retaken_within_the_budget(tmp_path, busy, budget, order, sound):
    machine, results = run(tmp_path, Schedule([Rounds([A, B], 2)], budget), busy)
    assert (machine.order, len(shared_rounds(results))) == (order, sound)
    assert results[0]["disturbed"][0]


@pytest.mark.parametrize(("needed", "taken"), [(4, 4), (99, 7)])
def test_an_open_question_gets_rounds_until_it_or_the_budget_ends(tmp_path, needed, taken):
    def unsettled(records):
        most = max(len(record.result["timings"]) for record in records)
        return [[A.key, C.key], [A.key, "not of this run"]] if most < needed else []

    _, results = run(tmp_path, Schedule([Rounds([A, B, C], 2)], 11, unsettled))
    assert [len(result["timings"]) for result in results] == [taken, 2, taken]


@pytest.mark.parametrize(
    ("use_spare", "most", "extra"), [(False, 99, ""), (True, 99, "abab"), (True, 3, "aba")]
)
def test_a_run_ahead_of_its_estimate_spends_the_rest(tmp_path, monkeypatch, use_spare, most, extra):
    machine = Scripted()
    clock = SimpleNamespace(time=lambda: 1.0 + len(machine.order), monotonic=lambda: 0.0)
    for module in rounds, runner:
        monkeypatch.setattr(module, "time", clock)
    monkeypatch.setattr(rounds, "MOST_SPARE", most)
    schedules = [Schedule([Rounds([c], 2)], 0, lambda records, c=c: [[c.key]]) for c in (A, B)]
    with open_store(tmp_path) as store:
        run_cases([A, B], store, machine, schedules, use_spare)
    assert machine.order == "abab" + extra


def test_a_failed_case_leaves_the_rounds(tmp_path):
    schedule = Schedule([Rounds([A, BROKEN], 3)], 9, lambda records: [[A.key, BROKEN.key]])
    assert run(tmp_path, schedule)[0].order == "abroken" + "aa"


SPIN = "import time\nwhile time.process_time() < {}: pass"


@pytest.mark.skipif(len(timing.cores()) > 8, reason="one process is too little of this machine")
def test_another_process_disturbs_a_sample():
    with lib.with_omp_threads(len(timing.cores())):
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
    monkeypatch.setattr(timing, "cores", lambda: list(range(8)))
    with lib.with_omp_threads(2):
        assert not timing.is_disturbed(wall=10, foreign=60.5)
        assert timing.is_disturbed(wall=10, foreign=62)
