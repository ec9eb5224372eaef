"""Keep a mean field's grids, fit and solvent those of its own molecule and settings.

PySCF builds these parts once, and shares them among the mean fields made from one another. So a
scanner, a `reset()` of a related mean field or a molecule changed in place would leave them at
another geometry, with no sign but a wrong energy.
"""

import hashlib
import pickle
from typing import Any

from pyscf import gto, lib

from gvfmm.inputs import molecule_key
from gvfmm.meanfield import seminumerical
from gvfmm.meanfield.copies import Copier
from gvfmm.meanfield.fits import fitting, users_integrals
from gvfmm.meanfield.mixins import Mixin, with_mixin
from gvfmm.meanfield.scanner import Scanner
from gvfmm.solver.path import Shape

GRIDS = "grids", "nlcgrids", "second_grids"
OTHER_PARTS = "with_df", "with_solvent", "with_x2c"
# What the surface and the equations of PySCF's continuum models depend on
SOLVENT_SETTINGS = (
    *("method", "eps", "solvent", "solvent_descriptors", "lebedev_order", "lmax", "eta"),
    *("radii_table", "vdw_scale", "r_probe", "surface_discretization_method"),
)


class Geometry(Mixin):
    """The part of an attached mean field that notices when its other parts are out of date."""

    _built_for: bytes | None = None  # a digest of the molecule

    def as_scanner(self) -> Any:
        """PySCF's scanner, with grids and a fit of its own to move.

        The solvent stays shared, since PySCF's correlated methods steer a scanner through it.
        """
        if isinstance(self, lib.SinglePointScanner):
            return self
        copier = Copier(self, lambda mf: mf.copy())
        for layer in (self, vars(self).get("_scf", self)):
            if solvent := vars(layer).get("with_solvent"):
                copier.copies[id(solvent)] = solvent
        scanner = with_mixin(Scanner, super(Geometry, copier.mean_field(self)).as_scanner())
        scanner._shape = Shape.of(self.mol)
        return scanner

    def reset(self, mol: gto.Mole | None = None) -> Any:
        """Discard all that was built for the last molecule."""
        self._built_for = None
        return super().reset(mol)

    def build(self, *args: Any, **kwargs: Any) -> Any:
        """PySCF's first step in every run."""
        self._follow_molecule()
        return seminumerical.begin_run(self, super().build)(*args, **kwargs)

    def _follow_molecule(self) -> None:
        """Called before any use of the parts."""
        digest = hashlib.sha1(repr(molecule_key(self.mol)).encode()).digest()
        if self._built_for not in (None, digest):
            self._reset_but_users_integrals()
        self._built_for = digest
        self._share_terms()
        inner = vars(self).get("_scf")  # under `newton()`, and perhaps in another basis
        if isinstance(inner, Geometry):
            inner._follow_molecule()
        # A user may borrow one grid from another molecule, whereas a `reset()` moves them all.
        first, second = (getattr(vars(self).get(name), "mol", None) for name in GRIDS[:2])
        for name in OTHER_PARTS + (GRIDS if first is second else ()):
            if inner is None or vars(self).get(name) is not vars(inner).get(name):
                bring_back(vars(self).get(name), self.mol)
        if solvent := vars(self).get("with_solvent"):
            _follow_settings(solvent)

    def _reset_but_users_integrals(self) -> None:
        if not users_integrals(self):
            self.reset()
            return
        owner, name = (self.with_df, "_cderi") if fitting(self) else (self, "_eri")
        integrals = getattr(owner, name)
        self.reset()
        setattr(owner, name, integrals)


def bring_back(part: Any, mol: gto.Mole) -> None:
    """Reset `part` if another mean field has taken it to another molecule."""
    other = getattr(part, "mol", mol)
    if other is not mol and molecule_key(other) != molecule_key(mol):
        part.reset(mol)


def _follow_settings(solvent: Any) -> None:
    """A surface that the user has just built by hand is kept."""
    values = [getattr(solvent, name, None) for name in SOLVENT_SETTINGS]
    digest, before = hashlib.sha1(pickle.dumps(values)).digest(), vars(solvent).get("_built_for")
    has_run = getattr(solvent, "e", None) is not None
    if digest != before and (before or has_run):
        solvent.reset()
    solvent._built_for = digest
