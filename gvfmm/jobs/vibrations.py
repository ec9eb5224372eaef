"""Harmonic vibrations, and an ideal gas of rigid rotors that has them."""

import math
from typing import NamedTuple

import numpy as np
from pyscf import gto
from pyscf.data import nist
from pyscf.hessian import thermo
from scipy.spatial import KDTree

from gvfmm.machine.arrays import Floats

SAME_PLACE = 0.03  # bohr: about what an optimisation leaves between atoms that are equivalent
# From (dμ/dQ)² in e² per dalton to km/mol: N_A π / 3c², in Gaussian units
KM_PER_MOL = nist.AVOGADRO * 1e-10 * nist.E_CHARGE**2 * math.pi / 3 / nist.ATOMIC_MASS
ATMOSPHERE = 101325.0  # pascal


class Modes(NamedTuple):
    frequencies: Floats  # cm⁻¹; an imaginary one is negative
    intensities: Floats  # km/mol
    displacements: Floats  # (modes, atoms, 3), each of length 1


class Thermochemistry(NamedTuple):
    """In hartree, to be added to the electronic energy; the entropy is in hartree per kelvin."""

    zero_point: float
    enthalpy: float
    entropy: float
    free_energy: float


def normal_modes(mol: gto.Mole, hessian: Floats, dipole_derivatives: Floats) -> Modes:
    """Without the translations and rotations. The arrays are as a Hessian object has them."""
    if mol.natm == 1:
        return Modes(np.zeros(0), np.zeros(0), np.zeros((0, 1, 3)))
    upright = mol.copy().set(verbose=0).set_geom_(_centred(mol)[0], unit="bohr")
    found = thermo.harmonic_analysis(upright, hessian, imaginary_freq=False)
    modes = found["norm_mode"]
    return Modes(
        frequencies=found["freq_wavenumber"].real,
        intensities=KM_PER_MOL * (np.tensordot(modes, dipole_derivatives, 2) ** 2).sum(axis=1),
        displacements=modes * np.sqrt(found["reduced_mass"])[:, None, None],
    )


def thermochemistry(
    mol: gto.Mole, frequencies: Floats, temperature: float, pressure: float, symmetry: int
) -> Thermochemistry:
    """At a `temperature` in kelvin and a `pressure` in atmospheres, without imaginary modes.

    PySCF's function cannot be given the `symmetry` number, and finds 1 for most optimised shapes.
    """
    kt = nist.BOLTZMANN * temperature
    masses, (places, axes) = mol.atom_mass_list(isotope_avg=True), _centred(mol)
    quanta = 100 * nist.PLANCK * nist.LIGHT_SPEED_SI * frequencies[frequencies > 0] / kt
    excited = np.exp(-quanta) / -np.expm1(-quanta)
    wavelength = nist.PLANCK / math.sqrt(2 * math.pi * masses.sum() * nist.ATOMIC_MASS * kt)
    states = kt / (pressure * ATMOSPHERE) / wavelength**3 * (abs(mol.spin) + 1)
    if axes:
        constants = thermo.rotation_const(masses, places, "GHz")[-axes:] * 1e9 * nist.PLANCK / kt
        states *= math.sqrt((math.pi if axes == 3 else 1) / constants.prod()) / symmetry
    heat = 2.5 + axes / 2 + float(quanta @ excited)
    entropy = heat + math.log(states) - float(np.log(-np.expm1(-quanta)).sum())
    zero_point, unit = float(quanta.sum()) / 2, kt / nist.HARTREE2J
    return Thermochemistry(
        zero_point=unit * zero_point,
        enthalpy=unit * (zero_point + heat),
        entropy=unit * entropy / temperature,
        free_energy=unit * (zero_point + heat - entropy),
    )


def symmetry_number(mol: gto.Mole) -> int:
    """The rotations that bring the molecule into itself. Each is known by what two atoms become."""
    (places, axes), elements = _centred(mol), np.array(mol.elements)
    tree, radii = KDTree(places), np.linalg.norm(places, axis=1)

    def maps_to_itself(moved: Floats) -> bool:
        apart, nearest = tree.query(moved)
        return bool(apart.max() < 2 * SAME_PLACE and (elements[nearest] == elements).all())

    def likes(atom: int) -> Floats:
        return places[(elements == elements[atom]) & (np.abs(radii - radii[atom]) < SAME_PLACE)]

    if axes < 3:
        return 2 if axes and maps_to_itself(-places) else 1
    first = int(radii.argmax())
    second = int(np.linalg.norm(np.cross(places, places[first]), axis=1).argmax())
    upright = places @ _frame(places[first], places[second]).T
    apart = np.linalg.norm(places[first] - places[second])
    return sum(
        maps_to_itself(upright @ _frame(a, b))
        for a in likes(first)
        for b in likes(second)
        if abs(np.linalg.norm(a - b) - apart) < SAME_PLACE and np.cross(a, b).any()
    )


def _frame(a: Floats, b: Floats) -> Floats:
    """Three right-handed axes as rows: along a, across both, and the third."""
    across = np.cross(a, b)
    axes = np.array([a, across, np.cross(a, across)])
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)


def _centred(mol: gto.Mole) -> tuple[Floats, int]:
    """The places from the centre of mass, on a line if they nearly are; and the rotations."""
    places = mol.atom_coords()
    places -= np.average(places, axis=0, weights=mol.atom_mass_list(isotope_avg=True))
    axis = np.linalg.eigh(places.T @ places)[1][:, -1]
    on_axis = np.outer(places @ axis, axis)
    if np.linalg.norm(places - on_axis, axis=1).max() < SAME_PLACE:
        return on_axis, 2 if mol.natm > 1 else 0
    return places, 3
