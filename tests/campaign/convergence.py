"""A whole SCF at default settings: it must end as near the converged result as PySCF's does.

PySCF's errors vary from case to case by a factor of a thousand, as its last cycle happens to fall.
So ours may always be as large as the errors that PySCF's limits usually leave.
"""

from unittest import mock

import numpy as np
from pyscf import dft, gto
from scipy.spatial.transform import Rotation

import gvfmm
from gvfmm.meanfield import choice

from .geometries import pick

USUAL = {"energy": 1e-9, "forces": 3e-6, "levels": 2e-5}
OF_EXCHANGE = 2e-9  # a fifth of `tol`: what a seminumerical K's screening may leave in the energy
MOLECULES = [  # with their charge and spin; none has a degenerate state
    ("O 0 0 .12; H 0 .76 -.47; H 0 -.76 -.47", 0, 0),
    ("N 0 0 .14; H 0 .8 -.5; H 0 -.8 -.5", 0, 1),
    ("C 0 0 0; O 0 0 1.21; H 0 .94 -.58; H 0 -.94 -.58", 0, 0),
    ("C 0 0 0; O 0 1.14 -.53; O 0 -1.14 -.53; H 0 0 1.14", -1, 0),
    ("C 0 0 .1; H 0 .99 -.3; H 0 -.99 -.3", 0, 2),
    ("S 0 0 0; O 0 1.24 .72; O 0 -1.24 .72", 0, 0),
    ("Zn 0 0 0; F 0 0 1.75; H 0 0 -1.5", 0, 0),
]
FUNCTIONALS = "lda,vwn", "pbe", "tpss", "b3lyp", "camb3lyp", "m06-2x"
BASES = "6-31g", "def2-svp", "def2-svpd"


def convergence_errors(threads, rng):
    """(name, error, tol, floor), for a cold start and then for a scanner's step."""
    atoms, charge, spin = MOLECULES[rng.integers(len(MOLECULES))]
    mol = gto.M(atom=atoms, basis=str(pick(rng, BASES)), charge=charge, spin=spin, verbose=0)
    places = Rotation.random(rng=rng).apply(mol.atom_coords())
    plain = dft.KS(mol, xc=str(pick(rng, FUNCTIONALS))).set(chkfile=None)
    plain.grids.level = 2
    options = {"threads": threads, "exchange": str(pick(rng, ["seminumerical", "fitted"]))}
    ours = gvfmm.attach(plain, **options).as_scanner()
    theirs = gvfmm.attach(plain, coarse=False, **options).as_scanner()
    is_on_a_grid = options["exchange"] == "seminumerical" and plain._numint.is_hybrid_xc(plain.xc)
    with mock.patch.object(choice, "FEWEST_FUNCTIONS", 0):
        for stage, size in (("SCF", 0.1), ("step", pick(rng, [0.003, 0.03, 0.1]))):
            places = places + rng.uniform(-size, size, places.shape)
            moved = mol.set_geom_(places, unit="bohr", inplace=False)
            ours(moved), theirs(moved)
            converged = theirs.copy().run(conv_tol=1e-12, conv_tol_grad=1e-7)
            found, usual, exact = map(_results, (ours, theirs, converged))
            for name, least in USUAL.items():
                error, theirs_off = (np.abs(r[name] - exact[name]).max() for r in (found, usual))
                error = error if ours.converged else np.inf
                floor = OF_EXCHANGE * (name == "energy" and is_on_a_grid)
                yield f"{stage}'s {name}", float(error), max(float(theirs_off), least), floor


def _results(mf):
    return {"energy": mf.e_tot, "forces": mf.Gradients().kernel(), "levels": np.array(mf.mo_energy)}
