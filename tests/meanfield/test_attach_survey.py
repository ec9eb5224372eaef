"""Whole calculations on varied molecules, in PySCF's iterations, against plain PySCF.

As tests, the first few run on a coarse grid. `python tests/meanfield/test_attach_survey.py` runs
them all, or those named, on PySCF's default grid and prints the differences.
"""

import sys

import numpy as np
import pytest
from meanfield_cases import WATER, mean_field

import gvfmm
import molecules

ENERGY, FORCE = 3e-10, 6e-9  # three times the largest difference over all cases
METHANOL = (
    "C -.05 .66 0; O -.05 -.76 0; H -1.09 .98 0; H .44 1.08 .89; H .44 1.08 -.89; H .86 -1.06 0"
)
AMINO = "N 0 0 .14; H 0 .8 -.5; H .1 -.8 -.5"
TRIMER = molecules.water_cluster(3).to_pyscf("sto-3g").atom
CASES = {  # the class, the functional, the basis, the atoms, and other options of the molecule
    "methanol": ("RKS", "pbe", "def2-svp", METHANOL, {}),
    "amino radical": ("UKS", "r2scan", "6-31g*", AMINO, {"spin": 1, "cart": True}),
    "hydrogen iodide": (
        "RKS",
        "b3lyp",
        "def2-svp",
        "I 0 0 0; H .1 0 1.6",
        {"ecp": {"I": "def2-svp"}},
    ),
    "methylene": ("ROKS", "blyp", "cc-pvdz", "C 0 0 .1; H 0 .99 -.3; H .1 -.99 -.3", {"spin": 2}),
    "water trimer": ("RKS", "lda,vwn", "6-311++g**", TRIMER, {}),
    "fluoride and water": ("RKS", "wb97x", "aug-cc-pvdz", WATER + "; F 0 1.9 -1.3", {"charge": -1}),
    "water and a ghost": ("RKS", "tpss", "cc-pvtz", WATER + "; ghost-O 0 0 2.9", {}),
    "nitrogen": ("RKS", "pbe0", "def2-qzvp", "N 0 0 0; N 0 0 1.1", {"symmetry": True}),
    "oxygen": ("UKS", "m06-2x", "def2-tzvp", "O 0 0 0; O 0 0 1.21", {"spin": 2}),
    "zinc chloride": ("RKS", "bp86", "def2-svp", "Zn 0 0 0; Cl 0 .2 2.1; Cl 0 0 -2.1", {}),
    "manganese hydride": (
        *("UKS", "tpssh", "def2-svp", "Mn 0 0 0; H 0 .3 1.7; H 0 0 -1.7"),
        {"spin": 5},
    ),
    "salt": ("RKS", "revpbe", "6-31+g*", "Na 0 0 0; Cl 2.4 .1 0", {}),
    "far from the origin": ("RKS", "scan", "pcseg-1", "S 900 0 0; H 901 .9 0; H 901 -.9 .1", {}),
    "stretched": ("RKS", "m06-l", "cc-pvdz", "Li 0 0 0; H 0 0 2.4; He 0 12 0", {}),
    "gold hydride": ("RKS", "b97-2", "lanl2dz", "Au 0 0 0; H 0 .1 1.5", {"ecp": {"Au": "lanl2dz"}}),
}


def differences(name, level):
    """Ours minus PySCF's: the energy, the largest in a force, and the number of cycles."""
    kind, xc, basis, atom, options = CASES[name]
    plain = mean_field(kind, xc, atom=atom, basis=basis, **options)
    plain.grids.level = level
    ours = gvfmm.attach(plain, coarse=False).run()
    assert plain.run().converged and ours.converged
    ours.conv_tol_grad = 0  # so the forces are held to `tol`
    forces = ours.Gradients().kernel() - plain.Gradients().kernel()
    return ours.e_tot - plain.e_tot, np.abs(forces).max(), ours.cycles - plain.cycles


@pytest.mark.parametrize("name", list(CASES)[:4])
def test_it_is_the_same_calculation(name):
    energy, force, cycles = differences(name, level=1)
    assert abs(energy) < ENERGY and force < FORCE and cycles == 0


if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        print("{:20} {:9.1e} {:9.1e} {:+3d}".format(name, *differences(name, level=3)), flush=True)
