"""A few hundred points on each atom, and a Coulomb potential from a fit in each atom's cell.

The part of a density in one cell of Becke's partition is fitted by a few Gaussians on that atom, in
the Coulomb metric and with its exact charge and dipole. No integral has more than two centres.
Everything is in single precision, since it serves only a preconditioner.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray
from pyscf import dft, gto
from scipy import sparse
from scipy.spatial.distance import cdist

from gvfmm.grid import build_grid
from gvfmm.machine.arrays import Ints
from gvfmm.machine.cores import limited_blas
from gvfmm.machine.threads import on_threads

Result = TypeVar("Result")


class Cell(NamedTuple):
    points: tuple[int, int]  # radial and angular
    exponents: tuple[tuple[float, ...], ...]  # bohr⁻², for each l


# Even-tempered over the valence shell. Twice as many points or functions save no iteration.
LAST_ELEMENTS = 2, 10, 18, 118
CELLS = (
    Cell((8, 26), ((0.25, 0.8, 2.5), (0.4, 1.3))),
    Cell((12, 26), ((0.2, 0.6, 1.8, 5.0), (0.3, 0.9, 2.7), (0.5, 1.5))),
    Cell((16, 26), ((0.1, 0.3, 0.9, 2.7), (0.15, 0.45, 1.35), (0.25, 0.75))),
    Cell(
        (24, 50),
        (
            (0.08, 0.25, 0.8, 2.5, 8.0),
            (0.15, 0.5, 1.6, 5.0),
            (0.25, 0.8, 2.5, 8.0),
            (0.5, 1.5, 4.5),
            (0.8, 2.5, 8.0),
        ),
    ),
)
ATOMS_IN_A_BLOCK = 4
BLOCKS_FOR_A_THREAD = 4  # the fewest that repay it
NEGLIGIBLE_NORM = 0.01  # of a basis function in a block
REACH = 8.0  # exponent × r², beyond which a shell is not even evaluated


class Block(NamedTuple):
    """Nearby points, and the basis functions that reach them."""

    points: slice
    functions: Ints
    values: NDArray  # (points, functions)


class Cells:
    """A *field* is an array (points, ...)."""

    def __init__(self, mol: gto.Mole, threads: int) -> None:
        cells = {symbol: _cell_of(symbol) for symbol in map(mol.atom_symbol, range(mol.natm))}
        grids = dft.Grids(mol).set(prune=None, alignment=0, verbose=0)
        grids.atom_grid = {symbol: cell.points for symbol, cell in cells.items()}
        build_grid(grids, sort_grids=False, threads=threads)
        owned = np.split(np.arange(len(grids.weights)), np.bincount(grids.atm_idx).cumsum()[:-1])
        centres = mol.atom_coords()
        fitting = _fitting_functions(mol, cells)
        fits: dict[str, NDArray] = {}
        for atom in range(mol.natm):
            if (symbol := mol.atom_symbol(atom)) not in fits:
                fits[symbol] = _fit(fitting, atom, grids.coords[owned[atom]])
        by_atom = [fits[mol.atom_symbol(atom)] for atom in range(mol.natm)]

        groups = _groups(centres, np.arange(mol.natm))
        order = np.concatenate([owned[atom] for group in groups for atom in group])
        self.nao = mol.nao
        self.threads = threads
        self.weights = grids.weights[order].astype(np.float32)
        self._fit = sparse.block_diag(by_atom, "csc", np.float32)[:, order].tocsr()
        self._coulomb = fitting.intor_symmetric("int2c2e").astype(np.float32)
        self.blocks = []
        first = 0
        for group in groups:
            points = slice(first, first + sum(len(owned[atom]) for atom in group))
            self.blocks.append(
                _block(mol, points, grids.coords[order[points]], self.weights[points])
            )
            first = points.stop

    def values(self, coefficients: NDArray) -> NDArray:
        """The field (points, m) of the orbitals (n, m)."""
        parts = self._in_shares(lambda own: [b.values @ coefficients[b.functions] for b in own])
        return np.concatenate([block for part in parts for block in part])

    def densities(self, orbitals: NDArray, coefficients: NDArray) -> NDArray:
        """Σ_m ψ_m χ_m at each point, for a field of `orbitals` ψ and the coefficients of the χ."""
        field = np.empty(len(self.weights), np.float32)

        def fill(blocks: list[Block]) -> None:
            for points, functions, values in blocks:
                others = values @ coefficients[functions]
                field[points] = np.einsum("gm,gm->g", others, orbitals[points])

        self._in_shares(fill)
        return field

    def integrals(self, orbitals: NDArray, potential: NDArray) -> NDArray:
        """∫ φ v ψ, (n, m), for a field of `orbitals` ψ."""
        weighted = self.weights * potential

        def over(blocks: list[Block]) -> NDArray:
            integrals = np.zeros((self.nao, orbitals.shape[1]), np.float32)
            for points, functions, values in blocks:
                integrals[functions] += values.T @ (weighted[points, None] * orbitals[points])
            return integrals

        return np.sum(self._in_shares(over), axis=0)

    def _in_shares(self, job: Callable[[list[Block]], Result]) -> list[Result]:
        """For runs of consecutive blocks, each on one thread."""
        threads = max(1, min(self.threads, len(self.blocks) // BLOCKS_FOR_A_THREAD))
        ends = np.linspace(0, len(self.blocks), threads + 1).astype(int)
        with limited_blas(1 if threads > 1 else None):
            return on_threads(threads, lambda s: job(self.blocks[ends[s.rank] : ends[s.rank + 1]]))

    def hartree(self, density: NDArray) -> NDArray:
        """The Coulomb potential of a field."""
        return self._fit.T @ (self._coulomb @ (self._fit @ (self.weights * density)))


def bytes_needed(mol: gto.Mole) -> float:
    """Roughly: for the fit's Coulomb matrix while it is made, and the occupied orbitals' values."""
    cells = [_cell_of(mol.atom_symbol(atom)) for atom in range(mol.natm)]
    functions = sum((2 * l + 1) * len(own) for c in cells for l, own in enumerate(c.exponents))
    points = sum(math.prod(cell.points) for cell in cells)
    return 12.0 * functions**2 + 4.0 * points * (mol.nelectron + min(mol.nao, 1000))


def _cell_of(symbol: str) -> Cell:
    number = gto.charge(gto.mole._std_symbol_without_ghost(symbol))
    return CELLS[bisect_left(LAST_ELEMENTS, number)]


def _fitting_functions(mol: gto.Mole, cells: dict[str, Cell]) -> gto.Mole:
    basis = {
        symbol: [[l, [exponent, 1.0]] for l, own in enumerate(cell.exponents) for exponent in own]
        for symbol, cell in cells.items()
    }
    fitting = gto.Mole().set(_built=True, _atom=mol._atom, _basis=basis)
    atoms = list(zip(map(mol.atom_symbol, range(mol.natm)), mol.atom_coords(), strict=True))
    fitting._atm, fitting._bas, fitting._env = gto.make_env(
        atoms, basis, np.zeros(gto.PTR_ENV_START)
    )
    return fitting


def _fit(fitting: gto.Mole, atom: int, points: NDArray) -> NDArray:
    """From charges at these points to the coefficients of this atom's functions."""
    first, end = fitting.aoslice_by_atom()[atom, :2]
    both = fitting + gto.fakemol_for_charges(points)
    metric = both.intor("int2c2e", shls_slice=(first, end, first, end))
    potentials = both.intor("int2c2e", shls_slice=(first, end, fitting.nbas, both.nbas))
    moments = []  # of each function: its charge and its dipole
    for shell in range(first, end):
        l, (exponent,) = fitting.bas_angular(shell), fitting.bas_exp(shell)
        radial = gto.gto_norm(l, exponent) * gto.gaussian_int(2 * l + 2, exponent)
        own = np.eye(4)[l**2 : (l + 1) ** 2] if l < 2 else np.zeros((2 * l + 1, 4))
        moments.append(radial * math.sqrt(4 * math.pi / (2 * l + 1)) * own)
    held = np.vstack(moments)
    of_points = np.vstack([np.ones(len(points)), (points - fitting.atom_coord(atom)).T])
    equations = np.block([[metric, held], [held.T, np.zeros((4, 4))]])
    return np.linalg.solve(equations, np.vstack([potentials, of_points]))[: len(metric)]


