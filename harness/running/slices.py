"""Compared cases run in processes of their own, and take turns in short slices.

The machine's speed drifts within one build. So only one process runs at a time, for a slice that
is in proportion to its expected length. All cases then see the same seconds of the machine, and
end together. `measurements/turns.py` has the side of the process that measures.
"""

import os
import pickle
import signal
import threading
import time
import uuid
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from multiprocessing import Pipe
from pathlib import Path

from gvfmm.machine.cores import usable_cores
from harness.measurements import timing
from harness.measurements.turns import DONE, FREE, POLL, READY, RUNNING, VARIABLE, Turn
from harness.measurements.turns import current_turn as join_turn
from harness.records import Case, Record
from harness.records.files import PARTIAL
from harness.running.execute import died, execute

SLICES = 25  # for each case in a round, or more, so that ...
LONGEST_CYCLE = 0.6  # ... all have had a turn within this many seconds
SHORTEST_SLICE = 0.035  # seconds: refilling the caches takes about a millisecond
MOST_REPEATED = 2.0  # seconds for which quick work is repeated beside a long case


class Contestant:
    """A forked process that measures one case. Its process group holds all that it starts."""

    def __init__(self, case: Case, rounds: int, cache: Path, threads: int) -> None:
        self.case, self.threads = case, threads
        self.expected = case.seconds_for(rounds) / rounds  # the length of its next round
        self.record: Record | None = None
        self.stopped_at: float | None = None
        cache.mkdir(parents=True, exist_ok=True)
        self.path = cache / f".turn-{uuid.uuid4().hex}{PARTIAL}"
        self.turn = Turn.at(self.path)
        self.turn.rounds = rounds
        self.inbox, outbox = Pipe(duplex=False)
        parent, self.pid = os.getpid(), os.fork()
        if not self.pid:
            try:
                os.setpgid(0, 0)
                # If our parent is killed, the system sends this to the groups that it left stopped.
                signal.signal(signal.SIGHUP, signal.SIG_DFL)
                threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
                os.environ[VARIABLE] = str(self.path)
                join_turn()
                outbox.send_bytes(pickle.dumps(execute(case, cache, threads)))
            finally:
                os._exit(0)
        with suppress(OSError):
            os.setpgid(self.pid, self.pid)  # on both sides, since either may come first
        outbox.close()

    def is_in(self, state: int) -> bool:
        """A case that has ended is in no state."""
        if self.record is None and self.inbox.poll():
            self.resume()  # a long record is still being written
            try:
                self.record = pickle.loads(self.inbox.recv_bytes())
                self.end()
            except (EOFError, OSError):
                self.record = died(self.case, self.end(), self.threads)
        return self.record is None and self.turn.state == state

    def stop(self) -> None:
        if self.stopped_at is None:
            self._signal(signal.SIGSTOP)
            self.stopped_at = time.perf_counter()

    def resume(self) -> None:
        if self.stopped_at is not None:
            self.turn.stopped += time.perf_counter() - self.stopped_at
            self.stopped_at = None
            self._signal(signal.SIGCONT)

    def run_for(self, seconds: float) -> float:
        """Give it one slice, and return how long that was."""
        start = time.perf_counter()
        self.resume()
        while (left := start + seconds - time.perf_counter()) > 0 and self.turn.state == RUNNING:
            time.sleep(min(left, 1.5 * SHORTEST_SLICE))
        self.stop()
        return time.perf_counter() - start

    def end(self) -> int:
        """Its exit status."""
        if not self.pid:
            return 0
        self._signal(signal.SIGKILL)
        status, self.pid = os.waitpid(self.pid, 0)[1], 0
        self.inbox.close()
        self.path.unlink(missing_ok=True)
        return os.waitstatus_to_exitcode(status)

    def _signal(self, number: int) -> None:
        if self.pid:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.pid, number)


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os.killpg(0, signal.SIGKILL)


def in_slices(cases: Sequence[Case], rounds: int, cache: Path, threads: int) -> list[Record]:
    """A record for each case, with a sample from each round.

    This forks, so the calling process must never have started OpenMP's threads.
    """
    with ExitStack() as stack:
        everyone: list[Contestant] = []
        for case in cases:
            while sum(one.is_in(FREE) for one in everyone) >= len(usable_cores()):
                _stop_the_ready(everyone)
            everyone.append(Contestant(case, rounds, cache, threads))
            stack.callback(everyone[-1].end)
        while ready := _once_ready(everyone):
            _one_round(ready, threads)
        return [one.record for one in everyone if one.record]


def _stop_the_ready(everyone: Sequence[Contestant]) -> None:
    time.sleep(5 * POLL)
    for one in everyone:
        if one.is_in(READY):
            one.stop()


def _once_ready(everyone: Sequence[Contestant]) -> list[Contestant]:
    """Wait until each case has prepared its next sample, or has ended. The former, stopped."""
    while True:
        busy = any(one.is_in(FREE) for one in everyone)
        _stop_the_ready(everyone)
        if not busy:
            return [one for one in everyone if one.is_in(READY)]


def _one_round(ready: Sequence[Contestant], threads: int) -> None:
    longest = max(one.expected for one in ready)
    shortest = min(max(longest / SLICES, timing.SHORT), MOST_REPEATED)
    lengths = {one: max(one.expected, shortest) for one in ready}
    cycles = max(SLICES, sum(lengths.values()) / LONGEST_CYCLE)
    began, start, foreign = time.time(), time.perf_counter(), timing.foreign_seconds()
    for one in ready:
        one.turn.shortest, one.turn.began, one.turn.state = shortest, began, RUNNING
    # A case saves up its time until that makes a slice. So a quick one sits out some cycles.
    saved, used = dict.fromkeys(ready, SHORTEST_SLICE / 2), dict.fromkeys(ready, 0.0)
    while running := [one for one in ready if one.is_in(RUNNING)]:
        for one in running:
            saved[one] += lengths[one] / cycles
            if saved[one] >= SHORTEST_SLICE:
                used[one] += one.run_for(saved[one])
                saved[one] = 0.0
    foreign = timing.foreign_seconds() - foreign - sum(one.turn.cpu_seconds for one in ready)
    disturbed = timing.is_disturbed(time.perf_counter() - start, foreign, threads)
    for one in ready:
        if one.is_in(DONE):
            one.expected, one.turn.disturbed, one.turn.state = used[one], disturbed, FREE
        one.resume()
