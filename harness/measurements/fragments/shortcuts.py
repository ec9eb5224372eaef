"""What each of the paper's approximations to the integrals costs, with the density held fixed."""

from pathlib import Path

import numpy as np
from pyscf import scf
from scipy.spatial.distance import cdist

from gvfmm.fragments.arrays import Flags, Floats
from gvfmm.fragments.blocks import Blocks
from gvfmm.fragments.distant import DistantBlocks
from gvfmm.fragments.hamiltonian import Hamiltonian
from gvfmm.fragments.partition import as_fragments
from gvfmm.fragments.sites import charge_sites
from gvfmm.fragments.supermatrix import Supermatrix
from harness.measurements import measurement
from harness.measurements.fragments import examples
from harness.measurements.fragments.accuracy import SOURCES
from harness.records import Json

ARM = 1e-3  # bohr: a dipole stands in as two opposite charges this far apart


class AsPrinted(Blocks):
    """Blocks are distant as soon as any one of [aa'], [ab'], [ba'], [bb'] is dropped."""

    def near(self, block: int) -> Flags:
        return np.asarray(self.kept[self.pairs[block]].all(axis=0)[self.pairs[: block + 1]].all(1))


@measurement(sources=SOURCES, seconds=lambda inputs: 20)
def point_charge_errors(cache: Path, carbons: int | None, basis: str, cutoffs: list[float]) -> Json:
    """Signed errors for the untruncated density of an alkane, or with no `carbons` of Fe(CN)6."""
    problem = examples.alkane(carbons, basis) if carbons else examples.ferricyanide(basis)
    mol, fragments = problem.mol, as_fragments(problem.fragments)
    mf, dm, rows = scf.hf.RHF(mol), problem.wavefunction(0).run(minimise=False).make_rdm1(), []
    exact = np.vdot(dm, mf.get_j(dm=dm)) / 2
    for cutoff in cutoffs:
        blocks, printed = Blocks(mol, fragments, cutoff), AsPrinted(mol, fragments, cutoff)
        model, kept = Hamiltonian(blocks), blocks.unpack(blocks.pack(dm))
        within = np.vdot(kept, mf.get_j(dm=kept)) / 2
        far = within - _energy(blocks, dm, model.near.contract(blocks.pack(dm)[:, None])[0])
        charges = _energy(blocks, dm, model.distant.coulomb(blocks.pack(dm)[:, None])) - far
        chargeless = np.abs(model.distant.charge) < 1e-12
        packed = printed.pack(dm)[:, None]
        literal = Supermatrix(printed).contract(packed)[0] + DistantBlocks(printed).coulomb(packed)
        rows.append(
            {
                "overlap_cutoff": cutoff,
                "dropped_blocks": within - exact,
                "point_charges": charges,
                "with_chargeless_dipoles": _with_dipoles(model, dm, chargeless) - far,
                "with_all_dipoles": _with_dipoles(model, dm, np.ones_like(chargeless)) - far,
                "with_nuclei_alike": charges + np.vdot(kept, model.core - mf.get_hcore()),
                "distant_as_printed": _energy(printed, dm, literal) - within,
            }
        )
    return {"molecule": f"C{carbons}H{2 * carbons + 2}" if carbons else "K3Fe(CN)6", "rows": rows}


def _energy(blocks: Blocks, dm: Floats, j: Floats) -> float:
    return float((blocks.weight * blocks.pack(dm)) @ j[:, 0] / 2)


def _with_dipoles(model: Hamiltonian, dm: Floats, chosen: Flags) -> float:
    """The energy between distant blocks if the chosen products also keep their dipoles."""
    blocks, position, charge = model.blocks, model.distant.position, model.distant.charge
    dipole = blocks.pack(blocks.mol.intor("int1e_r")).T - charge[:, None] * position
    size = np.linalg.norm(dipole, axis=1)
    arm = ARM / 2 * dipole / np.maximum(size, 1e-300)[:, None]
    points = np.stack([position, position + arm, position - arm], axis=1)
    charges = np.column_stack([charge, chosen * size / ARM, -(chosen * size) / ARM])
    charges *= (blocks.weight * blocks.pack(dm))[:, None]
    energy = 0.0
    for block in range(len(blocks)):
        own, far = blocks.span(block), blocks.products_of(~blocks.near(block))
        inverse = 1 / cdist(points[own].reshape(-1, 3), points[far].reshape(-1, 3))
        energy += charges[own].ravel() @ inverse @ charges[far].ravel()
    return float(energy)


@measurement(sources=SOURCES, seconds=lambda inputs: 3)
def equation_26(cache: Path, basis: str, cutoffs: list[float]) -> Json:
    """J12 and K12 of ethane from the two diagonal blocks alone, against all integrals.

    Both use φ1 and φ2 cut back to their fragment's own and borrowed functions.
    """
    problem = examples.ethane(1.54, basis)
    mol, rows = problem.mol, []
    eri, overlap = mol.intor("int2e").reshape(mol.nao**2, -1), mol.intor("int1e_ovlp")
    sites = charge_sites(mol, *np.indices(overlap.shape).reshape(2, -1))
    for cutoff in cutoffs:
        borrows = Blocks(mol, as_fragments(problem.fragments), cutoff).borrows
        phi = problem.wavefunction(cutoff).run().mo_coeff[:, -2:].T * borrows
        phi /= np.sqrt((phi @ overlap * phi).sum(axis=1))[:, None]
        shared = np.outer(borrows.all(axis=0), borrows.all(axis=0)).ravel()
        d1, d2, d12 = (np.outer(phi[k], phi[l]).ravel() for k, l in [(0, 0), (1, 1), (0, 1)])
        s1, s2, s12 = d1 * shared, d2 * shared, d12 * shared
        q1, q2 = (d1 - s1) * overlap.ravel(), (d2 - s2) * overlap.ravel()
        rest = q1[q1 != 0] @ (1 / cdist(sites[q1 != 0], sites[q2 != 0])) @ q2[q2 != 0]
        coulomb = s2 @ eri @ d1 + s1 @ eri @ d2 - s1 @ eri @ s2 + rest
        rows.append(
            {
                "overlap_cutoff": cutoff,
                "borrowed": int(borrows[0].sum() - mol.nao // 2),
                "j12": d1 @ eri @ d2,
                "j12_error": coulomb - d1 @ eri @ d2,
                "k12": d12 @ eri @ d12,
                "k12_error": s12 @ eri @ s12 - d12 @ eri @ d12,
            }
        )
    return {"rows": rows}
