"""The Coulomb matrix J_ij = Σ_kl (ij|kl) D_kl and its energy E_J = ½ Σ_ij D_ij J_ij."""

import math
import warnings
from typing import Any

import numpy as np
from scipy import sparse

from gvfmm.inputs import (
    Densities,
    check_molecule,
    molecule_key,
    read_charges,
    read_densities,
    read_points,
)
from gvfmm.machine.cores import default_threads
from gvfmm.methods import Adaptive, EngineMethod, Method, check_number
from gvfmm.stats import Stats

RESOLUTION = 1e-14  # of E_J: what sums in double precision can be trusted to
MAX_THREADS = 1024


class PrecisionWarning(UserWarning):
    """Double precision cannot give the energy to the tolerance asked for.

    `Coulomb.energy` warns if the `tol` of `Adaptive` is under 1e-14 of E_J.

    Example:
        >>> mol = molecules.water_cluster(1).to_pyscf("sto-3g")
        >>> with warnings.catch_warnings(action="error", category=gvfmm.PrecisionWarning):
        ...     gvfmm.Coulomb(mol).energy(1000 * np.eye(mol.nao))
        Traceback (most recent call last):
        gvfmm.coulomb.PrecisionWarning: double precision resolves this energy to about ...
    """


class Coulomb:
    """Plans once for a PySCF molecule, then builds J for any number of densities.

    Args:
        mol: a built `pyscf.gto.Mole` with n basis functions. If its geometry or basis changes,
            the next call plans again.
        method: `Adaptive()` by default; or `Exact`, `Paper` or `fragments.PointCharge`.
        threads: by default as many as PySCF uses.

    Example:
        >>> mol = molecules.water_cluster(1).to_pyscf("sto-3g")
        >>> coulomb = gvfmm.Coulomb(mol, gvfmm.Adaptive(tol=1e-6), threads=1)
        >>> j = coulomb.get_j(np.eye(mol.nao))
        >>> j.shape, coulomb.stats.integrated > 0
        ((7, 7), True)
    """

    _max_memory: float | None = None  # megabytes, if not the molecule's

    def __init__(self, mol: Any, method: Method | None = None, *, threads: int | None = None):
        method = Adaptive() if method is None else method
        if isinstance(method, type) or not hasattr(method, "_plan"):
            raise TypeError(f"method must be like Adaptive(), Exact() or Paper(), not {method!r}")
        if threads is not None:
            check_number("threads", threads, 1, MAX_THREADS, whole=True)
        self.mol, self.method, self.threads = mol, method, threads
        self._stats = Stats()
        self._planned: tuple[Any, Any] = None, None  # what the plan is for, and the plan
        self._plan()

    @property
    def stats(self) -> Stats:
        """The `Stats` of the last build; all zero before the first."""
        return self._stats

    def get_j(self, dm: Any) -> Any:
        """J_ij = Σ_kl (ij|kl) D_kl.

        Args:
            dm: an array of shape (..., n, n) in any numeric type or memory layout, a list or
                tuple of arrays, or one `scipy.sparse` matrix. Only its symmetric part has a J.
                A stack goes in batches whose work space fits `mol.max_memory`.

        Returns:
            A new array of the same shape, in hartree: float64, or complex for a complex density.
            A sparse density gives a sparse J, with no n × n array on the way.

        Raises:
            ValueError: for a wrong shape, NaN or infinity.

        Example:
            >>> mol = molecules.water_cluster(1).to_pyscf("sto-3g")
            >>> dm = scf.hf.init_guess_by_minao(mol)
            >>> gvfmm.Coulomb(mol).get_j([dm, 0.5 * dm]).shape
            (2, 7, 7)
        """
        plan = self._plan()
        densities = self._read(dm)
        return densities.restore(self._build(plan, densities.real))

    def energy(self, dm: Any) -> Any:
        """E_J = ½ Σ_ij D_ij J_ij.

        Args:
            dm: anything that `get_j` takes, of shape (..., n, n).

        Returns:
            A number in hartree; for a stack, each density's own energy, of shape (...). It is
            complex only for a complex density that is not Hermitian.

        Example:
            >>> mol = molecules.water_cluster(1).to_pyscf("sto-3g")
            >>> dm = scf.hf.init_guess_by_minao(mol)
            >>> one, two = gvfmm.Coulomb(mol).energy([dm, 2 * dm])
            >>> print(round(two / one, 6))
            4.0
        """
        plan = self._plan()
        densities = self._read(dm)
        dms = densities.real
        js = self._build(plan, dms)
        energies = np.array([_half_trace(d, j) for d, j in zip(dms, js, strict=True)])
        if densities.is_complex:
            k = len(dms) // 2
            mixed = np.array([2 * _half_trace(dms[k + i], js[i]) for i in range(k)])
            energies = energies[:k] - energies[k:]
            if (np.abs(mixed) > RESOLUTION * np.abs(energies)).any():
                energies = energies + 1j * mixed
        floor = RESOLUTION * np.abs(energies).max(initial=0)
        if isinstance(self.method, Adaptive) and self.method.tol < floor:
            message = (
                f"double precision resolves this energy to about {floor:.0e} hartree,"
                f" not to tol={self.method.tol:g}"
            )
            warnings.warn(message, PrecisionWarning, stacklevel=2)
        return energies.reshape(densities.shape[:-2]) if densities.shape[:-2] else energies.item()

    def gradient(self, dm: Any) -> np.ndarray:
        """dE_J/dR at a fixed density matrix. `PointCharge` has none.

        Args:
            dm: one real density, of shape (n, n). Add the two spins' densities first.

        Returns:
            Shape (atoms, 3), in hartree per bohr.

        Example:
            >>> mol = molecules.water_cluster(1).to_pyscf("sto-3g")
            >>> dm = scf.hf.init_guess_by_minao(mol)
            >>> gradient = gvfmm.Coulomb(mol).gradient(dm)
            >>> gradient.shape, np.allclose(gradient.sum(axis=0), 0, atol=1e-7)  # no net force
            ((3, 3), True)
        """
        plan = self._engine("gradient")
        densities = self._read(dm)
        if len(densities.shape) != 2 or densities.is_complex:
            raise ValueError(
                "the gradient takes one real density: add the spin densities,"
                " and pass the real part of a Hermitian one"
            )
        gradient, self._stats = plan.gradient(densities.real)
        return gradient

    def potential(self, dm: Any, points: Any, *, exponents: Any = None) -> np.ndarray:
        """V(R) = Σ_ij D_ij ∫ φ_i φ_j / |r − R| at each point. It needs `Adaptive` or `Exact`.

        Args:
            dm: anything that `get_j` takes, of shape (..., n, n).
            points: shape (points, 3), in bohr: on nuclei, or anywhere else.
            exponents: one number, or one for each point, in bohr⁻². The potential is then averaged
                over a normalised exp(−exponent r²), as from PySCF's `fakemol_for_charges`.

        Returns:
            Shape (..., points), in hartree per unit charge. It is positive for a positive density,
            leaves the nuclei out, and with `Adaptive` is within `tol` at every point.

        Example:
            >>> mol = molecules.water_cluster(1).to_pyscf("sto-3g")
            >>> dm = scf.RHF(mol).run().make_rdm1()
            >>> gvfmm.Coulomb(mol).potential(dm, [[0, 0, 1000]]).round(4)  # ten electrons, far off
            array([0.01])
        """
        plan = self._engine("potential")
        densities, points = self._read(dm), read_points(points, exponents)
        values = np.zeros((len(densities.real), len(points)))
        if values.size:
            values, self._stats = plan.potential(densities.real, points, self._memory())
        if densities.is_complex:
            values = values[: len(values) // 2] + 1j * values[len(values) // 2 :]
        return values.reshape(*densities.shape[:-2], len(points))

    def charge_matrix(self, points: Any, charges: Any, *, exponents: Any = None) -> np.ndarray:
        """The matrix Σ_g q_g ∫ φ_i φ_j / |r − R_g|. It needs `Adaptive` or `Exact`.

        Args:
            points: the places R_g, of shape (points, 3), in bohr.
            charges: q_g, of shape (points,), in units of e.
            exponents: as for `potential`. Each charge is then spread over such a Gaussian.

        Returns:
            Shape (n, n), in hartree; with `Adaptive`, each element within `tol`. An electron's
            energy among the charges is the negative of this matrix.

        Example:
            >>> mol = molecules.water_cluster(1).to_pyscf("sto-3g")
            >>> matrix = gvfmm.Coulomb(mol).charge_matrix(mol.atom_coords(), mol.atom_charges())
            >>> print(abs(matrix + mol.intor("int1e_nuc")).max() < 1e-8)
            True
        """
        plan, points = self._engine("matrix of charges"), read_points(points, exponents)
        charges = read_charges(charges, len(points))
        if not charges.any():
            return np.zeros((self.mol.nao_nr(),) * 2)
        matrix, self._stats = plan.charge_matrix(points[charges != 0], charges[charges != 0])
        return matrix

    def _charge_gradient(
        self, dm: Any, points: Any, charges: Any, exponents: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """Of Σ_g q_g V(R_g) at one fixed, real `dm`: (atoms, 3) and (points, 3)."""
        plan, points = self._engine("gradient"), read_points(points, exponents)
        charges, on_points = read_charges(charges, len(points)), np.zeros((len(points), 3))
        if not len(charged := np.flatnonzero(charges)):
            return np.zeros((self.mol.natm, 3)), on_points
        both, self._stats = plan.charge_gradient(
            self._read(dm).real, points[charged], charges[charged]
        )
        on_points[charged] = both[1]
        return both[0], on_points

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_planned": (None, None)}

    def _plan(self) -> Any:
        check_molecule(self.mol)
        threads = self._threads()
        key = molecule_key(self.mol), self.method, threads
        if key != self._planned[0]:
            self._planned = None, None  # free the old plan first
            self._planned = key, self.method._plan(self.mol, threads)
        return self._planned[1]

    def _threads(self) -> int:
        return int(self.threads or default_threads())

    def _read(self, dm: Any) -> Densities:
        return read_densities(dm, self.mol.nao_nr(), self._threads())

    def _engine(self, wanted: str) -> Any:
        if not isinstance(self.method, EngineMethod):
            raise NotImplementedError(f"{type(self.method).__name__} has no {wanted}")
        return self._plan()

    def _memory(self) -> float:
        return 1e6 * (self.mol.max_memory if self._max_memory is None else self._max_memory)

    def _build(self, plan: Any, dms: Any) -> Any:
        if not len(dms):
            return np.zeros_like(dms)
        if not isinstance(self.method, EngineMethod):  # the engine symmetrises block by block
            if isinstance(dms, list):
                raise TypeError(f"{type(self.method).__name__} needs a dense density")
            dms = (dms + dms.transpose(0, 2, 1)) / 2
            js, self._stats = plan.build(dms)
        else:
            js, self._stats = plan.build(dms, self._memory())
        return js


def get_j(mol: Any, dm: Any, tol: float = 1e-8) -> Any:
    """J_ij = Σ_kl (ij|kl) D_kl in one call. For many densities, keep a `Coulomb`.

    Args:
        mol: a built `pyscf.gto.Mole` with n basis functions.
        dm: anything that `Coulomb.get_j` takes, of shape (..., n, n).
        tol: the error allowed in each element, in hartree.

    Returns:
        J in hartree, in the shape of `dm`.

    Example:
        >>> mol = molecules.water_cluster(1).to_pyscf("sto-3g")
        >>> dm = scf.hf.init_guess_by_minao(mol)
        >>> exact = np.einsum("ijkl,kl->ij", mol.intor("int2e"), dm)
        >>> print(abs(gvfmm.get_j(mol, dm, tol=1e-8) - exact).max() < 1e-8)
        True
    """
    return Coulomb(mol, Adaptive(tol)).get_j(dm)


def _half_trace(dm: Any, j: Any) -> float:
    """Rows are summed pairwise, and their sums exactly."""
    if sparse.issparse(dm):
        return math.fsum(dm.multiply(j).sum(axis=1)) / 2
    rows = [(dm[k : k + 64] * j[k : k + 64]).sum(axis=1) for k in range(0, len(dm), 64)]
    return math.fsum(np.concatenate(rows)) / 2
