"""Check what users hand in, and bring densities to one form: a stack of real matrices."""

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyscf import gto
from scipy import sparse

from gvfmm.machine.passes import sum_of_squares

MAX_ATOMS = 100_000
MAX_COORDINATE = 1e7  # bohr; powers of larger distances overflow in the multipoles
MAX_DENSITY = 1e50  # its square times such powers must not overflow either
LEAST_EXPONENT = 1e-6  # bohr⁻², of a Gaussian charge
_CHECKSUM_BLOCK = 256  # summing blocks first makes a checksum a small part of any use of the array


def check_molecule(mol: Any) -> None:
    if hasattr(type(mol), "lattice_vectors"):  # asking mol itself would import all of PySCF
        raise NotImplementedError("periodic cells are not supported: gvfmm is for molecules")
    if not isinstance(mol, gto.MoleBase):
        raise TypeError(f"mol must be a pyscf.gto.Mole, not {type(mol).__name__}")
    if not mol._built:
        raise ValueError("the molecule is not built: call mol.build() first")
    if mol.nbas == 0:
        raise ValueError("the molecule has no basis functions")
    if mol.natm > MAX_ATOMS:
        raise ValueError(f"the molecule has {mol.natm:,} atoms; the limit is {MAX_ATOMS:,}")
    if mol.omega:
        raise NotImplementedError(
            f"mol.omega is {mol.omega}: gvfmm builds J for 1/r only, not a range-separated operator"
        )
    coordinates = mol.atom_coords()
    if not (np.isfinite(coordinates).all() and np.isfinite(mol._env).all()):
        raise ValueError("the molecule's coordinates or basis hold NaN or infinity")
    if np.abs(coordinates).max() > MAX_COORDINATE:
        raise ValueError(f"an atom lies over {MAX_COORDINATE:g} bohr from the origin, the limit")


def molecule_key(mol: Any) -> tuple[bytes, bytes, bytes, bool]:
    """Changes when the geometry or basis does, but not with a gauge origin or the like."""
    env = mol._env[gto.PTR_ENV_START :]
    return mol._atm.tobytes(), mol._bas.tobytes(), env.tobytes(), bool(mol.cart)


def checksum(array: np.ndarray) -> int:
    """A number that changes when `array` is edited."""
    starts = np.arange(0, np.size(array), _CHECKSUM_BLOCK)
    return zlib.crc32(np.add.reduceat(np.ravel(array), starts).data)


@dataclass(frozen=True)
class Densities:
    real: Any  # an array (k, n, n) or a list of sparse matrices; imaginary parts come last
    shape: tuple[int, ...]  # as given
    is_complex: bool
    sparse_type: Any = None  # the CSR class of a sparse result

    def restore(self, js: Any) -> Any:
        """One J per real matrix → the shape and kind that was given."""
        if self.sparse_type:
            return self.sparse_type(js[0] + 1j * js[1] if self.is_complex else js[0])
        if self.is_complex:
            js = js[: len(js) // 2] + 1j * js[len(js) // 2 :]
        return js.reshape(self.shape)


def read_densities(dm: Any, functions: int, threads: int = 1) -> Densities:
    is_sparse = sparse.issparse(dm)
    given = dm if is_sparse else _as_array(dm)
    if given.dtype.kind not in "biufc":
        raise TypeError(f"the density must hold numbers, not {given.dtype} ({type(dm).__name__})")
    if given.shape[-2:] != (functions, functions) or (is_sparse and given.ndim != 2):
        raise ValueError(
            f"the density has shape {given.shape}, but the molecule has {functions} basis"
            f" functions: expected ({functions}, {functions}) or a stack of such"
        )
    is_complex = given.dtype.kind == "c"
    if is_sparse:
        given = sparse.csr_array(given)
        parts = [given.real, given.imag] if is_complex else [given]
        real = [part.astype(np.float64) for part in parts]
        for part in real:
            _check_values(part.data, threads)
        kind = sparse.csr_matrix if sparse.isspmatrix(dm) else sparse.csr_array
        return Densities(real, given.shape, is_complex, kind)
    stack = given.reshape(-1, functions, functions)
    stack = np.concatenate([stack.real, stack.imag]) if is_complex else stack
    stack = np.ascontiguousarray(stack, np.float64)
    _check_values(stack.ravel(), threads)
    return Densities(stack, given.shape, is_complex)


def read_points(points: Any, exponents: Any = None) -> np.ndarray:
    """Rows of x, y, z and 1/exponent."""
    array = _real_numbers(points, "points")
    array = array.reshape(-1, 3) if array.shape in ((0,), (3,)) else array
    if array.ndim != 2 or array.shape[1] != 3:
        raise ValueError(f"points must have the shape (points, 3), not {array.shape}")
    if np.abs(array).max(initial=0) > MAX_COORDINATE:
        raise ValueError(f"a point lies over {MAX_COORDINATE:g} bohr from the origin, the limit")
    if exponents is None:
        return np.c_[array, np.zeros(len(array))]
    exponents = _real_numbers(exponents, "exponents")
    if exponents.shape not in ((), (len(array),)):
        raise ValueError(
            f"exponents must be one number or have the shape ({len(array)},), not {exponents.shape}"
        )
    if (exponents < LEAST_EXPONENT).any():
        raise ValueError(f"an exponent is under {LEAST_EXPONENT:g} bohr⁻², the limit")
    return np.c_[array, np.ones(len(array)) / exponents]


def read_charges(charges: Any, points: int) -> np.ndarray:
    array = np.atleast_1d(_real_numbers(charges, "charges"))
    if array.shape != (points,):
        raise ValueError(f"charges must have the shape ({points},), not {array.shape}")
    if np.abs(array).max(initial=0) > MAX_DENSITY:
        raise ValueError(f"a charge is over {MAX_DENSITY:g}, the limit")
    return array


def _real_numbers(values: Any, name: str) -> np.ndarray:
    if np.ma.is_masked(values):
        raise ValueError(f"the {name} have masked elements: fill them first")
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"the {name} do not form a rectangular array") from error
    if array.dtype.kind not in "biuf":
        raise TypeError(f"the {name} must be real numbers, not {array.dtype}")
    if not np.isfinite(array).all():
        raise ValueError(f"the {name} hold NaN or infinity")
    return array.astype(np.float64)


def _as_array(dm: Any) -> np.ndarray:
    if isinstance(dm, list | tuple) and any(map(sparse.issparse, dm)):
        raise TypeError("pass sparse densities one at a time, not as a list or tuple")
    if np.ma.is_masked(dm):
        raise ValueError("the density has masked elements: fill them first")
    try:
        return np.asarray(dm)
    except ValueError as error:
        raise ValueError("the densities in the stack do not all have the same shape") from error


def _check_values(values: np.ndarray, threads: int) -> None:
    if sum_of_squares(threads, values) < MAX_DENSITY**2:
        return
    if not np.isfinite(values).all():
        raise ValueError("the density holds NaN or infinity")
    raise ValueError(f"the density's norm is over {MAX_DENSITY:g}, the limit")
