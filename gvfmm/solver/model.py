"""A cheap model of how the Fock matrix answers to a rotation of the orbitals.

For amplitudes X_ai of one spin, the response equations have the matrices

    A = gaps + (ai|jb) + (ai|f|jb) − c (ab|ij)        B = (ai|jb) + (ai|f|jb) − c (aj|ib)

A + B is the Hessian of an SCF, A alone gives Tamm and Dancoff's excited states, and both TDDFT's.
Here J comes from the local fit of `cells.py`, f is the LDA's kernel on the same points, and
exchange keeps only the repulsions between the squares of Löwdin's orthogonal functions. The model
is only ever a preconditioner, so it changes no answer.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyscf import gto
from pyscf.dft.numint import NumInt
from scipy.spatial.distance import cdist
from scipy.special import erf

from gvfmm.exchange import Operator
from gvfmm.solver.cells import Cells
from gvfmm.solver.orbitals import Lowdin
from gvfmm.xc import second_derivatives

CORE_LEVEL = -2.5  # hartree; the points do not resolve lower orbitals, whose gaps are enough
LEAST_DENSITY = 1e-4  # of a spin, in bohr⁻³: the kernel grows without limit as the density falls


class Space(NamedTuple):
    """The orbitals of one spin, or of a closed shell."""

    occupied: NDArray  # (n, o)
    empty: NDArray  # (n, v)
    levels: NDArray  # of the occupied ones; estimates will do


class Model:
    """For one geometry, with the fractions of `exchange` and with or without a functional."""

    def __init__(
        self,
        mol: gto.Mole,
        lowdin: Lowdin,
        exchange: Operator | None,
        *,
        has_functional: bool,
        threads: int,
    ) -> None:
        self.cells = Cells(mol, threads)
        share = 1 - (exchange.full + exchange.attenuated / 2 if exchange else 0.0)
        self.lda = f"{max(share, 0.0):.3f}*SLATER, VWN" if has_functional else None
        self.exchange = None
        if exchange is not None:
            repulsions = _repulsions(mol, lowdin.overlap, exchange)
            self.exchange = lowdin.root.astype(np.float32), repulsions

    def at(self, spaces: Sequence[Space], *, is_triplet: bool = False) -> "Coupling":
        """For one space, a closed shell, or for two spins."""
        return Coupling(self, spaces, is_triplet)


class Coupling:
    """A + sign × B, without the gaps. Amplitudes are flat: the (v, o) of each spin in turn."""

    def __init__(self, model: Model, spaces: Sequence[Space], is_triplet: bool) -> None:
        self.model = model
        self.shapes = [(space.empty.shape[1], space.occupied.shape[1]) for space in spaces]
        self.empty = [space.empty.astype(np.float32) for space in spaces]
        self.valence = [np.flatnonzero(space.levels > CORE_LEVEL) for space in spaces]
        occupied = [space.occupied.astype(np.float32) for space in spaces]
        values = [model.cells.values(orbitals) for orbitals in occupied]
        self.kernel = _kernel(model.lda, [np.einsum("gi,gi->g", v, v) for v in values], is_triplet)
        self.values = [v[:, some] for v, some in zip(values, self.valence, strict=True)]
        self.charge = 0.0 if is_triplet else 2.0 / len(spaces)  # of each spin's trial density
        self.lowdin = []
        if model.exchange is not None:
            root = model.exchange[0]
            self.lowdin = [(root @ v, root @ o) for v, o in zip(self.empty, occupied, strict=True)]

    def __call__(self, amplitudes: NDArray, sign: int) -> NDArray:
        """For one vector; `sign` is 1, 0 or −1."""
        scale = float(np.abs(amplitudes).max(initial=0)) or 1.0  # so that none is denormal
        spins = self.split((amplitudes / scale).astype(np.float32))
        products = [np.zeros(shape, np.float32) for shape in self.shapes]
        if sign != -1:
            for product, some, local in zip(
                products, self.valence, self._local(spins), strict=True
            ):
                product[:, some] = (1 + sign) * local
        if self.model.exchange is not None:
            repulsions = self.model.exchange[1]
            for product, x, (empty, occupied) in zip(products, spins, self.lowdin, strict=True):
                dm = empty @ x @ occupied.T
                product -= empty.T @ ((repulsions * (dm + sign * dm.T if sign else dm)) @ occupied)
        return scale * np.concatenate([product.ravel() for product in products], dtype=float)

    def split(self, amplitudes: NDArray) -> list[NDArray]:
        """Each spin's (v, o)."""
        ends = np.cumsum([rows * columns for rows, columns in self.shapes])
        parts = zip(np.split(amplitudes, ends[:-1]), self.shapes, strict=True)
        return [part.reshape(shape) for part, shape in parts]

    def _local(self, spins: list[NDArray]) -> list[NDArray]:
        """J and the functional, for the valence orbitals."""
        cells = self.model.cells
        given = zip(self.values, self.empty, spins, self.valence, strict=True)
        densities = np.array(
            [cells.densities(v, empty @ x[:, some]) for v, empty, x, some in given]
        )
        potentials = np.einsum("stg,tg->sg", self.kernel, densities)
        if self.charge:
            potentials += self.charge * cells.hartree(densities.sum(axis=0))
        given_back = zip(self.empty, self.values, potentials, strict=True)
        return [empty.T @ cells.integrals(values, v) for empty, values, v in given_back]


def _kernel(lda: str | None, densities: list[NDArray], is_triplet: bool) -> NDArray:
    """(spins, spins, points); for a closed shell, f_αα ± f_αβ."""
    spins, points = len(densities), len(densities[0])
    if lda is None:
        return np.zeros((spins, spins, points), np.float32)
    both = np.maximum([densities[0], densities[-1]], LEAST_DENSITY, dtype=float)
    f = second_derivatives(NumInt(), lda, both[:, None])[1].astype(np.float32)
    if spins == 2:
        return f
    return (f[0, 0] - f[0, 1] if is_triplet else f[0, 0] + f[0, 1])[None, None]


def _repulsions(mol: gto.Mole, overlap: NDArray, operator: Operator) -> NDArray:
    """(μμ|νν), with each square a spherical Gaussian of the same second moment."""
    centres = mol.atom_coords().repeat(np.diff(mol.aoslice_by_atom()[:, 2:])[:, 0], axis=0)
    moments = np.diag(mol.intor_symmetric("int1e_r2")) / np.diag(overlap) - (centres**2).sum(axis=1)
    widths = (2 / 3 * np.add.outer(moments, moments)).astype(np.float32)  # squared
    apart = cdist(centres, centres).clip(1e-3).astype(np.float32)
    potentials = operator.full * erf(apart / np.sqrt(widths))
    if operator.attenuated:
        potentials += operator.attenuated * erf(apart / np.sqrt(widths + operator.omega**-2))
    return (potentials / apart).astype(np.float32)
