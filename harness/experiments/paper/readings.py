"""Which verdicts hold under every defensible reading of the paper?

Each claim is judged again, by its own rule, on the records of each reading.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

import pandas as pd

from harness.analysis import Claim, Experiment, Figure, Finding, Scope, Section, Table
from harness.analysis.published import TABLE_1
from harness.analysis.text import scientific
from harness.experiments.cases import available, exact, paper, require
from harness.experiments.paper import box_edge, fig5, range_bound, table1
from harness.experiments.paper.reading_grid import OURS, Reading, readings
from harness.records import Case, Measurement, NotMeasured, Record, Results

DECIDED = ("reproduced", "differs")


def twin(case: Case, reading: Reading) -> Case:
    """The case as `reading` would have it. One that the reading cannot change is its own twin."""
    inputs = case.inputs
    if reading == OURS or "system" not in inputs:
        return case
    system = reading.system(inputs["system"])
    if "epsilon" in inputs:
        changes = {"system": system, "reading": reading.settings(inputs["epsilon"])}
        return case.measurement.case(**inputs | changes)
    if "epsilon" in inputs.get("settings", {}):
        settings = inputs["settings"] | reading.settings(inputs["settings"]["epsilon"])
        if inputs.get("method") == "Paper":
            return paper(system, **settings)
        return case.measurement.case(**inputs | {"system": system, "settings": settings})
    if system == inputs["system"]:
        return case
    if inputs.get("method") == "Exact":
        return exact(system)
    return case.measurement.case(**inputs | {"system": system})


class Reread(Results):
    """The records as one reading sees them: all the counts and errors that ours has, or none."""

    def __init__(self, results: Results, reading: Reading) -> None:
        vars(self).update(vars(results))
        self.sound, self.reading, self.changed = _sound(results), reading, False

    def frame(self, wanted: Measurement | Iterable[Case], *, timed: bool = True) -> pd.DataFrame:
        if timed or isinstance(wanted, Measurement):
            raise NotMeasured  # the twins take no turns, so their times cannot be compared
        ours = [case for case in wanted if case.key in self.sound]
        twins = [twin(case, self.reading) for case in ours]
        keys = [case.key for case in twins]
        if not all(key in self.sound for key in keys):
            raise NotMeasured
        self.changed |= keys != [case.key for case in ours]
        return Results(self.sound[key] for key in keys).frame(twins, timed=False)


@lru_cache(maxsize=1)
def _sound(results: Results) -> dict[str, Record]:
    return {record.key: record for record in results.records if record.error is None}


@lru_cache(maxsize=1)
def measured(results: Results) -> list[Reading]:
    """The other readings that have a row of Table 1."""
    rows, sound = list(map(table1.row_case, TABLE_1)), _sound(results)
    return [r for r in readings(full=True)[1:] if any(twin(row, r).key in sound for row in rows)]


def findings(claim: Claim, results: Results) -> Iterator[tuple[Reading, Finding]]:
    """The claim under each other reading that bears on it and has been measured."""
    for reading in measured(results):
        view = Reread(results, reading)
        try:
            found = claim.judge(view)
        except NotMeasured:
            continue
        if view.changed and found.verdict in DECIDED:
            yield reading, found


def _examples(items: list[str]) -> str:
    """The end of a sentence that counts `items`: the first three of them."""
    lead = ", such as" if len(items) > 3 else ""
    return f"{lead}: {'; '.join(items[:3])}" if items else ""


def revise(claim: Claim, found: Finding, results: Results) -> Finding:
    others = dict(findings(claim, results)) if found.verdict in DECIDED else {}
    if not others:
        return found
    count = len(others) + 1
    against = [reading for reading, other in others.items() if other.verdict != found.verdict]
    if not against:
        remark = f"{found.remark} The same under all {count} readings measured.".strip()
        return Finding(found.ours, found.verdict, remark)
    examples = _examples([f"{reading} ({others[reading].ours})" for reading in against])
    remark = (
        f'Our reading gives "{found.verdict}". Under {len(against)} of {count} readings it is '
        f'"{others[against[0]].verdict}"{examples}.'
    )
    return Finding(found.ours, "depends on reading", f"{remark} {found.remark}".strip())


def cases(scope: Scope) -> list[Case]:
    ours = [kind(m) for m in scope.sheets() for kind in (table1.row_case, table1.reference_case)]
    ours += [*fig5.cases(scope), *range_bound.cases(scope)]
    twins = [twin(case, reading) for reading in readings(scope.full) for case in ours]
    return twins + box_edge.cases(scope)


def _agrees(claims: Sequence[Claim], view: Results) -> bool | None:
    verdicts = set()
    for claim in claims:
        with suppress(NotMeasured):
            verdicts.add(claim.judge(view).verdict)
    return "differs" not in verdicts if verdicts.intersection(DECIDED) else None


def _summary(view: Reread) -> dict[str, Any]:
    rows = table1.first_iteration_rows(view)
    summary: dict[str, Any] = {"reading": str(view.reading)}
    summary |= dict(zip(rows.molecule, rows.error_hartree, strict=True))
    with suppress(NotMeasured):
        summary |= require(fig5.shares(view), 8)[list(fig5.SHARES)].iloc[0].to_dict()
    agreement = {"table_1": _agrees(table1.CLAIMS, view), "figure_5": _agrees(fig5.CLAIMS, view)}
    return summary | agreement


def spread(results: Results) -> pd.DataFrame:
    """A row for each reading measured: Table 1's errors, Figure 5's shares, and their verdicts."""
    rows = available(lambda one: _summary(Reread(results, one)), [OURS, *measured(results)])
    if len(rows) < 2:
        raise NotMeasured
    return pd.DataFrame(rows)


def _in_words(data: pd.DataFrame, errors: pd.DataFrame) -> str:
    worst = errors.max(axis=1)
    text = (
        f"Over {len(data)} readings, fixed before they were measured, the largest error of Table 1 "
        f"runs from {scientific(worst.min())} to {scientific(worst.max())} hartree."
    )
    if "far_field_percent" not in data:
        return text
    both = data.reading[data.table_1.eq(True) & data.figure_5.eq(True)]
    return (
        f"{text} The far field of C384H48 is {data.far_field_percent.min():.1f}% to "
        f"{data.far_field_percent.max():.1f}%. Table 1 and Figure 5 are reproduced together by "
        f"{len(both)} of them{_examples(list(both))}. That does not show which one "
        "the authors used. Times are measured for our reading alone."
    )


def section(results: Results) -> Section:
    items: list[str | Table | Figure] = []
    with suppress(NotMeasured):
        data = spread(results)
        errors, shares = data.filter(regex=r"^C\d"), data.filter(like="_percent")
        shown = data.assign(**errors.map(scientific), **shares.map("{:.1f}".format)).rename(
            columns=lambda name: name.replace("_percent", ", %").replace("_", " ")
        )
        caption = (
            "The errors of Table 1 in hartree, for the first iteration's density; the shares of "
            "Figure 5 at C384H48; and whether every rule for that table or figure is met. Ours is "
            "gap ≥ sum of ranges, in the smallest cube, with the sheet off the box faces, "
            "thresholds of 1e-4 ε for distributions and 1e-6 ε for pairs, and C–C 1.42 Å. Loose "
            "thresholds are 100 times these, and short bonds are C–C 1.40 Å and C–H 1.08 Å."
        )
        items += [_in_words(data, errors), Table("readings", caption, data, shown=shown)]
    with suppress(NotMeasured):
        items.append(box_edge.figure(results))
    if not items:
        raise NotMeasured
    return Section(
        items,
        paper="The cube's size and place, the thresholds and the bond lengths are not given. Far "
        "pairs are further apart than the sum of their ranges, yet as few as two boxes apart.",
    )


EXPERIMENT = Experiment(
    "readings", "Other readings of the paper", cases, section, order=16, revise=revise
)
