"""The readings of the paper that are tested, and the records as each of them sees them.

A reading is one value for each choice that the paper leaves open. The first value of each is ours.
The pair cutoff is not among the choices, since Table 1's counts fix it: see `pair_cutoff.py`.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import pandas as pd

from harness.analysis import EVERYTHING, Experiment
from harness.analysis.experiment import cases_of
from harness.analysis.series import without_defaults
from harness.experiments.cases import LARGE_REFERENCE, OUR_READING
from harness.records import Case, Json, Measurement, NotMeasured, Results, tabulate
from harness.records.case import case_key, flatten

CHOICES: dict[str, tuple[Any, ...]] = {
    # How the gap is measured, and whether it must be "larger than" the sum of the ranges, as the
    # paper's words have it, or only reach it, as its minimum of two boxes suggests.
    "gap": (("euclidean", ">"), ("axis", ">="), ("euclidean", ">="), ("axis", ">")),
    "padding": (0.0, 2.0, 1.0, 4.0),  # bohr; 4 is the range of the widest 3-21G distribution
    "centred": (False, True),
    "short_bonds": (False, True),  # benzene's bond lengths in place of graphite's
}
NOTE = (
    "These records are from an earlier release. Its Paper measured the gap between boxes on the "
    "widest axis, with a pair cutoff of 1e-4 ε, and every value and verdict here is for that "
    "reading. It did not time Exact at the same thresholds, so there is no speed-up."
)


@dataclass(frozen=True)
class Reading:
    gap: tuple[str, str] = CHOICES["gap"][0]
    padding: float = 0.0
    centred: bool = False
    short_bonds: bool = False

    def __str__(self) -> str:
        distance, separation = self.gap
        line = "straight line" if distance == "euclidean" else "widest axis"
        words = [f"{line} {separation.replace('>=', '≥')} ranges"]
        words += [f"padded by {self.padding:g} bohr"] * (self.padding > 0)
        return ", ".join(words + ["centred"] * self.centred + ["short bonds"] * self.short_bonds)

    def settings(self) -> Json:
        """Keywords of `Paper`: the distance, and the others where they differ from its defaults."""
        distance, separation = self.gap
        chosen = {"distance": distance, "separation": separation, "padding": self.padding}
        return without_defaults(chosen | ({"offset": 0.5} if self.centred else {}))


OURS, AXIS = Reading(), Reading(gap=CHOICES["gap"][1])


def readings(full: bool) -> list[Reading]:
    """Ours and the widest axis; if `full`, then each single change, and every other combination."""
    single = [replace(OURS, **{name: value}) for name in CHOICES for value in CHOICES[name]]
    combined = [Reading(*values) for values in product(*CHOICES.values())]
    return list(dict.fromkeys(single + combined)) if full else [OURS, AXIS]


def twin(case: Case, reading: Reading) -> Case:
    """The case as `reading` would have it. One that the reading cannot change is its own twin."""
    inputs = case.inputs
    if reading == OURS or "system" not in inputs:
        return case
    changes = {"system": inputs["system"] | {"cc": 1.40, "ch": 1.08}} if reading.short_bonds else {}
    for name in "reading", "settings":
        if "distance" in inputs.get(name, {}):
            changes[name] = inputs[name] | reading.settings()
    other = case.measurement.case(**inputs | changes)
    return case if other.key == case.key else other


class Reread(Results):
    """The records as one reading sees them: all the counts and errors that ours has, or none."""

    def __init__(self, results: Results, reading: Reading) -> None:
        vars(self).update(vars(results))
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


class StoredReading(Results):
    """Records from before `Paper` had a `distance`, and a copy of each under today's case.

    They keep their meaning: a report shows them in the place of ours, with the `NOTE`.
    """


def for_report(results: Results, experiments: Iterable[Experiment]) -> Results:
    """`results` as they are, unless all their builds of `Paper` are from such a release."""
    inputs = [flatten(record.inputs) for record in results.records]
    of_paper = [one for one in inputs if "tiers" in one and "epsilon" in one]
    if not of_paper or any("distance" in one for one in of_paper):
        return results
    cases = (case for experiment in experiments for case in cases_of(experiment, EVERYTHING))
    today = {_stored_key(case.measurement.name, case.inputs): case for case in cases}
    copies = [
        replace(record, inputs=case.inputs)
        for record in results.records
        if (case := today.get(_stored_key(record.measurement, record.inputs)))
        and case.key != record.key
    ]
    return StoredReading([*results.records, *copies]) if copies else results


def _stored_key(measurement: str, inputs: Json) -> str:
    """Of the case without the keywords of our reading, and with any number of `repeats`."""
    spelled = {name: value for name, value in inputs.items() if name != "repeats"}
    for name in spelled.keys() & {"settings", "reading"}:
        if "distance" in (given := spelled[name]):
            spelled[name] = {k: v for k, v in given.items() if (k, v) not in OUR_READING.items()}
        elif given == LARGE_REFERENCE:
            spelled[name] = {}
    return case_key(measurement, {name: value for name, value in spelled.items() if value != {}})
