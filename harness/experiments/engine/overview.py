"""What a user can expect, from the benchmarks' records: for their report, and for the docs.

A table lists every molecule that has been measured, so it cannot pick the best.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import PurePath
from typing import NamedTuple

import pandas as pd
from matplotlib.axes import Axes

from harness.analysis import Claim, Experiment, Figure, Scope, Section, Table
from harness.analysis.plots import FUNCTIONS, METHODS, ORANGE, log_log
from harness.analysis.text import short
from harness.experiments.engine.suite import recorded
from harness.experiments.engine.targets import UNLIKE, error_in_words, row_of
from harness.measurements.exchange_kinds import EXACT, KINDS
from harness.measurements.systems import build_mol, geometry
from harness.records import Json, NotMeasured, Results

NAMES = {"vitamin-c": "vitamin C", "water-47": "47 waters", "water-139": "139 waters"}
STYLES = {
    "gvfmm": METHODS["Adaptive"],
    "PySCF, density fitting": METHODS["PySCF density fitting"],
    "Psi4, density fitting": {"color": ORANGE, "marker": "s"},
}


class Task(NamedTuple):
    """A ratio of times among a benchmark's figures."""

    benchmark: str
    figure: str
    inverted: bool = False  # the figure is our time over the peer's


HEADLINES = {
    "PBE": Task("pbe", "scf"),
    "B3LYP": Task("hybrid", "scf"),
    "PBE in water": Task("pcm", "scf"),
    "Five excited states": Task("excited", "states"),
}
FORCES = {
    "PBE": Task("pbe", "forces"),
    "B3LYP": Task("hybrid", "forces"),
    "PBE in water": Task("pcm", "forces"),
}
PSI4 = {"PBE": Task("psi4", "scf"), "B3LYP": Task("seminumerical", "psi4")}
ONE_J = {"Hückel": Task("fitting", "fitting"), "Converged LDA": Task("fitting-lda", "fitting")}
STEPS = {
    "Building the grid": Task("quadrature", "grid"),
    "PBE's energy and potential": Task("quadrature", "cycle"),
    "VV10's energy and potential": Task("vv10", "vv10"),
}
SEMINUMERICAL = {"Seminumerical K": Task("exchange", "k")}
SMALL = {"{xc}": Task("overhead", "overhead", inverted=True)}


def name_of(system: Json) -> str:
    """That of its file, or else its formula."""
    name = PurePath(system["file"]).stem if "file" in system else geometry(system).formula
    return NAMES.get(name, name) + (f" ({system['charge']:+})" if system.get("charge") else "")


def figures(results: Results, benchmark: str, figure: str = "") -> Iterator[tuple[Claim, Json]]:
    """Those of this name that have been measured, or all of them."""
    for claim in recorded(benchmark, Scope(), results):
        if figure in ("", claim.name):
            yield claim, row_of(claim, results)


def _about(claim: Claim) -> Json:
    system = claim.cases[0].inputs["system"]
    functions = build_mol(system).nao
    return {"molecule": name_of(system), "basis": system["basis"], "functions": functions}


def compared(results: Results, tasks: Mapping[str, Task]) -> pd.DataFrame:
    """A row for each task and molecule, with both times in seconds, their ratio and errors."""
    rows = []
    for title, task in tasks.items():
        own = []
        for claim, row in figures(results, task.benchmark, task.figure):
            ratios = [row[key] for key in ("value", "low", "high")]
            if task.inverted:
                ratios = [row[key] and 1 / row[key] for key in ("value", "high", "low")]
            own.append(
                {"task": title.format(xc=str(claim.cases[0].inputs.get("xc")).upper())}
                | _about(claim)
                | {"peer_seconds": row["details"]["peer"], "seconds": row["details"]["ours"]}
                | dict(zip(["speed_up", "low", "high"], ratios, strict=True))
                | {key: row[key] for key in ("peer_error", "our_error", "error_unit")}
            )
        rows += sorted(own, key=lambda row: row["functions"])
    if not rows:
        raise NotMeasured
    return pd.DataFrame(rows).astype({"speed_up": float, "low": float, "high": float})


def _table(name: str, caption: str, data: pd.DataFrame, shown: pd.DataFrame) -> Table:
    """`shown` gets the molecule after its first column. One basis set goes into the caption."""
    about = data[["molecule", "basis", "functions"]].rename(columns=str.capitalize)
    if data.basis.nunique() == 1:
        about, caption = about.drop(columns="Basis"), f"{caption} Basis: {data.basis.iloc[0]}."
    return Table(
        name, caption, data, shown=pd.concat([shown.iloc[:, :1], about, shown.iloc[:, 1:]], axis=1)
    )


def _ratio(row: pd.Series) -> str:
    ends = f" ({short(row.low)} to {short(row.high)})" if pd.notna(row.low) else ""
    return f"{short(row.speed_up)}×{ends}" if pd.notna(row.speed_up) else UNLIKE


def _comparison(
    name: str, tasks: Mapping[str, Task], heading: str, peer: str, caption: str, results: Results
) -> Table:
    data = compared(results, tasks)
    times = {f"{peer} (s)": data.peer_seconds, "gvfmm (s)": data.seconds}
    shown = pd.DataFrame({heading: data.task} | times | {"Speed-up": data.apply(_ratio, axis=1)})
    shown[f"{peer} error"] = data.peer_error.map(error_in_words)
    shown["gvfmm error"] = data.our_error.map(error_in_words)
    return _table(name, caption, data, shown)


