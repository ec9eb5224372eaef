"""The sweeps of a results folder, as the last section of its report."""

import re
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes

from harness.analysis import Experiment, Figure, Section, Table
from harness.analysis.plots import FUNCTIONS, METHODS, log_log, named
from harness.experiments.sweep import OWNERS, tidy_table
from harness.records import Case, Json, Results, Store
from harness.records.files import write_text

# Experiments and sweeps share records, so only this list tells which cases a sweep asked for.
LIST = "swept-cases.txt"
FLOOR = 1e-14  # hartree; smaller errors are drawn here


def remember(folder: Path, cases: Iterable[Case]) -> None:
    keys = dict.fromkeys([*_swept(folder), *(case.key for case in cases)])
    write_text(folder / LIST, "".join(f"{key}\n" for key in keys))


def _swept(folder: Path) -> list[str]:
    """The keys of the cases. A folder without the list still has its last sweep's table."""
    paths = [path for path in (folder / LIST, folder / "sweep.csv") if path.exists()]
    return re.findall(r"\w+-[0-9a-f]{12}\b", paths[0].read_text(errors="replace")) if paths else []


def with_sweeps(store: Store, experiments: Sequence[Experiment]) -> Sequence[Experiment]:
    """What the folder's report shows. If it holds only sweeps, that is nothing else."""
    swept = {key: place for place, key in enumerate(_swept(store.folder))}
    stored = {record.key for record in store.records()}
    if stored.isdisjoint(swept):
        return experiments
    sweeps = Experiment("sweeps", "Sweeps", lambda scope: [], partial(_section, swept))
    return [sweeps] if stored <= set(swept) else [*experiments, sweeps]


def _section(swept: dict[str, int], results: Results) -> Section:
    records = [record for record in results.records if record.key in swept]
    table = tidy_table(sorted(records, key=lambda record: swept[record.key]))
    table["machine"] = table.cpu + ", threads: " + table.threads.astype(str)
    results.timed_on |= set(table.machine)
    columns = ["file", "molecule", "charge", "spin", "basis", "cart", "ecp", "functions", "method"]
    columns += [*OWNERS, "energy", "error_hartree", "seconds", "failure"]
    shown = table[columns + ["machine"] * (table.machine.nunique() > 1)].dropna(axis=1, how="all")
    if "energy" in shown:
        shown["energy"] = shown.energy.map("{:.10f}".format, na_action="ignore")
    shown = shown.rename(columns={"cart": "Cartesian", "energy": "E_J", "error_hartree": "error"})
    caption = "Every case of every sweep. E_J and its error are in hartree."
    listing, done = Table("sweeps", caption, table, shown=shown), table[table.failure.isna()]
    if done.empty:
        return Section([listing])
    machine = done.machine.mode()[0]
    data = done[done.machine == machine][["functions", "method", "seconds", "error_hartree"]]
    caption = f"One point for each case on {machine}. An error under {FLOOR:g} is drawn there."
    panels = 1 + data.error_hartree.gt(0).any()
    return Section([Figure("sweeps-plot", caption, data, _draw, panels), listing])


def _draw(data: pd.DataFrame, by_size: Axes, by_error: Axes | None = None) -> None:
    for method, rows in data.groupby("method"):
        style: Json = METHODS[str(method)] | {"ls": "", "label": named(str(method)), "alpha": 0.8}
        by_size.plot(rows.functions, rows.seconds, **style)
        if by_error and method != "Exact":
            by_error.loglog(rows.error_hartree.astype(float).clip(FLOOR), rows.seconds, **style)
            by_error.set(xlabel="error in $E_J$ (hartree)", ylabel="seconds")
    log_log(by_size, FUNCTIONS, "seconds")
    by_size.legend()
