"""The tightly converged LDA density of a sheet, checkpointed after each iteration.

The gap of a sheet closes as it grows, and charge then sloshes across it between iterations. So the
potential is held to the sheet's mirror symmetry, and the first stage, on a coarse grid, runs with
a level shift. The second stage converges on the fine grid with none.
"""

import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf import dft, gto

import gvfmm
from harness.experiment import Json
from harness.files import replacing
from harness.measurements.densities import first_iteration, mol_digest
from harness.measurements.mirrors import OctantGrids, find_mirrors, symmetrize, with_numbered_atoms

FUNCTIONAL = "slater,vwn5"
GRID = "(75, 302) pruned"


@dataclass(frozen=True)
class Stage:
    grid: tuple[int, int]  # radial and angular points
    level_shift: float
    j_tol: float
    energy_tol: float
    gradient_tol: float


STAGES = (
    Stage((35, 110), level_shift=0.1, j_tol=1e-7, energy_tol=1e-4, gradient_tol=1e-2),
    Stage((75, 302), level_shift=0.0, j_tol=1e-9, energy_tol=1e-8, gradient_tol=1e-5),
)


def converge(mol: gto.Mole, cache: Path, max_cycles: int) -> tuple[NDArray[np.float64], Json]:
    """The density and an account of the SCF. Each stage gets `max_cycles` iterations in one run."""
    path = cache / f"lda-{mol_digest(mol)}.npz"
    dm, first_stage, cycles = _resume(path) or (first_iteration(mol, cache), 0, 0)
    for number, stage in list(enumerate(STAGES))[first_stage:]:

        def checkpoint(state: Json, number: int = number) -> None:
            nonlocal cycles
            cycles += 1
            with replacing(path) as stream:
                np.savez(stream, dm=np.asarray(state["dm"]), stage=number, cycles=cycles)

        mean_field = _mean_field(mol, stage)
        mean_field.run(dm, max_cycle=max_cycles, callback=checkpoint)
        dm = np.asarray(mean_field.make_rdm1())
    homo, lumo = mean_field.mo_energy[mol.nelectron // 2 - 1 :][:2]
    return dm, {
        "functional": FUNCTIONAL,
        "grid": GRID,
        "converged": bool(mean_field.converged),
        "cycles": cycles,
        "total_energy": mean_field.e_tot,
        "gap_hartree": lumo - homo,
    }


def _resume(path: Path) -> tuple[NDArray[np.float64], int, int] | None:
    """A checkpoint is only a starting point, so one from any version of the engine will do."""
    try:
        with path.open("rb") as stream, np.load(stream) as saved:
            return saved["dm"], int(saved["stage"]), int(saved["cycles"])
    except (OSError, ValueError, EOFError, KeyError, zipfile.BadZipFile):
        return None


class _MirroredRKS(dft.rks.RKS):
    def __init__(self, mol: gto.Mole) -> None:
        super().__init__(with_numbered_atoms(mol), xc=FUNCTIONAL)
        self._mirrors = find_mirrors(mol)
        self.grids = OctantGrids(self.mol, self._mirrors)

    def get_veff(self, *args: Any, **kwargs: Any) -> NDArray[np.float64]:
        potential = super().get_veff(*args, **kwargs)
        potential[...] = symmetrize(np.asarray(potential), self._mirrors)  # keeps PySCF's tags
        return potential


def _mean_field(mol: gto.Mole, stage: Stage) -> dft.rks.RKS:
    mean_field = gvfmm.attach(_MirroredRKS(mol), tol=stage.j_tol)
    mean_field.grids.atom_grid = stage.grid
    return mean_field.set(
        level_shift=stage.level_shift,
        conv_tol=stage.energy_tol,
        conv_tol_grad=stage.gradient_tol,
        conv_check=False,  # its undamped extra step can undo the convergence of a small gap
        diis_space=16,
        chkfile=None,
    )
