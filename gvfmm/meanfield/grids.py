"""PySCF's `Grids`, built with our partition."""

from typing import Any

from numpy.typing import NDArray
from pyscf import gto, lib
from pyscf.dft import gen_grid

from gvfmm.grid import build_grid, can_partition, follows_atoms, is_bright
from gvfmm.inputs import molecule_key
from gvfmm.meanfield import selfcheck
from gvfmm.meanfield.selfcheck import Part


class Grids(gen_grid.Grids):
    """The same points and weights. The mask, which only PySCF's code needs, is made when read."""

    _threads: int | None = None
    _made_for: Any = None  # of the grid of `sgx_fit()`: the molecule, settings and points
    _mask_for: gto.Mole | None = None  # the molecule, while its mask is owed

    @property
    def non0tab(self) -> NDArray | None:
        """Which shells matter in each block of points."""
        if self._mask_for is not None and self.coords is not None:
            self.non0tab = self.make_mask(self._mask_for, self.coords)
        return vars(self).get("non0tab")

    @non0tab.setter
    def non0tab(self, mask: NDArray | None) -> None:
        self.__dict__.update(non0tab=mask, screen_index=mask, _mask_for=None)

    screen_index = non0tab

    def build(
        self,
        mol: gto.Mole | None = None,
        with_non0tab: bool = False,
        sort_grids: bool = True,
        **kwargs: Any,
    ) -> "Grids":
        """As PySCF's, to which it leaves the schemes that we do not have."""
        if not _can_partition(self):
            return super().build(mol, with_non0tab, sort_grids, **kwargs)
        if self.verbose >= lib.logger.WARN:
            self.check_sanity()
        build_grid(self, mol, False, sort_grids, self._threads, **kwargs)
        if with_non0tab:
            self._mask_for = self.mol if mol is None else mol
        return self

    def prune_by_density_(self, rho: NDArray, threshold: float = 0) -> "Grids":
        """As PySCF's, with the new mask owed."""
        before = self.coords
        unmasked = self.view(gen_grid.Grids).set(make_mask=lambda *_: None)
        if unmasked.prune_by_density_(rho, threshold).coords is not before:
            del unmasked.make_mask
            self.__dict__.update(vars(unmasked), _mask_for=self.mol)
        return self

    def drop_faint_points(self, threshold: float) -> None:
        """Those at which no basis function times the weight exceeds `threshold`."""
        self._select_grids(is_bright(self.mol, self.coords, self.weights, threshold, self._threads))
        self._add_padding()
        self._mask_for = self.mol


def choose_partition(grids: Any, ours: bool, threads: int | None) -> None:
    """Switch `grids` to our partition or back, unless its class is the user's own."""
    if type(grids) in (Grids, gen_grid.Grids):
        grids.__class__, grids._threads = Grids if ours else gen_grid.Grids, threads


def has_our_partition(grids: Any) -> bool:
    """Whether building these grids, or a plain `Grids` set after `attach`, uses our weights."""
    return type(grids) in (Grids, gen_grid.Grids) and _can_partition(grids)


def can_move(grids: Any, mol: gto.Mole) -> bool:
    """Whether we know how their points and weights change with the atoms of `mol`."""
    if not has_our_partition(grids):
        return False
    if grids.coords is None:
        return molecule_key(grids.mol) == molecule_key(mol)
    return follows_atoms(grids, mol)


def _can_partition(grids: Any) -> bool:
    return can_partition(grids) and selfcheck.passes(Part.WEIGHTS)
