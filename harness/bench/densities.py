"""Densities with realistic off-diagonal elements, for sizes from dozens to thousands of atoms."""

import warnings
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from pyscf import dft, gto, scf
from scipy import sparse
from scipy.spatial import KDTree

import gvfmm
from harness.measurements.densities import mol_digest
from harness.records.files import replacing

SCF_UP_TO = 600  # functions; an SCF on a coarse grid takes seconds up to here
PATTERN = 1e-10  # a smaller overlap is outside the pattern
BONDING = 0.3  # gives neighbouring carbons the elements of an SCF density, 0.1 to 0.3


def physical(mol: gto.Mole, cache: Path) -> tuple[NDArray[np.float64], str]:
    """An idempotent closed-shell density and its origin: LDA or, if large, extended Hückel."""
    path = cache / f"physical-{mol_digest(mol)}.npz"
    if not path.exists():
        dm, origin = _lda(mol) if mol.nao <= SCF_UP_TO else _hueckel(mol)
        with replacing(path) as stream:
            np.savez(stream, dm=dm, origin=origin)
    with np.load(path) as stored:
        return stored["dm"], str(stored["origin"])


def _lda(mol: gto.Mole) -> tuple[NDArray[np.float64], str]:
    mf = gvfmm.attach(dft.RKS(mol), tol=1e-7).set(conv_tol=1e-6, max_cycle=30, chkfile=None)
    mf.grids.level = 0
    mf.run()
    return mf.make_rdm1(), "converged LDA" if mf.converged else "unconverged LDA"


def _hueckel(mol: gto.Mole) -> tuple[NDArray[np.float64], str]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # from within PySCF's atomic SCF
        return scf.hf.RHF(mol).init_guess_by_mod_huckel(), "extended Hückel"


def sparse_model(mol: gto.Mole) -> sparse.csr_array:
    """Atomic densities n, plus BONDING √(n_ii n_jj) S_ij, scaled to hold the right charge."""
    symbols = [mol.atom_symbol(i) for i in range(mol.natm)]
    atom = {
        symbol: scf.hf.init_guess_by_minao(
            gto.M(atom=symbol, basis=mol.basis, cart=mol.cart, spin=None, verbose=0)
        )
        for symbol in set(symbols)
    }
    atomic = sparse.block_diag([sparse.csr_array(atom[symbol]) for symbol in symbols], "csr")
    overlap = _sparse_overlap(mol)
    weight = sparse.diags_array(np.sqrt(BONDING * atomic.diagonal()))
    dm = sparse.csr_array(atomic + weight @ overlap @ weight)
    return dm * (mol.nelectron / dm.multiply(overlap).sum())


def _sparse_overlap(mol: gto.Mole) -> sparse.csr_array:
    """One atom's rows at a time, against the shells within reach."""
    widest = min(mol.bas_exp(shell).min() for shell in range(mol.nbas))
    reach = np.sqrt(2 * np.log(1e3 / PATTERN) / widest)  # 1e3 covers the polynomial factors
    shells = KDTree(mol.atom_coords()[mol._bas[:, gto.ATOM_OF]])
    start, part = mol.ao_loc_nr(), mol.copy(deep=False)
    rows = []
    for (first, last), centre in zip(mol.aoslice_by_atom()[:, :2], mol.atom_coords(), strict=True):
        near = np.sort(shells.query_ball_point(centre, reach))
        part._bas = mol._bas[np.r_[first:last, near]]
        block = part.intor("int1e_ovlp", shls_slice=(0, last - first, last - first, part.nbas))
        sizes = start[near + 1] - start[near]
        columns = np.repeat(start[near + 1] - np.cumsum(sizes), sizes) + np.arange(sizes.sum())
        i, j = np.nonzero(np.abs(block) > PATTERN)
        indices = i.astype(np.int32), columns[j].astype(np.int32)
        rows.append(sparse.csr_array((block[i, j], indices), shape=(len(block), start[-1])))
    return sparse.vstack(rows, format="csr")
