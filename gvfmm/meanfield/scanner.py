"""A scanner that hands each SCF's outcome to the next, and starts afresh after a jump."""

from dataclasses import replace
from typing import Any

from pyscf import gto

from gvfmm.meanfield.mixins import Mixin
from gvfmm.solver.path import Path, Shape


class Scanner(Mixin):
    """The mixin in front of PySCF's scanner."""

    __name_mixin__ = "Path"

    _shape: Shape | None = None  # of the molecule that the orbitals are for
    _path: Path | None = None  # the solver extends it
    mo_coeff: Any
    mo_occ: Any

    def __call__(self, mol_or_geom: Any, **kwargs: Any) -> float:
        """The energy of a molecule, or of the last one at another geometry."""
        is_molecule = isinstance(mol_or_geom, gto.MoleBase)
        mol = mol_or_geom if is_molecule else self.mol.set_geom_(mol_or_geom, inplace=False)
        shape = Shape.of(mol)
        is_jump = self._shape is not None and not self._shape.leads_to(shape)
        if is_jump and "dm0" not in kwargs:
            self.mo_coeff = None
        if "dm0" in kwargs or self.mo_coeff is None:
            self._path = None
        self._shape = shape
        return super().__call__(mol, **kwargs)

    def go_on_from(self, other: "Scanner") -> None:
        """Take the orbitals and the path of a scanner that differs only in its accuracy."""
        self.mo_coeff, self.mo_occ, self._shape = other.mo_coeff, other.mo_occ, other._shape
        self._path = other._path and replace(other._path, settings=settings_of(self))

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        return {name: value for name, value in state.items() if name not in ("_shape", "_path")}


def settings_of(mf: Any) -> str:
    """Those on which the errors of the coarse terms depend most."""
    names = "xc", "nlc", "omega", "conv_tol", "conv_tol_grad"
    return repr([getattr(mf, name, None) for name in names])
