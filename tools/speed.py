"""The regions `table` and `bench`: the figures of `gvfmm bench`, from the records in bench/."""

from pathlib import Path

import pandas as pd

from harness.analysis.text import markdown
from harness.experiments.engine import BENCHMARKS
from harness.experiments.engine.overview import TABLES, name_of, named
from harness.experiments.engine.quantities import in_words, row_of
from harness.experiments.engine.stored import translated
from harness.records import NotMeasured, Results
from tools.records import machines, results_in


def bench_results(folder: Path) -> Results:
    return Results(map(translated, results_in(folder / "bench").records))


def table(folder: Path, name: str) -> str:
    """One of the tables that open the benchmarks' report."""
    results = bench_results(folder)
    if name not in TABLES:
        raise ValueError(f"no table is called {name!r}: there are {', '.join(TABLES)}")
    try:
        found = TABLES[name](results)
    except NotMeasured:
        raise ValueError(f"{folder / 'bench'} has no row of the table {name!r}") from None
    return f"{markdown(found.shown)}\n{found.caption}\n{machines(results)}"


def benchmarks(folder: Path, *names: str) -> str:
    """The figures of some benchmarks. A name is a benchmark's, or BENCHMARK.FIGURE."""
    results, rows = bench_results(folder), []
    for name in names:
        if name.partition(".")[0] not in BENCHMARKS or not (found := named(results, name)):
            raise ValueError(f"{folder / 'bench'} has no figure of a benchmark called {name!r}")
        for one in found:
            words, title = in_words(row_of(one, results)), one.title[0].upper() + one.title[1:]
            about = [name_of(one.system), one.system["basis"]] if one.system else [None, None]
            rows.append([*about, title, words["value"], words["errors"] or None])
    shown = pd.DataFrame(rows, columns=["Molecule", "Basis", "Quantity", "Value", "Errors"])
    return f"{markdown(shown.dropna(axis=1, how='all'))}\n{machines(results)}"
