"""The sweeps of a results folder, as the last section of its report."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import pandas as pd

from harness.analysis import EVERYTHING, Experiment, Figure, Section, Table, series
from harness.analysis import series_plots as plots
from harness.analysis.experiment import cases_of
from harness.analysis.fits import timed_crossover
from harness.analysis.series import KINDS, fastest, settings_in, varying
from harness.analysis.text import bracketed, short
from harness.experiments.sweep import tidy_table
from harness.records import Case, Record, Results, Store, tabulate
from harness.records.files import write_text

SWEEPS = "sweeps"  # the name of the section
# Experiments and sweeps share records, so only this list tells which cases a sweep asked for.
LIST = "swept-cases.txt"
MOST_FIGURES = 12  # of one kind
HEADINGS = {"cart": "Cartesian", "epsilon": "ε", "error_hartree": "error", "energy": "E_J"}
HEADINGS |= {"omega_counted": "Ω counted", "exact_error": "Exact's error"}
# Their headings, their columns, and what stands before the `low` and `high` of each.
INTERVALS = [("Ω", "omega", ""), ("time, s", "seconds", ""), ("speed-up", "speed_up", "speed_up_")]
EACH = (
    "Time ~ N^Ω for each setting, over the three largest sizes, with 90% intervals. Ω of one box "
    "count is not the method's: boxes too small for the first molecule slow it, and lower Ω."
)
BEST = (
    "Each method's fastest setting within each accuracy in E_J, in hartree. Its ties are not shown "
    "to be slower. The speed-up is over the fastest timed Exact within the same accuracy."
)
ALONG = "Ω along those fastest settings, and the basis functions from which they beat that Exact."


def remember(folder: Path, cases: Iterable[Case], accuracies: Sequence[float] = ()) -> None:
    """The accuracies stay those of the last sweep that gave any."""
    keys = dict.fromkeys([*_swept(folder), *(case.key for case in cases)])
    lines = [*keys, *(f"accuracy {value!r}" for value in accuracies or _accuracies(folder))]
    write_text(folder / LIST, "".join(f"{line}\n" for line in lines))


def _listed(folder: Path, pattern: str) -> list[str]:
    """A folder without the list still has its last sweep's table."""
    paths = [path for path in (folder / LIST, folder / "sweep.csv") if path.exists()]
    return re.findall(pattern, paths[0].read_text(errors="replace")) if paths else []


def _swept(folder: Path) -> list[str]:
    return _listed(folder, r"\w+-[0-9a-f]{12}\b")


def _accuracies(folder: Path) -> list[float]:
    return list(map(float, _listed(folder, r"(?m)^accuracy (\d+(?:\.\d+)?(?:e[-+]\d+)?)$")))


def for_folder(
    store: Store, ours: Sequence[Experiment], own: Sequence[Experiment] = ()
) -> list[Experiment]:
    """What the folder's report shows: a user's `own` experiments and sweeps, and `ours` unless the
    folder holds nothing else.
    """
    swept = {key: place for place, key in enumerate(_swept(store.folder))}
    stored, shown = {record.key for record in store.records()}, list(own)
    if not stored.isdisjoint(swept):
        section = partial(_section, swept, _accuracies(store.folder))
        shown.append(Experiment(SWEEPS, "Sweeps", lambda scope: [], section, order=1000))
    others = stored - set(swept) - {case.key for one in own for case in cases_of(one, EVERYTHING)}
    of_ours = (case.key in others for one in ours for case in cases_of(one, EVERYTHING))
    return [*ours, *shown] if not shown or (others and any(of_ours)) else shown


def _section(swept: dict[str, int], accuracies: Sequence[float], results: Results) -> Section:
    records = sorted((r for r in results.records if r.key in swept), key=lambda r: swept[r.key])
    listing = _listing(records, results)
    if all(record.error for record in records):
        return Section([listing])
    table = tabulate(records)
    rows = series.timed_builds(table)
    items: list[str | Table | Figure] = [_exponents(table), *_best(rows, accuracies)]
    if len(set(table.machine)) > 1:
        items.append(f"The figures have the times of one machine: {rows.cpu.iloc[0]}.")
    return Section([*items, *figures(rows, accuracies), listing])


def figures(rows: pd.DataFrame, accuracies: Sequence[float] = ()) -> Iterator[str | Figure]:
    kinds = [plots.cheapest_figures(rows, _reachable(rows, accuracies))]
    kinds += [plots.scaling_figures(rows), plots.map_figures(rows)]
    kinds += [plots.curve_figures(rows, name) for name in varying(rows, settings_in(rows))]
    for kind in kinds:
        for number, figure in enumerate(kind[:MOST_FIGURES], 1):
            yield replace(figure, name=f"{figure.name}-{number}") if kind[1:] else figure
        if left := len(kind[MOST_FIGURES:]):
            yield f"{left} more such figures are left out. The plots of harness draw them all."


