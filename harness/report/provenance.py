"""Where the records of a report come from, and which of them to doubt."""

from collections.abc import Sequence

import pandas as pd

from harness.analysis import EVERYTHING, Experiment
from harness.analysis.experiment import cases_of
from harness.records import Results


def provenance(experiments: Sequence[Experiment], results: Results) -> list[pd.DataFrame]:
    """A table by machine and day, and one by the kind of record."""
    cases = {case.key: case for one in experiments for case in cases_of(one, EVERYTHING)}
    rows = pd.DataFrame(
        {
            "CPU": r.machine["cpu"],
            "system": r.machine["system"],
            "threads": r.machine["threads"],
            "packages": ", ".join(f"{name} {version}" for name, version in r.packages.items()),
            "day": r.finished[:10],
            "measurement": r.measurement,
            "records": 1,
            "minutes": r.wall_seconds / 60,
            "failed": r.error is not None,
            "from other code": r.key in cases and r.fingerprint != cases[r.key].fingerprint(),
            "samples": len(r.result.get("timings", [])),
            "disturbed samples": sum(r.result.get("disturbed", [])),
        }
        for r in results.records
    )
    machines = rows.groupby(["CPU", "system", "threads", "packages", "day"], as_index=False)
    kinds = rows.loc[:, "measurement":].groupby("measurement", as_index=False)
    return [machines[["records", "minutes"]].sum(), kinds.sum()]
