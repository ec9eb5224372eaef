"""Measurements that cost nothing, and leave a trace of each call."""

import os
import sys
import time
from pathlib import Path

from harness.measurements import measurement
from harness.records.provenance import machine
from harness.records.store import open_store
from harness.running.execute import execute
from harness.running.local import ThisMachine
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


class ThisProcess:
    """An executor that saves the start of a child process."""

    def __init__(self, threads=1):
        self.threads = threads

    def machines(self):
        return [machine(self.threads)]

    def run(self, cases, cache):
        return (execute(case, cache, self.threads) for case in cases)

    in_turns = run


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