def _reachable(rows: pd.DataFrame, accuracies: Sequence[float]) -> list[float]:
    """With a looser one if some method would miss them all. Without errors it is infinite."""
    worst = rows.groupby(["system", "method"]).error_hartree.min().max()
    if math.isnan(worst):
        return [math.inf]
    asked = list(accuracies or plots.ACCURACIES)
    return [10.0 ** math.ceil(math.log10(worst)), *asked] if worst > max(asked) else asked


def _table(name: str, caption: str, data: pd.DataFrame, *shown: str) -> Table:
    """Each of the columns `shown` that has a value. A quantity stands with its interval."""
    cells = data.replace("", None)
    for heading, value, ends in INTERVALS:
        if value in data:
            cells[heading] = data[[value, f"{ends}low", f"{ends}high"]].apply(_interval, axis=1)
    cells = cells.reindex(columns=[*varying(data.reindex(columns=KINDS), KINDS), *shown])
    cells = cells.dropna(axis=1, how="all").rename(columns=HEADINGS)
    return Table(name, caption, data, shown=cells)


def _interval(row: pd.Series) -> str | None:
    value, low, high = row
    return short(value, 3) + bracketed(low, high) if pd.notna(value) else None


def _exponents(table: pd.DataFrame) -> Table:
    if (fits := series.fit_scaling(table)).empty:
        return Table("sweep-scaling", "Ω needs three sizes or more.", fits)
    columns = varying(fits, [*fits.columns.intersection(settings_in(fits)), "cpu", "threads"])
    columns += ["Ω", "omega_counted", "rounds", "remark"]
    columns += ["disturbed_rounds"] * bool(fits.disturbed_rounds.any())
    return _table("sweep-scaling", EACH, fits, "method", *columns)


def _best(rows: pd.DataFrame, accuracies: Sequence[float]) -> Iterator[Table]:
    winners, fits, missed = [], [], []
    for (kind, own), accuracy in product(series.contests(rows), _reachable(rows, accuracies)):
        if (method := own.method.iloc[0]) == "Exact":
            continue
        winners.append(series.compared(kind, own, accuracy).assign(accuracy=accuracy))
        if fit := series.fit(best := fastest(own, accuracy)):
            fit |= {"crossover": _crossover(fastest(kind[kind.method == "Exact"], accuracy), best)}
            fits.append({"accuracy": accuracy, **best[[*KINDS, "method"]].iloc[0]} | fit)
        if len(beyond := own.molecule[~own.system.isin(best.system)].unique()):
            missed.append(f" {short(accuracy)} is not reached by {method} for {', '.join(beyond)}.")
    if winners:
        data = pd.concat(winners, ignore_index=True).drop(columns=series.SAMPLES)
        data.insert(0, "accuracy", data.pop("accuracy"))
        columns = ["accuracy", "method", "file", "molecule", "setting", "ties", "error_hartree"]
        columns += ["time, s", "speed-up", "exact_error"]
        yield _table("sweep-cheapest", BEST + "".join(missed), data, *columns)
    if fits:
        columns = ["accuracy", "method", "sizes", "Ω", "omega_counted", "crossover", "remark"]
        yield _table("sweep-best-scaling", ALONG, pd.DataFrame(fits), *columns)


def _crossover(exact: pd.DataFrame, best: pd.DataFrame) -> str | None:
    exact, best = exact[exact.system.isin(best.system)], best[best.system.isin(exact.system)]
    if len(sizes := best.functions) < 2:
        return None
    found = timed_crossover(exact, best)
    ends = {sizes.min(): f"under {sizes.min():.0f}", sizes.max(): f"none up to {sizes.max():.0f}"}
    return ends.get(round(found.value), f"{found:.0f}")


def _listing(records: Sequence[Record], results: Results) -> Table:
    table = tidy_table(records)
    table["machine"] = table.cpu + ", threads: " + table.threads.astype(str)
    results.timed_on |= set(table.machine)
    columns = ["file", "molecule", "charge", "spin", "basis", "cart", "ecp", "functions", "method"]
    columns += ["density", *settings_in(table), "energy", "error_hartree", "seconds", "failure"]
    columns += ["disturbed_rounds"] * bool(table.disturbed_rounds.any())
    shown = table[columns + ["machine"] * (table.machine.nunique() > 1)].dropna(axis=1, how="all")
    if "energy" in shown:
        shown["energy"] = shown.energy.map("{:.10f}".format, na_action="ignore")
    shown = shown.rename(columns=HEADINGS | {"disturbed_rounds": "disturbed rounds"})
    caption = "Every case of every sweep. E_J and its error are in hartree."
    return Table("sweeps", caption, table, shown=shown)
