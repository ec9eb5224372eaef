"""The right answers for a system's densities, and how far rounding blurs them.

PySCF gives all of them for a small system. For the others it would take minutes, so `Exact` does,
which has no tree and skips only round-off, and PySCF vouches for sampled blocks of its J.
"""

from functools import cached_property

import numpy as np
from pyscf import gto, lib, scf
from pyscf.scf import jk

import gvfmm

from .extended import extended_js

SAMPLED_BLOCKS = 4
ROUNDING = 2e-15  # of the sum of the terms' sizes, each taken at its Schwarz bound
MOST_PRIMITIVES = 400  # PySCF's time grows as their fourth power


def _primitives(mol):
    """Cartesian functions before they are contracted."""
    l, count = mol._bas[:, gto.ANG_OF], mol._bas[:, gto.NPRIM_OF]
    return int((count * (l + 1) * (l + 2) // 2).sum())


class Reference:
    def __init__(self, system, dms, rng):
        self.mol, self.dms = system.centred, dms
        self.is_small = system.size == "small" and _primitives(self.mol) <= MOST_PRIMITIVES
        self._symmetric = (dms + dms.transpose(0, 2, 1)) / 2
        self._sample = rng.random(SAMPLED_BLOCKS)
        self.exact = gvfmm.Coulomb(self.mol, gvfmm.Exact(screening=1e-19, pair_cutoff=1e-17))

    @cached_property
    def js(self):
        if self.is_small:
            scripts = ["ijkl,lk->ij"] * len(self.dms)
            return np.array(jk.get_jk(self.mol, self._symmetric, scripts, "int2e", aosym="s4"))
        return self.exact.get_j(self.dms)

    @cached_property
    def extended_js(self):
        """Good to the last digit, but slow even for a small system."""
        return extended_js(self.mol, self.dms)

    @cached_property
    def gradient(self):
        """Of the first density."""
        dm = self._symmetric[0]
        if not self.is_small:
            return self.exact.gradient(dm)
        moved = jk.get_jk(self.mol, dm, "ijkl,lk->ij", "int2e_ip1", aosym="s2kl", comp=3)
        rows = [slice(*ends) for ends in self.mol.aoslice_by_atom()[:, 2:]]
        return np.array([-2 * np.einsum("xij,ij->x", moved[:, row], dm[row]) for row in rows])

    @cached_property
    def blocks(self):
        """Pairs of (index into a matrix, PySCF's J there for each density)."""
        mol, first, blocks = self.mol, self.mol.ao_loc_nr(), []
        pairs = np.argwhere(self._shell_bounds > 1e-4)
        packed = lib.pack_tril(self._symmetric * (2 - np.eye(mol.nao)))
        for i, j in pairs[(self._sample * len(pairs)).astype(int)]:
            shells = (i, i + 1, j, j + 1, 0, mol.nbas, 0, mol.nbas)
            integrals = mol.intor("int2e", shls_slice=shells, aosym="s2kl")
            where = np.s_[first[i] : first[i + 1], first[j] : first[j + 1]]
            blocks.append((where, np.einsum("ijk,dk->dij", integrals, packed)))
        return blocks

    def sizes(self, dm):
        """Bounds on Σ |terms| of an element of J, and of the energy."""
        widths = np.diff(self.mol.ao_loc_nr())
        bounds = self._shell_bounds.repeat(widths, 0).repeat(widths, 1)
        total = float((bounds * np.abs(dm)).sum())
        return float(bounds.max()) * total, total * total / 2

    @cached_property
    def _shell_bounds(self):
        return np.array(scf.hf.SCF(self.mol).init_direct_scf().q_cond)
