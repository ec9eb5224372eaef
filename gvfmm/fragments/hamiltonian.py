"""The blocked Hamiltonian: h, J and K over the kept blocks (Das and Basu-Ghose, Eqs. 4-11)."""

import numpy as np
from pyscf import gto
from pyscf.gto import moleintor
from scipy.spatial.distance import cdist

from gvfmm.fragments.arrays import Floats
from gvfmm.fragments.blocks import Blocks
from gvfmm.fragments.distant import DistantBlocks
from gvfmm.fragments.orthogonal import Holes, Lowdin
from gvfmm.fragments.supermatrix import Supermatrix


class Hamiltonian:
    """Exact integrals between near blocks, Coulomb's law between distant ones.

    Attributes:
        core: (n, n), the one-electron operator.
        constant: the repulsion among the nuclei, and between them and the external charges.
    """

    def __init__(self, blocks: Blocks, external: Floats | None = None) -> None:
        """`external` has a row (x, y, z, charge) for each fixed charge, in atomic units."""
        self.blocks, mol = blocks, blocks.mol
        self.near, self.distant = Supermatrix(blocks), DistantBlocks(blocks)
        self.holes = Holes(blocks.overlap, blocks.true_overlap)
        core = mol.intor_symmetric("int1e_kin")
        if len(mol._ecpbas):
            core += mol.intor_symmetric("ECPscalar")
        self.constant = float(mol.energy_nuc())
        for *position, charge in () if external is None else external:
            with mol.with_rinv_origin(position):
                core -= charge * mol.intor_symmetric("int1e_rinv")
            distances = np.linalg.norm(mol.atom_coords() - position, axis=1)
            self.constant += float(charge * (mol.atom_charges() / distances).sum())
        self.core = blocks.unpack(blocks.pack(core) + self._nuclear_attraction())

    def get_jk(self, dms: Floats, local: Floats | None = None) -> tuple[Floats, Floats, Floats]:
        """J of `dms[0]`, K of each of `dms` (m, n, n), and near J of `local` (products, k)."""
        packed = self.blocks.pack(dms[0])[:, None]
        j, k = self.near.contract(packed if local is None else np.hstack([packed, local]), dms)
        return self.blocks.unpack(j[:, 0] + self.distant.coulomb(packed)[:, 0]), k, j[:, 1:]

    def orthonormalised(self, orbitals: Floats) -> Floats:
        """The closest orbitals that this Hamiltonian can take."""
        return Lowdin(self.holes.removed_from(orbitals), self.blocks.overlap).orbitals

    def _nuclear_attraction(self) -> Floats:
        """A block meets distant nuclei as it meets their electrons: through Eq. 10.

        Otherwise the dipoles that Eq. 10 drops would feel the bare nuclei of a neutral fragment.
        """
        blocks, mol = self.blocks, self.blocks.mol
        name, coordinates, charges = (
            mol._add_suffix("int1e_nuc"),
            mol.atom_coords(),
            mol.atom_charges(),
        )
        attraction = np.empty(len(blocks.p))
        for block, (a, b) in enumerate(blocks.pairs):
            far, own = ~blocks.neighbours(block)[blocks.atom_owner], blocks.span(block)
            atm = mol._atm.copy()
            atm[far, gto.CHARGE_OF], atm[far, gto.NUC_MOD_OF] = 0, gto.NUC_POINT
            on_a, on_b = mol._bas[blocks.shell_owner == a], mol._bas[blocks.shell_owner == b]
            shells = (0, len(on_b), len(on_b), len(on_b) + len(on_a))
            exact = moleintor.getints(name, atm, np.vstack([on_b, on_a]), mol._env, shells)
            attraction[own] = exact[np.tril_indices(len(exact))] if a == b else exact.ravel()
            potential = (1 / cdist(self.distant.position[own], coordinates[far])) @ charges[far]
            attraction[own] -= self.distant.charge[own] * potential
        return attraction
