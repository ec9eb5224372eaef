"""The fragment method of Das and Basu-Ghose, with the numerical tests its authors deferred."""

from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from harness.analysis import Experiment, Figure, Scope, Section, Table
from harness.analysis.fits import fit_exponent
from harness.analysis.plots import BLUE, GREEN, GREY, ORANGE, VERMILION, log_log
from harness.analysis.text import short
from harness.experiments.cases import in_turns
from harness.measurements.fragments.accuracy import cutoff_errors, ethane_pairs, ferricyanide_pairs
from harness.measurements.fragments.references import ethane_references, ferricyanide_rohf
from harness.measurements.fragments.scaling import alkane_pairs, alkane_rhf
from harness.measurements.fragments.shortcuts import equation_26, point_charge_errors
from harness.records import Case, NotMeasured, Results

CURVE = {"basis": "6-31g", "distances": [1.2, 1.35, 1.54, 1.75, 2, 2.3, 2.6, 3, 3.5, 4, 5, 6]}
ETHANE = [ethane_references.case(**CURVE)]
ETHANE += [ethane_pairs.case(**CURVE, overlap_cutoff=cutoff) for cutoff in (0, 0.3)]
CUTOFFS = [
    cutoff_errors.case(carbons=10, basis="sto-3g", cutoffs=[0.2, 1e-2, 1e-3, 1e-4, 1e-7, 1e-10]),
    cutoff_errors.case(carbons=8, basis="6-31g", cutoffs=[1e-2, 1e-3, 1e-4, 1e-6]),
]
SHORTCUTS = [
    point_charge_errors.case(carbons=10, basis="sto-3g", cutoffs=[1e-2, 1e-3, 1e-4]),
    point_charge_errors.case(carbons=None, basis="sto-3g", cutoffs=[0.1]),
]
EQUATION_26 = [equation_26.case(basis="sto-3g", cutoffs=[0.1, 0.2])]
COMPLEX = [m.case(basis="sto-3g") for m in (ferricyanide_rohf, ferricyanide_pairs)]
CARBONS, BASIS, OVERLAP_CUTOFF = (5, 10, 20, 30, 40), "sto-3g", 1e-4
STYLES: dict[str, dict[str, Any]] = {
    "PairWavefunction": {"color": ORANGE, "marker": "P"},
    "PySCF RHF": {"color": GREY, "marker": "^"},
}
DISTANCE, LENGTH = "C–C distance (Å)", "carbon atoms"


def chains(sizes: Sequence[int]) -> tuple[list[Case], list[Case]]:
    """Ours, and PySCF's."""
    ours = [alkane_pairs.case(carbons=n, basis=BASIS, overlap_cutoff=OVERLAP_CUTOFF) for n in sizes]
    return ours, [alkane_rhf.case(carbons=n, basis=BASIS) for n in sizes]


def timed_chains(scope: Scope) -> list[Case]:
    """A quick look (a small --max-m) leaves out the long chains."""
    return sum(chains([n for n in CARBONS if scope.full and n <= 5 * scope.max_m]), [])


def cases(scope: Scope) -> list[Case]:
    return [*ETHANE, *CUTOFFS, *SHORTCUTS, *EQUATION_26, *COMPLEX] if scope.full else []


def rows_of(results: Results, wanted: Iterable[Case], *columns: str) -> pd.DataFrame:
    """The `rows` of some records as one table, with `columns` of each record beside them."""
    records = results.frame(wanted, timed=False).to_dict("records")
    rows = pd.json_normalize(records, "rows", list(columns), meta_prefix="its_")
    return rows.infer_objects()


def draw_ethane(data: pd.DataFrame, energy: Axes, coefficients: Axes) -> None:
    relative = data[["rhf", "casscf", "pair", "truncated"]].sub(data.two_methyls, axis=0)
    energy.axhline(0, color="black", linewidth=0.8)
    energy.plot(data.cc, relative.rhf, label="RHF", **STYLES["PySCF RHF"])
    energy.plot(data.cc, relative.casscf, color=BLUE, label="CASSCF(2,2)")
    energy.plot(data.cc, relative.pair, "o", color=ORANGE, markersize=7, label="pair, untruncated")
    label = f"pair, cut-off {data.overlap_cutoff.iloc[0]:g}"
    energy.plot(data.cc, relative.truncated, "x", color="black", markersize=4, label=label)
    energy.set(xlabel=DISTANCE, ylabel="energy above two ROHF methyls (hartree)")
    energy.legend()
    coefficients.plot(data.cc, data.b, "o-", color=GREEN, label="b, covalent")
    coefficients.plot(data.cc, data.a, "s-", color=VERMILION, label="a = c, ionic")
    coefficients.set(xlabel=DISTANCE, ylabel="coefficient in the pair function", ylim=(0, 1.03))
    coefficients.legend()


