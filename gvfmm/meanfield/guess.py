"""PySCF's minao guess, projected by a Cholesky solve where it diagonalises the overlap.

The guess fills each atom's natural orbitals with its spherical ground state.
"""

from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import NDArray
from pyscf import gto, lib
from pyscf.scf import atom_hf, hf, uhf

from gvfmm.meanfield import selfcheck
from gvfmm.meanfield.mixins import Mixin, versions
from gvfmm.meanfield.orbitals import is_independent
from gvfmm.meanfield.planner import Planner
from gvfmm.meanfield.selfcheck import Part

FEWEST_FUNCTIONS = 400  # below it PySCF takes a tenth of a second
HEAVIEST = 96  # the last element that has natural orbitals


class Guess(Mixin):
    """The part of an attached mean field that makes the first density."""

    _planner: Planner

    def init_guess_by_minao(self, mol: gto.Mole | None = None, *args: Any, **kw: Any) -> NDArray:
        """Ours for a large molecule with all its electrons, no ghosts and an independent basis."""
        given, mol = mol, self.mol if mol is None else mol
        dm = None if args or kw or not self._takes_guess(mol) else minao_density(mol)
        if dm is None:
            return super().init_guess_by_minao(given, *args, **kw)
        if not self.istype("UHF"):
            return dm
        return np.array(uhf._break_dm_spin_symm(mol, (dm / 2, dm / 2), self.init_guess_breaksym))

    def _takes_guess(self, mol: gto.Mole) -> bool:
        known = {kind.init_guess_by_minao for kind in (Guess, hf.SCF, uhf.UHF)}
        return (
            self._planner.quadrature
            and mol.nao >= FEWEST_FUNCTIONS
            and versions(type(self), "init_guess_by_minao") <= known
            and not mol.has_ecp()
            and all(0 < z == gto.charge(e) <= HEAVIEST for z, e in _nuclei(mol))
            and selfcheck.passes(Part.GUESS)
        )


def minao_density(mol: gto.Mole) -> NDArray | None:
    """The total density, tagged with its orbitals. None if the basis is nearly dependent."""
    overlap = mol.intor_symmetric("int1e_ovlp")
    if not is_independent(overlap):
        return None
    atoms = {element: _natural_orbitals(element) for element in set(mol.elements)}
    minimal = gto.M(
        atom=list(zip(mol.elements, mol.atom_coords(), strict=True)),
        basis={element: shells for element, (shells, _) in atoms.items()},
        unit="bohr",
        spin=None,
        verbose=0,
    )
    occupations = np.concatenate([atoms[element][1] for element in mol.elements])
    cross = gto.intor_cross("int1e_ovlp", mol, minimal)
    orbitals = scipy.linalg.cho_solve(scipy.linalg.cho_factor(overlap), cross)
    weighted = orbitals * np.sqrt(occupations)
    return lib.tag_array(weighted @ weighted.T, mo_coeff=orbitals, mo_occ=occupations)


def _nuclei(mol: gto.Mole) -> set[tuple[int, str]]:
    return set(zip(mol.atom_charges(), mol.elements, strict=True))


def _natural_orbitals(element: str) -> tuple[list[Any], list[float]]:
    """The shells that hold electrons, as a PySCF basis, and each function's occupation."""
    shells, occupations = [], []
    for l, *primitives in gto.basis.load("ano", element)[:4]:
        full, rest = atom_hf.frac_occ(element, l)
        if filled := [2.0] * full + [rest] * bool(rest):
            shells.append([l, *(row[: 1 + len(filled)] for row in primitives)])
            occupations += list(np.repeat(filled, 2 * l + 1))
    return shells, occupations
