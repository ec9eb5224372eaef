"""Figure 2: the time of a J build, its exponent Ω, and where the multipole method starts to win."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from harness.analysis import Check, Figure, Finding, Items, Scope, Table, declare, finding
from harness.analysis.fits import exponent, fit_exponent, timed_exponent
from harness.analysis.intervals import Interval, with_times
from harness.analysis.plots import FUNCTIONS, METHODS, PAPER_MARK, log_log, plain, with_bars
from harness.analysis.published import CROSSOVER, OMEGA_ANALYTIC, OMEGA_GVFMM, about_exponent
from harness.analysis.series import builds, each_series, fit, labels
from harness.analysis.text import short
from harness.experiments.cases import errors_of, figure_2, reference, require
from harness.experiments.paper import timed_sheets
from harness.experiments.paper.contraction import contracted
from harness.experiments.paper.timed_sheets import FITTED, PRINTED, PYSCF, SHEETS, TIGHT, curve
from harness.measurements.densities import FIRST_ITERATION
from harness.measurements.systems import sheet
from harness.records import Case, Json, NotMeasured, Results, available, tabulate

DRAWN = {
    PYSCF: METHODS[PYSCF] | {"label": PYSCF},
    "Exact": METHODS["Exact"] | {"label": "Exact, same thresholds"},
    TIGHT: METHODS["Exact"] | {"label": TIGHT},
    "Paper": METHODS["Paper"] | {"label": "GvFMM, fastest boxes"},
    PRINTED: METHODS["Paper"] | {"label": "GvFMM, boxes of 1996", "ls": "--", "mfc": "white"},
}
# The columns of scaling.csv, and their headings.
SCALING = {"method": "method", "omega": "Ω", "low": "low", "high": "high", "sheets": "m"}
SCALING |= {"omega_counted": "Ω counted", "omega_paper": "Ω in 1996"}
SCALING |= {"crossover_functions": "crossover", "rounds": "rounds", "omega_all": "Ω past it"}
SCALING |= {"low_all": "low", "high_all": "high", "sheets_all": "m", "slopes": "its two slopes"}
THREE_POINTS = (
    "The interval holds the timing alone. A fit to three points leaves far more doubt: a change "
    "of box count on one sheet moves Ω by tenths, in 1996 as here."
)
NEAR_LINEAR = 1.5  # nearer to linear than to quadratic


def cases(scope: Scope) -> list[Case]:
    """Beside those of its rounds. PySCF's larger builds take up to an hour each, and run alone so
    that a stopped run keeps those that have ended. The smaller ones take turns in `contraction`.
    """
    pyscf = map(contracted, scope.sheets() if scope.full else [])
    return [*map(reference, scope.sheets()), *pyscf]


def scaling(results: Results) -> pd.DataFrame:
    size = np.nan
    with suppress(NotMeasured):
        size = timed_sheets.crossing(results).value
    table = available(partial(_fits, results, size), timed_sheets.CURVES, least=0)
    return pd.DataFrame(table, columns=list(SCALING))


def _fits(results: Results, crossover: float, name: str) -> Json:
    """The paper's fit, the counted one, and the fit past the crossover."""
    rows = curve(results, name)
    omega, past = fit_exponent(rows), rows[rows.functions > crossover]
    row = {"method": name, "omega": omega.value, "low": omega.low, "high": omega.high}
    row |= {"sheets": _last_three(rows["size"]), "slopes": timed_sheets.slopes(rows.tail(3))}
    row |= {"omega_paper": _published(name), "rounds": omega.rounds}
    if rows.work.notna().all():
        row["omega_counted"] = fit_exponent(rows, "work")
    if name == PRINTED:
        row["crossover_functions"] = crossover
    if len(past) > 3:
        wide = timed_exponent(past)
        row |= {"omega_all": wide.value, "low_all": wide.low, "high_all": wide.high}
        row["sheets_all"] = f"{past['size'].min()} to {past['size'].max()}"
    return row


def _published(name: str) -> float:
    return OMEGA_GVFMM if name.startswith("Paper") else OMEGA_ANALYTIC


def _last_three(sheets: pd.Series) -> str:
    return ", ".join(map(str, sheets.iloc[-3:]))


