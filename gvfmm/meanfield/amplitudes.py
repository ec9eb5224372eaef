"""Orbitals and amplitudes between PySCF's objects and our solver for excited states.

PySCF's block of amplitudes for one spin is (o, v), and ours is (v, o).
"""

from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf import lib

from gvfmm.meanfield.terms import spins_of
from gvfmm.solver.model import Space
from gvfmm.solver.spectrum import Spectrum
from gvfmm.solver.symmetry import purified


def read_orbitals(mf: Any) -> tuple[list[Space], list[NDArray]]:
    """Each spin's space, and its gaps (v, o)."""
    spaces, gaps = [], []
    given = (_by_spin(mf, part) for part in (mf.mo_energy, mf.mo_coeff, mf.mo_occ))
    for levels, coefficients, occupations in zip(*given, strict=True):
        filled = occupations > 0
        spaces.append(Space(coefficients[:, filled], coefficients[:, ~filled], levels[filled]))
        gaps.append(np.subtract.outer(levels[~filled], levels[filled]))
    return spaces, gaps


def has_plain_orbitals(mf: Any) -> bool:
    """Whether they are real, each full or empty, and filled from below."""
    if mf.mo_energy is None or mf.istype("ROHF") or np.iscomplexobj(mf.mo_coeff[0]):
        return False
    is_whole = all(np.isin(n, (0, 2 / spins_of(mf))).all() for n in _by_spin(mf, mf.mo_occ))
    return is_whole and all((gaps > 0).all() for gaps in read_orbitals(mf)[1])


def transposed(vectors: NDArray, shapes: list[tuple[int, int]]) -> NDArray:
    """With each spin's block, which has this shape, transposed. A row is X, or X and then Y."""
    places, first = [], 0
    while first < vectors.shape[1]:
        for rows, columns in shapes:
            places.append(first + np.arange(rows * columns).reshape(rows, columns).T.ravel())
            first += rows * columns
    return vectors[:, np.concatenate(places)]


def keep_roots(td: Any, spectrum: Spectrum) -> None:
    """Set `converged`, `e` and `xy`."""
    equations, values, vectors = spectrum.equations, spectrum.values, spectrum.vectors
    if td.mol.symmetry:
        irreps = np.resize(_irreps(td), vectors.shape[1])  # once more for Y
        signs = np.ones(len(irreps)) if equations.signs is None else equations.signs
        vectors = purified(values, vectors, irreps, signs, td.conv_tol)
    is_low = values <= spectrum.goals.least_value
    if is_low.any():
        message = "Roots under positive_eig_threshold are left out, as in PySCF: there are %d"
        lib.logger.warn(td, message, is_low.sum())
    kept = np.flatnonzero(~is_low)[: td.nstates]

    def blocks(amplitudes: NDArray | None) -> Any:
        if amplitudes is None:
            return 0 if len(equations.spaces) == 1 else (0, 0)
        by_spin = [block.T.copy() for block in equations.model.split(amplitudes)]
        return by_spin[0] * np.sqrt(0.5) if len(by_spin) == 1 else tuple(by_spin)

    td.converged = spectrum.norms[kept] < td.conv_tol
    td.e = values[kept] ** (1 / equations.power)
    td.xy = [tuple(map(blocks, equations.amplitudes(values[k], vectors[k]))) for k in kept]


def _by_spin(mf: Any, of_orbitals: Any) -> list[NDArray]:
    return [np.asarray(own) for own in (of_orbitals if spins_of(mf) == 2 else [of_orbitals])]


def _irreps(td: Any) -> NDArray:
    kind = "uhf" if spins_of(td._scf) == 2 else "rhf"
    tables = import_module(f"pyscf.tdscf.{kind}")._get_x_sym_table(td)
    return np.concatenate([table.T.ravel() for table in _by_spin(td._scf, tables)])
