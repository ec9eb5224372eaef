"""The orbitals of a Molden file, in the known convention that makes them orthonormal."""

from collections.abc import Iterator
from itertools import islice, product
from typing import Any

import numpy as np
from pyscf import gto
from scipy.sparse import block_diag

from molecules.formats import molden
from molecules.formats.listing import IN_ANGSTROM, fault, number, whole
from molecules.formats.source import Source

CARTESIAN = "xx yy zz xy xz yz xxx yyy zzz xyy xxy xxz xzz yzz yyz xyz xxxx yyyy zzzz xxxy xxxz "
CARTESIAN += "xyyy yyyz xzzz yzzz xxyy xxzz yyzz xxyz xyyz xyzz"  # in Molden's order
SPHERICAL = {"5d": "df", "5d7f": "df", "5d10f": "d", "7f": "f", "9g": "g"}  # by heading
# The squared norm of x^a y^b z^c is [(2a − 1)!! (2b − 1)!! (2c − 1)!!]^p [(2l − 1)!!]^q.
NORMS = {"Molden": (0, 0), "Psi4 1.3": (1, -1), "Turbomole": (0, 1), "CFOUR": (1, 0)}
DOUBLE_FACTORIALS = np.array([1.0, 1, 3, 15, 105, 945])  # (2n − 1)!!
LETTERS = "spdfghi"


def from_molden(source: Source) -> tuple[gto.Mole, Any, Any, Any]:
    """Cartesian functions, the atoms in bohr, and orbitals and occupations as PySCF keeps them."""
    sections = molden.sections_of(source)
    if not ((found := molden.orbitals_of(source, sections)) and {"atoms", "gto"} <= set(sections)):
        raise ValueError("it is not a PySCF checkpoint, a Molden file with orbitals, or .npy")
    listing = next(molden.frames(source))()
    points = np.reshape(listing.positions, (-1, 3)) * IN_ANGSTROM[listing.unit]
    points /= IN_ANGSTROM["bohr"]
    shells = list(_shells(source, sections, dict(zip(listing.lines, points, strict=True))))
    pure = {LETTERS.index(x) for name in sections for x in SPHERICAL.get(name, "")} | {5, 6}
    size = sum(2 * l + 1 if l in pure else (l + 1) * (l + 2) // 2 for _, l, _ in shells)
    stated = np.zeros((size, len(found)))
    for k, (*_, rows) in enumerate(found):
        for i in source.filled(*rows):
            row, value = [*source.lines[i].split(), ""][:2]
            if not 0 < whole(i, row) <= size:
                raise fault(i, f"[GTO] has only {size} functions: is the file whole?")
            stated[int(row) - 1, k] = number(i, value, "coefficient")
    beta, _, n, _ = map(np.array, zip(*found, strict=True))
    some = np.arange(0, len(n), 1 + len(n) // 300)  # enough orbitals to tell the convention

    def trials() -> Iterator[tuple[float, gto.Mole, Any]]:
        orca = "orca" in source.text[:1000].lower()  # for a lone atom, conventions may tie
        for mol in (_functions(shells, bare) for bare in (orca, not orca)):
            overlap = mol.intor_symmetric("int1e_ovlp")
            for norm, flipped in product(NORMS.values(), (orca, not orca)):
                blocks = [_block(l, l in pure, norm, flipped) for l in range(len(LETTERS))]
                functions = block_diag([blocks[l] for _, l, _ in shells], "csr")
                c = functions @ stated[:, some]
                errors = (c.T @ overlap @ c - np.eye(len(some)))[beta[some, None] == beta[some]]
                yield round(float(np.linalg.norm(errors)), 9), mol, functions

    _, mol, functions = min(trials(), key=lambda trial: trial[0])
    c = functions @ stated
    spins = [c[:, ~beta], c[:, beta]], [n[~beta], n[beta]]
    return mol, points, *(spins if beta.any() else (c, n))


def _shells(source: Source, sections: molden.Sections, points: dict[int, Any]) -> Iterator[Any]:
    """Each as its centre, l, and pairs of an exponent and a coefficient. `points` is by line."""
    (first, last), (head, stop) = sections["atoms"][0], sections["gto"][0]
    centres = {k: points.get(i) for k, i in enumerate(source.filled(first + 1, last), 1)}
    centre, rows = None, source.filled(head + 1, stop)
    for i in rows:
        label, count = [*source.lines[i].lower().split(), ""][:2]
        if label.isdecimal():
            centre = centres.get(int(label))
            continue
        primitives = islice(rows, abs(whole(i, count)))
        table = [[number(k, x, "value") for x in source.lines[k].split()] for k in primitives]
        complete = table and all(len(row) > len(label) and row[0] > 0 for row in table)
        if centre is None or label not in [*LETTERS, "sp"] or not complete:
            raise fault(i, "expected a shell from s to i on a listed atom, and its primitives")
        for k, letter in enumerate(label, 1):
            yield centre, LETTERS.index(letter), [(row[0], row[k]) for row in table]


def _functions(shells: list[Any], bare: bool) -> gto.Mole:
    """ORCA and Psi4 before 1.0 give coefficients of `bare` primitives, which are not normalised."""
    atoms, basis = [], {}
    for k, (centre, l, rows) in enumerate(shells):  # an atom for each shell keeps their order
        atoms.append((f"X{k}", centre))
        basis[f"X{k}"] = [[l, *((a, c / gto.gto_norm(l, a) if bare else c) for a, c in rows)]]
    return gto.M(atom=atoms, basis=basis, unit="bohr", cart=True, verbose=0)


def _block(l: int, pure: bool, norm: tuple[int, int], flipped: bool) -> Any:
    """The file's functions of one shell, as columns over PySCF's Cartesian ones."""
    if l < 2:
        return np.eye(2 * l + 1)
    if pure:  # in the order m = 0, 1, −1, 2, …. ORCA has `flipped` the signs of |m| = 3 and 4
        m = np.array(sorted(range(-l, l + 1), key=lambda m: (abs(m), -m)))
        return gto.cart2sph(l)[:, l + m] * np.where(flipped & np.isin(abs(m), (3, 4)), -1, 1)
    names = [name for name in CARTESIAN.split() if len(name) == l]
    own = DOUBLE_FACTORIALS[[[name.count(x) for x in "xyz"] for name in names]].prod(axis=1)
    squared = own ** norm[0] * DOUBLE_FACTORIALS[l] ** norm[1]
    in_pyscf = 4 * np.pi * own / DOUBLE_FACTORIALS[l + 1]
    return np.eye(len(names))[:, np.argsort(np.argsort(names))] * np.sqrt(squared / in_pyscf)
