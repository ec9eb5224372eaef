"""The records of Figure 2 as curves of time against size, and the ratios between them."""

from collections.abc import Callable, Iterable
from contextlib import suppress

import pandas as pd

from harness.analysis.experiment import EVERYTHING
from harness.analysis.fits import local_exponents, timed_crossover
from harness.analysis.intervals import Interval, ratio
from harness.analysis.plots import boxes
from harness.analysis.work import counted_work
from harness.experiments.cases import available, figure_2, reference, require, with_errors
from harness.experiments.paper import timed_sheets
from harness.experiments.paper.contraction import contracted
from harness.experiments.paper.reading_grid import AXIS
from harness.experiments.paper.reread import twin
from harness.experiments.paper.stored import StoredReading
from harness.experiments.paper.timed_sheets import CROSSING, FITTED, PARTS, exact_builds
from harness.records import Case, NotMeasured, Results

SHEETS = EVERYTHING.sheets()
PYSCF, TIGHT, PRINTED = "PySCF direct", "Exact, tight thresholds", "Paper, boxes of 1996"
SPEED_UPS = {
    "kernels": (PYSCF, "Exact"),
    "multipoles": ("Exact", "Paper"),
    "multipoles, boxes of 1996": ("Exact", PRINTED),
}


def exact_curve(results: Results) -> pd.DataFrame:
    """A row for each sheet. The samples of all its parts are a sheet's samples."""
    rows = results.frame(case for m in SHEETS for case in exact_builds(m))
    sheets = [_joined(own) if m in FITTED else own for m, own in rows.groupby("size")]
    if (curve := pd.concat(sheets, ignore_index=True)).empty:
        raise NotMeasured
    return curve.assign(method="Exact")  # a part names none, and counted work needs it


def _joined(parts: pd.DataFrame) -> pd.DataFrame:
    if len(parts) < PARTS:
        return parts[:0]
    whole = parts.iloc[0].to_dict() | {"energy": parts.part_of_energy.sum()}
    added = ("integrated", "near_operations", "timings", "rounds", "disturbed")  # lists are joined
    return pd.DataFrame([whole | {name: parts[name].sum() for name in added}])


def fastest_curve(results: Results, groups: Iterable[list[Case]]) -> pd.DataFrame:
    """The fastest build of each of `groups` that is complete, all from one machine."""
    groups = list(groups)
    rows = results.frame(case for group in groups for case in group)

    def fastest(group: list[Case]) -> int:
        own = rows[rows["case"].isin([case.key for case in group])]
        if len(own) < len(group):
            raise NotMeasured
        # Each is set against the one with most rounds, in all the rounds that the two share.
        usual = own.loc[own.timings.map(len).idxmax()]
        return min(own.index, key=lambda index: ratio(own.loc[index], usual).value)

    return rows.loc[available(fastest, groups)]


def _timed_references(results: Results) -> pd.DataFrame:
    """Earlier releases timed no other Exact. It gives an Ω, but is no side of a ratio."""
    if not isinstance(results, StoredReading):
        raise NotMeasured
    return results.frame(map(reference, SHEETS))


CURVES: dict[str, Callable[[Results], pd.DataFrame]] = {
    PYSCF: lambda results: results.frame(map(contracted, SHEETS)),
    "Exact": exact_curve,
    TIGHT: _timed_references,
    "Paper": lambda results: fastest_curve(results, map(timed_sheets.candidates, SHEETS)),
    PRINTED: lambda results: results.frame(map(figure_2, SHEETS)),
    "Paper, widest axis": lambda results: fastest_curve(
        results, map(timed_sheets.on_widest_axis, FITTED)
    ),
    "Paper, widest axis, boxes of 1996": lambda results: results.frame(
        twin(figure_2(m), AXIS) for m in FITTED
    ),
}


def curve(results: Results, name: str) -> pd.DataFrame:
    """From the machine that has most of its sheets."""
    rows = with_errors(results, CURVES[name](results))
    return rows.assign(method=name, work=counted_work(rows))


def side_by_side(results: Results, slow: str, fast: str) -> pd.DataFrame:
    """For each sheet that both curves have on one machine, the slow row and then the fast one."""
    rows = pd.concat([curve(results, slow), curve(results, fast)], ignore_index=True)
    both = rows.duplicated(["size", "machine"], keep=False)
    return rows[both].sort_values("size", kind="stable")


def speed_ups(results: Results, kind: str) -> pd.DataFrame:
    """By sheet, with the error of each side."""
    table = []
    with suppress(NotMeasured):
        for m, rows in side_by_side(results, *SPEED_UPS[kind]).groupby("size"):
            slow, fast = rows.iloc[0], rows.iloc[1]
            count = boxes(fast.tiers) if pd.notna(fast.get("tiers")) else None
            table.append([kind, m, count, ratio(slow, fast), *rows.error_hartree])
    columns = ["due to", "size", "boxes", "ratio", "error of the slower", "error of the faster"]
    return pd.DataFrame(table, columns=columns)


def crossing(results: Results) -> Interval:
    """With the printed box counts. Up to C54H18 it does not need C96H24, which has few rounds."""
    pairs = side_by_side(results, "Exact", PRINTED)
    for sheets in CROSSING[:-1], CROSSING:
        rows = require(pairs, *sheets)
        found = timed_crossover(rows[::2], rows[1::2])
        if not found.high >= 0.99 * rows.functions.max():
            break
    return found


def slopes(rows: pd.DataFrame) -> str:
    return " and ".join(f"{slope.value:.2f}" for slope in local_exponents(rows))