def each_k(results: Results) -> Table:
    found = {kind: list(figures(results, "each-k", kind)) for kind in KINDS}
    rows = [
        {"exchange": kind} | _about(claim) | {"seconds": row["value"]} | row["details"]
        for kind, own in found.items()
        for claim, row in own
    ]
    if not rows:
        raise NotMeasured
    data = pd.DataFrame(rows).sort_values("functions", kind="stable", ignore_index=True)
    exact = data.energy.where(data.exchange == EXACT).groupby([data.molecule, data.basis])
    data["error_hartree"] = (data.energy - exact.transform("first")).abs()
    columns = {"exchange": "K", "seconds": "SCF (s)", "peak_gb": "Memory (GB)"}
    columns |= {"error_hartree": "Error (hartree)"}
    caption = "A whole B3LYP calculation with gvfmm, and its energy's error against an exact K."
    return _table("each_k", caption, data, data[list(columns)].rename(columns=columns))


def one_k(results: Results) -> Table:
    rows = [
        {"exchange": kind} | _about(claim) | {"error_hartree": row["value"]} | row["details"]
        for kind in KINDS[1:]
        for claim, row in figures(results, "exchange", f"{kind}_error")
    ]
    if not rows:
        raise NotMeasured
    data = pd.DataFrame(rows).sort_values("functions", kind="stable", ignore_index=True)
    columns = {"exchange": "K", "this K": "Time (s)", "exact K": "Exact K (s)"}
    columns |= {"error_hartree": "Error (hartree)"}
    caption = (
        "One K for a Hückel density, and the error in its exchange energy. The seminumerical K is "
        "ours, and the others are PySCF's. The time of the fitted K leaves out its set-up."
    )
    return _table("one_k", caption, data, data[list(columns)].rename(columns=columns))


TABLES: dict[str, Callable[[Results], Table]] = {
    "calculations": partial(
        _comparison, "calculations", HEADLINES, "Calculation", "PySCF",
        "Whole calculations against PySCF with density fitting. Errors are in hartree: of the "
        "total energy, or the largest of an excitation energy.",
    ),
    "forces": partial(
        _comparison, "forces", FORCES, "Forces of", "PySCF",
        "The forces after an SCF, against PySCF with density fitting. Errors are the largest of a "
        "component, in hartree/bohr.",
    ),
    "psi4": partial(
        _comparison, "against_psi4", PSI4, "Calculation", "Psi4",
        "Whole calculations against Psi4 with density fitting. Errors are of the total energy, in "
        "hartree. Psi4's includes the difference between the two grids.",
    ),
    "small": partial(
        _comparison, "exact_exchange", SMALL, "Method", "PySCF",
        "A small molecule with exact exchange, against PySCF without fitting. Errors are of the "
        "total energy, in hartree.",
    ),
    "each-k": each_k,
    "one-k": one_k,
    "seminumerical-k": partial(
        _comparison, "seminumerical_k", SEMINUMERICAL, "Step", "PySCF",
        "One seminumerical K for a Hückel density, against PySCF's on the same grid. Errors are of "
        "the exchange energy, in hartree.",
    ),
    "one-j": partial(
        _comparison, "one_j", ONE_J, "Density", "PySCF",
        "One J at tol = 1e-8, against PySCF's fit in def2-universal-jfit. Errors are of E_J, in "
        "hartree.",
    ),
    "steps": partial(
        _comparison, "steps", STEPS, "Step", "PySCF",
        "Single steps for a Hückel density, against PySCF's sums on the same grid. Errors are of "
        "the energy against a finer grid, in hartree.",
    ),
}  # fmt: skip


def _against_size(name: str, title: str, peers: Mapping[str, Task], results: Results) -> Figure:
    parts = []
    for peer, task in peers.items():
        with suppress(NotMeasured):
            rows = compared(results, {title: task})
            parts += [rows.assign(program="gvfmm")]
            parts += [rows.assign(program=peer, seconds=rows.peer_seconds)]
    if not parts:
        raise NotMeasured
    keys = ["program", "molecule", "basis", "functions"]
    data = pd.concat(parts)[[*keys, "seconds"]].drop_duplicates(keys).sort_values("functions")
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


_PBE_PLOT = partial(
    _against_size, "pbe_against_size", "A whole PBE calculation",
    {"PySCF, density fitting": HEADLINES["PBE"], "Psi4, density fitting": PSI4["PBE"]},
)  # fmt: skip
_J_PLOT = partial(
    _against_size, "j_against_size", "One J", {"PySCF, density fitting": ONE_J["Hückel"]}
)


def _summary(results: Results) -> str:
    if (gains := compared(results, HEADLINES).speed_up.dropna()).empty:
        raise NotMeasured
    return (
        f"In the calculations below, gvfmm is {short(gains.min())} to {short(gains.max())} times "
        f"as fast as PySCF with density fitting. The median is {short(gains.median())}. "
        "The tables give each side's error."
    )


_SECTIONS: dict[str, list[Callable[[Results], str | Table | Figure]]] = {
    "Whole calculations": [
        _summary, _PBE_PLOT, TABLES["calculations"], TABLES["forces"], TABLES["psi4"],
    ],
    "Where there is little to gain": [TABLES["small"]],
    "Which exchange to choose": [TABLES["each-k"], TABLES["one-k"], TABLES["seminumerical-k"]],
    "Single steps": [_J_PLOT, TABLES["one-j"], TABLES["steps"]],
}  # fmt: skip


def overview(results: Results) -> Iterator[Experiment]:
    """The sections that open the benchmarks' report: those for which there are records."""
    for title, makers in _SECTIONS.items():
        if _section(makers, results).items:
            name = title.lower().replace(" ", "-")
            yield Experiment(name, title, lambda scope: [], partial(_section, makers), order=0)


def _section(makers: list[Callable[[Results], str | Table | Figure]], results: Results) -> Section:
    items = []
    for make in makers:
        with suppress(NotMeasured):
            items.append(make(results))
    return Section(items)
