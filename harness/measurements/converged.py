"""A row of Table 1 by the paper's protocol: for a tightly converged LDA density.

The gap of a sheet closes as it grows, and charge then sloshes across it between iterations. So the
orbitals are held to the sheet's symmetry, and the first stage, on a coarse grid, smears the
occupations. The second stage converges on the fine grid with whole occupations.
"""

import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyscf import dft, gto, symm

import gvfmm
from harness.measurements import ENGINE, build_mol, describe, measurement
from harness.measurements.costs import converged_seconds
from harness.measurements.densities import first_iteration, mol_digest
from harness.measurements.reference import check_against_pyscf, coulomb_energy
from harness.records import Json
from harness.records.files import replacing

FUNCTIONAL = "slater,vwn5"


class Stage(NamedTuple):
    grid: tuple[int, int]  # radial and angular points
    temperature: float  # kT in hartree
    tol: float
    energy_tol: float
    gradient_tol: float


STAGES = (
    Stage((35, 110), temperature=0.005, tol=1e-5, energy_tol=1e-3, gradient_tol=1e-2),
    Stage((75, 302), temperature=0.0, tol=1e-9, energy_tol=1e-8, gradient_tol=1e-5),
)
FINER_GRID = (99, 590)
_PACKAGES = "meanfield", "solver", "terms", "grid", "xc"
QUADRATURE = (*ENGINE, *(f"gvfmm/{name}/**/*.py" for name in _PACKAGES))


@measurement(sources=QUADRATURE, seconds=converged_seconds)
def converged_row(cache: Path, system: Json, settings: Json, max_cycles: int) -> Json:
    """Paper and Exact for one LDA density. They share a record, since the density is not kept."""
    mol = build_mol(system)
    dm, scf = converge(mol, cache, max_cycles)
    exact = gvfmm.Coulomb(mol, gvfmm.Exact()).get_j(dm)
    coulomb = gvfmm.Coulomb(mol, gvfmm.Paper(**settings))
    result = {
        "density": "converged LDA" if scf["converged"] else "LDA, NOT CONVERGED",
        "energy": coulomb_energy(dm, coulomb.get_j(dm)),
        "exact_energy": coulomb_energy(dm, exact),
        "distributions": coulomb.stats.distributions,
    }
    return describe(system, mol) | result | scf | check_against_pyscf(mol, dm, exact)


def converge(mol: gto.Mole, cache: Path, max_cycles: int) -> tuple[NDArray[np.float64], Json]:
    """The density and an account of the SCF. Each stage gets `max_cycles` iterations in one run."""
    path, last = cache / f"lda-{mol_digest(mol)}.npz", Json()
    dm, first_stage, cycles = _resume(path) or (_neutral_guess(mol, cache), 0, 0)
    symmetric = _with_symmetry(mol)

    def checkpoint(now: Json) -> None:
        nonlocal dm, cycles
        dm, cycles = now["dm"], cycles + 1
        last.update(fock=now["fock"], gradient=now["norm_gorb"])
        with replacing(path) as stream:
            np.savez(stream, dm=dm, stage=number, cycles=cycles)

    for number in range(first_stage, len(STAGES)):
        mf = _mean_field(symmetric, STAGES[number])
        mf.set(max_cycle=max_cycles, callback=checkpoint).kernel(dm)
    # PySCF's levels are those of an extrapolated Fock matrix, and so always in order.
    levels, full = mf.canonicalize(mf.mo_coeff, mf.mo_occ, last["fock"])[0], mf.mo_occ > 0
    gap = levels[~full].min() - levels[full].max()
    return np.asarray(dm), {
        "functional": FUNCTIONAL,
        "grid": f"{STAGES[-1].grid} pruned",
        "converged": bool(mf.converged and gap > 0),
        "cycles": cycles,
        "total_energy": mf.e_tot,
        "orbital_gradient": last["gradient"],
        "gap_hartree": gap,
    }


def _with_symmetry(mol: gto.Mole) -> gto.Mole:
    """A copy whose orbitals are held to mirrors that the grid has too: the coordinate planes.

    PySCF turns a sheet's mirrors by 30°. The grid's error then couples orbitals that may not mix,
    and the gradient of the smeared stage has a floor that grows with the sheet.
    """
    held = mol.copy().build(symmetry=True)
    if held.groupname == "D2h" and symm.check_symm("D2h", held._atom, held._basis):
        held._symm_axes = axes = np.eye(3)
        held.symm_orb, held.irrep_id = symm.symm_adapted_basis(held, "D2h", held._symm_orig, axes)
        held.irrep_name = [symm.irrep_id2name("D2h", irrep) for irrep in held.irrep_id]
    return held


def _mean_field(mol: gto.Mole, stage: Stage) -> Any:
    mf = gvfmm.attach(dft.RKS(mol, xc=FUNCTIONAL), stage.tol).set(conv_check=False, chkfile=None)
    mf.set(conv_tol=stage.energy_tol, conv_tol_grad=stage.gradient_tol)
    mf.grids.atom_grid = stage.grid
    if stage.temperature:
        return mf.smearing(sigma=stage.temperature)
    return mf.set(diis_start_cycle=0)  # near the solution, a step without DIIS only sloshes


def _resume(path: Path) -> tuple[NDArray[np.float64], int, int] | None:
    """A checkpoint is only a starting point, so one from any version of the engine will do."""
    try:
        with path.open("rb") as stream, np.load(stream) as saved:
            return saved["dm"], int(saved["stage"]), int(saved["cycles"])
    except (OSError, ValueError, EOFError, KeyError, zipfile.BadZipFile):
        return None


def _neutral_guess(mol: gto.Mole, cache: Path) -> NDArray[np.float64]:
    """The minao guess lacks a little charge on each atom, which adds up over a large sheet."""
    dm = first_iteration(mol, cache)
    return dm * (mol.nelectron / np.vdot(dm, mol.intor_symmetric("int1e_ovlp")))


@measurement(
    sources=QUADRATURE, seconds=lambda inputs: 0.3 * converged_seconds(inputs), side_by_side=True
)
def grid_error(cache: Path, system: Json) -> Json:
    """LDA's E_xc of the first density on the fine grid, and on one with three times the points."""
    mol = build_mol(system)
    dm, energies = first_iteration(mol, cache), []
    for grid in STAGES[-1].grid, FINER_GRID:
        mf = _mean_field(mol, STAGES[-1]._replace(grid=grid)).initialize_grids(mol, dm)
        energies.append(mf._numint.nr_rks(mol, mf.grids, mf.xc, dm)[1])
    return describe(system, mol) | {"xc_energy": energies[0], "finer_xc_energy": energies[1]}
