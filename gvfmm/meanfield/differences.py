"""The nuclear derivatives of a term that has none of its own, from its potential and gradient.

They are central differences at a fixed density matrix, so no SCF is run.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from gvfmm.gaussians.moving import Occupied
from gvfmm.machine.arrays import Floats
from gvfmm.machine.scratch import Shelf
from gvfmm.meanfield.copies import Copier
from gvfmm.meanfield.planner import Planner
from gvfmm.terms import Term

STEP = 1e-3  # bohr: the square is the relative error, and the sums' own errors are divided by it
ERROR = 1e-9  # of those sums


def by_differences(
    mf: Any,
    name: str,
    make_term: Callable[[Any], Term],
    occupied: Occupied,
    slopes: Floats,
    shelf: Shelf,
    report: Callable[[str], None],
) -> Floats:
    """As `Term.derivatives`. `make_term` takes a copy of `mf` whose atoms have moved."""
    own = mf._planner
    planner = Planner(own.method, own.threads, own.quadrature, own.coarse)  # for plans of its own
    planner.clock = own.clock
    twin = Copier(mf, lambda one: one.copy().set(_planner=planner)).mean_field(mf)
    dms = occupied.dms

    def at(atom: int, shift: Floats) -> tuple[Floats, Floats]:
        places = mf.mol.atom_coords()
        places[atom] += shift
        mol = mf.mol.copy().set(verbose=0, symmetry=False).set_geom_(places, unit="bohr")
        twin.reset(mol)._follow_molecule()
        term, dm = make_term(twin), dms if len(dms) == 2 else dms[0]
        matrix = np.broadcast_to(term.potential(dm, ERROR).matrix, dms.shape)
        return term.gradient(dm, ERROR), occupied.times(matrix)

    def of_atom(atom: int) -> list[Floats]:
        report(f"derivatives of {name}, atom {atom + 1} of {len(slopes)}")
        ends = [[at(atom, sign * shift) for shift in STEP * np.eye(3)] for sign in (1, -1)]
        ahead, behind = (map(np.array, zip(*end, strict=True)) for end in ends)
        return [(a - b) / (2 * STEP) for a, b in zip(ahead, behind, strict=True)]

    hessian = np.zeros((len(slopes), 3, len(slopes), 3))
    for atom in range(len(slopes)):
        hessian[atom], slope = shelf.get(f"{name} {atom}", partial(of_atom, atom))
        slopes[atom] += slope
    return (hessian + hessian.transpose(2, 3, 0, 1)) / 2
