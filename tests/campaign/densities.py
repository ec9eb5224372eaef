"""The kinds of real matrix that people pass as a density. None is made with gvfmm."""

from functools import cached_property

import numpy as np
from pyscf import gto, scf

from .geometries import log_uniform, pick


class Densities:
    def __init__(self, mol, rng):
        self.mol, self.rng = mol, rng
        self.overlap = mol.intor_symmetric("int1e_ovlp")
        self.norms = np.sqrt(np.outer(*[self.overlap.diagonal()] * 2))

    @cached_property
    def _guess(self):
        return np.asarray(scf.hf.init_guess_by_minao(self.mol))

    @cached_property
    def _orbitals(self):
        """Occupied ones span the guess. Both kinds are ordered by kinetic energy.

        The first virtual is then diffuse and spread out, like a LUMO, and in a diffuse basis
        later ones have coefficients in the hundreds.
        """
        s, shifts = self.overlap, 1e-4 * self.rng.normal(size=len(self.overlap))
        noise = s * np.add.outer(shifts, shifts)  # lifts degeneracies, whose vectors are arbitrary
        values, vectors = np.linalg.eigh(s / self.norms)
        x = (vectors / np.sqrt(self.norms.diagonal())[:, None])[:, values > 1e-7]
        x /= np.sqrt(values[values > 1e-7])
        x = x @ np.linalg.eigh(x.T @ (noise - s @ self._guess @ s) @ x)[1]
        occupied = min((self.mol.nelectron + 1) // 2, x.shape[1] - 1)
        kinetic = self.mol.intor_symmetric("int1e_kin") + noise
        parts = (x[:, :occupied], x[:, occupied:]) if occupied else (x, x)
        return [part @ np.linalg.eigh(part.T @ kinetic @ part)[1] for part in parts]

    def _orbital(self, virtual, first=None):
        return pick(self.rng, self._orbitals[virtual].T[:first])

    def guess(self):
        return self._guess

    def closed_shell(self):
        return 2 * self._orbitals[0] @ self._orbitals[0].T

    def occupied_orbital(self):
        return np.outer(*[self._orbital(False)] * 2)

    def low_virtual(self):
        return np.outer(*[self._orbital(True, 2)] * 2)

    def nodeless_orbital(self):
        """Doubly occupied, with all s functions in phase: faint everywhere, and of one sign."""
        on = np.repeat(self.mol._bas[:, gto.ANG_OF] == 0, np.diff(self.mol.ao_loc_nr())) * 1.0
        return 2 * np.outer(on, on) / (on @ self.overlap @ on)

    def any_virtual(self):
        return np.outer(*[self._orbital(True)] * 2)

    def largest_virtual(self):
        virtuals = self._orbitals[1]
        return np.outer(*[virtuals[:, np.abs(virtuals).max(0).argmax()]] * 2)

    def spin(self):
        """Opposite spins on alternate atoms."""
        slices = self.mol.aoslice_by_atom()
        signs = np.repeat((-1.0) ** np.arange(len(slices)), slices[:, 3] - slices[:, 2])
        return self.closed_shell() * np.add.outer(signs, signs) / 8

    def difference(self):
        return pick(
            self.rng,
            [self.closed_shell() - self._guess, self.low_virtual() - self.occupied_orbital()],
        )

    def transition(self):
        """Not symmetric."""
        return sum(np.outer(self._orbital(False), self._orbital(True, 20)) for _ in range(3))

    def random(self):
        """Not symmetric, and as large between distant atoms as on one."""
        return self.rng.normal(size=self.norms.shape) / self.norms * log_uniform(self.rng, 0.01, 1)

    def one_sign(self):
        """Every product of two functions adds charge, so nothing that is skipped cancels."""
        return np.sign(self.overlap) / self.norms * log_uniform(self.rng, 0.003, 0.3)

    def one_element(self):
        i = self.rng.integers(len(self.norms))
        j = pick(self.rng, np.flatnonzero(np.abs(self.overlap[i]) > 1e-9))
        dm = np.zeros_like(self.norms)
        dm[i, j] = 1 / self.norms[i, j]
        return dm

    def diffuse_function(self):
        """Smooth everywhere, so that it asks nothing of the fine grids on which the cores lie."""
        i = pick(self.rng, np.argsort(self.mol.intor_symmetric("int1e_kin").diagonal())[:5])
        return np.diag(np.arange(len(self.norms)) == i) / self.norms

    def thinned(self):
        return self.closed_shell() * (self.rng.random(self.norms.shape) < 0.05)


KINDS = [name for name in vars(Densities) if not name.startswith("_")]
KINDS += ["low_virtual", "nodeless_orbital"]  # twice as often
