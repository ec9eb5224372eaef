"""`python -m tests.engine.make_samples` writes `samples/pyscf.npz`, with PySCF alone.

These references take too long to make in every run of the tests: up to half an hour.
"""

from functools import partial
from pathlib import Path

import numpy as np
from pyscf import dft, gto, scf
from pyscf.grad import rhf

# A conformer from RDKit's MMFF94, in ångström.
VITAMIN_C = """O -1.53 1.49 -0.52; C -1.91 0.24 0.02; C -1.20 -0.94 -0.68; O -1.61 -2.16 -0.03
    C 0.34 -0.85 -0.74; O 0.79 0.16 -1.66; C 1.59 1.04 -1.01; O 2.15 2.02 -1.48; C 1.71 0.63 0.40
    O 2.45 1.27 1.35; C 0.99 -0.48 0.53; O 0.82 -1.20 1.68; H -2.13 2.16 -0.15; H -1.70 0.24 1.10
    H -2.99 0.12 -0.09; H -1.58 -0.98 -1.71; H -1.11 -2.21 0.81; H 0.74 -1.82 -1.09
    H 2.84 2.04 0.90; H 1.37 -0.77 2.37"""
SALT_CUBE = [(("Cl", "Na")[sum(p) % 2], 2.65 * np.array(p)) for p in np.ndindex(2, 2, 2)]
COMPACT = {
    name: partial(gto.M, atom=atoms, basis="6-31+g", verbose=0)
    for name, atoms in [("vitamin_c", VITAMIN_C), ("salt_cube", SALT_CUBE)]
}
SAMPLE = Path(__file__).with_name("samples") / "pyscf.npz"


def methanes():
    arms = 1.09 / np.sqrt(3) * np.array([(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)])
    atoms = [
        (symbol, 4.0 * np.array(place) + arm)
        for place in np.ndindex(3, 3, 2)
        for symbol, arm in [("C", 0), *(("H", arm) for arm in arms)]
    ]
    return gto.M(atom=atoms, basis="6-31++g", verbose=0)


def energy_and_diagonal(name, mol, dm):
    mf = scf.RHF(mol)
    mf.direct_scf_tol = 1e-16
    j = scf.hf.get_jk(mol, dm, 1, mf.init_direct_scf(), with_k=False)[0]
    return {f"{name}_energy": np.vdot(dm, j) / 2, f"{name}_diagonal": j.diagonal()}


def main():
    known = {}
    for name, make in COMPACT.items():
        mol = make()
        dm = scf.hf.init_guess_by_minao(mol)
        known |= energy_and_diagonal(name, mol, dm)
        moved, ends = rhf.get_j(mol, dm), mol.aoslice_by_atom()[:, 2:]
        known[f"{name}_gradient"] = [2 * np.tensordot(moved[:, a:b], dm[a:b]) for a, b in ends]
    # Any diffuse orbital will do, so it comes from a cheap calculation.
    mf = dft.RKS(methanes(), xc="lda").density_fit()
    mf.grids.level, mf.conv_tol = 0, 1e-6
    known["lumo"] = lumo = mf.run().mo_coeff[:, mf.mol.nelectron // 2]
    np.savez(SAMPLE, **known, **energy_and_diagonal("lumo", mf.mol, np.outer(lumo, lumo)))


if __name__ == "__main__":
    main()
