"""A crystal's CIF gives one unit cell of whole molecules."""

import ase.io
import numpy as np
import pytest
from scipy.spatial.distance import pdist

import molecules

pytestmark = pytest.mark.filterwarnings(
    "error", "ignore:.*periodic cell", "ignore::ResourceWarning"
)


def cif(sites, cell=(10, 10, 10, 90, 90, 90), symmetry=""):
    names = ["length_a", "length_b", "length_c", "angle_alpha", "angle_beta", "angle_gamma"]
    text = "data_a\n" + "".join(f"_cell_{n} {x}\n" for n, x in zip(names, cell, strict=True))
    columns = "".join(f"_atom_site_{name}\n" for name in ("label", "fract_x", "fract_y", "fract_z"))
    return f"{text}{symmetry}\nloop_\n{columns}{sites}\n"


def group(name):
    return f"_symmetry_space_group_name_H-M '{name}'"


INVERSION = "loop_\n_symmetry_equiv_pos_as_xyz\n'x, y, z'\n'-x, -y, -z'\n"
CRYSTALS = {
    "Cl4Na4": cif("Na1 0 0 0\nCl1 .5 .5 .5", [5.64] * 3 + [90] * 3, group("F m -3 m")),
    "Mg2": cif("Mg 0.3333 0.6667 0.25", (3.21, 3.21, 5.21, 90, 90, 120), group("P 63/m m c")),
    "O4Ti2": cif(
        "Ti1 0 0 0\nO1 0.305(1) 0.305(1) 0",
        (4.59, 4.59, 2.96, 90, 90, 90),
        "_space_group_IT_number 136",
    ),
    "Ar2": cif("Ar 0.1 0.2 0.3", (7, 8, 9, 80, 95, 105), group("P -1") + "\n" + INVERSION),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("formula", CRYSTALS)
def test_the_cell_is_filled_as_ase_fills_it(tmp_path, formula):
    (path := tmp_path / "a.cif").write_text(CRYSTALS[formula])
    ours, theirs = molecules.read(path), ase.io.read(path)
    assert ours.formula == formula and list(ours.symbols) == list(theirs.symbols)
    apart = np.linalg.norm(ours.coordinates[:, None] - theirs.positions, axis=2)
    assert apart.min(axis=0).max() < 2e-3


def test_a_molecule_across_the_faces_of_the_cell_stays_whole(read):
    water = cif("O1 0.01 0.3 0.99\nH1 -0.0657 0.3 1.0487\nH2 0.0857 0.3 1.0487", symmetry=INVERSION)
    points = read(water, "a.cif").coordinates
    for molecule in points[::2], points[1::2]:
        assert pdist(molecule) == pytest.approx([0.958, 0.958, 1.514], abs=1e-3)
    nitrogen = read(cif("N1 0.055 0 0", symmetry=INVERSION), "a.cif")
    assert pdist(nitrogen.coordinates) == pytest.approx([1.1])


def test_thousands_of_sites(read):
    cluster = molecules.water_cluster(2000)
    rows = zip(cluster.symbols, cluster.coordinates / 100, strict=True)
    sites = "\n".join(f"{symbol} {x:.9f} {y:.9f} {z:.9f}" for symbol, (x, y, z) in rows)
    found = read(cif(sites, [100] * 3 + [90] * 3), "a.cif")
    assert found.symbols == cluster.symbols
    moves = (found.coordinates - cluster.coordinates).reshape(-1, 3, 3)
    assert moves == pytest.approx(100 * np.round(moves[:, :1] / 100).repeat(3, axis=1), abs=1e-6)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (cif("C1 0 0 ?"), "three coordinates"),
        (cif("Q1 0 0 0"), "'Q1' is not an element"),
        (cif("C1 0 0 0", (5, 5, 5, 10, 10, 170)), "make no cell"),
        (cif("C1 0 0 0", symmetry=group("Z 9")), "no space group is called"),
        (cif("C1 0 0 0", symmetry=group("F d -3 m")), "two origins"),
        (cif("C1 0 0 0", symmetry=INVERSION.replace("-y", "-w")), "symmetry cannot be read"),
        (cif("C1 0 0 0\nN1 1 0 0"), "coincide"),
        pytest.param(cif("C 0 0 0\n" * 6000, symmetry=group("F m -3 m")), "limit", id="vast"),
    ],
)
def test_what_makes_no_crystal_is_refused(read, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text, "a.cif")
