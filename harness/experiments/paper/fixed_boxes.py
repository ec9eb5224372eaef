"""At a fixed box count the boxes grow with the molecule, and the cost turns quadratic."""

from itertools import chain

import pandas as pd
from matplotlib.axes import Axes

from harness.analysis import EVERYTHING, Figure, Items, Scope, Table, declare
from harness.analysis.claims import Check, Finding, finding, not_comparable
from harness.analysis.fits import fit_exponent, timed_exponent
from harness.analysis.intervals import with_times
from harness.analysis.plots import FUNCTIONS, boxes, log_log, with_bars
from harness.analysis.published import about_power
from harness.analysis.text import short
from harness.experiments.cases import layout_of, on_sheet, pair_of, reference, require
from harness.experiments.paper.timed_sheets import box_counts, candidates
from harness.measurements.systems import sheet
from harness.records import Case, Json, NotMeasured, Results
from harness.running.rounds import Rounds

SHEETS = {3: range(1, 7), 4: range(1, 9), 5: range(1, 9)}  # by tiers
NEXT_TIER = 7  # the last sheet on which a range at 8⁴ boxes is over one box


def curves(scope: Scope) -> list[list[Case]]:
    return [[on_sheet(m, tiers) for m in scope.sheets(sizes)] for tiers, sizes in SHEETS.items()]


def layouts(scope: Scope) -> list[Case]:
    return [layout_of(sheet(m), t) for t, sizes in SHEETS.items() for m in scope.sheets(sizes)]


def rounds(scope: Scope) -> list[Rounds]:
    """Figure 2's rounds serve all but the curve at 8³ boxes."""
    around_the_fastest = [case for m in scope.sheets() for case in candidates(m)]
    next_tier = [on_sheet(m, tiers) for m in scope.sheets([NEXT_TIER]) for tiers in (4, 5)]
    groups = [*curves(scope), around_the_fastest]
    return [*(Rounds(group, 5 if scope.full else 1) for group in groups), Rounds(next_tier, 2)]


def cases(scope: Scope) -> list[Case]:
    return [*layouts(scope), *map(reference, scope.sheets())]


def _box_count_table(results: Results) -> Table:
    rows = box_counts(results)
    ends = {end: [getattr(one, end) for one in rows.slower] for end in ("value", "low", "high")}
    data = rows[["molecule", "tiers", "fastest", "printed", "error_hartree"]].assign(**ends)
    shown = pd.DataFrame(
        {
            "molecule": rows.molecule,
            "boxes": rows.tiers.map(boxes) + rows.printed.map({True: ", as in 1996", False: ""}),
            "time over the fastest": rows.slower.map("{:.2f}".format).mask(rows.fastest, "fastest"),
            "error, hartree": rows.error_hartree,
        }
    )
    caption = "The box counts among which Figure 2 takes the fastest for each sheet."
    return Table("box_counts", caption, data.rename(columns={"value": "over_fastest"}), shown=shown)


def growth(results: Results) -> pd.DataFrame:
    ranges = results.frame(layouts(EVERYTHING), timed=False)[["size", "tiers", "widest_range"]]
    rows = results.frame(chain(*curves(EVERYTHING))).merge(ranges)
    if rows.empty:
        raise NotMeasured
    return rows


def draw(data: pd.DataFrame, by_time: Axes, by_count: Axes) -> None:
    for marker, (tiers, rows) in zip("^so", data.groupby("tiers"), strict=False):
        with_bars(by_time, rows.functions, rows, marker=marker)
        by_count.plot(rows.functions, rows.near_field, marker=marker, label=f"{boxes(tiers)} boxes")
    for axes, column in ((by_time, "seconds"), (by_count, "near_field")):
        limit = data[data.widest_range == 1]
        ring: Json = {"markersize": 11, "markerfacecolor": "none", "label": "every range is 1 box"}
        axes.plot(limit.functions, limit[column], "ko", **ring)
    log_log(by_time, FUNCTIONS, "time to plan and build J, s")
    log_log(by_count, FUNCTIONS, "near-field interactions")
    by_count.legend()


@declare("fixed-boxes", "Box counts", cases, order=23, rounds=rounds)
def experiment(results: Results) -> Items:
    """With a fixed number of boxes, all ranges end at one box and the scaling becomes quadratic.
    One more tier is faster well before that.
    """
    caption = "Paper in 3-21G at l_max = 12 and ε = 1e-6, with the box count held fixed."
    caption += " The curves of time are not from the same rounds, so compare their slopes."
    columns = ["tiers", "seconds", "near_field", "widest_range", "low", "high"]
    timed = pd.concat(with_times(rows) for _, rows in growth(results).groupby("tiers"))
    data = timed[["molecule", "size", "functions", *columns]]
    yield Figure("fixed_boxes", caption, data, draw, panels=2)
    yield from results.exhibits(_box_count_table)


@experiment.claim("At a fixed box count the scaling becomes quadratic", "quadratic")
def quadratic(results: Results) -> Finding:
    """At 8³ boxes the exponent of counted near pairs over m = 4, 5, 6 is within 0.2 of 2."""
    rows = require(growth(results).query("tiers == 3"), 4, 5, 6)
    counted, timed = fit_exponent(rows, "near_field"), timed_exponent(rows)
    return finding(
        f"exponent {counted:.2f} in near pairs, {timed:.2f} in time",
        Check("exponent of near pairs", counted, *about_power(2)),
        Check("timed exponent", timed),
    )


@experiment.claim("One more tier wins before all ranges are one box", "well before")
def next_tier_wins(results: Results) -> Finding:
    """8⁵ boxes are faster than 8⁴ on the last sheet where some range at 8⁴ is over one box."""
    plans = results.frame(layouts(EVERYTHING), timed=False)
    ranges = require(plans.query("tiers == 4"), *SHEETS[4])
    m = int(ranges["size"][ranges.widest_range > 1].max())
    rows, gain = pair_of(results, [on_sheet(m, tiers) for tiers in (4, 5)])
    errors = " and ".join(map(short, rows.error_hartree))
    return finding(
        f"at m = {m}, 8⁴ boxes take {gain:.2f} times as long as 8⁵; errors {errors} hartree",
        Check("time at 8⁴ over 8⁵", gain, at_least=1),
        if_not="Vector kernels make near pairs cheap, so the translations of a tier pay off later.",
    )


@experiment.claim("Figure 2 has the fastest box count for each sheet", "8³, 8⁴, 8⁵ from m = 3, 8⁶")
def optimum_boxes(results: Results) -> Finding:
    rows = require(box_counts(results), *EVERYTHING.sheets())
    return not_comparable(
        f"for m = 1 to 8: {', '.join(rows.tiers[rows.fastest].map(boxes))}",
        "The best count belongs to a program and its machine. Vector kernels make near pairs "
        "cheap, so we do better with fewer boxes.",
    )
