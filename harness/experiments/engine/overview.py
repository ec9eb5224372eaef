"""What a user can expect, from the benchmarks' records: for their report, and for the docs.

A table lists every molecule that has been measured, so it cannot pick the best.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import PurePath

import pandas as pd
from matplotlib.axes import Axes

from harness.analysis import Experiment, Figure, Section, Table
from harness.analysis.plots import FUNCTIONS, METHODS, ORANGE, log_log
from harness.analysis.text import bracketed, short
from harness.experiments.engine.quantities import UNLIKE, Quantity, error_in_words, row_of
from harness.experiments.engine.suite import recorded
from harness.measurements.programs import EXACT, SEMINUMERICAL
from harness.measurements.systems import build_mol, geometry
from harness.records import Json, NotMeasured, Results, available

NAMES = {"vitamin-c": "vitamin C", "water-47": "47 waters", "water-139": "139 waters"}
STYLES = {
    "gvfmm": METHODS["Adaptive"],
    "PySCF, density fitting": METHODS["PySCF density fitting"],
    "Psi4, density fitting": {"color": ORANGE, "marker": "s"},
}
# The tables of speed-ups: their rows' titles, by BENCHMARK.QUANTITY.
JOBS = {"pbe": "PBE", "hybrid": "B3LYP", "pcm": "PBE in water"}
HEADLINES = {f"{name}.PySCF_scf": title for name, title in JOBS.items()}
HEADLINES["excited.PySCF_states"] = "Five excited states"
FORCES = {f"{name}.PySCF_forces": title for name, title in JOBS.items()}
PSI4 = {"pbe.Psi4_scf": "PBE", "hybrid.Psi4_scf": "B3LYP", "seminumerical.Psi4_scf": "B3LYP"}
STEPS = {"quadrature.grid": "Building the grid", "quadrature.cycle": "PBE's energy and potential"}
STEPS["vv10"] = "VV10's energy and potential"


def name_of(system: Json) -> str:
    """That of its file, or else its formula."""
    name = PurePath(system["file"]).stem if "file" in system else geometry(system).formula
    return NAMES.get(name, name) + (f" ({system['charge']:+})" if system.get("charge") else "")


def named(results: Results, name: str) -> list[Quantity]:
    """Those that have been measured. `name` is a benchmark's, or BENCHMARK.QUANTITY."""
    benchmark, _, own = name.partition(".")
    return [one for one in recorded(benchmark, results) if own in ("", one.name)]


def _frame(results: Results, quantities: Sequence[Quantity]) -> pd.DataFrame:
    """A row for each, with its details and its molecule, the smallest first."""
    if not quantities:
        raise NotMeasured
    rows = []
    for one in quantities:
        row, inputs = row_of(one, results), one.cases[0].inputs
        row |= row.pop("details") | {"xc": inputs.get("xc", "").upper()}
        about = {"molecule": name_of(inputs["system"]), "basis": inputs["system"]["basis"]}
        rows.append(row | about | {"functions": build_mol(inputs["system"]).nao})
    return pd.DataFrame(rows).sort_values("functions", kind="stable", ignore_index=True)


def compared(results: Results, titles: dict[str, str]) -> pd.DataFrame:
    """A row for each task and molecule, with both times in seconds, their ratio and errors."""

    def task(name: str) -> pd.DataFrame:
        rows = _frame(results, named(results, name))
        return rows.assign(task=titles[name] or rows.xc)

    names = {"peer": "peer_seconds", "ours": "seconds", "value": "speed_up"}
    rows = pd.concat(available(task, titles)).drop_duplicates(["task", "name"], ignore_index=True)
    columns = ["task", "molecule", "basis", "functions", *names, "low", "high"]
    rows = rows[[*columns, "peer_error", "our_error", "error_unit"]].rename(columns=names)
    return rows.astype({"speed_up": float, "low": float, "high": float})


def _table(name: str, caption: str, data: pd.DataFrame, shown: pd.DataFrame) -> Table:
    """`shown` gets the molecule after its first column. One basis set goes into the caption."""
    about = data[["molecule", "basis", "functions"]].rename(columns=str.capitalize)
    if data.basis.nunique() == 1:
        about, caption = about.drop(columns="Basis"), f"{caption} Basis: {data.basis.iloc[0]}."
    shown = pd.concat([shown.iloc[:, :1], about, shown.iloc[:, 1:]], axis=1)
    return Table(name, caption, data, shown=shown)


def _ratio(row: pd.Series) -> str:
    ends = bracketed(row.low, row.high, digits=2)
    return f"{short(row.speed_up)}×{ends}" if pd.notna(row.speed_up) else UNLIKE


@dataclass
class Comparison:
    name: str
    titles: dict[str, str]  # an empty one stands for the functional
    heading: str
    caption: str
    peer: str = "PySCF"

    def __call__(self, results: Results) -> Table:
        data = compared(results, self.titles)
        shown = {
            self.heading: data.task,
            f"{self.peer} (s)": data.peer_seconds,
            "gvfmm (s)": data.seconds,
            "Speed-up": data.apply(_ratio, axis=1),
            f"{self.peer} error": data.peer_error.map(error_in_words),
            "gvfmm error": data.our_error.map(error_in_words),
        }
        return _table(self.name, self.caption, data, pd.DataFrame(shown))


def _of_each_k(name: str, caption: str, rows: pd.DataFrame, columns: dict[str, str]) -> Table:
    shown = rows[["id", *columns]].rename(columns={"id": "K"} | columns)
    return _table(name, caption, rows[["molecule", "basis", "functions"]].join(shown), shown)


