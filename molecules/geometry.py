"""Atoms in space, and the way from there to a PySCF molecule."""

import operator
import warnings
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pyscf import gto
from pyscf.lib.exceptions import BasisNotFoundError

from molecules.basis import Potentials, basis_of_each, core_potentials
from molecules.elements import ATOMIC_NUMBERS, GHOST

MAX_ATOMS = 1_000_000


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Geometry:
    """Atoms in space, with their net charge and spin. Immutable; each argument is an attribute.

    Args:
        symbols: an element for each atom. "ghost-O" has oxygen's basis functions, but no nucleus
            and no electrons.
        coordinates: shape (atoms, 3), in ångström.
        charge: the net charge, in units of e.
        spin: the number of unpaired electrons, which is the multiplicity less one.

    Example:
        >>> radical = molecules.Geometry(["O", "H"], [[0, 0, 0], [0, 0, 0.97]], spin=1)
        >>> len(radical), radical.formula
        (2, 'HO')
        >>> print(radical.to_xyz(), end="")
        2
        HO charge=0 multiplicity=2
        O       0.0000000000      0.0000000000      0.0000000000
        H       0.0000000000      0.0000000000      0.9700000000
    """

    symbols: tuple[str, ...]
    coordinates: NDArray[np.float64]
    charge: int = 0  # these two defaults also serve pickles that lack the fields
    spin: int = 0

    def __init__(
        self, symbols: Iterable[str], coordinates: ArrayLike, charge: int = 0, spin: int = 0
    ) -> None:
        symbols = tuple(map(str, symbols))
        points = np.array(coordinates, dtype=np.float64)
        if not symbols:
            raise ValueError("a geometry needs at least one atom")
        if unknown := sorted(
            s for s in set(symbols) if s.removeprefix(GHOST) not in ATOMIC_NUMBERS
        ):
            raise ValueError(f"not an element symbol: {', '.join(map(repr, unknown))}")
        if points.shape != (len(symbols), 3):
            raise ValueError(f"coordinates must have shape ({len(symbols)}, 3), not {points.shape}")
        if not np.isfinite(points).all():
            raise ValueError("the coordinates contain NaN or infinity")
        points.flags.writeable = False
        object.__setattr__(self, "symbols", symbols)
        object.__setattr__(self, "coordinates", points)
        object.__setattr__(self, "charge", _whole("charge", charge))
        object.__setattr__(self, "spin", _whole("spin", spin))

    def __len__(self) -> int:
        return len(self.symbols)

    def __repr__(self) -> str:
        ghosts = sum(symbol.startswith(GHOST) for symbol in self.symbols)
        state = {"charge": self.charge, "spin": self.spin, "ghosts": ghosts}
        return f"<Geometry {self.formula}{''.join(f' {k}={v}' for k, v in state.items() if v)}>"

    @property
    def formula(self) -> str:
        """The real atoms in Hill order: C and H first if there is carbon, the rest alphabetical."""
        counts = Counter(symbol for symbol in self.symbols if not symbol.startswith(GHOST))
        first = [s for s in ("C", "H") if s in counts] if "C" in counts else []
        order = first + sorted(counts.keys() - set(first))
        return "".join(s + (str(counts[s]) if counts[s] > 1 else "") for s in order)

    def to_xyz(self) -> str:
        """The text of an XYZ file. Its comment is the formula, and any charge and spin."""
        comment = self.formula
        if self.charge or self.spin:
            comment += f" charge={self.charge} multiplicity={abs(self.spin) + 1}"
        atoms = (
            f"{symbol:<2} {x:z17.10f} {y:z17.10f} {z:z17.10f}"
            for symbol, (x, y, z) in zip(self.symbols, self.coordinates, strict=True)
        )
        return "\n".join([str(len(self)), comment, *atoms]) + "\n"

    def to_pyscf(
        self,
        basis: str,
        cart: bool = False,
        charge: int | None = None,
        spin: int | None = None,
        ecp: Potentials = None,
    ) -> gto.Mole:
        """A built, silent PySCF molecule.

        Args:
            basis: the name of a basis set, or anything else that PySCF takes for one.
            cart: Cartesian functions, not spherical ones.
            charge: the net charge; by default the geometry's.
            spin: the number of unpaired electrons; by default the geometry's, or 0 where another
                `charge` rules that out.
            ecp: core potentials. By default each element gets the one that its basis set was made
                for. A name replaces that for the elements it covers, a dict for the elements it
                lists, and "none" keeps every electron.

        Raises:
            ValueError: for an unknown basis set, a valence basis set whose potential is not known,
                or a spin that does not fit the number of electrons.

        Example:
            >>> iodide = molecules.Geometry(["I"], [[0, 0, 0]], charge=-1)
            >>> iodide.to_pyscf("def2-svp").nelectron  # 28 more are in the core potential
            26
        """
        if isinstance(basis, str) and not basis.strip():
            raise ValueError("the name of the basis set is empty")
        charge, spin = charge_and_spin(self, charge, spin)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message=".*basis.set.exchange")
            try:
                sets = basis_of_each(basis, set(self.symbols))
                mol = gto.M(
                    atom=list(zip(self.symbols, self.coordinates.tolist(), strict=True)),
                    basis=sets,
                    cart=cart,
                    charge=charge,
                    spin=None,
                    verbose=0,
                    **core_potentials(sets, set(self.symbols), ecp),
                )
            except (BasisNotFoundError, KeyError, FileNotFoundError, AssertionError) as error:
                reason = " ".join(str(error).split())
                message = f"PySCF has no basis set {basis!r} for {self.formula}: {reason}"
                raise ValueError(message) from error
        if mol.nelectron < abs(spin) or (mol.nelectron - spin) % 2:
            raise ValueError(
                f"{self.formula} with charge {charge} has {mol.nelectron} electrons, which does "
                f"not fit spin {spin} (the number of unpaired electrons): set charge or spin"
            )
        mol.basis, mol.spin = basis if isinstance(basis, str) else sets, spin
        return mol


def charge_and_spin(geometry: Geometry, charge: int | None, spin: int | None) -> tuple[int, int]:
    """Those that are given, or else the geometry's, as `Geometry.to_pyscf` chooses them."""
    charge = geometry.charge if charge is None else charge
    if spin is None:
        spin = 0 if (charge - geometry.charge) % 2 else geometry.spin
    return charge, spin


def _whole(name: str, value: int) -> int:
    try:
        return operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be a whole number, not {value!r}") from None


def checked_size(name: str, value: int, largest: int) -> int:
    """`value` as a generator's size, from 1 to the `largest` that stays within MAX_ATOMS."""
    size = _whole(name, value)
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
