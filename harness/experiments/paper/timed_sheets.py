"""The builds that Figure 2 times, the rounds that they share, and their curves against size."""

from collections.abc import Callable, Iterable
from contextlib import suppress

import pandas as pd

from harness.analysis import EVERYTHING, Scope
from harness.analysis.fits import local_exponents, timed_crossover
from harness.analysis.intervals import Interval, ratio
from harness.analysis.plots import boxes
from harness.analysis.published import FIGURE_2_TIERS
from harness.analysis.work import counted_work
from harness.experiments.cases import baseline, figure_2, on_sheet, reference, require, with_errors
from harness.experiments.paper.contraction import contracted
from harness.experiments.paper.reading_grid import AXIS, StoredReading, twin
from harness.measurements.builds import exact_part
from harness.records import Case, NotMeasured, Results, available
from harness.running.rounds import Rounds, in_sequence

# By m, the tiers that give boxes nearest to 2 bohr. The fastest count is sought around them.
LIKELY_TIERS = {1: 2, 2: 3, 3: 4, 4: 4, 5: 5, 6: 5, 7: 5, 8: 5}
CROSSING, FITTED = (1, 2, 3, 4), (6, 7, 8)  # the sheets around the crossover, and those of Ω
PARTS = 6  # into which Exact is cut on the fitted sheets, one for each round
# In the default run, the first round tries every box count and the second has all that is plotted.
# The others serve Ω and the crossover.
WITH_EVERY_SHEET = 2
SHEETS = EVERYTHING.sheets()
PYSCF, TIGHT, PRINTED = "PySCF direct", "Exact, tight thresholds", "Paper, boxes of 1996"
SPEED_UPS = {
    "kernels": (PYSCF, "Exact"),
    "multipoles": ("Exact", "Paper"),
    "multipoles, boxes of 1996": ("Exact", PRINTED),
}


def searched(m: int) -> range:
    """The tiers among which the fastest is chosen. They include those that the paper prints."""
    return range(LIKELY_TIERS[m] - 1, LIKELY_TIERS[m] + 2)


def candidates(m: int) -> list[Case]:
    return [on_sheet(m, tiers) for tiers in searched(m)]


def _favourites(m: int) -> list[Case]:
    return [on_sheet(m, tiers) for tiers in sorted({LIKELY_TIERS[m], FIGURE_2_TIERS[m]})]


def exact_builds(m: int) -> list[Case]:
    """Exact at Paper's thresholds. One build of a large sheet is as long as a round of all others,
    so it is cut into parts, and these see the machine at as many moments as Paper does.
    """
    whole = baseline(figure_2(m))
    if m not in FITTED:
        return [whole]
    given = {name: whole.inputs[name] for name in ("system", "density", "settings")}
    return [exact_part.case(**given, part=part, parts=PARTS) for part in range(PARTS)]


def _exact_in_round(m: int, number: int) -> Case:
    builds = exact_builds(m)
    return builds[number % len(builds)]


def on_widest_axis(m: int) -> list[Case]:
    """The other reading, at the box counts that are most likely fastest and that are printed."""
    return [twin(case, AXIS) for case in _favourites(m)]


def rounds(scope: Scope) -> list[Rounds]:
    """Figure 4 and the curves at fixed box counts take their builds from these rounds too."""

    def every_build(m: int) -> list[Case]:
        own = [on_sheet(m, tiers) for tiers in sorted({*searched(m), 4, 5})]
        return own + on_widest_axis(m) * (m in FITTED)

    def plotted(m: int) -> list[Case]:
        return list({case.key: case for case in (*_favourites(m), on_sheet(m, 5))}.values())

    passes = []
    for number in range(PARTS):
        if scope.full or number == 0:
            builds = {m: every_build(m) for m in scope.sheets()}
        elif number < WITH_EVERY_SHEET:
            builds = {m: plotted(m) for m in scope.sheets()}
        else:
            builds = {m: [figure_2(m)] for m in scope.sheets(CROSSING[:-1])}
            builds |= {m: _favourites(m) for m in scope.sheets(FITTED)}
        cases = [case for m, own in builds.items() for case in (*own, _exact_in_round(m, number))]
        passes.append(cases[:: (-1) ** number])
    fitted = [case for m in scope.sheets(FITTED) for case in _favourites(m)]
    return [*in_sequence(passes, 2 if scope.full else 1), Rounds(fitted, PARTS)]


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


def box_counts(results: Results) -> pd.DataFrame:
    """Each count that is tried on a sheet, with its error and its time over that of the fastest."""
    groups = [candidates(m) for m in SHEETS]
    fastest = fastest_curve(results, groups).set_index("size")
    rows = with_errors(results, results.frame(case for group in groups for case in group))
    rows = rows[rows["size"].isin(fastest.index)]
    return rows.assign(
        slower=[ratio(row, fastest.loc[row["size"]]) for _, row in rows.iterrows()],
        fastest=rows["case"].isin(fastest["case"]),
        printed=rows.tiers == rows["size"].map(FIGURE_2_TIERS),
    )


def _timed_references(results: Results) -> pd.DataFrame:
    """Earlier releases timed no other Exact. It gives an Ω, but is no side of a ratio."""
    if not isinstance(results, StoredReading):
        raise NotMeasured
    return results.frame(map(reference, SHEETS))


CURVES: dict[str, Callable[[Results], pd.DataFrame]] = {
    PYSCF: lambda results: results.frame(map(contracted, SHEETS)),
    "Exact": exact_curve,
    TIGHT: _timed_references,
    "Paper": lambda results: fastest_curve(results, map(candidates, SHEETS)),
    PRINTED: lambda results: results.frame(map(figure_2, SHEETS)),
    "Paper, widest axis": lambda results: fastest_curve(results, map(on_widest_axis, FITTED)),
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
