"""Molden orbitals in each program's convention give back the density that was written."""

from math import prod

import numpy as np
import pytest
from pyscf import gto
from scipy.linalg import block_diag, sqrtm

from molecules.formats.densities import read_density

ORDER = {
    2: "xx yy zz xy xz yz",
    3: "xxx yyy zzz xyy xxy xxz xzz yzz yyz xyz",
    4: "xxxx yyyy zzzz xxxy xxxz yyyx yyyz zzzx zzzy xxyy xxzz yyzz xxyz yyxz zzxy",
}


def molecule(l_max, cart=False, atoms="He 0 0 0; He 0.4 0.7 1.1"):
    basis = [[l, (1.9, 0.4), (0.6, 0.7)] for l in range(l_max + 1)]
    return gto.M(atom=atoms, basis=basis, cart=cart, verbose=0)


def orbitals(mol):
    """Orthonormal, and each a mixture of all functions."""
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=(mol.nao,) * 2))[0]
    return np.linalg.solve(sqrtm(mol.intor("int1e_ovlp")).real, turn)


def odd_factorial(n):
    return prod(range(1, 2 * n, 2))


def rows_of(mol, l, norms, program, spherical):
    """From PySCF's coefficients of one shell to the program's."""
    if l < 2:
        return np.eye(2 * l + 1)
    if l in spherical:
        order = [0, *(sign * m for m in range(1, l + 1) for sign in (1, -1))]
        signs = [-1 if program == "orca" and abs(m) in (3, 4) else 1 for m in order]
        return np.diag(signs) @ np.eye(2 * l + 1)[np.add(order, l)]
    names = ["".join(sorted(name)) for name in ORDER[l].split()]
    own = np.array([prod(odd_factorial(name.count(x)) for x in "xyz") for name in names])
    squared = {"psi4": own / odd_factorial(l), "turbomole": odd_factorial(l), "cfour": own}
    order = [sorted(names).index(name) for name in names]
    rows = np.diag(norms)[order] / np.sqrt(squared.get(program, 1.0) * np.ones(len(own)))[:, None]
    return rows if mol.cart else rows @ gto.cart2sph(l)


def molden(mol, c, program, headings="", spherical=()):
    lines = ["[Molden Format]", "[Title]", program, "[Atoms] AU"]
    lines += [f"HE{k} {k} 2 {x} {y} {z}" for k, (x, y, z) in enumerate(mol.atom_coords(), 1)]
    lines.append("[GTO]")
    norms, starts, blocks = mol.intor("int1e_ovlp_cart").diagonal() ** 0.5, mol.ao_loc_nr(True), []
    for shell in range(mol.nbas):
        l, exponents = mol.bas_angular(shell), mol.bas_exp(shell)
        weights = mol.bas_ctr_coeff(shell)[:, 0]
        if program in ("orca", "old psi4"):
            weights = weights * gto.gto_norm(l, exponents)
        lines += ["", f"{mol.bas_atom(shell) + 1} 0"] * (l == 0) + [f"{'spdfgh'[l]} 2 1.0"]
        lines += [
            f"{a} {w:.14E}".replace("E", "D") for a, w in zip(exponents, weights, strict=True)
        ]
        blocks.append(rows_of(mol, l, norms[starts[shell] : starts[shell + 1]], program, spherical))
    lines += [*headings.split(), "[MO]"]
    for k, column in enumerate((block_diag(*blocks) @ c).T):
        lines += [f"Ene= {k - 1}", "Spin= Alpha", f"Occup= {2 * (k < mol.natm)}"]
        lines += [f"{i} {x:.12f}" for i, x in enumerate(column, 1)]
    return "\n".join(lines) + "\n"


def density(tmp_path, text, mol):
    (tmp_path / "a.molden").write_text(text)
    return read_density(tmp_path / "a.molden", mol).sum(axis=0)


@pytest.mark.parametrize(
    ("program", "mol", "headings", "spherical"),
    [
        ("molden", molecule(5), "[5D] [9G]", (2, 3, 4, 5)),
        ("molden", molecule(3), "[5D10F]", (2,)),
        ("molden", molecule(3), "[7F]", (3,)),
        ("molden", molecule(4, cart=True), "", ()),
        ("orca", molecule(5), "[5D] [7F] [9G]", (2, 3, 4, 5)),
        ("orca", molecule(4, atoms="He 0 0 0"), "[5D] [9G]", (2, 3, 4)),
        ("old psi4", molecule(3), "[5d]", (2, 3)),
        ("psi4", molecule(4, cart=True), "", ()),
        ("turbomole", molecule(4), "", ()),
        ("cfour", molecule(4), "", ()),
    ],
)
def test_each_convention(tmp_path, program, mol, headings, spherical):
    c = orbitals(mol)
    occupied = c[:, : mol.natm]
    found = density(tmp_path, molden(mol, c, program, headings, spherical), mol)
    assert found == pytest.approx(2 * occupied @ occupied.T, abs=1e-8)


def test_an_sp_shell_is_an_s_and_a_p_shell(tmp_path):
    mol = gto.M(atom="He 0 0 0", basis=[[0, (2, 0.3), (1, 0.8)], [1, (2, 0.6), (1, 0.5)]])
    text = "[Molden Format]\n[Atoms] AU\nHe 1 2 0 0 0\n[GTO]\n1 0\nSP 2\n2 0.3 0.6\n1 0.8 0.5\n"
    text += "[MO]\nOccup=2\n1 0.6\n4 0.8\n"
    assert density(tmp_path, text, mol) == pytest.approx(2 * np.outer(*[[0.6, 0, 0, 0.8]] * 2))


def test_orbitals_that_fit_no_convention_or_not_this_basis_are_refused(tmp_path):
    mol, cartesian = molecule(2), molecule(2, cart=True)
    c = orbitals(mol)
    text = molden(mol, c, "molden", "[5D]", (2,))
    c[:, 1] = c[:, 0]  # still normalised
    for content, cause in [
        (molden(mol, c, "molden", "[5D]", (2,)), "not orthonormal"),
        (text[: text.index("\n9 ", text.index("[MO]"))], "not orthonormal: .*cut off"),
        (text.replace("\n18 ", "\n19 "), r"line \d+: \[GTO\] has only 18 functions"),
        (text.replace("d 2 1.0", "k 2 1.0"), r"line \d+: expected a shell from s to i"),
        (molden(cartesian, orbitals(cartesian), "molden"), "needs Cartesian functions"),
    ]:
        with pytest.raises(ValueError, match=cause):
            density(tmp_path, content, mol)
