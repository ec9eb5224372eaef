"""Figure 2: the time of a J build, its exponent Ω, and where the multipole method starts to win."""

from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from harness.analysis.experiment import EVERYTHING, Experiment, Scope
from harness.analysis.fits import crossover, fit_largest
from harness.analysis.plots import FUNCTIONS, METHODS, PAPER_MARK, log_log
from harness.analysis.published import CROSSOVER, OMEGA_ANALYTIC, OMEGA_GVFMM
from harness.analysis.section import Claim, Figure, Finding, Section, Table, finding
from harness.analysis.text import short
from harness.experiments.cases import direct, figure_2, reference, require, with_errors
from harness.measurements.systems import sheet
from harness.records.case import Case
from harness.records.errors import NotMeasured
from harness.records.results import Results

PUBLISHED = {"PySCF direct": OMEGA_ANALYTIC, "Exact": OMEGA_ANALYTIC, "Paper": OMEGA_GVFMM}
QUICK_PYSCF = 3  # the largest sheet that PySCF builds in under a minute


def cases(scope: Scope) -> list[Case]:
    ours = [kind(m) for m in scope.sheets() for kind in (figure_2, reference)]
    sizes = [m for m in scope.sheets() if scope.full or m <= QUICK_PYSCF]
    return ours + [direct(sheet(m), repeats=2 if m <= QUICK_PYSCF else 1) for m in sizes]


def curve(results: Results, method: str) -> pd.DataFrame:
    rows = results.frame(cases(EVERYTHING))
    if method not in set(rows.method):
        raise NotMeasured
    rows = rows[rows.method == method]
    if method != "PySCF direct":
        rows = rows.assign(operations=rows.near_operations + rows.far_operations)
    return rows


def speed_ups(results: Results) -> pd.DataFrame:
    rows = results.frame(cases(EVERYTHING))
    seconds = rows.pivot(
        index=["size", "molecule", "functions"], columns="method", values="seconds"
    )
    table = seconds.reindex(columns=list(PUBLISHED)).rename_axis(columns=None).reset_index()
    return table.assign(
        kernels=table["PySCF direct"] / table.Exact, multipoles=table.Exact / table.Paper
    )


def crossing(results: Results) -> float | None:
    table = speed_ups(results).dropna(subset="multipoles")
    return crossover(table.functions, table.multipoles) if len(table) > 1 else None


def scaling(results: Results) -> pd.DataFrame:
    table = []
    for method, published in PUBLISHED.items():
        with suppress(NotMeasured):
            rows = curve(results, method)
            fit = fit_largest(rows)
            counted = fit_largest(rows, "operations").omega if "operations" in rows else np.nan
            sizes = ", ".join(map(str, rows["size"][-3:]))
            beyond = crossing(results) if method == "Paper" else None
            table.append([method, fit.omega, fit.low, fit.high, sizes, counted, published, beyond])
    extra = ["sheets", "omega_counted", "omega_paper", "crossover_functions"]
    return pd.DataFrame(table, columns=["method", "omega", "low", "high", *extra])


def draw(data: pd.DataFrame, axes: Axes) -> None:
    for method in (name for name in PUBLISHED if name in set(data.method)):
        rows = data[data.method == method]
        label = method
        if len(rows) > 2:
            omega = fit_largest(rows, "seconds").omega
            label += f": Ω = {omega:.2f} (m = {rows.m.iloc[-3]}–{rows.m.iloc[-1]})"
        axes.plot(rows.functions, rows.seconds, label=label, **METHODS[method])
        if method != "PySCF direct" and len(rows) > 2:
            x = rows.functions.to_numpy()[[-3, -1]]
            y = 0.6 * rows.seconds.iloc[-1] * (x / x[-1]) ** PUBLISHED[method]
            axes.plot(x, y, **PAPER_MARK)
            text = f"1996:\n{PUBLISHED[method]}"
            axes.annotate(text, (x[1], y[1]), (3, -3), textcoords="offset points", fontsize=8)
    axes.axvline(CROSSOVER, ymax=0.8, **PAPER_MARK)
    where = axes.get_xaxis_transform()
    axes.text(1.04 * CROSSOVER, 0.02, "1996: crossover", transform=where, fontsize=8)
    log_log(axes, FUNCTIONS, "time to plan and build J, s")
    axes.margins(x=0.12, y=0.12)
    axes.legend(loc="upper left")