def ethane(results: Results) -> Figure:
    references = rows_of(results, ETHANE[:1], "two_methyls")
    whole, cut = (rows_of(results, [case], "overlap_cutoff") for case in ETHANE[1:])
    data = references.rename(columns={"its_two_methyls": "two_methyls"}).assign(
        pair=whole.energy, truncated=cut.energy, overlap_cutoff=cut.its_overlap_cutoff
    )
    data = data.join(whole[["a", "b", "c"]]).assign(converged=whole.converged & cut.converged)
    untruncated, truncated = ((data[c] - data.casscf).abs().max() for c in ("pair", "truncated"))
    caption = (
        "Ethane in 6-31G with rigid methyl groups. The pair wavefunction differs from PySCF's "
        f"CASSCF(2,2) by at most {short(untruncated)} hartree untruncated, and by "
        f"{short(truncated)} when each methyl borrows only the functions above the cut-off."
    )
    return Figure("fragments_ethane", caption, data, draw_ethane, panels=2)


def draw_cutoffs(data: pd.DataFrame, *panels: Axes) -> None:
    for axes, (title, rows) in zip(panels, data.groupby("system", sort=False), strict=False):
        for column, label, colour, marker in [
            ("error", "energy as computed", VERMILION, "o"),
            ("true_error", "same wavefunction, all integrals", BLUE, "s"),
        ]:
            axes.plot(
                rows.overlap_cutoff, rows[column].abs(), color=colour, marker=marker, label=label
            )
        if len(failed := rows[~rows.converged]):
            style: dict[str, Any] = {"color": "black", "markersize": 11, "label": "not converged"}
            axes.plot(failed.overlap_cutoff, failed.error.abs(), "x", **style)
        axes.set(xscale="log", yscale="log", xlabel="overlap cut-off", title=title)
        axes.set(ylabel="|E − E untruncated| (hartree)")
        axes.legend()


def cutoffs(results: Results) -> Figure:
    rows = rows_of(results, CUTOFFS, "carbons", "basis", "energy", "blocks")
    names = zip(rows.its_carbons, rows.its_basis, strict=True)
    data = rows.assign(
        system=[f"C{n}H{2 * n + 2}, {basis.upper()}" for n, basis in names],
        all_blocks=rows.its_blocks,
        error=rows.energy - rows.its_energy,
        true_error=rows.true_energy - rows.its_energy,
    )
    columns = "system overlap_cutoff blocks all_blocks error true_error converged"
    data = data[columns.split()]
    caption = (
        "Error against the cut-off. The lower curve takes the truncated wavefunction, "
        "orthogonalises it exactly and evaluates it with all integrals; where it lies far below, "
        "the error is in the integrals and not in the orbitals."
    )
    return Figure("fragments_cutoff", caption, data, draw_cutoffs, data.system.nunique())


def shortcuts(results: Results) -> Table:
    data = rows_of(results, SHORTCUTS, "molecule").rename(columns={"its_molecule": "molecule"})
    caption = (
        "Errors in E_J at a fixed density, in hartree, STO-3G. The last four columns vary the "
        "point charges: they give back the dipoles that Eq. 10 drops; apply Eq. 10 to distant "
        "nuclei too and count the total energy, as PairWavefunction does; and call two blocks "
        "distant when any one of the four cross blocks is dropped, not all four."
    )
    shown = data.set_index("molecule").reset_index().rename(columns=lambda c: c.replace("_", " "))
    return Table("fragments_point_charges", caption, data, shown=shown)


def diagonal_blocks(results: Results) -> Table:
    caption = "J12 and K12 of ethane by Eq. 26, without the off-diagonal block. STO-3G, in hartree."
    data = rows_of(results, EQUATION_26)
    headings = ["cut-off", "functions borrowed", "J12", "J12 error", "K12", "K12 error"]
    return Table("fragments_equation_26", caption, data, shown=data.set_axis(headings, axis=1))


