"""The surface charges of a continuum against PySCF's, on a coarse surface."""

import numpy as np
from pyscf.solvent import pcm
from pyscf.solvent.grad.pcm import get_dF_dA, grad_solver

from gvfmm.meanfield.pcm import METHODS
from gvfmm.solvent import Cavity

from .geometries import log_uniform, pick

MOST_ATOMS = 40  # PySCF's gradient has arrays of 3 × points²
AGREEMENT = 1e-10  # relative: both sides are exact


def cavity_errors(mol, threads, rng):
    """(name, error, tol, floor), for the potential of the bare nuclei."""
    if mol.natm > MOST_ATOMS:
        return
    theirs = pcm.PCM(mol).set(method=pick(rng, list(METHODS)), eps=log_uniform(rng, 1.1, 200))
    theirs.set(lebedev_order=int(pick(rng, [3, 5, 9])), vdw_scale=rng.uniform(0.8, 1.5))
    theirs._get_v = lambda _: (
        0.9 * theirs.v_grids_n * rng.uniform(0.9, 1.1, (1, len(theirs.v_grids_n)))
    )
    theirs._get_vmat = lambda _: [None]
    theirs.kernel(dm := np.zeros((1, 1)))
    known, surface = theirs._intermediates, theirs.surface
    ours = Cavity(surface, METHODS[theirs.method][0], known["f_epsilon"], threads)
    v, q = known["v_grids"], known["q_sym"]
    error = np.abs(ours.charges(v).symmetric - q).max()
    yield "surface charges", float(error), AGREEMENT * float(np.abs(q).max()), 0.0

    by_point, by_switch = ours.gradient(v)
    gradient = np.array([by_point[a:b].sum(0) for a, b in surface["gslice_by_atom"]])
    gradient += np.tensordot(by_switch / surface["switch_fun"], get_dF_dA(surface)[0], 1)
    error = np.abs(gradient - grad_solver(theirs, dm)).max()
    yield "surface gradient", float(error), AGREEMENT * float(np.abs(q * v).sum()), 0.0
