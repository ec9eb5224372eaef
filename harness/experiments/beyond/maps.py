"""Error and time over box count × l_max."""

from harness.analysis import Figure, Items, declare
from harness.analysis.intervals import with_times
from harness.analysis.series_plots import MAP_NOTE, draw_maps
from harness.experiments.cases import Scan, in_turns, on_sheet
from harness.records import Case, Results

TIERS, ORDERS = (2, 3, 4, 5, 6), (4, 8, 12, 15)


def grid(m: int) -> list[Case]:
    return [on_sheet(m, tiers, l_max) for tiers in TIERS for l_max in ORDERS]


SCAN = Scan(grid, 3, own=len(ORDERS))


@declare("maps", "Boxes and l_max", SCAN.cases, order=32, rounds=in_turns(SCAN.builds, default=1))
def experiment(results: Results) -> Items:
    rows = with_times(SCAN.errors(results, timed=True))
    data = rows[["molecule", "tiers", "l_max", "error_hartree", "seconds", "low", "high"]]
    caption = f"Paper on {rows.molecule.iloc[0]} in 3-21G at ε = 1e-6. {MAP_NOTE}"
    yield Figure("maps", caption, data, draw_maps, panels=2)
