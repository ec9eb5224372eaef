"""Using a molecule's mirror planes x = 0, y = 0 and z = 0, of which a sheet has all three.

Lebedev grids have these mirrors too, so the quadrature over one octant, averaged over the mirrors,
is the quadrature over the whole grid at an eighth of the cost.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf import dft, gto
from scipy import sparse
from scipy.spatial import KDTree

ON_PLANE = 1e-9  # bohr


@dataclass(frozen=True)
class Mirror:
    """The reflection of `axis` turns basis function i into sign[i] times function image[i]."""

    axis: int
    image: NDArray[np.int64]
    sign: NDArray[np.float64]


def find_mirrors(mol: gto.Mole) -> list[Mirror]:
    atoms, charges = mol.atom_coords(), mol.atom_charges()
    functions = [np.arange(*span) for span in mol.aoslice_by_atom()[:, 2:]]
    owner = np.repeat(np.arange(mol.natm), [len(own) for own in functions])

    def values_at(offset: NDArray[np.float64]) -> NDArray[np.float64]:
        return mol.eval_gto("GTOval", atoms + offset)[owner, np.arange(mol.nao)]

    probe = np.array([0.013, 0.029, 0.047])  # on no nodal plane
    mirrors = []
    for axis, flip in enumerate(1 - 2 * np.eye(3)):
        distance, partner = KDTree(atoms).query(atoms * flip)
        if distance.max() < ON_PLANE and (charges == charges[partner]).all():
            image = np.concatenate([functions[atom] for atom in partner])
            mirrors.append(Mirror(axis, image, np.sign(values_at(probe) * values_at(probe * flip))))
    return mirrors


def adapted_functions(mirrors: list[Mirror], n: int) -> list[sparse.csc_array]:
    """For each choice of even or odd under every mirror, the orthonormal sums of the `n` functions.

    Side by side the matrices make an orthogonal one. A choice that no sum fits is left out.
    """
    each = np.arange(n)
    projectors, lowest_image = [sparse.eye_array(n, format="csc")], each
    for mirror in mirrors:
        reflect = sparse.csc_array((mirror.sign, (mirror.image, each)), shape=(n, n))
        projectors = [p + parity * (reflect @ p) for p in projectors for parity in (1, -1)]
        lowest_image = np.minimum(lowest_image, lowest_image[mirror.image])
    adapted = []
    for projector in projectors:
        norms = np.sqrt((projector**2).sum(axis=0))
        kept = np.flatnonzero((lowest_image == each) & (norms > 0))
        if kept.size:
            adapted.append(projector[:, kept] @ sparse.diags_array(1 / norms[kept]))
    return adapted


def with_numbered_atoms(mol: gto.Mole) -> gto.Mole:
    """The same molecule with atoms C0, C1, …: PySCF keeps one atomic grid for each label."""
    atoms = [(f"{mol.atom_pure_symbol(i)}{i}", mol.atom_coord(i)) for i in range(mol.natm)]
    return mol.copy().build(atom=atoms, unit="bohr")


class OctantGrids(dft.Grids):
    """The points on the positive side of each mirror, each weighted for its images too.

    `mol` comes from `with_numbered_atoms`.
    """

    def __init__(self, mol: gto.Mole, mirrors: list[Mirror]) -> None:
        super().__init__(mol)
        self._axes = [mirror.axis for mirror in mirrors]

    def gen_atomic_grids(self, mol: gto.Mole, *args: Any, **kwargs: Any) -> dict[str, Any]:
        whole = super().gen_atomic_grids(mol, *args, **kwargs)
        kept = {}
        for i in range(mol.natm):
            offsets, volumes = whole[mol.atom_symbol(i)]
            # An atom off a plane stands for its image with all its points; one on it, with half.
            atom = mol.atom_coord(i)[self._axes]
            side = np.where(np.abs(atom) < ON_PLANE, offsets[:, self._axes], atom)
            copies = np.prod(np.where(np.abs(side) < 1e-14, 1, 2 * (side > 0)), axis=1)
            kept[mol.atom_symbol(i)] = offsets[copies > 0], (volumes * copies)[copies > 0]
        return kept
