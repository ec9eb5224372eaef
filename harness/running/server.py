"""The process in which cases are measured. It reads requests and writes answers, as pickles.

It leads a session of its own, and ends all of that session when its input closes. So a run that is
killed leaves no process behind to spoil the timings of the next.
"""

import os
import pickle
import threading
from contextlib import suppress
from queue import SimpleQueue
from typing import BinaryIO

import psutil


def serve() -> None:
    """Answer each request `(work, arguments)` with `work(*arguments)`."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a measurement prints must not end up among the answers
    if hasattr(os, "register_at_fork"):  # or a child would hide our death from the run
        os.register_at_fork(after_in_child=answers.close)
    requests: SimpleQueue[bytes] = SimpleQueue()
    source = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=_listen, args=(source, requests), daemon=True).start()
    while True:
        work, arguments = pickle.loads(requests.get())
        pickle.dump(work(*arguments), answers)
        answers.flush()


def _listen(source: BinaryIO, requests: SimpleQueue[bytes]) -> None:
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            requests.put(pickle.load(source))
    end_session(os.getpid())
    os._exit(1)


def end_session(leader: int) -> None:
    """Kill every process of the session that `leader` began, but for the caller."""
    for process in psutil.process_iter() if hasattr(os, "getsid") else ():
        with suppress(OSError, psutil.Error):
            if process.pid != os.getpid() and os.getsid(process.pid) == leader:
                process.kill()
