"""Error and time over box count × l_max."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from harness.analysis import Experiment, Figure, Section
from harness.analysis.intervals import with_times
from harness.analysis.plots import boxes
from harness.analysis.text import short
from harness.experiments.cases import Scan, in_turns, paper
from harness.measurements.systems import sheet
from harness.records import Case, Results

TIERS, ORDERS = (2, 3, 4, 5, 6), (4, 8, 12, 15)


def grid(m: int) -> list[Case]:
    return [paper(sheet(m), tiers, l_max) for tiers in TIERS for l_max in ORDERS]


SCAN = Scan(grid, 3, own=len(ORDERS))


def draw(data: pd.DataFrame, by_error: Axes, by_time: Axes) -> None:
    for axes, column, title in (
        (by_error, "error_hartree", "error of E_J, hartree"),
        (by_time, "seconds", "time to plan and build J, s"),
    ):
        table = data.pivot(index="tiers", columns="l_max", values=column)
        shades = table.clip(lower=1e-14)
        scale = LogNorm(shades.min(axis=None), 1.01 * shades.max(axis=None))
        axes.imshow(shades, cmap="cividis", norm=scale, origin="lower", aspect="auto")
        for (tiers, l_max), value in table.stack().dropna().items():
            colour = "black" if scale(max(value, 1e-14)) > 0.55 else "white"
            x, y = table.columns.get_loc(l_max), table.index.get_loc(tiers)
            axes.text(x, y, short(value), color=colour, ha="center", va="center", fontsize=9)
        axes.set_xticks(range(table.shape[1]), table.columns)
        axes.set_yticks(range(table.shape[0]), map(boxes, table.index))
        axes.set(xlabel="l_max", ylabel="boxes", title=title)
        axes.grid(False)


def section(results: Results) -> Section:
    rows = with_times(SCAN.errors(results, timed=True))
    data = rows[["molecule", "tiers", "l_max", "error_hartree", "seconds", "low", "high"]]
    caption = f"Paper on {rows.molecule.iloc[0]} in 3-21G at ε = 1e-6. Darker is less."
    return Section([Figure("maps", caption, data, draw, panels=2)])


EXPERIMENT = Experiment(
    "maps", "Boxes and l_max", SCAN.cases, section, order=31, rounds=in_turns(SCAN.builds), budget=0
)
