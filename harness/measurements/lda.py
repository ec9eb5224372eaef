"""The tightly converged LDA density of a sheet, checkpointed after each iteration.

The gap of a sheet closes as it grows, and charge then sloshes across it between iterations. So the
density is held to the sheet's mirror symmetry, and the first stage, on a coarse grid, smears the
occupations. The second stage converges on the fine grid with whole occupations.
"""

import zipfile
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from pyscf import dft, gto, scf

import gvfmm
from harness.measurements.densities import first_iteration, mol_digest
from harness.measurements.iteration import Blocks, Iterate, iterates
from harness.measurements.mirrors import Mirror, OctantGrids, find_mirrors, with_numbered_atoms
from harness.records.case import Json
from harness.records.files import replacing

FUNCTIONAL = "slater,vwn5"
GRID = "(75, 302) pruned"


@dataclass(frozen=True)
class Stage:
    grid: tuple[int, int]  # radial and angular points
    temperature: float  # kT in hartree
    j_tol: float
    energy_tol: float
    gradient_tol: float

    def accepts(self, state: Iterate) -> bool:
        settled = abs(state.change) < self.energy_tol and state.gradient < self.gradient_tol
        return settled and state.gap > 0


STAGES = (
    Stage((35, 110), temperature=0.005, j_tol=1e-5, energy_tol=1e-3, gradient_tol=1e-2),
    Stage((75, 302), temperature=0.0, j_tol=1e-9, energy_tol=1e-8, gradient_tol=1e-5),
)


def converge(mol: gto.Mole, cache: Path, max_cycles: int) -> tuple[NDArray[np.float64], Json]:
    """The density and an account of the SCF. Each stage gets `max_cycles` iterations in one run."""
    path = cache / f"lda-{mol_digest(mol)}.npz"
    dm, first_stage, cycles = _resume(path) or (_neutral_guess(mol, cache), 0, 0)
    mirrors = find_mirrors(mol)
    hcore, blocks = scf.hf.get_hcore(mol), Blocks(mol, mirrors)
    for number, stage in list(enumerate(STAGES))[first_stage:]:
        mean_field = _mean_field(mol, mirrors, stage)
        for state in islice(iterates(mean_field, hcore, blocks, dm, stage.temperature), max_cycles):
            dm, cycles = state.dm, cycles + 1
            with replacing(path) as stream:
                np.savez(stream, dm=dm, stage=number, cycles=cycles)
            if stage.accepts(state):
                break
    return dm, {
        "functional": FUNCTIONAL,
        "grid": GRID,
        "converged": bool(stage.accepts(state)),
        "cycles": cycles,
        "total_energy": state.energy,
        "orbital_gradient": state.gradient,
        "gap_hartree": state.gap,
    }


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


def _mean_field(mol: gto.Mole, mirrors: list[Mirror], stage: Stage) -> dft.rks.RKS:
    """Its exchange–correlation potential is one octant's: right only within symmetry blocks."""
    mean_field = gvfmm.attach(dft.RKS(mol, xc=FUNCTIONAL), tol=stage.j_tol)
    grids = OctantGrids(with_numbered_atoms(mol), mirrors).set(atom_grid=stage.grid)
    mean_field.grids = grids.build(sort_grids=False)
    return mean_field
