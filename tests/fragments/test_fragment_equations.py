"""The paper's Eqs. 14, 25 and 29 written out, for arbitrary orbitals and coefficients."""

import numpy as np
import pytest
from pyscf import ao2mo, gto, scf

from gvfmm.fragments.ansatz import BOND, CLOSED, OPEN, Ansatz, State
from gvfmm.fragments.blocks import Blocks
from gvfmm.fragments.energy import evaluate
from gvfmm.fragments.hamiltonian import Hamiltonian
from gvfmm.fragments.locality import localised
from gvfmm.fragments.moves import Moves
from gvfmm.fragments.orthogonal import Lowdin

ROOT2 = np.sqrt(2)


class Model:
    """Random orbitals on a hydrogen chain. Orbital 0 is a core, which h_eff takes up."""

    def __init__(self, kinds, cutoff=0):
        rng = np.random.default_rng(3)
        atoms = [("H", (1.1 * i, *rng.uniform(0, 0.5, 2))) for i in range(16)]
        mol = gto.M(atom=atoms, verbose=0)
        blocks = Blocks(mol, tuple((i, i + 1) for i in range(0, 16, 2)), cutoff)
        bonds = kinds.count(BOND) // 2
        self.ansatz = Ansatz(((0, 2),) * bonds, np.array(kinds), np.arange(len(kinds)) % 8)
        self.abc = rng.normal(size=(bonds, 3))
        self.abc /= np.linalg.norm(self.abc, axis=1, keepdims=True)
        c = Lowdin(rng.normal(size=(16, len(kinds))), blocks.overlap).orbitals
        self.hamiltonian, self.state = Hamiltonian(blocks), State(c, self.abc)
        self.ours = evaluate(self.hamiltonian, self.ansatz, self.state)
        self.g = g = ao2mo.restore(1, ao2mo.full(mol, c), len(kinds))
        h = c.T @ scf.hf.get_hcore(mol) @ c
        self.h = h + 2 * g[:, :, 0, 0] - g[:, 0, :, 0]
        self.valence = self.ours.energy - mol.energy_nuc() - h[0, 0] - self.h[0, 0]


def test_equations_14_and_25_hold_as_printed():
    model = Model([CLOSED, BOND, BOND])
    h, g, [abc] = model.h, model.g, model.abc
    h21, h32 = ROOT2 * (h[1, 2] + g[1, 2, 1, 1]), ROOT2 * (h[1, 2] + g[1, 2, 2, 2])
    secular = [
        [2 * h[1, 1] + g[1, 1, 1, 1], h21, g[1, 2, 1, 2]],
        [h21, h[1, 1] + h[2, 2] + g[1, 1, 2, 2] + g[1, 2, 1, 2], h32],
        [g[1, 2, 1, 2], h32, 2 * h[2, 2] + g[2, 2, 2, 2]],
    ]
    assert model.ours.secular[0] == pytest.approx(np.array(secular), abs=1e-10)
    assert model.valence == pytest.approx(abc @ secular @ abc, abs=1e-10)


def test_equation_29_needs_four_corrections():
    model = Model([CLOSED] * 6 + [OPEN] + [BOND] * 6)
    h, g = model.h, model.g
    mean = g - g.transpose(0, 2, 1, 3) / 2  # 𝒥 - 𝒦/2
    iron, ligand = np.array([7, 9, 11, 1, 2, 6]), np.array([8, 10, 12, 3, 4, 5])
    a, b, c = model.abc.T
    n = np.array([0, 2, 2, 2, 2, 2, 1, *np.ravel([2 * a**2 + b**2, 2 * c**2 + b**2], "F")])
    t = ROOT2 * b * (a + c)

    def printed(n):
        """Eqs. 29 and 30, with "B ≠ i" read as j ≠ i."""
        energy = 0
        for i, (f, l) in enumerate(zip(iron, ligand, strict=True)):
            others = np.delete([iron, ligand], i, axis=1).ravel()
            fock = h + mean[:, :, others, others] @ n[others]
            energy += (n[f] * (h + fock)[f, f] + n[l] * (h + fock)[l, l]) / 2
            if i < 3:
                energy += a[i] ** 2 * g[f, f, f, f] + c[i] ** 2 * g[l, l, l, l]
                energy += b[i] ** 2 * (g[f, f, l, l] + g[f, l, f, l])
                energy += 2 * t[i] * fock[f, l] + 2 * a[i] * c[i] * g[f, l, f, l]
                energy += 2 * ROOT2 * b[i] * (a[i] * g[f, l, f, f] + c[i] * g[f, l, l, l])
        return energy

    within_shells = sum(g[i, i, i, i] for i in range(1, 6))
    same_index = sum(n[f] * n[l] * mean[f, f, l, l] for f, l in [(1, 3), (2, 4), (6, 5)])
    between_bonds = sum(
        4 * t[i] * t[j] * (mean[f, l, iron[j], ligand[j]] + mean[f, l, ligand[j], iron[j]]) / 2
        for i, (f, l) in enumerate(zip(iron[:3], ligand[:3], strict=True))
        for j in range(i)
    )
    corrections = [within_shells, same_index, between_bonds]
    assert model.valence == pytest.approx(printed(n) + sum(corrections), abs=1e-10)
    assert min(map(abs, corrections)) > 1e-5
    assert abs(printed(np.where(n == 1, 2, n)) - printed(n)) > 0.1


@pytest.mark.parametrize("cutoff", [0, 0.02])
@pytest.mark.parametrize("frozen", [[], [0, 3, 6]])
def test_the_gradient_of_all_three_levels_matches_finite_differences(cutoff, frozen):
    model = Model([CLOSED] * 2 + [OPEN] * 2 + [BOND] * 4, cutoff)
    free = ~np.isin(np.arange(8), frozen)
    moves = Moves(model.hamiltonian, model.ansatz, model.state, model.ours, free)
    x, direction = np.random.default_rng(0).normal(size=(2, moves.size)) / moves.radians / 20
    ahead, behind = (moves(x + sign * 1e-4 * direction)[1].energy for sign in (1, -1))
    assert moves(x)[2] @ direction == pytest.approx((ahead - behind) / 2e-4, abs=1e-8)
    assert moves(0 * x)[0].orbitals == pytest.approx(model.state.orbitals, abs=1e-12)


def test_localising_the_pairs_leaves_the_wavefunction_alone():
    model = Model([CLOSED, OPEN] + [BOND] * 4)
    state = localised(model.hamiltonian, model.ansatz, model.state, np.ones(6, bool))
    assert np.abs(state.orbitals - model.state.orbitals).max() > 0.1
    energy = evaluate(model.hamiltonian, model.ansatz, state).energy
    assert energy == pytest.approx(model.ours.energy, abs=1e-10)
