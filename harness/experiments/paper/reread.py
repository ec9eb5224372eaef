"""The records as another reading of the paper sees them."""

from collections.abc import Iterable
from functools import lru_cache

import pandas as pd

from harness.experiments.paper.reading_grid import OURS, Reading
from harness.records import Case, Measurement, NotMeasured, Record, Results, tabulate


def twin(case: Case, reading: Reading) -> Case:
    """The case as `reading` would have it. One that the reading cannot change is its own twin."""
    inputs = case.inputs
    if reading == OURS or "system" not in inputs:
        return case
    changes = {"system": reading.system(inputs["system"])}
    for name in "reading", "settings":
        if "distance" in inputs.get(name, {}):
            changes[name] = inputs[name] | reading.settings()
    other = case.measurement.case(**inputs | changes)
    return case if other.key == case.key else other


class Reread(Results):
    """The records as one reading sees them: all the counts and errors that ours has, or none."""

    def __init__(self, results: Results, reading: Reading) -> None:
        vars(self).update(vars(results))
        self.sound = sound_records(results)
        self.reading, self.changed = reading, False

    def frame(self, wanted: Measurement | Iterable[Case], *, timed: bool = True) -> pd.DataFrame:
        if timed or isinstance(wanted, Measurement):
            raise NotMeasured  # the twins take no turns, so their times cannot be compared
        ours = [case for case in wanted if case.key in self.sound]
        keys = [twin(case, self.reading).key for case in ours]
        if not keys or not all(key in self.sound for key in keys):
            raise NotMeasured
        self.changed |= keys != [case.key for case in ours]
        return tabulate(self.sound[key] for key in dict.fromkeys(keys))


@lru_cache(maxsize=1)
def sound_records(results: Results) -> dict[str, Record]:
    return {record.key: record for record in results.records if record.error is None}
