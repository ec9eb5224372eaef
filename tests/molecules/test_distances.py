"""The warning for distances that do not fit the elements."""

import ase.collections
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import molecules

pytestmark = pytest.mark.filterwarnings("error", "ignore::ResourceWarning")

# Experimental lengths in Å, rounded: the shortest and the longest for their elements' radii.
BONDS = "N N 1.098, N O 1.063, C O 1.128, H H 0.741, H H 1.057, He H 0.774, Cr Cr 1.68, V V 1.77, "
BONDS += "Mo Mo 1.93, U O 1.70, Ba O 1.94, Ca O 1.82, Cs H 2.49, Ar Ar 3.76"


@pytest.mark.parametrize("bond", BONDS.split(", "))
def test_extreme_bonds_pass(read, bond):
    a, b, length = bond.split()
    assert read(f"{a} 0 0 0\n{b} 0 0 {length}\n", unit="angstrom").symbols == (a, b)


def test_molecules_clusters_and_complexes_pass(read):
    geometries = [molecules.potassium_ferricyanide(), molecules.water_cluster(30)]
    for atoms in [*ase.collections.g2, *ase.collections.s22]:
        geometries.append(molecules.Geometry(atoms.symbols, atoms.positions))
    for geometry in geometries:
        assert read(geometry.to_xyz(), unit="angstrom").symbols == geometry.symbols


def test_a_ghost_may_sit_anywhere(read):
    assert len(read("N 0 0 0\nghost-C 0 0 0.55\nN 0 0 1.1\nghost-H 0 0 9\n", unit="angstrom")) == 4


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(0, 13), st.sampled_from(["O", "Cl", "Ca", "Hg", "Ho"]))
def test_a_hydrogen_read_as_a_heavier_element_is_named(read, k, wrong):
    butane = molecules.alkane(4)
    atom = np.flatnonzero(np.array(butane.symbols) == "H")[k % 10]
    symbols = [wrong if i == atom else s for i, s in enumerate(butane.symbols)]
    if wrong == "O":  # as long as the bond of CO, so only a shorter one tells
        butane = molecules.Geometry(symbols, 0.95 * butane.coordinates)
    with pytest.warns(UserWarning, match=f"the {wrong} of line {atom + 3} .*too close"):
        read(molecules.Geometry(symbols, butane.coordinates).to_xyz())


def test_water_read_as_ozone(read):
    with pytest.warns(UserWarning, match="3 atom.* the O of line 1 and the O of line 2 are 0.96 Å"):
        read("O 0 0 0\nO 0.96 0 0\nO -0.25 0.94 0\n")


def test_a_metal_ion_read_as_nitrogen(read):
    with pytest.warns(UserWarning, match="the N of line 1 and the O of line 2 are 2.30 Å.*too far"):
        read("N 0 0 -2.3\nO 0 0 0\nH 0 0.76 0.59\nH 0 -0.76 0.59\n")
