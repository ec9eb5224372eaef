"""One case in, one record out, whatever the measurement does."""

import json
import time
import traceback
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from pyscf import lib
from threadpoolctl import threadpool_limits

from harness.records.case import Case, Json
from harness.records.provenance import machine, package_versions
from harness.records.record import Record


def execute(case: Case, cache: Path, threads: int) -> Record:
    """Measure `case` in this process. An exception becomes the record of a failure."""
    fingerprint = case.fingerprint()  # first: the sources may be edited during a long case
    start = time.perf_counter()
    result, failure = {}, None
    try:
        with lib.with_omp_threads(threads), threadpool_limits(threads, "blas"):
            measured = case.measurement.function(cache, **case.inputs)
        result = json.loads(json.dumps(measured, allow_nan=False, default=_plain))
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        places = [f"  {Path(f.filename).name}:{f.lineno} in {f.name}" for f in frames]
        failure = "\n".join([f"{type(error).__name__}: {error}", *places])
    return _record(case, result, failure, fingerprint, threads, time.perf_counter() - start)


def failed(case: Case, message: str, threads: int) -> Record:
    """The record of a case whose process ended before it could answer."""
    return _record(case, {}, message, case.fingerprint(), threads, 0.0)


def _record(
    case: Case, result: Json, error: str | None, fingerprint: str, threads: int, seconds: float
) -> Record:
    return Record(
        measurement=case.measurement.name,
        inputs=case.inputs,
        result=result,
        error=error,
        fingerprint=fingerprint,
        machine=machine(threads),
        packages=package_versions(),
        finished=datetime.now(UTC).isoformat(timespec="microseconds"),
        wall_seconds=round(seconds, 3),
    )


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"a record cannot hold a {type(value).__name__}")