def section(results: Results) -> Section:
    rows = results.frame(cases(EVERYTHING)).rename(columns={"size": "m"})
    points = rows.assign(slowest=rows.timings.map(max), repeats=rows.timings.map(len))
    points = points[["method", "molecule", "m", "functions", "seconds", "slowest", "repeats"]]
    figure = (
        f"Sheets in 3-21G, first-iteration density, threads: {rows.threads.iloc[0]}. Paper has "
        "l_max = 12, ε = 1e-6 and the paper's boxes: 8³, 8⁴, 8⁵ from m = 3, and 8⁶ at m = 8. "
        "PySCF screens at 1e-10. Dotted lines show the paper's slopes, at an arbitrary height."
    )
    fits = (
        "Ω over the three largest sheets measured, from time and from counted floating-point "
        "operations, which have no timing noise. Only m = 6, 7, 8 can be set against the paper's. "
        "The crossover is the basis size beyond which Paper is faster than Exact."
    )
    ratios = (
        "Seconds, and two speed-ups that must be kept apart: PySCF over Exact is due to the "
        "kernels, and Exact over Paper to the paper's multipole method."
    )
    exponents = scaling(results)
    headings = ["method", "Ω", "low", "high", "m", "Ω counted", "Ω in 1996", "crossover"]
    return Section(
        [
            Figure("fig2", figure, points, draw),
            Table("scaling", fits, exponents, shown=exponents.set_axis(headings, axis=1)),
            Table("speed_ups", ratios, speed_ups(results).drop(columns="size")),
        ],
        paper="Over the three largest sheets, Ω is 2.11 for analytic integration and 1.35 for "
        "GvFMM. The curves cross near 300 functions, and at C384H48 GvFMM is over 8 times faster.",
    )


def analytic_omega(results: Results, method: str) -> Finding:
    fit = fit_largest(require(curve(results, method)))
    return finding(
        f"Ω = {fit}",
        abs(fit.omega - OMEGA_ANALYTIC) <= 0.15,
        remark="Each sheet is timed once, so there is no interval." if np.isnan(fit.low) else "",
    )


def gvfmm_omega(results: Results) -> Finding:
    rows = require(curve(results, "Paper"))
    fit, counted = fit_largest(rows), fit_largest(rows, "operations")
    return finding(
        f"Ω = {fit}; {counted.omega:.2f} from counted operations",
        fit.omega <= OMEGA_GVFMM + 0.15,
        remark="As in the paper, the last point has one tier more than the two before it.",
    )


def crossover_size(results: Results) -> Finding:
    table = require(speed_ups(results).dropna(subset="multipoles"), 1, 2, 3, 4)
    size = crossing(results)
    if size is None:
        return finding("no crossover among these sheets", False)
    return finding(
        f"{size:.0f} functions" + (" or fewer" if (table.multipoles > 1).all() else ""),
        CROSSOVER / 2 <= size <= 2 * CROSSOVER,
        if_not="The crossover moves with the cost of an integral against that of a translation, "
        "and both are today's.",
    )


def speed_up(results: Results) -> Finding:
    ratio = require(speed_ups(results).dropna(subset="multipoles"), 8).multipoles.item()
    return finding(f"{ratio:.1f} times", ratio > 8)


def accuracy(results: Results) -> Finding:
    rows = require(with_errors(curve(results, "Paper"), curve(results, "Exact")), *range(1, 9))
    over = rows.molecule[rows.error_hartree > 2e-5]
    return finding(
        f"{short(rows.error_hartree.min())} to {short(rows.error_hartree.max())} hartree",
        over.empty,
        if_not=f"Over it: {', '.join(over)}. Small boxes take away the margin that rounding adds "
        "to the range of Eq. 1; see the map of error over boxes and l_max.",
    )


CLAIMS = [
    Claim(
        f"Figure 2: Ω of analytic integration, by {method}",
        f"Ω = {OMEGA_ANALYTIC}",
        "Ω over m = 6, 7, 8 is within 0.15 of the paper's",
        partial(analytic_omega, method=method),
    )
    for method in ("Exact", "PySCF direct")
] + [
    Claim(
        "Figure 2: GvFMM scales near-linearly",
        f"Ω = {OMEGA_GVFMM}",
        "Ω over m = 6, 7, 8 is at most 0.15 above the paper's",
        gvfmm_omega,
    ),
    Claim(
        "Figure 2: GvFMM overtakes analytic integration early",
        f"near {CROSSOVER} functions",
        "Paper overtakes Exact within a factor 2 of that size",
        crossover_size,
    ),
    Claim(
        "Figure 2: speed-up at C384H48",
        "over 8 times",
        "Exact takes over 8 times as long as Paper",
        speed_up,
    ),
    Claim(
        "Figure 2: the timed builds are accurate",
        "about 1e-6 hartree",
        "no error is over 2e-5 hartree, the limit for these settings in Table 1",
        accuracy,
    ),
]

EXPERIMENT = Experiment("fig2", "Figure 2: time and scaling", cases, section, CLAIMS, order=12)