def draw(data: pd.DataFrame, axes: Axes) -> None:
    others = cycle(style for name, style in METHODS.items() if name not in DRAWN)
    for name, rows in data.groupby("method", sort=False):
        style = DRAWN.get(name) or next(others) | {"label": plain(name)}
        if rows.omega.notna().all():
            end = "" if rows.m.iloc[-1] == SHEETS[-1] else f" up to m = {rows.m.iloc[-1]:.0f}"
            style = style | {"label": f"{style['label']}: Ω = {rows.omega.iloc[0]:.2f}{end}"}
        with_bars(axes, rows.functions, rows, **style)
        if name in ("Exact", "Paper") and len(rows) > 2:
            x, omega = rows.functions.to_numpy()[[-3, -1]], _published(name)
            y = (2 if name == "Exact" else 0.5) * rows.seconds.iloc[-1] * (x / x[-1]) ** omega
            axes.plot(x, y, **PAPER_MARK)
            axes.text(1.06 * x[1], y[1], f"1996:\nΩ = {omega}", va="top", fontsize=8)
    axes.axvline(CROSSOVER, **PAPER_MARK)
    where = axes.get_xaxis_transform()
    axes.text(1.04 * CROSSOVER, 0.02, "1996: crossover", transform=where, fontsize=8)
    log_log(axes, FUNCTIONS, "time to plan and build J, s")
    axes.margins(y=0.12)
    axes.set_xlim(right=2.6 * max(data.functions.max(), CROSSOVER))  # room for the labels
    axes.figure.legend(loc="outside upper center", ncols=2)


def _added(results: Results) -> Iterator[pd.DataFrame]:
    """The curves of other methods. Our other experiments leave points on up to two sheets."""
    ours, every = [(sheet(m), FIRST_ITERATION) for m in SHEETS], results.records
    found = [r for r in every if (r.inputs.get("system"), r.inputs.get("density")) in ours]
    try:
        rows = builds(tabulate(found))
    except ValueError:  # there is none
        return
    for method, own in rows[~rows.method.isin(timed_sheets.CURVES)].groupby("method"):
        for one in each_series(own.assign(label=labels(own))):
            if len(one) > 2 or method not in METHODS:
                error = one.error_hartree.max(skipna=False)
                name = one.label + f", error ≤ {short(error)}" * pd.notna(error)
                yield with_times(one).assign(method=name, omega=fit(one).get("omega", np.nan))


def _points(results: Results, exponents: pd.DataFrame) -> pd.DataFrame:
    """Of the machine that has most of them."""
    fitted = exponents.set_index(["method", "sheets"]).omega

    def ours(name: str) -> pd.DataFrame:
        rows = with_times(curve(results, name))
        return rows.assign(omega=fitted.get((name, _last_three(rows["size"])), np.nan))

    if not (curves := [*available(ours, DRAWN, least=0), *_added(results)]):
        raise NotMeasured
    rows = pd.concat(curves).rename(columns={"size": "m"})
    rows = rows[rows.machine == rows.machine.mode()[0]]
    columns = ["method", "molecule", "m", "functions", "seconds", "low", "high", "rounds"]
    rows = rows.assign(rounds=rows.round_count).reset_index(drop=True)
    return rows.reindex(columns=[*columns, "tiers", "error_hartree", "omega"])


def _speed_up_table(results: Results) -> Table:
    kinds = (timed_sheets.speed_ups(results, kind) for kind in timed_sheets.SPEED_UPS)
    table = pd.concat(kinds, ignore_index=True)
    found, table = table.pop("ratio"), table.rename(columns={"size": "m"})
    for place, name in enumerate(["value", "low", "high", "rounds"], 3):
        table.insert(place, name, [getattr(one, name) for one in found])
    caption = (
        "Two speed-ups that must be kept apart, with the error of each side in hartree. Exact over "
        "Paper, at the same thresholds, is due to the multipoles. PySCF over Exact is due to the "
        "kernels."
    )
    return Table("speed_ups", caption, table.rename(columns={"value": "speed-up"}))


@declare("fig2", "Figure 2: time and scaling", cases, order=12, rounds=timed_sheets.rounds)
def experiment(results: Results) -> Items:
    """Over the three largest sheets, Ω is 2.11 for analytic integration and 1.35 for GvFMM, with
    the best box count for each. The curves cross near 300 functions, and at C384H48 GvFMM is over 8
    times faster.
    """
    exponents = scaling(results)
    figure = (
        "Sheets in 3-21G, with the first iteration's density. GvFMM has l_max = 12 and ε = 1e-6. "
        "The boxes of 1996 are 8³, 8⁴, 8⁵ from m = 3, and 8⁶ at m = 8. Ω is over the three largest "
        "sheets. PySCF screens at 1e-10. Bars are 90% intervals. Dotted lines show the slopes of "
        "1996, at an arbitrary height."
    )
    fits = (
        "Ω three ways: from time over the three largest sheets, as in the paper; from counted work "
        "on those, which has no noise; and from time over all sheets past the crossover. Only "
        "m = 6, 7, 8 can be set against the paper's. Paper has the fastest box count for each "
        "sheet unless the row says otherwise, and “widest axis” is the other reading of the gap. "
        f"Each row is from one machine. {THREE_POINTS}"
    )
    yield Figure("fig2", figure, _points(results, exponents), draw)
    yield Table("scaling", fits, exponents, shown=exponents.set_axis(SCALING.values(), axis=1))
    yield _speed_up_table(results)


def _omegas(results: Results, name: str, first: int = FITTED[0]) -> tuple[Interval, float]:
    """Timed and counted, over the sheets from m = `first` on."""
    rows = require(curve(results, name), *SHEETS[first - 1 :])
    return timed_exponent(rows), exponent(rows.functions, rows.work.fillna(1))


