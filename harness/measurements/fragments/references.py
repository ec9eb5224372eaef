"""What PySCF gives for the same molecules. Nothing here depends on the fragment method's code."""

from pathlib import Path
from typing import Any

import numpy as np
from pyscf import gto, mcscf, qmmm, scf

import molecules
from harness.measurements import measurement
from harness.measurements.fragments.examples import ferricyanide, iron_populations
from harness.records import Json

GEOMETRIES = tuple(f"molecules/{name}.py" for name in ("alkanes", "ethane", "ferricyanide"))


def bond_casscf(mf: Any, bonds: list[tuple[int, int]]) -> Any:
    """CASSCF(2n,2n) on n σ bonds between second-row atoms, started from sp hybrids."""
    mol, count = mf.mol, mf.mol.nelectron // 2
    minimal = mol.copy().build(basis="minao")
    hybrids = np.zeros((minimal.nao, len(bonds), 2))
    for k, bond in enumerate(bonds):
        for end, (atom, other) in enumerate([bond, bond[::-1]]):
            along = mol.atom_coord(other) - mol.atom_coord(atom)
            for shell, part in ("2s", 0.5), ("2p", along / np.linalg.norm(along)):
                hybrids[minimal.search_ao_label(f"^{atom} .* {shell}"), k, end] = part
    cross = gto.intor_cross("int1e_ovlp", mol, minimal)
    occupied, virtual = mf.mo_coeff[:, :count], mf.mo_coeff[:, count:]
    occupied = occupied @ np.linalg.svd(occupied.T @ cross @ (hybrids @ [1, 1]))[0]
    virtual = virtual @ np.linalg.svd(virtual.T @ cross @ (hybrids @ [1, -1]))[0]
    casscf = mcscf.CASSCF(mf, 2 * len(bonds), 2 * len(bonds)).set(conv_tol=1e-11)
    casscf.fix_spin_(ss=0)
    return casscf.run(np.hstack([occupied[:, ::-1], virtual]))


def methyl_energy(basis: str) -> float:
    """ROHF for one methyl group as it stands in `molecules.ethane`."""
    atoms = molecules.ethane().coordinates[[0, 2, 3, 4]]
    mol = molecules.Geometry("CHHH", atoms).to_pyscf(basis, spin=1)
    return float(scf.ROHF(mol).run(conv_tol=1e-12).e_tot)


@measurement(sources=GEOMETRIES, seconds=lambda inputs: 1.5 * len(inputs["distances"]))
def ethane_references(cache: Path, basis: str, distances: list[float]) -> Json:
    rows, dm = [], None
    for cc in distances:
        mf = scf.RHF(molecules.ethane(cc).to_pyscf(basis)).run(dm, conv_tol=1e-11)
        casscf, dm = bond_casscf(mf, [(0, 1)]), mf.make_rdm1()
        if not (mf.converged and casscf.converged):
            raise RuntimeError(f"PySCF has not converged for ethane at {cc} Å")
        rows.append({"cc": cc, "rhf": mf.e_tot, "casscf": casscf.e_tot})
    return {"rows": rows, "two_methyls": 2 * methyl_energy(basis)}


@measurement(sources=GEOMETRIES, seconds=lambda inputs: 15)
def ferricyanide_rohf(cache: Path, basis: str) -> Json:
    """Low-spin ROHF, started from Fe³⁺ with five t2g electrons between six CN⁻."""
    problem = ferricyanide(basis)
    mol, ions = problem.mol, np.array(problem.point_charges)
    sides = scf.ROHF(mol), scf.RHF(mol.copy().set(charge=-4, spin=0).build())
    mf, closed = (qmmm.mm_charge(one, ions[:, :3], ions[:, 3], unit="Bohr") for one in sides)
    closed = closed.set(level_shift=0.5, max_cycle=15).run().newton().run()
    # The hole goes into dxy + dyz + dxz, which keeps the threefold axis, as in Eq. 28's solution.
    count, hole = closed.mol.nelectron // 2, np.zeros(mol.nao)
    hole[mol.search_ao_label("^0 Fe 3d(xy|yz|xz)")] = 1
    orbitals = closed.mo_coeff.copy()
    overlaps = orbitals[:, :count].T @ mf.get_ovlp() @ hole
    orbitals[:, :count] = orbitals[:, :count] @ np.linalg.svd(overlaps[:, None])[0][:, ::-1]
    occupations = np.repeat([2, 1, 0], [count - 1, 1, mol.nao - count])
    mf._eri = closed._eri
    mf = mf.newton().set(conv_tol=1e-10).run(orbitals, occupations)
    up, down = (mf.make_rdm1() * mf.get_ovlp()).sum(axis=2)
    outcome = {"energy": mf.e_tot, "converged": bool(mf.converged)}
    return outcome | iron_populations(mol, up + down, up - down)
