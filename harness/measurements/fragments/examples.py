"""The molecules of Das and Basu-Ghose's section 5, cut into fragments as they cut them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from pyscf import gto, lib

import molecules
from gvfmm.fragments import PairWavefunction, heavy_atom_fragments

# In STO-3G, ligands at right angles overlap by just under this, and Fe with each by far more.
THIRTEEN_BLOCKS = 0.1


@dataclass(frozen=True)
class Problem:
    """All that `PairWavefunction` takes, but for the cut-off."""

    mol: gto.Mole
    fragments: Sequence[Sequence[int]]
    bonds: Sequence[tuple[int, int]]
    charges: Sequence[int] | None = None
    unpaired: Sequence[int] | None = None
    point_charges: Sequence[Sequence[float]] = ()

    def wavefunction(self, overlap_cutoff: float) -> PairWavefunction:
        return PairWavefunction(**vars(self), overlap_cutoff=overlap_cutoff)


def ethane(cc: float, basis: str) -> Problem:
    """Eq. 24: two methyl groups and one pair function."""
    return Problem(molecules.ethane(cc).to_pyscf(basis), [[0, 2, 3, 4], [1, 5, 6, 7]], [(0, 1)])


def alkane(carbons: int, basis: str) -> Problem:
    """Eq. 27: a fragment for each carbon and a pair function for each C–C bond."""
    mol = molecules.alkane(carbons).to_pyscf(basis)
    return Problem(mol, heavy_atom_fragments(mol), [(i, i + 1) for i in range(carbons - 1)])


def ferricyanide(basis: str) -> Problem:
    """Eq. 28: neutral Fe bonded to three CN radicals, beside three CN⁻ and three K⁺ charges."""
    anion, potassium = split_off(molecules.potassium_ferricyanide(), dict.fromkeys((13, 14, 15), 1))
    return Problem(
        anion.to_pyscf(basis, charge=-3, spin=1),
        fragments=[[0], *([carbon, carbon + 1] for carbon in range(1, 13, 2))],
        bonds=[(0, 1), (0, 3), (0, 5)],
        charges=[0, 0, 0, 0, -1, -1, -1],
        point_charges=potassium,
    )


def ferricyanide_runs(problem: Problem) -> Iterator[tuple[str, PairWavefunction]]:
    """Eq. 28 with all blocks, then iron again in the paper's 13, with the ligands frozen."""
    whole = problem.wavefunction(0).run(minimise=False)
    yield "all blocks, pairs on Fe–C", whole
    yield "13 blocks, Fe alone", problem.wavefunction(THIRTEEN_BLOCKS).run(only=0, start=whole)


def split_off(
    geometry: molecules.Geometry, ions: Mapping[int, float]
) -> tuple[molecules.Geometry, list[list[float]]]:
    """The geometry without the atoms in `ions`, and those as rows (x, y, z, charge) in bohr."""
    rest = [atom for atom in range(len(geometry)) if atom not in ions]
    bohr = geometry.coordinates / lib.param.BOHR
    return (
        molecules.Geometry([geometry.symbols[atom] for atom in rest], geometry.coordinates[rest]),
        [[*bohr[atom].tolist(), charge] for atom, charge in ions.items()],
    )


def iron_populations(mol: gto.Mole, electrons: np.ndarray, spin: np.ndarray) -> dict[str, float]:
    """Mulliken populations of atom 0, from those of each function. s and p are less the core."""
    s, p, d = (electrons[mol.search_ao_label(f"^0 Fe [0-9]+{l}")].sum() for l in "spd")
    iron = mol.search_ao_label("^0 Fe")
    charge = mol.atom_charge(0) - electrons[iron].sum()
    values = {"fe_3d": d, "fe_4s": s - 6, "fe_4p": p - 12, "fe_charge": charge}
    return {name: float(value) for name, value in (values | {"fe_spin": spin[iron].sum()}).items()}
