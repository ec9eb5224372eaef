"""The cost of the far field against l_max, with Eq. 2 (GvFMM) and without (GFMM)."""

import pandas as pd
from matplotlib.axes import Axes

from harness.analysis import Check, Figure, Finding, Items, Scope, declare, finding, not_comparable
from harness.analysis.fits import fit_exponent
from harness.analysis.intervals import ratio, with_times
from harness.analysis.plots import PAPER_MARK, log_log
from harness.analysis.text import short
from harness.experiments.cases import Scan, paper, require
from harness.measurements.systems import sheet
from harness.records import Case, NotMeasured, Results
from harness.running.rounds import Rounds

SHEET, TIERS = 4, 5
EPSILON = 1e-9  # so that penetration hides less of the error of truncation
ORDERS = (6, 9, 12, 15, 18, 21)
NAMES = {False: "GFMM", True: "GvFMM"}


def builds(m: int) -> list[Case]:
    return [paper(sheet(m), TIERS, l_max, EPSILON, fast) for fast in NAMES for l_max in ORDERS]


SCAN = Scan(builds, SHEET)


def rounds(scope: Scope) -> list[Rounds]:
    """The pair on which Eq. 2 is judged needs an interval."""
    every = SCAN.builds(scope)
    pair = [case for case in every if case.inputs["settings"]["l_max"] == 12]
    return [Rounds(every, 5 if scope.full else 1), Rounds(pair, 4)]


def costs(results: Results) -> pd.DataFrame:
    rows = SCAN.errors(results, timed=True)
    return rows.assign(variant=rows.very_fast.map(NAMES))


def draw(data: pd.DataFrame, by_count: Axes, by_error: Axes) -> None:
    for marker, (variant, rows) in zip("so", data.groupby("variant"), strict=False):
        by_count.plot(rows.l_max, rows.far_operations, marker=marker, label=variant)
        by_error.semilogy(rows.l_max, rows.error_hartree, marker=marker, label=variant)
    ends = data.l_max.agg(["min", "max"])
    guide = 2 * data.far_operations.max() * (ends / ends.max()) ** 4
    by_count.plot(ends, guide, label="1996: l_max⁴", **PAPER_MARK)
    log_log(by_count, "l_max", "operations in translations")
    by_error.set(xlabel="l_max", ylabel="error of E_J, hartree")
    for axes in (by_count, by_error):
        axes.set_xticks(sorted(set(data.l_max)))
        axes.legend()


def _complete(results: Results) -> pd.DataFrame:
    rows = require(costs(results), SHEET)
    if len(rows) < len(builds(SHEET)):
        raise NotMeasured
    return rows


@declare("order", "Multipole order, and Eq. 2", SCAN.cases, order=22, rounds=rounds)
def experiment(results: Results) -> Items:
    """GFMM scales asymptotically as l_max⁴. Eq. 2 lowers the order with distance, which makes it
    substantially faster and leaves it very accurate.
    """
    columns = ["l_max", "far_field_seconds", "far_operations", "error_hartree", "variant"]
    rows = with_times(costs(results), "far_field_")
    data = rows[["molecule", "size", *columns, "far_field_low", "far_field_high"]]
    caption = (
        f"{data.molecule.iloc[0]} in 3-21G at 8⁵ boxes and ε = 1e-9. Where the error levels off, "
        "it no longer comes from truncation."
    )
    yield Figure("multipole_order", caption, data, draw, panels=2)


@experiment.claim("The far field of GFMM costs l_max⁴", "l_max⁴, asymptotically")
def fourth_power(results: Results) -> Finding:
    rows = _complete(results).query("variant == 'GFMM'")
    counted = fit_exponent(rows, "far_operations", "l_max")
    timed = fit_exponent(rows, "far_field_timings", "l_max")
    return not_comparable(
        f"exponent {counted:.1f} counted, {timed:.1f} timed, over l_max = 15, 18, 21",
        "The power belongs to the translations of the 1996 program. Ours rotate to the z axis "
        "first, which costs l_max³.",
        Check("counted exponent", counted),
        Check("timed exponent", timed),
    )


@experiment.claim(
    "Eq. 2 makes the far field much cheaper and leaves it accurate",
    "substantially faster, very accurate",
)
def very_fast(results: Results) -> Finding:
    """For C96H24 at l_max = 12, Eq. 2 makes the far field at least 1.5 times as fast, and the
    error grows at most tenfold.
    """
    rows = _complete(results).query("l_max == 12").set_index("variant")
    plain, fast = rows.loc["GFMM"], rows.loc["GvFMM"]
    counted = plain.far_operations / fast.far_operations
    timed = ratio(plain, fast, "far_field_timings")
    ours = (
        f"{counted:.1f} times fewer operations, far field {timed:.1f} times faster; "
        f"error {short(plain.error_hartree)} → {short(fast.error_hartree)} hartree"
    )
    return finding(
        ours,
        Check("time saved, as a factor", timed, at_least=1.5),
        Check("growth of the error", fast.error_hartree / plain.error_hartree, at_most=10),
        Check("operations saved, as a factor", counted),
    )