def draw_scaling(data: pd.DataFrame, blocks: Axes, seconds: Axes, memory: Axes) -> None:
    ours = data[data.method == "PairWavefunction"]
    blocks.plot(ours.carbons, ours.carbons * (ours.carbons + 1) / 2, "--", color=GREY, label="all")
    blocks.plot(ours.carbons, ours.blocks, label="kept", **STYLES["PairWavefunction"])
    blocks.set(xlabel=LENGTH, ylabel="blocks", xlim=0, ylim=0)
    for method, rows in data.groupby("method"):
        seconds.plot(rows.carbons, rows.seconds, label=method, **STYLES[str(method)])
        memory.plot(rows.carbons, rows.peak_gb, label=method, **STYLES[str(method)])
    log_log(seconds, LENGTH, "time to convergence (s)")
    memory.set(xlabel=LENGTH, ylabel="peak memory of the process (GB)", xlim=0, ylim=0)
    for axes in blocks, seconds, memory:
        axes.legend()


def scaling(results: Results) -> Figure:
    rows = results.frame(sum(chains(CARBONS), []))
    if rows.method.nunique() < 2:
        raise NotMeasured
    columns = "method carbons functions blocks seconds peak_gb cycles converged energy in_core"
    caption = (
        f"Alkanes in {BASIS.upper()} at a cut-off of {OVERLAP_CUTOFF:g}, one run each on "
        f"{rows.threads.iloc[0]} threads. PySCF's memory drops where it stops storing integrals. "
        "The wavefunctions differ, and only ours is truncated, so their times give no speed-up."
    )
    return Figure("fragments_scaling", caption, rows[columns.split()], draw_scaling, panels=3)


def omegas(results: Results) -> Table:
    rows = scaling(results).data
    fits = [
        {"method": method, "cost": cost, "omega": fit_exponent(group, cost)}
        for method, group in rows.groupby("method")
        for cost in ("blocks", "seconds")
        if group[cost].notna().all()
    ]
    caption = "Cost ~ N^Ω over the three longest chains."
    if rows.in_core.nunique() > 1:
        caption += " PySCF's includes the step from stored to recomputed integrals."
    if not rows.converged.all():
        caption += " Not every run has converged: see the figure's data."
    return Table("fragments_omega", caption, pd.DataFrame(fits))


def complex_(results: Results) -> Table:
    rohf = results.frame(COMPLEX[:1], timed=False).assign(run="ROHF")
    pairs = rows_of(results, COMPLEX[1:])
    data = pd.concat([rohf, pairs], ignore_index=True)[list(pairs.columns)]
    below = {name: data[name] - rohf.energy.item() for name in ("energy", "true_energy")}
    shown = data.assign(**below, total=data.energy.map("{:.6f}".format))
    headings = {"run": "wavefunction", "converged": "converged", "total": "E", "energy": "E − ROHF"}
    headings |= {"true_energy": "same, all integrals", "a": "a", "b": "b", "c": "c"}
    headings |= {"localisation": "on its bond", "fe_3d": "3d", "fe_4s": "4s", "fe_4p": "4p"}
    headings |= {"fe_charge": "Fe charge", "fe_spin": "Fe spin"}
    shown = shown[list(headings)].rename(columns=headings)
    caption = (
        "K3Fe(CN)6 in STO-3G, in hartree, with Mulliken populations of iron. a is the amplitude of "
        'both electrons on Fe and c of both on CN, for one of the three bonds. "On its bond" is '
        "the least share of a pair's orbital on its own fragment: near 0, the pair has left Fe–C. "
        '"Fe alone" keeps the ligands\' orbitals from the run with all blocks.'
    )
    return Table("fragments_ferricyanide", caption, data, shown=shown)


def section(results: Results) -> Section:
    parts = ethane, cutoffs, shortcuts, diagonal_blocks, scaling, omegas, complex_
    said = (
        "Das and Basu-Ghose (1986) treat a molecule fragment by fragment, with a pair function "
        "for each bond and point charges between distant blocks. They outline ethane, the "
        "alkanes and K3Fe(CN)6, and give no numbers. Equation numbers in this section are theirs."
    )
    return Section([said, *results.exhibits(*parts, least=1)])


EXPERIMENT = Experiment(
    "fragments", "The fragment method", cases, section, order=200, rounds=in_turns(timed_chains, 1)
)
