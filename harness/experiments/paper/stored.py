"""A results folder from before `Paper` had a choice of `distance`.

Its builds measure the gap on the widest axis, with a pair cutoff that follows ε. They keep that
meaning: a report shows them in the place of ours, and says so.
"""

from collections.abc import Iterable
from dataclasses import replace

from harness.analysis import EVERYTHING, Experiment
from harness.analysis.experiment import cases_of
from harness.experiments.cases import LARGE_REFERENCE, OUR_READING
from harness.records import Json, Results
from harness.records.case import case_key, flatten

NOTE = (
    "These records are from an earlier release. Its Paper measured the gap between boxes on the "
    "widest axis, with a pair cutoff of 1e-4 ε, and every value and verdict here is for that "
    "reading. It did not time Exact at the same thresholds, so there is no speed-up."
)


class StoredReading(Results):
    """The records, and a copy of each under the case that has taken its place."""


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
