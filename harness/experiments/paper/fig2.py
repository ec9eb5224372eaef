"""Figure 2: the time of a J build, its exponent Ω, and where the multipole method starts to win."""

from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from harness.analysis import (
    EVERYTHING,
    Check,
    Experiment,
    Figure,
    Finding,
    Scope,
    Section,
    Table,
    finding,
)
from harness.analysis.fits import crossover, fit_largest, largest, timed_exponent
from harness.analysis.intervals import Interval, over_rounds, ratio, with_times
from harness.analysis.plots import FUNCTIONS, METHODS, PAPER_MARK, log_log, named, with_bars
from harness.analysis.published import CROSSOVER, OMEGA_ANALYTIC, OMEGA_GVFMM, about_exponent
from harness.analysis.text import short
from harness.experiments.cases import direct, errors_of, figure_2, reference, require
from harness.experiments.paper import fig4
from harness.experiments.paper.contraction import PYSCF_SHEETS, QUICK_PYSCF
from harness.experiments.paper.reread import our_reading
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
HALF_WIDTH = 0.08  # of either Ω: rounds are added while it is wider
NEAR_LINEAR = 1.5  # nearer to linear than to quadratic
KINDS = {
    "PySCF direct": lambda m: direct(sheet(m), repeats=2 if m <= 3 else 1),
    "Exact": reference,
    "Paper": figure_2,
}


def pairs(sheets: Sequence[int]) -> list[Case]:
    """Side by side, for their ratios."""
    return [kind(m) for m in sheets for kind in (figure_2, reference)]


def rounds(scope: Scope) -> list[Rounds]:
    """Figure 4's builds join the first group, since most of them are in it already.

    PySCF takes turns while a round takes minutes. Its larger builds take up to an hour each, and
    run alone so that a run that is stopped keeps those that have ended.
    """
    sheets = scope.sheets()
    ours = [*map(figure_2, sheets), *fig4.cases(scope), *map(reference, sheets)]
    with_pyscf = scope.sheets(PYSCF_SHEETS if scope.full else QUICK_PYSCF)
    peers = [KINDS[name](m) for m in with_pyscf for name in SPEED_UPS["kernels"]]
    return [Rounds(ours, 15 if scope.full else 6), Rounds(peers, 3 if scope.full else 2)]


def cases(scope: Scope) -> list[Case]:
    alone = map(KINDS["PySCF direct"], scope.sheets() if scope.full else [])
    return [*(case for group in rounds(scope) for case in group.cases), *alone]


def curve(results: Results, method: str) -> pd.DataFrame:
    """From the machine that has most of this method's sheets."""
    rows = results.frame(map(KINDS[method], EVERYTHING.sheets()))
    counts = rows.reindex(columns=["near_operations", "far_operations"])
    return rows.assign(operations=counts.sum(axis=1, skipna=False))


def speed_ups(results: Results, slow: str, fast: str) -> dict[int, Interval]:
    """By sheet. Times that took no turns are compared only if none did."""
    with suppress(NotMeasured):
        rows = results.frame(KINDS[name](m) for m in EVERYTHING.sheets() for name in (slow, fast))
        found = {m: ratio(r.iloc[0], r.iloc[1]) for m, r in rows.groupby("size") if len(r) == 2}
        return {m: one for m, one in found.items() if one.rounds} or found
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
            fit, past = timed_exponent(largest(rows)), rows[rows.functions > size]
            row = {"method": method, "omega": fit.value, "low": fit.low, "high": fit.high}
            row["sheets"] = ", ".join(map(str, rows["size"][-3:]))
            if rows.operations.notna().all():
                row["omega_counted"] = fit_largest(rows, "operations")
            row |= {"omega_paper": published, "rounds": fit.rounds}
            if method == "Paper":
                row["crossover_functions"] = size
            if len(past) > 2:
                wide = timed_exponent(past)
                row |= {"omega_all": wide.value, "low_all": wide.low, "high_all": wide.high}
                row["sheets_all"] = f"{past['size'].min()} to {past['size'].max()}"
            table.append(row)
    return pd.DataFrame(table, columns=list(SCALING))


