"""The regions `table` and `bench`: the figures of `make bench`, from the records in bench/."""

import re
from pathlib import Path

import pandas as pd

from harness.analysis import Claim
from harness.analysis.text import markdown
from harness.experiments.engine import BENCHMARKS
from harness.experiments.engine.overview import TABLES, figures, name_of
from harness.experiments.engine.targets import in_words
from harness.measurements.systems import label
from harness.records import NotMeasured
from tools.records import machines, results_in


def table(folder: Path, name: str) -> str:
    """One of the tables that open the benchmarks' report."""
    results = results_in(folder / "bench")
    if name not in TABLES:
        raise ValueError(f"no table is called {name!r}: there are {', '.join(TABLES)}")
    try:
        found = TABLES[name](results)
    except NotMeasured:
        raise ValueError(f"{folder / 'bench'} has no row of the table {name!r}") from None
    return f"{markdown(found.shown)}\n{found.caption}\n{machines(results)}"


def benchmarks(folder: Path, *names: str) -> str:
    """The figures of some benchmarks. A name is a benchmark's, or BENCHMARK.FIGURE."""
    results, rows = results_in(folder / "bench"), []
    for name in names:
        benchmark, _, figure = name.partition(".")
        if benchmark not in BENCHMARKS or not (found := list(figures(results, benchmark, figure))):
            raise ValueError(f"{folder / 'bench'} has no figure of a benchmark called {name!r}")
        for claim, row in found:
            words = in_words(row)
            rows.append([*_subject(claim), words["value"], words["errors"] or None])
    shown = pd.DataFrame(rows, columns=["Molecule", "Basis", "Quantity", "Value", "Errors"])
    return f"{markdown(shown.dropna(axis=1, how='all'))}\n{machines(results)}"


def _subject(claim: Claim) -> list[str | None]:
    """The molecule and the basis set with which a figure's title begins, and the rest of it."""
    for system in filter(None, (case.inputs.get("system") for case in claim.cases)):
        if (rest := claim.claim.removeprefix(f"{label(system)}: ")) != claim.claim:
            return [
                name_of(system),
                system["basis"],
                re.sub("^[a-z]", lambda x: x[0].upper(), rest),
            ]
    return [None, None, claim.claim]
