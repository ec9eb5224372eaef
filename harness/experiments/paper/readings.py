"""Which verdicts hold under every defensible reading of the paper?

Each claim is judged again, by its own rule, on the records of each reading.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from itertools import combinations
from typing import Any

import pandas as pd

from harness.analysis import Claim, Experiment, Figure, Finding, Scope, Section, Table
from harness.analysis.published import TABLE_1
from harness.analysis.text import scientific
from harness.experiments.cases import available, require, table_1_row
from harness.experiments.paper import box_edge, fig2, fig5, range_bound, table1
from harness.experiments.paper.reading_grid import OURS, Reading, readings
from harness.experiments.paper.reread import Reread, sound_records, twin
from harness.records import Case, NotMeasured, Results

DECIDED = ("reproduced", "differs")
PARTS = {  # of the paper, by their column in the table of readings
    "table_1": ("Table 1", table1.CLAIMS),
    "figure_5": ("Figure 5", fig5.CLAIMS),
    "equation_1": ("Eq. 1", range_bound.EXPERIMENT.claims),
}


@lru_cache(maxsize=1)
def measured(results: Results) -> list[Reading]:
    """The other readings that have a row of Table 1."""
    rows, sound = list(map(table_1_row, TABLE_1)), sound_records(results)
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


def _examples(items: list[str]) -> str:
    """The end of a sentence that counts `items`: the first three of them."""
    lead = ", such as" if len(items) > 3 else ""
    return f"{lead}: {'; '.join(items[:3])}" if items else ""


def revise(claim: Claim, found: Finding, results: Results) -> Finding:
    """It depends on the reading if one reading reproduces the claim and another differs."""
    others = dict(findings(claim, results)) if found.verdict != "not comparable" else {}
    if not others:
        return found
    verdicts = {str(OURS): found.verdict} | {str(r): other.verdict for r, other in others.items()}
    found = replace(found, readings=verdicts)
    if not set(DECIDED) <= set(verdicts.values()):
        same = list(verdicts.values()).count(found.verdict)
        some = f"{same} of" if same < len(verdicts) else "all"
        remark = f"{found.remark} The same under {some} {len(verdicts)} readings measured."
        return replace(found, remark=remark.strip())
    opposite = "reproduced" if found.verdict == "differs" else "differs"
    against = [f"{r} ({other.ours})" for r, other in others.items() if other.verdict == opposite]
    remark = (
        f'Our reading gives "{found.verdict}". Under {len(against)} of {len(verdicts)} readings it '
        f'is "{opposite}"{_examples(against)}. {found.remark}'
    )
    return replace(found, verdict="depends on reading", remark=remark.strip())


def cases(scope: Scope) -> list[Case]:
    ours = [kind(m) for m in scope.sheets() for kind in (table_1_row, table1.reference_case)]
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
    with suppress(NotMeasured):
        summary["omega_counted"] = fig2.counted_omega(view, "Paper")
    return summary | {column: _agrees(claims, view) for column, (_, claims) in PARTS.items()}


@lru_cache(maxsize=1)
def in_parallel(results: Results) -> pd.DataFrame:
    """A row for each reading measured: Table 1's errors, Figure 5's shares, and their verdicts."""
    rows = available(lambda one: _summary(Reread(results, one)), [OURS, *measured(results)])
    if len(rows) < 2:
        raise NotMeasured
    return pd.DataFrame(rows)


def together(results: Results) -> str:
    """Which parts of the paper one reading can reproduce at once; nothing if that is unknown."""
    try:
        data = in_parallel(results)
    except NotMeasured:
        return ""
    sentences = []
    for pair in combinations([c for c in PARTS if data[c].notna().all()], 2):
        count = data[list(pair)].eq(True).all(axis=1).sum()
        names = " and ".join(PARTS[column][0] for column in pair)
        sentences.append(f"{count or 'none'} reproduce{'s' * int(count < 2)} both {names}")
    return f"Of the {len(data)} readings measured, {'; '.join(sentences)}." if sentences else ""


def _in_words(data: pd.DataFrame, errors: pd.DataFrame) -> str:
    worst = errors.max(axis=1)
    text = (
        f"Over {len(data)} readings, the largest error of Table 1 runs from "
        f"{scientific(worst.min())} to {scientific(worst.max())} hartree."
    )
    if "far_field_percent" in data and "omega_counted" in data:
        shares, omegas = data.far_field_percent, data.omega_counted
        text += (
            f" The far field of C384H48 is {shares.min():.1f}% to {shares.max():.1f}%, and the Ω "
            f"of counted operations {omegas.min():.2f} to {omegas.max():.2f}."
        )
    return (
        f"{text} The errors under two readings were known when the grid was chosen; it has not "
        "changed since. Agreement does not show which reading the authors used. Times are measured "
        "for ours alone."
    )


def section(results: Results) -> Section:
    items: list[str | Table | Figure] = []
    with suppress(NotMeasured):
        data = in_parallel(results)
        errors, shares = data.filter(regex=r"^C\d"), data.filter(like="_percent")
        shown = data.assign(**errors.map(scientific), **shares.map("{:.1f}".format)).rename(
            columns=lambda name: name.replace("_percent", ", %").replace("_", " ")
        )
        shown = shown.rename(columns={"omega counted": "Ω counted", "equation 1": "Eq. 1"})
        caption = (
            "The errors of Table 1 in hartree, for the first iteration's density; the shares of "
            "Figure 5 at C384H48; Ω from counted operations; and whether every rule for that "
            "table, figure or equation is met. Ours is "
            "gap ≥ sum of ranges, in the smallest cube, with the sheet off the box faces, "
            "thresholds of 1e-4 ε for distributions and 1e-6 ε for pairs, and C–C 1.42 Å. Loose "
            "thresholds are 100 times these, and short bonds are C–C 1.40 Å and C–H 1.08 Å."
        )
        items += filter(None, [together(results), _in_words(data, errors)])
        items.append(Table("readings", caption, data, shown=shown))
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
