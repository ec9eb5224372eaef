"""The Coulomb matrix J_ij = Σ_kl (ij|kl) D_kl and its energy E_J = ½ Σ_ij D_ij J_ij."""

import math
import warnings
from typing import Any

import numpy as np
from pyscf import lib
from scipy import sparse

from gvfmm.inputs import check_molecule, molecule_key, read_charges, read_densities, read_points
from gvfmm.methods import Adaptive, EngineMethod, Method, check_number
from gvfmm.stats import Stats

RESOLUTION = 1e-14  # of E_J: what sums in double precision can be trusted to
MAX_THREADS = 1024


class PrecisionWarning(UserWarning):
    """Double precision cannot give the energy to the tolerance asked for."""


class Coulomb:
    """Plans once for a PySCF molecule, then builds J for any number of densities.

    `method` defaults to `Adaptive()`, and `threads` to PySCF's thread count. If the molecule's
    geometry or basis changes, the next call plans again.
    """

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
        """Counts and phase times of the last build; all zero before the first."""
        return self._stats

    def get_j(self, dm: Any) -> Any:
        """J in the shape of `dm`: one matrix, any stack of them, or one `scipy.sparse` matrix.

        Only the symmetric part of a density has a J. A complex density gives a complex J. A stack
        goes in batches whose work space fits `mol.max_memory`.
        """
        plan = self._plan()
        densities = read_densities(dm, self.mol.nao_nr())
        return densities.restore(self._build(plan, densities.real))

    def energy(self, dm: Any) -> Any:
        """E_J in hartree; for a stack, an array with each density's own energy.

        A complex density must be Hermitian for the energy to be real; otherwise it is complex.
        """
        plan = self._plan()
        densities = read_densities(dm, self.mol.nao_nr())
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
        """dE_J/dR at fixed `dm`, shaped (atoms, 3), in hartree/bohr, for one real density."""
        plan = self._engine("gradient")
        densities = read_densities(dm, self.mol.nao_nr())
        if len(densities.shape) != 2 or densities.is_complex:
            raise ValueError(
                "the gradient takes one real density: add the spin densities,"
                " and pass the real part of a Hermitian one"
            )
        gradient, self._stats = plan.gradient(densities.real)
        return gradient

    def potential(self, dm: Any, points: Any) -> np.ndarray:
        """V(R) = Σ_ij D_ij ∫ φ_i φ_j / |r − R| at each point, in hartree per unit charge.

        `dm` is anything that `get_j` takes, and `points` is (points, 3) in bohr. The result is
        (points,), or (..., points) for a stack. It is positive for a positive density, leaves the
        nuclei out, and with `Adaptive` is within `tol` at every point.
        """
        plan = self._engine("potential")
        densities, points = read_densities(dm, self.mol.nao_nr()), read_points(points)
        values = np.zeros((len(densities.real), len(points)))
        if values.size:
            values, self._stats = plan.potential(densities.real, points, self._memory())
        if densities.is_complex:
            values = values[: len(values) // 2] + 1j * values[len(values) // 2 :]
        return values.reshape(*densities.shape[:-2], len(points))

    def charge_matrix(self, points: Any, charges: Any) -> np.ndarray:
        """The (n, n) matrix Σ_g q_g ∫ φ_i φ_j / |r − R_g|, in hartree.

        `points` is (points, 3) in bohr, and `charges` is (points,). With `Adaptive`, each element
        is within `tol`. An electron's energy among the charges is the negative of this matrix.
        """
        plan, points = self._engine("matrix of charges"), read_points(points)
        charges = read_charges(charges, len(points))
        if not charges.any():
            return np.zeros((self.mol.nao_nr(),) * 2)
        matrix, self._stats = plan.charge_matrix(points[charges != 0], charges[charges != 0])
        return matrix

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_planned": (None, None)}

    def _plan(self) -> Any:
        check_molecule(self.mol)
        threads = int(self.threads or lib.num_threads())
        key = molecule_key(self.mol), self.method, threads
        if key != self._planned[0]:
            self._planned = None, None  # free the old plan first
            self._planned = key, self.method._plan(self.mol, threads)
        return self._planned[1]

    def _engine(self, wanted: str) -> Any:
        if not isinstance(self.method, EngineMethod):
            raise NotImplementedError(f"{type(self.method).__name__} has no {wanted}")
        return self._plan()

    def _memory(self) -> float:
        return 1e6 * self.mol.max_memory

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
    """J for `dm`, each element within `tol` hartree. For many densities, keep a `Coulomb`."""
    return Coulomb(mol, Adaptive(tol)).get_j(dm)


def _half_trace(dm: Any, j: Any) -> float:
    """Rows are summed pairwise, and their sums exactly."""
    if sparse.issparse(dm):
        return math.fsum(dm.multiply(j).sum(axis=1)) / 2
    rows = [(dm[k : k + 64] * j[k : k + 64]).sum(axis=1) for k in range(0, len(dm), 64)]
    return math.fsum(np.concatenate(rows)) / 2
