"""The error that `Adaptive` achieves, against the tolerance it was given."""

import itertools
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from pyscf import gto
from pyscf.scf import jk

import gvfmm
import molecules
from gvfmm.coulomb import RESOLUTION
from harness.bench.densities import physical
from harness.bench.rows import Row
from harness.bench.run import Run
from harness.measurements.reference import AGREEMENT, coulomb_energy
from harness.records.case import Json

TOLERANCES = (1e-4, 1e-6, 1e-8, 1e-10)
EXACT_UP_TO = 3000  # functions; beyond, PySCF's blocks and the tightest tol are the reference

Entry = tuple[molecules.Geometry, str, Json]  # with the basis and other arguments of to_pyscf
Block = tuple[tuple[slice, slice], NDArray[np.float64]]


def hydrated(ion: str, waters: int) -> molecules.Geometry:
    """A water cluster with `ion` in place of its central molecule."""
    cluster = molecules.water_cluster(waters + 1)
    points = np.delete(cluster.coordinates, [1, 2], axis=0)
    return molecules.Geometry([ion, *cluster.symbols[3:]], points)


def rock_salt(cation: str, anion: str, spacing: float, edge: int) -> molecules.Geometry:
    sites = np.array(list(itertools.product(range(edge), repeat=3)))
    return molecules.Geometry(np.where(sites.sum(axis=1) % 2, anion, cation), spacing * sites)


def systems(run: Run) -> list[Entry]:
    sheet, chain, water = molecules.graphitic_sheet, molecules.alkane, molecules.water_cluster
    files: list[Entry] = [(molecules.read(path), basis, {}) for path, basis in run.geometries]
    if run.rehearsal:
        return [(hydrated("F", 2), "3-21g", {"charge": -1}), *files]
    return [
        (sheet(3), "3-21g", {}),
        (sheet(5), "3-21g", {}),
        (sheet(2), "6-31g**", {"cart": True}),
        (sheet(2), "6-31+g*", {}),
        (chain(40), "6-31g", {}),
        (chain(16), "cc-pvdz", {}),
        (water(47), "def2-svp", {}),
        (water(8), "aug-cc-pvdz", {}),
        (water(8), "def2-tzvp", {}),
        (hydrated("F", 16), "6-31+g*", {"charge": -1}),
        (hydrated("Mg", 16), "def2-svp", {"charge": 2}),
        (rock_salt("Na", "Cl", 2.82, 4), "6-31g", {}),
        (rock_salt("Rb", "I", 3.67, 2), "3-21g", {}),  # all electrons
        (rock_salt("Cs", "I", 3.83, 3), "def2-svp", {"charge": 1}),  # core potentials
        *files,
    ]


def accuracy(run: Run) -> Iterator[Row]:
    """The error in E_J and the largest in J, over tol, for varied molecules and bases."""
    for geometry, basis, options in systems(run):
        charge = f" ({options['charge']:+})" if "charge" in options else ""
        name = f"{geometry.formula}{charge}/{basis}"
        if run.match.lower() in name.lower():
            mol = geometry.to_pyscf(basis, **options)
            yield from _errors(name, mol, *physical(mol, run.cache))


def _errors(name: str, mol: gto.Mole, dm: NDArray[np.float64], origin: str) -> Iterator[Row]:
    about = {"functions": mol.nao, "density": origin}
    exact = gvfmm.Coulomb(mol, gvfmm.Exact()).get_j(dm) if mol.nao <= EXACT_UP_TO else None
    blocks = sampled_blocks(mol, dm, 20 if exact is None else 6)
    if exact is not None:
        label = f"{name}: Exact against {len(blocks)} PySCF blocks"
        yield Row(label, _worst(exact, blocks), "hartree", at_most=AGREEMENT, details=about)
    reference = exact
    for tol in sorted(TOLERANCES):
        coulomb = gvfmm.Coulomb(mol, gvfmm.Adaptive(tol))
        j = coulomb.get_j(dm)
        energy, stats = coulomb_energy(dm, j), coulomb.stats
        details: Json = dict(about)
        errors = {"J in PySCF's blocks": _worst(j, blocks)} if exact is None else {}
        if reference is None:
            reference = j  # a few blocks would miss the worst element
        else:
            errors["J"] = float(abs(j - reference).max())
            details["E_J"] = abs(energy - coulomb_energy(dm, reference))
            if tol >= RESOLUTION * energy:
                errors["E_J"] = details["E_J"]
        details |= errors | {"far field": stats.far_field / stats.interactions}
        if tol < RESOLUTION * energy:
            details["J alone is judged:"] = f"E_J is resolved only to {RESOLUTION * energy:.0e}"
        worst = np.max(list(errors.values())) / tol
        yield Row(f"{name}: error at tol {tol:.0e}", worst, "tol", at_most=1, details=details)


def sampled_blocks(mol: gto.Mole, dm: NDArray[np.float64], count: int) -> list[Block]:
    """Shell blocks of J from PySCF's integrals, on atoms from the centre to the surface.

    Blocks of one shell with itself, which hold the largest elements, alternate with blocks between
    neighbouring atoms.
    """
    atoms, start = mol.atom_coords(), mol.ao_loc_nr()
    by_radius = np.argsort(np.linalg.norm(atoms - atoms.mean(axis=0), axis=1), kind="stable")
    shells, rng = mol.aoslice_by_atom()[:, :2], np.random.default_rng(0)
    blocks = []
    for k, atom in enumerate(by_radius[np.linspace(0, mol.natm - 1, count).astype(int)]):
        neighbour = np.argsort(np.linalg.norm(atoms - atoms[atom], axis=1))[:2][-1]
        a = int(rng.integers(*shells[atom]))
        b = int(shells[neighbour, 1] - 1) if k % 2 else a
        span = (a, a + 1, b, b + 1, 0, mol.nbas, 0, mol.nbas)
        values = jk.get_jk(mol, dm, "ijkl,lk->ij", "int2e", aosym="s2kl", shls_slice=span)
        blocks.append(((slice(start[a], start[a + 1]), slice(start[b], start[b + 1])), values))
    return blocks


def _worst(j: NDArray[np.float64], blocks: list[Block]) -> float:
    return float(np.max([np.abs(j[where] - values).max() for where, values in blocks]))
