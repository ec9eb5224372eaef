"""Figure 2: the time of a J build, its exponent Ω, and where the multipole method starts to win."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from harness.analysis import EVERYTHING, Experiment, Figure, Finding, Scope, Section, Table, finding
from harness.analysis.fits import crossover, fit_largest, largest, timed_exponent
from harness.analysis.intervals import Interval, over_rounds, ratio, with_times
from harness.analysis.plots import FUNCTIONS, METHODS, PAPER_MARK, log_log, named
from harness.analysis.published import CROSSOVER, OMEGA_ANALYTIC, OMEGA_GVFMM, about_exponent
from harness.analysis.text import short
from harness.experiments.cases import available, direct, errors_of, figure_2, reference, require
from harness.measurements.systems import sheet
from harness.records import Case, NotMeasured, Results
from harness.running.rounds import Rounds

PUBLISHED = {"PySCF direct": OMEGA_ANALYTIC, "Exact": OMEGA_ANALYTIC, "Paper": OMEGA_GVFMM}
# The columns of scaling.csv, and their headings.
SCALING = {"method": "method", "omega": "Ω", "low": "low", "high": "high", "sheets": "m"}
SCALING |= {"omega_counted": "Ω counted", "omega_paper": "Ω in 1996"}
SCALING |= {"crossover_functions": "crossover", "rounds": "rounds", "omega_all": "Ω past it"}
SCALING |= {"low_all": "low", "high_all": "high", "sheets_all": "m"}
SPEED_UPS = {"kernels": ("PySCF direct", "Exact"), "multipoles": ("Exact", "Paper")}
CROSSING = (1, 2, 3, 4)  # the sheets around the crossover
QUICK_PYSCF = (1, 2)  # those that PySCF builds in seconds
KINDS = {
    "PySCF direct": lambda m: direct(sheet(m), repeats=2 if m <= 3 else 1),
    "Exact": reference,
    "Paper": figure_2,
}


def both(sheets: Sequence[int]) -> list[Case]:
    """Paper up the sheets and Exact down, so that no long build comes between those of one fit."""
    return [*map(figure_2, sheets), *map(reference, reversed(sheets))]


def pairs(sheets: Sequence[int]) -> list[Case]:
    """Side by side, for their ratios."""
    return [kind(m) for m in sheets for kind in (figure_2, reference)]


def cases(scope: Scope) -> list[Case]:
    peers = scope.sheets() if scope.full else scope.sheets(QUICK_PYSCF)
    return both(scope.sheets()) + list(map(KINDS["PySCF direct"], peers))


def rounds(scope: Scope) -> list[Rounds]:
    """A round of Exact takes minutes, so the default run has one, which borrows Paper's scatter."""
    peers = list(map(KINDS["PySCF direct"], scope.sheets(QUICK_PYSCF)))
    return [
        Rounds(both(scope.sheets()) + peers, 6 if scope.full else 1),
        Rounds(pairs(scope.sheets(CROSSING)), 2),
        Rounds(pairs(scope.sheets(CROSSING[:-1])), 8),
        Rounds(list(map(figure_2, scope.sheets())), 12 if scope.full else 6),
    ]


def lender(results: Results, rows: pd.DataFrame) -> pd.DataFrame | None:
    """Paper's largest builds, if `rows` are long ones with few rounds on the same machine."""
    if set(rows.method) != {"Paper"} and over_rounds(rows).rounds < 3:
        with suppress(NotMeasured):
            quick = largest(curve(results, "Paper"))
            return quick if set(quick.machine) == set(rows.machine) else None
    return None


def fitted(results: Results, rows: pd.DataFrame) -> Interval:
    return timed_exponent(rows, like=lender(results, rows))


def curve(results: Results, method: str) -> pd.DataFrame:
    """From the machine that has most of this method's sheets."""
    rows = results.frame(map(KINDS[method], EVERYTHING.sheets()))
    counts = rows.reindex(columns=["near_operations", "far_operations"])
    return rows.assign(operations=counts.sum(axis=1, skipna=False))


def speed_ups(results: Results, slow: str, fast: str) -> dict[int, Interval]:
    """By sheet."""
    with suppress(NotMeasured):
        rows = results.frame(KINDS[name](m) for m in EVERYTHING.sheets() for name in (slow, fast))
        whole = {m: pair for m, pair in rows.groupby("size") if len(pair) == 2}
        return {m: ratio(r.iloc[0], r.iloc[1], like=lender(results, r)) for m, r in whole.items()}
    return {}


