"""The Coulomb matrix J_ij = Σ_kl (ij|kl) D_kl and its energy E_J = ½ Σ_ij D_ij J_ij."""

import math
import warnings
from typing import Any

import numpy as np
from pyscf import lib
from scipy import sparse

from gvfmm.inputs import check_molecule, molecule_key, read_densities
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

        Only the symmetric part of a density has a J. A complex density gives a complex J.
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
        if not isinstance(self.method, EngineMethod):
            raise NotImplementedError(f"{type(self.method).__name__} has no gradient")
        plan = self._plan()
        densities = read_densities(dm, self.mol.nao_nr())
        if len(densities.shape) != 2 or densities.is_complex:
            raise ValueError(
                "the gradient takes one real density: add the spin densities,"
                " and pass the real part of a Hermitian one"
            )
        gradient, self._stats = plan.gradient(densities.real)
        return gradient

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

    def _build(self, plan: Any, dms: Any) -> Any:
        if not len(dms):
            return np.zeros_like(dms)
        if not isinstance(self.method, EngineMethod):  # the engine symmetrises block by block
            if isinstance(dms, list):
                raise TypeError(f"{type(self.method).__name__} needs a dense density")
            dms = (dms + dms.transpose(0, 2, 1)) / 2
        js, self._stats = plan.build(dms)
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