def draw(data: pd.DataFrame, axes: Axes) -> None:
    for method in (name for name in PUBLISHED if name in set(data.method)):
        rows = data[data.method == method]
        label = named(method)
        if rows.omega.notna().all():
            label += f": Ω = {rows.omega.iloc[0]:.2f}, m = {rows.m.iloc[-3]}–{rows.m.iloc[-1]}"
        with_bars(axes, rows.functions, rows, label=label, **METHODS[method])
        if method != "PySCF direct" and len(rows) > 2:
            x = rows.functions.to_numpy()[[-3, -1]]
            y = 0.4 * rows.seconds.iloc[-1] * (x / x[-1]) ** PUBLISHED[method]
            axes.plot(x, y, **PAPER_MARK)
            axes.text(1.06 * x[1], y[1], f"1996:\nΩ = {PUBLISHED[method]}", va="top", fontsize=8)
    axes.axvline(CROSSOVER, **PAPER_MARK)
    where = axes.get_xaxis_transform()
    axes.text(1.04 * CROSSOVER, 0.02, "1996: crossover", transform=where, fontsize=8)
    log_log(axes, FUNCTIONS, "time to plan and build J, s")
    axes.margins(y=0.12)
    axes.set_xlim(right=2.6 * max(data.functions.max(), CROSSOVER))  # room for the labels
    axes.figure.legend(loc="outside upper center", ncols=2)


