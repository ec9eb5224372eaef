"""Measurements that cost nothing, and leave a trace of each call."""

import os
import sys
import time
from pathlib import Path

from harness.measurements import measurement, timed
from harness.measurements.processes import in_new_process
from harness.records.provenance import machine
from harness.records.store import open_store
from harness.running.local import ThisMachine, execute
from harness.running.rounds import Rounds, Schedule, take_turns
from harness.running.runner import run_cases


@measurement()
def square(cache, x):
    with (cache / "calls").open("a") as calls:
        calls.write(f"{x}\n")
    while (cache / f"hold-{x}").exists():
        (cache / "held").write_text(str(os.getpid()))
        time.sleep(0.02)
    if x == "crash":
        os._exit(3)
    return {"square": x * x}


@measurement()
def interval(cache, x):
    start = time.time()
    time.sleep(0.2)
    return {"start": start, "end": time.time()}


@measurement(seconds=lambda inputs: 100, side_by_side=True)
def meeting(cache, x, other):
    """Ends only if the case `other` runs meanwhile."""
    (cache / f"arrived-{x}").touch()
    wait_for((cache / f"arrived-{other}").exists)
    return {"process": os.getpid()}


@measurement()
def allocator(cache):
    return {"settings": [name for name in os.environ if name.startswith("MALLOC_")]}


def tick(cache, ticks):
    """Note the time after each millisecond of this process's own CPU time."""

    def work():
        (cache / f"ticking-{ticks}").touch()
        start, seen = time.perf_counter(), []
        for _ in range(ticks):
            until = time.process_time() + 0.001
            while time.process_time() < until:
                pass
            seen.append(time.time())
        return seen, time.perf_counter() - start

    times, (seen, _) = timed(work, phases=lambda value: {"inner": value[1]})
    return times | {"ticks": seen}


@measurement(seconds=lambda inputs: min(inputs["ticks"] / 1000, 1))
def ticking(cache, ticks, child=False):
    return in_new_process(tick, cache, ticks) if child else tick(cache, ticks)


class ThisProcess:
    """An executor that saves the start of a child process."""

    def __init__(self, threads=1):
        self.threads = threads

    def machines(self):
        return [machine(self.threads)]

    def run(self, cases, cache):
        return (execute(case, cache, self.threads) for case in cases)

    def in_turns(self, visits, cache):
        for visit in visits:
            yield from take_turns(visit, lambda cases: self.run(cases, cache))


def run_in_turns(folder, cases, rounds):
    with open_store(folder) as store:
        return run_cases(cases, store, ThisMachine(1), [Schedule([Rounds(cases, rounds)])])


def run_squares(folder, values, executor=None):
    with open_store(folder) as store:
        return run_cases([square.case(x=x) for x in values], store, executor or ThisProcess())


def calls(folder):
    return (folder / "cache" / "calls").read_text().split()


def hold(folder, x):
    """The case `x` waits for as long as the returned file exists."""
    (folder / "cache").mkdir(exist_ok=True)
    (folder / "cache" / f"hold-{x}").touch()
    return folder / "cache" / f"hold-{x}"


def wait_for(condition):
    for _ in range(6000):
        if value := condition():
            return value
        time.sleep(0.02)
    raise TimeoutError


def held_process(folder):
    note = folder / "cache" / "held"
    return int(wait_for(lambda: note.exists() and note.read_text()))


def main():
    run_squares(Path(sys.argv[1]), range(5), ThisMachine(1))


def endless():
    run_in_turns(Path(sys.argv[1]), [ticking.case(ticks=10**6, child=True)], 1)
