"""The regions `speed` and `bench`: the figures of `make bench`, from the records in bench/."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from harness.analysis import Claim, Scope
from harness.analysis.text import markdown, short
from harness.experiments.engine import BENCHMARKS
from harness.experiments.engine.suite import recorded
from harness.experiments.engine.targets import in_words, row_of
from harness.measurements.systems import build_mol, label
from harness.records.case import Json
from harness.records.results import Results
from tools.records import machines, results_in

TASKS = {  # a benchmark, and the name of its figure
    "A whole PBE SCF": ("pbe", "scf"),
    "A whole B3LYP SCF": ("b3lyp", "scf"),
    "PBE forces": ("pbe", "forces"),
    "One J": ("fitting", "fitting"),
}


def against_fitting(folder: Path) -> str:
    """Every molecule that has been measured, so that the table cannot pick the best."""
    results, rows = results_in(folder / "bench"), []
    for task, (name, figure) in TASKS.items():
        for target, row in _measured(results, name, figure):
            system = target.cases[0].inputs["system"]
            ends = f" ({short(row['low'])} to {short(row['high'])})" if row["rounds"] else ""
            times = [f"{short(row['details'][side], 3)} s" for side in ("peer", "ours")]
            sizes = [label(system).replace("/", ", "), build_mol(system).nao]
            rows.append([task, *sizes, *times, f"{short(row['value'])}×{ends}"])
    if not rows:
        raise ValueError(f"{folder / 'bench'} has no times against density fitting")
    columns = ["Task", "Molecule, basis", "Functions", "Density fitting", "gvfmm", "Speed-up"]
    legend = "Brackets hold 90% intervals; a figure without them is from one round."
    return f"{markdown(pd.DataFrame(rows, columns=columns))}\n{legend}\n{machines(results)}"


def benchmarks(folder: Path, *names: str) -> str:
    """All the figures of the benchmarks `names`, without their targets."""
    results, rows = results_in(folder / "bench"), []
    for name in names:
        if name not in BENCHMARKS or not (found := list(_measured(results, name))):
            raise ValueError(f"{folder / 'bench'} has no figure of a benchmark called {name!r}")
        rows += [in_words(row) for _, row in found]
    columns = {"figure": "Figure", "value": "Value", "details": "Details; times in seconds"}
    table = pd.DataFrame(rows)[list(columns)].rename(columns=columns)
    return f"{markdown(table)}\n{machines(results)}"


def _measured(results: Results, name: str, figure: str = "") -> Iterator[tuple[Claim, Json]]:
    for claim in recorded(name, Scope(), results):
        if figure in ("", claim.name):
            yield claim, row_of(claim, results)