def each_k(results: Results) -> Table:
    """Of the molecules that have the K which we advise. `overhead` has an exact K of others."""
    every = named(results, "each-k")
    advised = [one.system for one in every if one.name == SEMINUMERICAL]
    rows = _frame(results, [one for one in every if one.system in advised])
    exact = rows.energy.where(rows.id == EXACT).groupby([rows.molecule, rows.basis])
    rows["error"] = (rows.energy - exact.transform("first")).abs()
    columns = {"value": "SCF (s)", "peak_gb": "Memory (GB)", "error": "Error (hartree)"}
    caption = "A whole B3LYP calculation with gvfmm, and its energy's error against an exact K."
    return _of_each_k("each_k", caption, rows, columns)


def one_k(results: Results) -> Table:
    both = named(results, "exchange.fitted") + named(results, "exchange.seminumerical")
    columns = {"this K": "Time (s)", "exact K": "Exact K (s)", "value": "Error (hartree)"}
    caption = (
        "One K for a Hückel density, and the error in its exchange energy. The seminumerical K is "
        "ours, and the others are PySCF's. The time of the fitted K leaves out its set-up."
    )
    return _of_each_k("one_k", caption, _frame(results, both), columns)


TABLES: dict[str, Callable[[Results], Table]] = {
    "calculations": Comparison(
        "calculations", HEADLINES, "Calculation",
        "Whole calculations against PySCF with density fitting. Errors are in hartree: of the "
        "total energy, or the largest of an excitation energy.",
    ),
    "forces": Comparison(
        "forces", FORCES, "Forces of",
        "The forces after an SCF, against PySCF with density fitting. Errors are the largest of a "
        "component, in hartree/bohr.",
    ),
    "psi4": Comparison(
        "against_psi4", PSI4, "Calculation",
        "Whole calculations against Psi4 with density fitting. Errors are of the total energy, in "
        "hartree. Psi4's includes the difference between the two grids.", peer="Psi4",
    ),
    "small": Comparison(
        "exact_exchange", {"overhead": ""}, "Method",
        "A small molecule with exact exchange, against PySCF without fitting. Errors are of the "
        "total energy, in hartree.",
    ),
    "each-k": each_k,
    "one-k": one_k,
    "seminumerical-k": Comparison(
        "seminumerical_k", {"exchange.k": "Seminumerical K"}, "Step",
        "One seminumerical K for a Hückel density, against PySCF's on the same grid. Errors are of "
        "the exchange energy, in hartree.",
    ),
    "one-j": Comparison(
        "one_j", {"fitting": "Hückel"}, "Density",
        "One J at tol = 1e-8, against PySCF's fit in def2-universal-jfit. Errors are of E_J, in "
        "hartree.",
    ),
    "steps": Comparison(
        "steps", STEPS, "Step",
        "Single steps for a Hückel density, against PySCF's sums on the same grid. Errors are of "
        "the energy against a finer grid, in hartree.",
    ),
}  # fmt: skip


def _against_size(name: str, title: str, peers: dict[str, str], results: Results) -> Figure:
    rows = compared(results, {key: f"{peer}, density fitting" for key, peer in peers.items()})
    both = [rows.assign(program="gvfmm"), rows.assign(program=rows.task, seconds=rows.peer_seconds)]
    keys = ["program", "molecule", "basis", "functions"]
    data = pd.concat(both)[[*keys, "seconds"]].drop_duplicates(keys).sort_values("functions")
    caption = f"{title}: time against size. Each point is one molecule in one basis set."
    return Figure(name, caption, data, partial(_draw, title))


def _draw(title: str, data: pd.DataFrame, axes: Axes) -> None:
    """Points are joined only if all have one basis set."""
    line = "-" if data.basis.nunique() == 1 else ""
    for program in (name for name in STYLES if name in set(data.program)):
        own = data[data.program == program]
        axes.plot(own.functions, own.seconds, label=program, linestyle=line, **STYLES[program])
    axes.set_title(title)
    log_log(axes, FUNCTIONS, "time, s")
    axes.legend()


_PBE = {"pbe.PySCF_scf": "PySCF", "pbe.Psi4_scf": "Psi4"}
_PBE_PLOT = partial(_against_size, "pbe_against_size", "A whole PBE calculation", _PBE)
_J_PLOT = partial(_against_size, "j_against_size", "One J", {"fitting": "PySCF"})
_SECTIONS: dict[str, list[Callable[[Results], Table | Figure]]] = {
    "Whole calculations": [_PBE_PLOT, TABLES["calculations"], TABLES["forces"], TABLES["psi4"]],
    "Where there is little to gain": [TABLES["small"]],
    "Which exchange to choose": [TABLES["each-k"], TABLES["one-k"], TABLES["seminumerical-k"]],
    "Single steps": [_J_PLOT, TABLES["one-j"], TABLES["steps"]],
}


def overview(results: Results) -> Iterator[Experiment]:
    """The sections that open the benchmarks' report: those for which there are records."""
    for title, makers in _SECTIONS.items():
        if results.exhibits(*makers):
            name = title.lower().replace(" ", "-")
            yield Experiment(name, title, lambda scope: [], partial(_section, makers), order=0)


def _section(makers: list[Callable[[Results], Table | Figure]], results: Results) -> Section:
    return Section(results.exhibits(*makers))
