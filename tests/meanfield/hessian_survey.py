"""Frequencies and intensities against central differences of tightly converged forces and dipoles.

`python -m tests.meanfield.hessian_survey [CASE ...]` prints the worst errors of each case.
"""

import sys
import time
from typing import NamedTuple

import numpy as np
from pyscf import dft, gto, scf
from pyscf.solvent import smd

import gvfmm
from gvfmm.jobs.vibrations import normal_modes

STEP = 1e-3  # bohr
WATER = "O 0 0 0.119; H 0.02 0.757 -0.477; H 0 -0.757 -0.477"
AMMONIA = "N 0 0 0.12; H 0 0.94 -0.27; H 0.81 -0.47 -0.27; H -0.81 -0.47 -0.27"
FORMALDEHYDE = "C 0 0 -0.53; O 0 0 0.67; H 0 0.94 -1.12; H 0 -0.94 -1.12"
METHANOL = (
    "C -0.047 0.657 0; O -0.047 -0.751 0; H -1.096 0.988 0; H 0.438 1.098 0.896;"
    "H 0.438 1.098 -0.896; H 0.873 -1.04 0"
)
BROMIDE = "C 0 0 -1.52; Br 0 0 0.42; H 0 1.04 -1.86; H 0.9 -0.52 -1.86; H -0.9 -0.52 -1.86"
CARBONYL = "Ni 0 0 0;" + ";".join(
    f"{element} {x * d} {y * d} {x * y * d}"
    for x in (1, -1)
    for y in (1, -1)
    for element, d in (("C", 1.047), ("O", 1.712))
)


class Case(NamedTuple):
    atoms: str
    xc: str
    exchange: str = "seminumerical"
    molecule: dict | None = None
    wrap: object = None


def in_water(method):
    def wrap(mf):
        mf = mf.PCM()
        mf.with_solvent.method = method
        return mf

    return wrap


CASES = {
    "LDA": Case(AMMONIA, "lda,vwn"),
    "PBE, a torsion": Case(METHANOL, "pbe"),
    "B3LYP-D3, a torsion": Case(METHANOL, "b3lyp-d3bj"),
    "M06-2X, a bromide": Case(BROMIDE, "m06-2x"),
    "r2SCAN": Case(FORMALDEHYDE, "r2scan"),
    "TPSS-D4, f functions": Case(WATER, "tpss-d4", molecule={"basis": "def2-tzvp"}),
    "PBE0, f functions": Case(WATER, "pbe0", molecule={"basis": "def2-tzvp"}),
    "a radical": Case("O 0 0.65 0; O 0 -0.67 0; H 0.95 0.91 0", "b3lyp", molecule={"spin": 1}),
    "a triplet": Case("C 0 0 0; H 0 1 0.42; H 0 -1 0.42", "r2scan", molecule={"spin": 2}),
    "a metal carbonyl": Case(CARBONYL, "bp86"),
    "a core potential": Case(
        "Te 0 0 0; H 0 1.18 1.17; H 0 -1.18 1.17", "pbe0", molecule={"ecp": {"Te": "def2-svp"}}
    ),
    "a transition state": Case("C 0 0.62 0; N 0 -0.57 0; H 1.15 0.27 0", "b3lyp"),
    "range separation": Case(FORMALDEHYDE, "cam-b3lyp"),
    "a diffuse anion": Case(
        "N 0 0 0; H 0 0.81 0.65; H 0 -0.81 0.65",
        "hse06",
        molecule={"charge": -1, "basis": "aug-cc-pvdz"},
    ),
    "VV10": Case(WATER, "wb97m-v"),
    "IEF-PCM": Case(FORMALDEHYDE, "b3lyp", wrap=in_water("IEF-PCM")),
    "SMD": Case(WATER, "pbe", wrap=lambda mf: mf.SMD(smd.SMD(mf.mol, solvent="water"))),
    "RHF": Case(AMMONIA, "hf"),
    "UHF, exact K": Case(WATER, "hf", "exact", {"charge": 1, "spin": 1}),
    "exact K, two ranges": Case(WATER, "wb97x", "exact"),
    "fitted K": Case(AMMONIA, "cam-b3lyp", "fitted"),
    "X2C, Cartesian": Case(
        "S 0 0 0; H 0 0.97 0.93; H 0 -0.97 0.93", "pbe", "exact", {"cart": True}, lambda m: m.x2c()
    ),
}


def mean_field(case, tol=1e-8, **molecule):
    """With the default settings."""
    options = {"basis": "def2-svp", "verbose": 0} | molecule | (case.molecule or {})
    mol = gto.M(atom=case.atoms, **options)
    mf = scf.HF(mol) if case.xc == "hf" else dft.KS(mol, xc=case.xc)
    mf.chkfile = None
    return gvfmm.attach(case.wrap(mf) if case.wrap else mf, tol, exchange=case.exchange)


def differences(mf, directions):
    """The derivatives of the gradient and of the dipole along each, from a converged `mf`."""
    tight = gvfmm.attach(mf, 1e-10).set(conv_tol=1e-11, conv_tol_grad=1e-8, max_cycle=100)
    scanner = tight.Gradients().set(grid_response=True).as_scanner()

    def at(shift):
        moved = mf.mol.set_geom_(mf.mol.atom_coords() + shift, unit="bohr", inplace=False)
        gradient = scanner(moved)[1]
        assert scanner.converged
        return np.vstack([gradient, scanner.base.dip_moment(unit="au", verbose=0)])

    slopes = np.array([(at(STEP * way) - at(-STEP * way)) / (2 * STEP) for way in directions])
    return slopes[:, :-1], slopes[:, -1]


def errors(case):
    """Of the frequencies over 100 cm⁻¹, and of the intensities over 1 km/mol; and the time."""
    mf = mean_field(case).run()
    hessian, atoms, began = mf.Hessian(), mf.mol.natm, time.perf_counter()
    ours = normal_modes(mf.mol, hessian.kernel(), hessian.dipole_derivatives)
    seconds = time.perf_counter() - began
    rows, dipoles = differences(mf, np.eye(3 * atoms).reshape(-1, atoms, 3))
    rows = rows.reshape(atoms, 3, atoms, 3).swapaxes(1, 2)
    theirs = normal_modes(mf.mol, rows, dipoles.reshape(atoms, 3, 3))
    frequency = np.abs(ours.frequencies - theirs.frequencies)[np.abs(theirs.frequencies) > 100]
    band = np.cumsum(np.diff(theirs.frequencies, prepend=-np.inf) > 5)  # near modes mix freely
    found, expected = (np.bincount(band, modes.intensities) for modes in (ours, theirs))
    return frequency.max(), (np.abs(found - expected) / np.maximum(expected, 1)).max(), seconds


if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        frequency, intensity, seconds = errors(CASES[name])
        print(f"{name:24}{frequency:8.3f} cm^-1{intensity:10.3%}{seconds:7.1f} s", flush=True)