def _groups(centres: NDArray, atoms: Ints) -> list[Ints]:
    """Of nearby atoms, by halving along the longest axis."""
    if len(atoms) <= ATOMS_IN_A_BLOCK:
        return [atoms]
    along = centres[atoms, np.ptp(centres[atoms], axis=0).argmax()]
    halves = np.array_split(atoms[np.argsort(along, kind="stable")], 2)
    return [group for half in halves for group in _groups(centres, half)]


def _block(mol: gto.Mole, points: slice, coords: NDArray, weights: NDArray) -> Block:
    nearest = cdist(mol.atom_coords(), coords[weights > 1e-6], "sqeuclidean").min(1, initial=np.inf)
    last_exponents = mol._bas[:, gto.PTR_EXP] + mol._bas[:, gto.NPRIM_OF] - 1
    widest = np.minimum(mol._env[last_exponents], mol._env[mol._bas[:, gto.PTR_EXP]])
    reaches = widest * nearest[mol._bas[:, gto.ATOM_OF]] < REACH
    near = mol.copy(deep=False)
    near._bas = mol._bas[reaches]
    values = near.eval_gto("GTOval", coords).astype(np.float32)
    functions = np.flatnonzero(np.repeat(reaches, np.diff(mol.ao_loc_nr())))
    kept = np.abs(weights) @ values**2 > NEGLIGIBLE_NORM**2
    return Block(points, functions[kept], np.ascontiguousarray(values[:, kept]))
