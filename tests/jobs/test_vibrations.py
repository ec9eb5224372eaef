"""Modes, symmetry numbers and the ideal gas, against closed forms and PySCF."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import gto
from pyscf.hessian import thermo
from scipy.spatial.transform import Rotation

from gvfmm.jobs.vibrations import normal_modes, symmetry_number, thermochemistry


def ring(count, radius, height=0.0, turn=0.0):
    angles = 2 * np.pi * np.arange(count) / count + turn
    return np.c_[radius * np.cos(angles), radius * np.sin(angles), np.full(count, height)]


WAVENUMBERS = 5140.4871  # cm⁻¹, for one hartree per bohr² and a mass of one dalton
ORIGIN, AXIS = np.zeros((1, 3)), np.array([[0, 0, 1.0]])
TETRAHEDRON = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1.0]])
SHAPES = {
    "argon": ({"Ar": ORIGIN}, 1),
    "carbon monoxide": ({"C": AXIS, "O": -AXIS}, 1),
    "carbon dioxide": ({"C": ORIGIN, "O": np.r_[2.2 * AXIS, -2.2 * AXIS]}, 2),
    "water": ({"O": ORIGIN, "H": ring(2, 1.4, 1.1)}, 2),
    "ammonia": ({"N": ORIGIN, "H": ring(3, 1.8, 0.7)}, 3),
    "ethane": (
        {"C": np.r_[1.4 * AXIS, -1.4 * AXIS], "H": np.r_[ring(3, 1.9, 2.2), -ring(3, 1.9, 2.2)]},
        6,
    ),
    "benzene": ({"C": ring(6, 2.6), "H": ring(6, 4.7)}, 12),
    "methane": ({"C": ORIGIN, "H": 1.2 * TETRAHEDRON}, 12),
    "bromochloromethane": (
        {"C": ORIGIN, "H": TETRAHEDRON[:2], "Cl": TETRAHEDRON[2:3], "Br": TETRAHEDRON[3:]},
        1,
    ),
    "sulfur hexafluoride": ({"S": ORIGIN, "F": np.r_[3 * np.eye(3), -3 * np.eye(3)]}, 24),
}


def molecule(name, move=lambda places: places):
    symbols = [symbol for symbol, places in SHAPES[name][0].items() for _ in places]
    places = move(np.vstack(list(SHAPES[name][0].values())))
    return gto.M(atom=list(zip(symbols, places, strict=True)), unit="bohr", verbose=0)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.sampled_from(sorted(SHAPES)), st.integers(0, 10**6))
def test_the_symmetry_number_survives_what_an_optimisation_leaves(name, seed):
    rng = np.random.default_rng(seed)
    turn = Rotation.from_rotvec(rng.normal(size=3))
    mol = molecule(name, lambda x: turn.apply(x) + 5 + rng.uniform(-3e-3, 3e-3, x.shape))
    assert symmetry_number(mol) == SHAPES[name][1]


@pytest.mark.parametrize("name", SHAPES)
def test_the_ideal_gas_is_pyscf_s(name):
    mol, frequencies = molecule(name).set(spin=2), np.array([-300.0, 40, 900, 3100])
    frequencies = frequencies[: 4 * (mol.natm > 1)]
    expected = thermo.thermo(
        SimpleNamespace(mol=mol, e_tot=0), frequencies / WAVENUMBERS, 350, 202650
    )
    found = thermochemistry(mol, frequencies, 350, 2, SHAPES[name][1])
    np.testing.assert_allclose(
        found, [expected[key][0] for key in ("ZPE", "H_tot", "S_tot", "G_tot")], atol=1e-9
    )


def test_two_charges_on_a_spring():
    mol, along = molecule("carbon monoxide"), np.outer(AXIS, AXIS)
    hessian = 1.2 * np.multiply.outer([[1, -1], [-1, 1]], along)
    modes = normal_modes(mol, hessian, np.multiply.outer([0.5, -0.5], along))
    mass = 1 / (1 / 12.011 + 1 / 15.999)
    np.testing.assert_allclose(modes.frequencies, WAVENUMBERS * np.sqrt(1.2 / mass), rtol=1e-5)
    np.testing.assert_allclose(modes.intensities, 974.88 * 0.25 / mass, rtol=1e-4)
    assert normal_modes(mol, -hessian, np.zeros((2, 3, 3))).frequencies == -modes.frequencies


def test_a_nearly_linear_molecule_keeps_both_bends():
    mol = molecule("carbon dioxide", lambda places: places + [[0.01, 0, 0], [0, 0, 0], [0, 0, 0]])
    hessian = np.multiply.outer(np.eye(3), np.eye(3))
    assert len(normal_modes(mol, hessian, np.zeros((3, 3, 3))).frequencies) == 4
