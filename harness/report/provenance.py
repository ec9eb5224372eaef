"""Where the records of a report come from, and which of them to doubt."""

from collections.abc import Sequence

import pandas as pd

from harness.analysis.experiment import EVERYTHING, Experiment
from harness.records.results import Results


def machines(results: Results) -> pd.DataFrame:
    rows = pd.DataFrame(
        {
            "CPU": record.machine["cpu"],
            "system": record.machine["system"],
            "threads": record.machine["threads"],
            "packages": ", ".join(f"{name} {v}" for name, v in record.packages.items()),
            "day": record.finished[:10],
            "minutes": record.wall_seconds / 60,
        }
        for record in results.records
    )
    groups = rows.groupby(["CPU", "system", "threads", "packages"], as_index=False)
    return groups.agg(
        records=("day", "size"),
        minutes=("minutes", "sum"),
        first=("day", "min"),
        last=("day", "max"),
    )


def measurements(experiments: Sequence[Experiment], results: Results) -> pd.DataFrame:
    """For each kind of record, how many there are, are stale, or hold disturbed samples."""
    cases = {case.key: case for one in experiments for case in one.cases(EVERYTHING)}
    rows = []
    for record in results.records:
        case = cases.get(record.key)
        rows.append(
            {
                "measurement": record.measurement,
                "records": 1,
                "failed": record.error is not None,
                "from other code than this": bool(case and not case.accepts(record.fingerprint)),
                "samples": len(record.result.get("timings", [])),
                "disturbed samples": sum(record.result.get("disturbed", [])),
            }
        )
    return pd.DataFrame(rows).groupby("measurement", as_index=False).sum()


def failures(results: Results) -> list[str]:
    return [f"{r.label}: {r.error.splitlines()[0]}" for r in results.records if r.error]
