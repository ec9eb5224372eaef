"""The sweeps of a results folder, as the last section of its report."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

from harness.analysis import EVERYTHING, Experiment, Figure, Section, Table
from harness.analysis import series_plots as plots
from harness.analysis.experiment import cases_of
from harness.analysis.intervals import Interval
from harness.analysis.series import KINDS, SETTINGS, cheapest_of, fit_scaling, timed_builds, varying
from harness.analysis.text import short
from harness.experiments.sweep import OWNERS, tidy_table
from harness.records import Case, Record, Results, Store, tabulate
from harness.records.files import write_text

# Experiments and sweeps share records, so only this list tells which cases a sweep asked for.
LIST = "swept-cases.txt"
MOST_FIGURES = 12  # of one kind
HEADINGS = {"cart": "Cartesian", "epsilon": "ε", "error_hartree": "error", "energy": "E_J"}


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
        section = partial(_section, swept, _accuracies(store.folder) or plots.ACCURACIES)
        shown.append(Experiment("sweeps", "Sweeps", lambda scope: [], section, order=1000))
    others = stored - set(swept) - {case.key for one in own for case in cases_of(one, EVERYTHING)}
    of_ours = (case.key in others for one in ours for case in cases_of(one, EVERYTHING))
    return [*ours, *shown] if not shown or (others and any(of_ours)) else shown


def _section(swept: dict[str, int], accuracies: Sequence[float], results: Results) -> Section:
    records = sorted((r for r in results.records if r.key in swept), key=lambda r: swept[r.key])
    listing = _listing(records, results)
    if all(record.error for record in records):
        return Section([listing])
    table = tabulate(records)
    rows = timed_builds(table)
    items: list[str | Table | Figure] = [_exponents(table)]
    if len(set(table.machine)) > 1:
        items.append(f"The figures have the times of one machine: {rows.cpu.iloc[0]}.")
    kinds = [plots.scaling_figures(rows), plots.map_figures(rows)]
    kinds += [plots.curve_figures(rows, name) for name in varying(rows, SETTINGS)]
    kinds.append(plots.cheapest_figures(rows, accuracies))
    items += (item for figures in kinds for item in _numbered(figures))
    return Section([*items, *_cheapest(rows, accuracies), listing])


def _numbered(figures: Sequence[Figure]) -> Iterator[str | Figure]:
    seen = Counter[str]()
    for figure in figures[:MOST_FIGURES]:
        seen[figure.name] += 1
        yield replace(figure, name=f"{figure.name}-{seen[figure.name]}") if figures[1:] else figure
    if left := len(figures[MOST_FIGURES:]):
        yield f"{left} more such figures are left out. The plot functions of harness draw them all."


def _naming(rows: pd.DataFrame) -> list[str]:
    """The columns that tell the series apart."""
    present = [name for name in [*KINDS, *SETTINGS] if name in rows]
    told = {"family", "basis", "method", *varying(rows, present)}
    return [name for name in [*KINDS, "method", *SETTINGS] if name in told]


def _exponents(table: pd.DataFrame) -> Table:
    fits = fit_scaling(table)
    shown = fits[_naming(fits) + varying(fits, ["cpu", "threads"])].rename(columns=HEADINGS)
    shown["Ω"] = [f"{Interval(row.omega, row.low, row.high):.2f}" for row in fits.itertuples()]
    shown["Ω counted"] = fits.omega_counted.map("{:.2f}".format, na_action="ignore")
    shown["rounds"] = [
        f"{row.rounds}" + f", {row.disturbed_rounds} disturbed" * bool(row.disturbed_rounds)
        for row in fits.itertuples()
    ]
    caption = (
        "Time grows as N^Ω with the number of basis functions. Ω is fitted to the three largest "
        "sizes: in time, with its 90% interval, and in counted work. Exact has the "
        "thresholds of Paper. A round is left out if other processes were at work beside it."
    )
    return Table(
        "sweep-scaling", caption if len(fits) else "Ω needs three sizes.", fits, shown=shown
    )


def _cheapest(rows: pd.DataFrame, accuracies: Sequence[float]) -> list[Table]:
    judged = rows[(rows.method != "Exact") & rows.error_hartree.notna()]
    if judged.empty:
        return []
    best = pd.concat([cheapest_of(rows, one).assign(accuracy=one) for one in accuracies])
    best = best.set_index("accuracy").reset_index()
    columns = ["accuracy", *best.columns.intersection(["file"]), "molecule"]
    shown = best[[*columns, *_naming(rows)[1:], "error_hartree"]].rename(columns=HEADINGS)
    shown["seconds"] = [
        short(row.seconds) + f" ({short(row.low)} to {short(row.high)})" * pd.notna(row.low)
        for row in best.itertuples()
    ]
    closest = judged.loc[judged.groupby("system").error_hartree.idxmin()]
    if len(missed := _out_of_reach(closest, accuracies)):
        missed = missed.rename(columns=HEADINGS)[shown.columns]
        shown = pd.concat([shown, missed], ignore_index=True)
    caption = "The fastest setting whose error in E_J is within each accuracy, in hartree."
    return [Table("sweep-cheapest", caption, best, shown=shown)]


def _out_of_reach(closest: pd.DataFrame, accuracies: Sequence[float]) -> pd.DataFrame:
    """The most accurate setting of each molecule, for each accuracy that even it misses."""
    missed = (closest[closest.error_hartree > one].assign(accuracy=one) for one in accuracies)
    return pd.concat(missed).assign(seconds="not reached")


def _listing(records: Sequence[Record], results: Results) -> Table:
    table = tidy_table(records)
    table["machine"] = table.cpu + ", threads: " + table.threads.astype(str)
    results.timed_on |= set(table.machine)
    columns = ["file", "molecule", "charge", "spin", "basis", "cart", "ecp", "functions", "method"]
    columns += [*OWNERS, "screening", "energy", "error_hartree", "seconds", "failure"]
    columns += ["disturbed_rounds"] * bool(table.disturbed_rounds.any())
    shown = table[columns + ["machine"] * (table.machine.nunique() > 1)].dropna(axis=1, how="all")
    if "energy" in shown:
        shown["energy"] = shown.energy.map("{:.10f}".format, na_action="ignore")
    shown = shown.rename(columns=HEADINGS | {"disturbed_rounds": "disturbed rounds"})
    caption = "Every case of every sweep. E_J and its error are in hartree."
    return Table("sweeps", caption, table, shown=shown)
