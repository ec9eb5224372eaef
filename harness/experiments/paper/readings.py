"""Which one reading fits most of the paper, and which verdicts change with the reading?

Each claim about errors or counts is judged again, by its own rule, on the records of each reading.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any

import pandas as pd

from harness.analysis import Claim, Finding, Items, Scope, Table, declare
from harness.analysis.published import TABLE_1
from harness.analysis.text import scientific
from harness.experiments.cases import reference, require, table_1_row
from harness.experiments.paper import box_edge, fig2, fig4, fig5, range_bound, reading_grid, table1
from harness.experiments.paper.reading_grid import AXIS, OURS, Reading, Reread, readings, twin
from harness.records import Case, NotMeasured, Results, available

DECIDED = ("reproduced", "differs")
OTHER = "widest axis"  # what a verdict calls the reading `AXIS`
# The claims that rest on the reading and on no time, by the part of the paper that makes them.
PARTS = {
    "Table 1": table1.CLAIMS,
    "Figure 2's accuracy": fig2.experiment.claims[-1:],
    "Figure 4's far field": fig4.experiment.claims[-1:],
    "Figure 5": fig5.experiment.claims,
    "Eq. 1": range_bound.experiment.claims,
}
SEARCHED = (
    "The straight line was found by trying rules with the paper's numbers in view. So it shows "
    "that these claims can hold together, and not what the authors did. Times had no part in that "
    "search, so the timed claims are its test."
)


@lru_cache(maxsize=1)
def measured(results: Results) -> list[Reading]:
    """The other readings that have a row of Table 1."""
    if isinstance(results, reading_grid.StoredReading):
        return []
    rows, sound = list(map(table_1_row, TABLE_1)), results.sound
    return [r for r in readings(full=True)[1:] if any(twin(row, r).key in sound for row in rows)]


def findings(claim: Claim, results: Results) -> Iterator[tuple[Reading, Finding]]:
    """The claim under each other reading that bears on it and has been measured."""
    for reading in measured(results):
        view = Reread(results, reading)
        try:
            found = claim.judge(view)
        except NotMeasured:
            continue
        if view.changed and found.verdict != "not comparable":
            yield reading, found


def revise(claim: Claim, found: Finding, results: Results) -> Finding:
    """It depends on the reading if one reading reproduces the claim and another differs."""
    others = dict(findings(claim, results)) if found.verdict in DECIDED else {}
    if not others:
        return found
    against = {r: other for r, other in others.items() if other.verdict != found.verdict}
    shown = {str(OURS): found.verdict}
    if AXIS in others:
        shown[OTHER] = others[AXIS].verdict
    if not against:
        remark = f"{found.remark} Every other reading that is measured agrees."
        return replace(found, readings=shown, remark=remark.strip())
    reading, other = next(iter(against.items()))  # the nearest to ours
    if reading != AXIS:
        shown[str(reading).removeprefix(f"{OURS}, ")] = other.verdict
    remark = (
        f'Our reading gives "{found.verdict}", but the reading “{reading}” gives '
        f'"{other.verdict}": {other.ours}. {found.remark}'
    )
    return replace(found, verdict="depends on reading", readings=shown, remark=remark.strip())


def cases(scope: Scope) -> list[Case]:
    ours = [kind(m) for m in scope.sheets() for kind in (table_1_row, table1.reference_case)]
    ours += [*fig5.cases(scope), *range_bound.cases(scope)]
    ours += map(reference, scope.sheets())
    twins = [twin(case, reading) for reading in readings(scope.full) for case in ours]
    return twins + box_edge.cases(scope)


def _summary(view: Reread) -> dict[str, Any]:
    rows = table1.first_iteration_rows(view)
    summary: dict[str, Any] = {"reading": str(view.reading)}
    summary |= dict(zip(rows.molecule, rows.error_hartree, strict=True))
    with suppress(NotMeasured):
        summary |= require(fig5.shares(view), 8)[list(fig5.SHARES)].iloc[0].to_dict()
    for part, claims in PARTS.items():
        with suppress(NotMeasured):
            summary[part] = {claim.judge(view).verdict for claim in claims} == {"reproduced"}
    return summary


@lru_cache(maxsize=1)
def in_parallel(results: Results) -> pd.DataFrame:
    """A row for each reading measured: Table 1's errors, Figure 5's shares, and their verdicts."""
    views = [Reread(results, reading) for reading in (OURS, *measured(results))]
    return pd.DataFrame(available(_summary, views, least=2))


def best_reading(results: Results) -> str:
    """The reading that fits most of the paper, and what fails even then; nothing if unknown."""
    try:
        fits = in_parallel(results).set_index("reading").reindex(columns=list(PARTS)).dropna()
    except NotMeasured:
        return ""
    if str(OURS) not in fits.index:
        return ""
    fits = fits.astype(bool)
    best = fits.sum(axis=1).idxmax()  # ours is first, and so wins a tie
    ours = "ours, a gap along the straight line between boxes that exceeds the sum of the ranges"
    text = f"The reading that fits most of the paper is {ours if best == str(OURS) else best}. "
    text += f"It {_outcome(fits.loc[best])}."
    for name, reading in ("Ours", OURS), (f"A gap on the {OTHER}", AXIS):
        if str(reading) in fits.index.drop(best):
            text += f" {name} {_outcome(fits.loc[str(reading)])}."
    return f"{text} {SEARCHED}"


def _outcome(fits: pd.Series) -> str:
    met, failed = (_listed(list(fits.index[fits == value])) for value in (True, False))
    return ", and ".join(filter(None, [met and f"meets {met}", failed and f"fails {failed}"]))


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def _table(results: Results) -> Table:
    data = in_parallel(results)
    errors, shares = data.filter(regex=r"^C\d"), data.filter(like="_percent")
    shown = data.assign(**errors.map(scientific), **shares.map("{:.1f}".format))
    shown = shown.rename(columns=lambda name: name.replace("_percent", ", %").replace("_", " "))
    caption = (
        "Each reading, with ours first. The columns are the errors of Table 1 in hartree, for "
        "the first iteration's density; the shares of Figure 5 at C384H48; and whether every "
        "rule for that part of the paper is met. Ours has the smallest cube, the sheet off the "
        "box faces, and C–C 1.42 Å. Short bonds are C–C 1.40 Å and C–H 1.08 Å."
    )
    return Table("readings", caption, data, shown=shown)


@declare("readings", "Other readings of the paper", cases, order=16, revise=revise)
def experiment(results: Results) -> Items:
    """A pair is far if the boxes between the edges of its own are more than the sum of its ranges,
    and at least two. The cube's size and place and the bond lengths are not given.
    """
    yield from filter(None, [best_reading(results)])
    yield from results.exhibits(_table, box_edge.figure, least=1)
