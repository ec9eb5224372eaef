"""Atoms in space, and the way from there to a PySCF molecule."""

import operator
import warnings
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pyscf import gto
from pyscf.data.elements import ELEMENTS
from pyscf.lib.exceptions import BasisNotFoundError

MAX_ATOMS = 1_000_000
ATOMIC_NUMBERS = {symbol: z for z, symbol in enumerate(ELEMENTS) if z > 0}


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Geometry:
    """Element symbols and their coordinates, shape (atoms, 3), in ångström. Immutable."""

    symbols: tuple[str, ...]
    coordinates: NDArray[np.float64]

    def __init__(self, symbols: Iterable[str], coordinates: ArrayLike) -> None:
        symbols = tuple(map(str, symbols))
        points = np.array(coordinates, dtype=np.float64)
        if not symbols:
            raise ValueError("a geometry needs at least one atom")
        if unknown := sorted(set(symbols) - ATOMIC_NUMBERS.keys()):
            raise ValueError(f"not an element symbol: {', '.join(map(repr, unknown))}")
        if points.shape != (len(symbols), 3):
            raise ValueError(f"coordinates must have shape ({len(symbols)}, 3), not {points.shape}")
        if not np.isfinite(points).all():
            raise ValueError("the coordinates contain NaN or infinity")
        points.flags.writeable = False
        object.__setattr__(self, "symbols", symbols)
        object.__setattr__(self, "coordinates", points)

    def __len__(self) -> int:
        return len(self.symbols)

    def __repr__(self) -> str:
        return f"<Geometry {self.formula}>"

    @property
    def formula(self) -> str:
        """The formula in Hill order: C and H first if there is carbon, the rest alphabetical."""
        counts = Counter(self.symbols)
        first = [s for s in ("C", "H") if s in counts] if "C" in counts else []
        order = first + sorted(counts.keys() - set(first))
        return "".join(s + (str(counts[s]) if counts[s] > 1 else "") for s in order)

    def to_xyz(self) -> str:
        """The text of an XYZ file, with the formula as its comment."""
        atoms = (
            f"{symbol:<2} {x:z17.10f} {y:z17.10f} {z:z17.10f}"
            for symbol, (x, y, z) in zip(self.symbols, self.coordinates, strict=True)
        )
        return "\n".join([str(len(self)), self.formula, *atoms]) + "\n"

    def to_pyscf(self, basis: str, cart: bool = False, charge: int = 0, spin: int = 0) -> gto.Mole:
        """A built, silent PySCF molecule. `spin` is the number of unpaired electrons.

        An element gets the effective core potential that PySCF files under the basis set's name,
        if there is one: def2 sets, for one, have no core functions beyond krypton.
        """
        if isinstance(basis, str) and not basis.strip():
            raise ValueError("the name of the basis set is empty")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message=".*basis.set.exchange")
            try:
                mol = gto.M(
                    atom=list(zip(self.symbols, self.coordinates.tolist(), strict=True)),
                    basis=_in_fixed_order(basis, set(self.symbols)),
                    ecp=_core_potentials(basis, set(self.symbols)),
                    cart=cart,
                    charge=charge,
                    spin=None,
                    verbose=0,
                )
            except (BasisNotFoundError, KeyError, FileNotFoundError) as error:
                reason = " ".join(str(error).split())
                message = f"PySCF has no basis set {basis!r} for {self.formula}: {reason}"
                raise ValueError(message) from error
        if mol.nelectron < abs(spin) or (mol.nelectron - spin) % 2:
            raise ValueError(
                f"{self.formula} with charge {charge} has {mol.nelectron} electrons, which does "
                f"not fit spin {spin} (the number of unpaired electrons): set charge or spin"
            )
        mol.basis, mol.spin = basis, spin
        return mol


def _in_fixed_order(basis: str, elements: set[str]) -> str | dict[str, str]:
    """Given one name, PySCF lays out its tables in an order that changes between processes.

    Checkpoints and cached densities are named by a digest of those tables.
    """
    if not isinstance(basis, str):
        return basis
    return dict.fromkeys(sorted(elements, key=ATOMIC_NUMBERS.__getitem__), basis)


def _core_potentials(basis: str, elements: set[str]) -> dict[str, str]:
    def exists(element: str) -> bool:
        try:
            return bool(gto.basis.load_ecp(basis, element))
        except (RuntimeError, OSError, TypeError):  # PySCF's ways to say that there is none
            return False

    return {e: basis for e in sorted(elements) if isinstance(basis, str) and exists(e)}


def checked_size(name: str, value: int, largest: int) -> int:
    """`value` as a generator's size, from 1 to the `largest` that stays within MAX_ATOMS."""
    try:
        size = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be a whole number, not {value!r}") from None
    if size < 1:
        raise ValueError(f"{name} must be at least 1, not {size}")
    if size > largest:
        raise ValueError(f"{name} must be at most {largest} ({MAX_ATOMS:,} atoms), not {size}")
    return size


def check_bonds(**lengths: float) -> None:
    """Refuse a bond length that is not a positive, finite number."""
    for name, length in lengths.items():
        if not 0 < length < np.inf:
            raise ValueError(f"{name} must be a positive length in ångström, not {length!r}")
