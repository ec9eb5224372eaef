"""One case in, one record out, whatever the measurement does."""

import json
import signal
import time
import traceback
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from gvfmm.machine.cores import with_threads
from harness.records import Case, Record, machine, package_versions


def execute(case: Case, cache: Path, threads: int) -> Record:
    """Measure `case` in this process. An exception becomes the record of a failure."""
    blank = failed(case, "unfinished", threads)  # first: sources may be edited during a long case
    start = time.perf_counter()
    try:
        with with_threads(threads):
            case.measurement.warm_up(case.inputs)
            measured = case.measurement.function(cache, **case.inputs)
        result, failure = json.loads(json.dumps(measured, allow_nan=False, default=_plain)), None
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        places = [f"  {Path(f.filename).name}:{f.lineno} in {f.name}" for f in frames]
        result, failure = {}, "\n".join([f"{type(error).__name__}: {error}", *places])
    seconds = round(time.perf_counter() - start, 3)
    return replace(blank, result=result, error=failure, finished=_now(), wall_seconds=seconds)


def failed(case: Case, message: str, threads: int) -> Record:
    """The record of a case that has given no result."""
    provenance = case.fingerprint(), machine(threads), package_versions(), _now()
    return Record(case.measurement.name, case.inputs, {}, message, *provenance, wall_seconds=0.0)


def died(case: Case, status: int, threads: int) -> Record:
    """The record of a case whose process has ended with `status`."""
    hint = ", perhaps for lack of memory" if -status == getattr(signal, "SIGKILL", 9) else ""
    return failed(case, f"the measuring process died with status {status}{hint}", threads)


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="microseconds")


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"a record cannot hold a {type(value).__name__}")
