"""Figure 2: the time of a J build, its exponent Ω, and where the multipole method starts to win."""

from contextlib import suppress
from functools import partial

from harness.analysis import Check, Experiment, Finding, Scope, finding
from harness.analysis.fits import exponent, timed_exponent
from harness.analysis.intervals import Interval
from harness.analysis.published import CROSSOVER, OMEGA_ANALYTIC, OMEGA_GVFMM, about_exponent
from harness.analysis.text import short
from harness.experiments.cases import errors_of, figure_2, reference, require
from harness.experiments.paper import timed_sheets
from harness.experiments.paper.contraction import contracted
from harness.experiments.paper.fig2_section import THREE_POINTS, section
from harness.experiments.paper.timed_sheets import FITTED, PRINTED, PYSCF, SHEETS, TIGHT, curve
from harness.records import Case, NotMeasured, Results, available

NEAR_LINEAR = 1.5  # nearer to linear than to quadratic


def cases(scope: Scope) -> list[Case]:
    """Beside those of its rounds. PySCF's larger builds take up to an hour each, and run alone so
    that a stopped run keeps those that have ended. The smaller ones take turns in `contraction`.
    """
    pyscf = map(contracted, scope.sheets() if scope.full else [])
    return [*map(reference, scope.sheets()), *pyscf]


def _omegas(results: Results, name: str, first: int = FITTED[0]) -> tuple[Interval, float]:
    """Timed and counted, over the sheets from m = `first` on."""
    rows = require(curve(results, name), *SHEETS[first - 1 :])
    return timed_exponent(rows), exponent(rows.functions, rows.work.fillna(1))


experiment = Experiment(
    "fig2", "Figure 2: time and scaling", cases, section, order=12, rounds=timed_sheets.rounds
)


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