def crossing(results: Results, sheets: Sequence[int] = CROSSING) -> Interval:
    """Below C24H12 it does not need the slow C96H24, without which there are more rounds."""
    rows = results.frame(pairs(sheets))
    rows = require(rows[rows.duplicated("size", keep=False)], *sheets)
    size = over_rounds(rows, lambda t: crossover(rows.functions[::2], t[1::2] / t[::2]))
    early = sheets == CROSSING and size.value < rows.functions[rows["size"] == 2].max()
    return crossing(results, CROSSING[:-1]) if early else size


def scaling(results: Results) -> pd.DataFrame:
    """For each method: the paper's fit, the counted one, and the fit past the crossover."""
    table, size = [], np.nan
    with suppress(NotMeasured):
        size = crossing(results).value
    for method, published in PUBLISHED.items():
        with suppress(NotMeasured):
            rows = curve(results, method)
            fit, past = fitted(results, largest(rows)), rows[rows.functions > size]
            row = {"method": method, "omega": fit.value, "low": fit.low, "high": fit.high}
            row["sheets"] = ", ".join(map(str, rows["size"][-3:]))
            if rows.operations.notna().all():
                row["omega_counted"] = fit_largest(rows, "operations")
            row |= {"omega_paper": published, "rounds": fit.rounds}
            if method == "Paper":
                row["crossover_functions"] = size
            if len(past) > 2:
                wide = fitted(results, past)
                row |= {"omega_all": wide.value, "low_all": wide.low, "high_all": wide.high}
                row["sheets_all"] = f"{past['size'].min()} to {past['size'].max()}"
            table.append(row)
    return pd.DataFrame(table, columns=list(SCALING))


def draw(data: pd.DataFrame, axes: Axes) -> None:
    for method in (name for name in PUBLISHED if name in set(data.method)):
        rows = data[data.method == method]
        label = named(method)
        if len(rows) > 2:
            label += f": Ω = {rows.omega.iloc[0]:.2f} (m = {rows.m.iloc[-3]}–{rows.m.iloc[-1]})"
        axes.plot(rows.functions, rows.seconds, label=label, **METHODS[method])
        axes.vlines(rows.functions, rows.low, rows.high, METHODS[method]["color"], linewidth=1)
        if method != "PySCF direct" and len(rows) > 2:
            x = rows.functions.to_numpy()[[-3, -1]]
            y = 0.4 * rows.seconds.iloc[-1] * (x / x[-1]) ** PUBLISHED[method]
            axes.plot(x, y, **PAPER_MARK)
            axes.text(1.06 * x[1], y[1], f"1996:\nΩ = {PUBLISHED[method]}", va="top", fontsize=8)
    axes.axvline(CROSSOVER, ymax=0.8, **PAPER_MARK)
    where = axes.get_xaxis_transform()
    axes.text(1.04 * CROSSOVER, 0.02, "1996: crossover", transform=where, fontsize=8)
    log_log(axes, FUNCTIONS, "time to plan and build J, s")
    axes.margins(y=0.12)
    axes.set_xlim(right=2 * max(data.functions.max(), CROSSOVER))  # room for the labels
    axes.legend(loc="upper left")


