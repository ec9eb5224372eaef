"""Ω in one, two and three dimensions, and for sheets beyond the paper's largest."""

import pandas as pd
from matplotlib.axes import Axes

from harness.analysis import EVERYTHING, Figure, Items, Scope, Table, declare
from harness.analysis.fits import fit_exponent
from harness.analysis.intervals import with_times
from harness.analysis.plots import FUNCTIONS, log_log, with_bars
from harness.experiments.cases import adaptive, in_turns
from harness.measurements.densities import OVERLAP_MODEL
from harness.measurements.systems import generated
from harness.records import Case, Results, available

NAMES = {"alkane": "chains (alkanes)", "sheet": "sheets", "water": "3D clusters (water)"}


def cases(scope: Scope) -> list[Case]:
    """Beside each sheet stand a chain and a cluster with about as many basis functions."""
    if not scope.extras:
        return []
    sheets = scope.sheets([1, 2, 3, 4, 6, 8, 10] + ([12, 16, 20, 25] if scope.full else []))
    sizes = {
        "sheet": sheets,
        "alkane": [5 * m**2 for m in sheets if m <= (12 if scope.full else 8)],
        "water": [5 * m**2 for m in sheets if m <= (12 if scope.full else 6)],
    }
    return [
        adaptive(generated(family, size), 1e-6, density=OVERLAP_MODEL)
        for family in NAMES
        for size in sizes[family]
    ]


def draw(data: pd.DataFrame, by_time: Axes, by_count: Axes) -> None:
    for marker, (family, name) in zip("^os", NAMES.items(), strict=True):
        rows = data[data.family == family]
        with_bars(by_time, rows.functions, rows, marker=marker, label=name)
        by_count.plot(rows.functions, rows.operations / rows.functions / 1e6, marker=marker)
    log_log(by_time, FUNCTIONS, "time to plan and build J, s")
    log_log(by_count, FUNCTIONS, "operations for each function, 10⁶")
    by_count.set(yscale="linear", ylim=(0, 1.1 * (data.operations / data.functions).max() / 1e6))
    by_time.legend()


def _fit(series: pd.DataFrame) -> list[object]:
    timed, counted = fit_exponent(series), fit_exponent(series, "operations")
    span = series.molecule.iloc[[-3, -1]]
    return [NAMES[series.family.iloc[0]], *span, timed.value, timed.low, timed.high, counted]


@declare("dimensions", "Chains, sheets and clusters", cases, order=34, rounds=in_turns(cases))
def experiment(results: Results) -> Items:
    rows = with_times(results.frame(cases(EVERYTHING)))
    rows["operations"] = rows.near_operations + rows.far_operations
    fits = available(_fit, (series for _, series in rows.groupby("family")), least=0)
    columns = ["family", "from", "to", "omega", "low", "high", "omega_counted"]
    caption = (
        "Adaptive at tol = 1e-6 in 3-21G. The density is a sparse model, proportional to the "
        "overlap matrix. Linear scaling is a level line in the second panel."
    )
    data = rows[["family", "molecule", "functions", "seconds", "operations", "low", "high"]]
    exponents = "Ω over the three largest of each family, from time and from counted operations."
    yield Figure("dimensions", caption, data, draw, panels=2)
    yield Table("dimensions_scaling", exponents, pd.DataFrame(fits, columns=columns))