def section(results: Results) -> Section:
    every = results.frame(kind(m) for kind in KINDS.values() for m in EVERYTHING.sheets())
    curves = [with_times(own) for _, own in every.groupby("method", sort=False)]
    rows = pd.concat(curves, ignore_index=True).rename(columns={"size": "m"})
    rows["rounds"] = rows.round_count
    drawn = rows.groupby("method").m.agg(lambda sheets: ", ".join(map(str, sheets[-3:])))
    exponents = scaling(results)
    columns = ["method", "molecule", "m", "functions", "seconds", "low", "high", "rounds"]
    of_these = exponents[exponents.sheets == exponents.method.map(drawn)]  # not another machine's
    points = rows[columns].merge(of_these[["method", "omega"]], how="left")
    figure = (
        f"Sheets in 3-21G, first-iteration density, threads: {rows.threads.iloc[0]}. GvFMM has "
        "l_max = 12, ε = 1e-6 and the boxes of 1996: 8³, 8⁴, 8⁵ from m = 3, and 8⁶ at m = 8. "
        "PySCF screens at 1e-10. Bars are 90% intervals. Dotted lines show the slopes of 1996, "
        "at an arbitrary height."
    )
    fits = (
        "Ω three ways: from time over the three largest sheets, as in the paper; from counted "
        "floating-point operations on those, which have no noise; and from time over all sheets "
        "past the crossover, which is better conditioned. Only m = 6, 7, 8 can be set against the "
        "paper's. Each row is from one machine. The crossover is the basis size "
        "beyond which Paper is faster than Exact."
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


def counted_omega(results: Results, method: str) -> float:
    rows = require(results.frame(map(KINDS[method], EVERYTHING.sheets()[-3:]), timed=False))
    return fit_largest(rows.assign(count=rows.near_operations + rows.far_operations), "count")


@lru_cache(maxsize=2)  # every reading asks for it
def timed_omega(results: Results, method: str, first: int) -> Interval:
    """Over the sheets from m = `first` on."""
    return timed_exponent(require(curve(results, method), *EVERYTHING.sheets()[first - 1 :]))


def _about(published: float, omega: Interval) -> Check:
    return Check("Ω", omega, *about_exponent(published), half_width=HALF_WIDTH)


EXPERIMENT = Experiment(
    "fig2", "Figure 2: time and scaling", cases, section, order=12, rounds=rounds, budget=60
)


@EXPERIMENT.claim("Figure 2: Ω of analytic integration", f"Ω = {OMEGA_ANALYTIC}")
def omega_analytic(results: Results) -> Finding:
    """Ω of Exact over m = 6, 7, 8 is within 0.15 of the paper's."""
    omega, counted = timed_omega(results, "Exact", 6), counted_omega(results, "Exact")
    ours = f"Ω = {omega:.2f}; {counted:.2f} from counted operations"
    with suppress(NotMeasured):
        ours += f"; PySCF: {timed_omega(results, 'PySCF direct', 6):.2f}"
    checks = _about(OMEGA_ANALYTIC, omega), Check("counted Ω", counted)
    return finding(ours, *checks, remark="Exact runs Paper's kernels on every pair.")


@EXPERIMENT.claim("Figure 2: Ω of GvFMM", f"Ω = {OMEGA_GVFMM}")
def omega_gvfmm(results: Results) -> Finding:
    """Ω of Paper over m = 6, 7, 8 is within 0.15 of the paper's. Other readings are not timed:
    their Ω is estimated as ours, plus the change in the Ω of counted operations.
    """
    ours, counted = our_reading(results), counted_omega(results, "Paper")
    omega = timed_omega(ours, "Paper", 6).shifted(counted - counted_omega(ours, "Paper"))
    value = f"Ω = {omega:.2f}" if results is ours else f"Ω estimated at {omega.value:.2f}"
    return finding(
        f"{value}; {counted:.2f} from counted operations",
        _about(OMEGA_GVFMM, omega),
        Check("counted Ω", counted),
        remark="As in the paper, m = 8 has one tier more.",
    )


@EXPERIMENT.claim("The abstract: GvFMM scales near-linearly", "near-linear")
def near_linear(results: Results) -> Finding:
    """Ω is at most 1.5, nearer to linear than to quadratic: in counted operations over m = 6, 7, 8,
    and under our reading also in time over m = 3 to 8.
    """
    counted, timed = counted_omega(results, "Paper"), timed_omega(our_reading(results), "Paper", 3)
    return finding(
        f"Ω = {counted:.2f} from counted operations; {timed:.2f} in time from C54H18 on",
        Check("counted Ω", counted, at_most=NEAR_LINEAR),
        Check("Ω over m = 3 to 8", timed, at_most=NEAR_LINEAR),
    )


@EXPERIMENT.claim(
    "Figure 2: GvFMM overtakes analytic integration early", f"near {CROSSOVER} functions"
)
def crossover_size(results: Results) -> Finding:
    """Paper overtakes Exact within a factor 2 of that size."""
    size = crossing(results)
    return finding(
        f"{size:.0f} functions, among sheets of 66 to 912",
        Check("functions", size, CROSSOVER / 2, 2 * CROSSOVER),
        if_not="The crossover moves with the cost of an integral against that of a translation, "
        "and both are today's.",
    )


@EXPERIMENT.claim("Figure 2: speed-up at C384H48", "over 8 times")
def speed_up(results: Results) -> Finding:
    """Exact takes over 8 times as long as Paper."""
    if (times := speed_ups(results, "Exact", "Paper").get(8)) is None:
        raise NotMeasured("m = 8")
    return finding(
        f"{times:.1f} times",
        Check("speed-up", times, at_least=8),
        remark="The paper's baseline was contracted integrals. Exact works on primitives, like "
        "the near field, so this ratio does not include the price of giving up contraction.",
    )


@EXPERIMENT.claim("Figure 2: the timed builds are accurate", "about 1e-6 hartree")
def accuracy(results: Results) -> Finding:
    """No error is over 2e-5 hartree, the limit for these settings in Table 1."""
    sheets = EVERYTHING.sheets()
    rows = require(errors_of(results, map(figure_2, sheets)), *sheets)
    over = rows.molecule[rows.error_hartree > 2e-5]
    return finding(
        f"{short(rows.error_hartree.min())} to {short(rows.error_hartree.max())} hartree",
        Check("largest error, hartree", rows.error_hartree.max(), at_most=2e-5),
        if_not=f"Over it: {', '.join(over)}. Small boxes take away the margin that rounding adds "
        "to the range of Eq. 1; see the map of error over boxes and l_max.",
    )