def section(results: Results) -> Section:
    curves = available(lambda method: with_times(curve(results, method)), PUBLISHED)
    rows = pd.concat(curves, ignore_index=True).rename(columns={"size": "m"})
    rows["rounds"] = rows.round_count
    exponents = scaling(results)
    columns = ["method", "molecule", "m", "functions", "seconds", "low", "high", "rounds"]
    points = rows[columns].merge(exponents[["method", "omega"]], how="left")
    figure = (
        f"Sheets in 3-21G, first-iteration density, threads: {rows.threads.iloc[0]}. Paper has "
        "l_max = 12, ε = 1e-6 and the boxes of 1996: 8³, 8⁴, 8⁵ from m = 3, and 8⁶ at m = 8. "
        "PySCF screens at 1e-10. Bars are 90% intervals. Dotted lines show the slopes of 1996, "
        "at an arbitrary height."
    )
    if rows.machine.nunique() > 1:
        figure += " The curves are from different machines: compare their slopes alone."
    fits = (
        "Ω three ways: from time over the three largest sheets, as in the paper; from counted "
        "floating-point operations on those, which have no noise; and from time over all sheets "
        "past the crossover, which is better conditioned. Only m = 6, 7, 8 can be set against the "
        "paper's. The crossover is the basis size beyond which Paper is faster than Exact."
    )
    ratios = (
        "Two speed-ups that must be kept apart, with their intervals: PySCF over Exact is due to "
        "the kernels, and Exact over Paper to the paper's multipole method."
    )
    table = pd.DataFrame(
        [
            [name, m, one.value, one.low, one.high, one.rounds]
            for name, pair in SPEED_UPS.items()
            for m, one in speed_ups(results, *pair).items()
        ],
        columns=["due to", "m", "speed-up", "low", "high", "rounds"],
    )
    return Section(
        [
            Figure("fig2", figure, points, draw),
            Table("scaling", fits, exponents, shown=exponents.set_axis(SCALING.values(), axis=1)),
            Table("speed_ups", ratios, table),
        ],
        paper="Over the three largest sheets, Ω is 2.11 for analytic integration and 1.35 for "
        "GvFMM. The curves cross near 300 functions, and at C384H48 GvFMM is over 8 times faster.",
    )


def omega(results: Results, method: str, remark: str) -> Finding:
    rows = require(curve(results, method))
    fit = fitted(results, rows)
    ours = f"Ω = {fit:.2f}; {fit_largest(rows, 'operations'):.2f} from counted operations"
    if method == "Exact":
        with suppress(NotMeasured):
            ours += f"; PySCF: {timed_exponent(require(curve(results, 'PySCF direct'))):.2f}"
    return finding(ours, fit.within(*about_exponent(PUBLISHED[method])), remark=remark)


EXPERIMENT = Experiment(
    "fig2", "Figure 2: time and scaling", cases, section, order=12, rounds=rounds, budget=15
)


@EXPERIMENT.claim("Figure 2: Ω of analytic integration", f"Ω = {OMEGA_ANALYTIC}")
def analytic(results: Results) -> Finding:
    """Ω of Exact over m = 6, 7, 8 is within 0.15 of the paper's."""
    return omega(results, "Exact", "Exact runs Paper's kernels on every pair.")


@EXPERIMENT.claim("Figure 2: GvFMM scales near-linearly", f"Ω = {OMEGA_GVFMM}")
def near_linear(results: Results) -> Finding:
    """Ω of Paper over m = 6, 7, 8 is within 0.15 of the paper's."""
    return omega(results, "Paper", "As in the paper, m = 8 has one tier more.")


@EXPERIMENT.claim(
    "Figure 2: GvFMM overtakes analytic integration early", f"near {CROSSOVER} functions"
)
def crossover_size(results: Results) -> Finding:
    """Paper overtakes Exact within a factor 2 of that size."""
    size = crossing(results)
    return finding(
        f"{size:.0f} functions, among sheets of 66 to 912",
        size.within(CROSSOVER / 2, 2 * CROSSOVER),
        if_not="The crossover moves with the cost of an integral against that of a translation, "
        "and both are today's.",
    )


@EXPERIMENT.claim("Figure 2: speed-up at C384H48", "over 8 times")
def speed_up(results: Results) -> Finding:
    """Exact takes over 8 times as long as Paper."""
    if (times := speed_ups(results, "Exact", "Paper").get(8)) is None:
        raise NotMeasured("m = 8")
    return finding(f"{times:.1f} times", times.within(low=8))


@EXPERIMENT.claim("Figure 2: the timed builds are accurate", "about 1e-6 hartree")
def accuracy(results: Results) -> Finding:
    """No error is over 2e-5 hartree, the limit for these settings in Table 1."""
    sheets = EVERYTHING.sheets()
    rows = require(errors_of(results, map(figure_2, sheets)), *sheets)
    over = rows.molecule[rows.error_hartree > 2e-5]
    return finding(
        f"{short(rows.error_hartree.min())} to {short(rows.error_hartree.max())} hartree",
        over.empty,
        if_not=f"Over it: {', '.join(over)}. Small boxes take away the margin that rounding adds "
        "to the range of Eq. 1; see the map of error over boxes and l_max.",
    )