@experiment.claim("Figure 2: Ω of analytic integration", f"Ω = {OMEGA_ANALYTIC}")
def omega_analytic(results: Results) -> Finding:
    """Ω of Exact over m = 6, 7, 8 is within 0.15 of the paper's."""
    omega, counted = available(partial(_omegas, results), ["Exact", TIGHT])[0]
    ours = f"Ω = {omega:.2f}; {counted:.2f} from counted work"
    with suppress(NotMeasured):
        ours += f"; PySCF: {_omegas(results, PYSCF)[0]:.2f}"
    checks = Check("Ω", omega, *about_exponent(OMEGA_ANALYTIC)), Check("counted Ω", counted)
    return finding(ours, *checks, remark="Exact runs Paper's kernels on every pair.")


@experiment.claim("Figure 2: Ω of GvFMM", f"Ω = {OMEGA_GVFMM}")
def omega_gvfmm(results: Results) -> Finding:
    """Ω of Paper over m = 6, 7, 8 is within 0.15 of the paper's. As in 1996, each sheet has its
    fastest box count.
    """
    omega, counted = _omegas(results, "Paper")
    printed, printed_counted = _omegas(results, PRINTED)
    two = [timed_sheets.slopes(require(curve(results, name))) for name in ("Paper", PRINTED)]
    return finding(
        f"Ω = {omega:.2f}; {counted:.2f} from counted work. With the boxes of 1996: {printed:.2f}; "
        f"{printed_counted:.2f} counted",
        Check("Ω", omega, *about_exponent(OMEGA_GVFMM)),
        Check("counted Ω", counted),
        Check("Ω, boxes of 1996", printed),
        Check("counted Ω, boxes of 1996", printed_counted),
        remark=f"{THREE_POINTS} The two slopes are {two[0]}, or {two[1]} with the boxes of 1996.",
    )


@experiment.claim("The abstract: GvFMM scales near-linearly", "near-linear")
def near_linear(results: Results) -> Finding:
    """Over m = 3 to 8, with the fastest box counts, Ω is at most 1.5: nearer to linear than to
    quadratic.
    """
    timed, counted = _omegas(results, "Paper", first=3)
    return finding(
        f"Ω = {timed:.2f} from C54H18 on; {counted:.2f} from counted work",
        Check("Ω over m = 3 to 8", timed, at_most=NEAR_LINEAR),
        Check("counted Ω", counted),
    )


@experiment.claim(
    "Figure 2: GvFMM overtakes analytic integration early", f"near {CROSSOVER} functions"
)
def crossover_size(results: Results) -> Finding:
    """With the printed box counts, Paper overtakes Exact within a factor 2 of that size."""
    size = timed_sheets.crossing(results)
    errors = require(timed_sheets.side_by_side(results, "Exact", PRINTED), 2).error_hartree
    return finding(
        f"{size:.0f} functions; for C24H12, {_errors(*errors)}",
        Check("functions", size, CROSSOVER / 2, 2 * CROSSOVER),
        remark="The fastest count would leave the smallest sheets almost no far field, and the "
        "curves would merge in place of crossing.",
    )


def _errors(exact: float, fast: float) -> str:
    return f"Exact errs by {short(exact)} hartree and GvFMM by {short(fast)}"


@experiment.claim("Figure 2: speed-up at C384H48", "over 8 times")
def speed_up(results: Results) -> Finding:
    """Exact at the same thresholds takes over 8 times as long as Paper at its fastest box count."""
    kinds = "multipoles", "multipoles, boxes of 1996"
    fastest, printed = (require(timed_sheets.speed_ups(results, kind), 8).iloc[0] for kind in kinds)
    return finding(
        f"{fastest.ratio:.1f} times; {_errors(*fastest.iloc[-2:])}. With the boxes of 1996: "
        f"{printed.ratio:.1f} times, and {short(printed.iloc[-1])}",
        Check("speed-up", fastest.ratio, at_least=8),
        Check("speed-up, boxes of 1996", printed.ratio),
        remark="The paper's baseline was contracted integrals. Exact works on primitives, like "
        "the near field, so this ratio does not include the price of giving up contraction.",
    )


@experiment.claim("Figure 2: the timed builds are accurate", "about 1e-6 hartree")
def accuracy(results: Results) -> Finding:
    """With the printed box counts no error is over 2e-5 hartree, the limit in Table 1."""
    rows = require(errors_of(results, map(figure_2, SHEETS)), *SHEETS)
    over = rows.molecule[rows.error_hartree > 2e-5]
    return finding(
        f"{short(rows.error_hartree.min())} to {short(rows.error_hartree.max())} hartree",
        Check("largest error, hartree", rows.error_hartree.max(), at_most=2e-5),
        if_not=f"Over it: {', '.join(over)}. Small boxes take away the margin that rounding adds "
        "to the range of Eq. 1; see the map of error over boxes and l_max.",
    )
