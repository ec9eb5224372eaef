"""The solver, set up from the settings of a mean field."""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf import lib

from gvfmm.meanfield import fits, terms
from gvfmm.meanfield.diis import make_diis
from gvfmm.meanfield.filling import MeanFieldFilling, fills_lowest, make_rotations
from gvfmm.meanfield.potential import is_ground_state
from gvfmm.solver import accuracy, cells
from gvfmm.solver.cycles import Cycles, Goals
from gvfmm.solver.model import Model
from gvfmm.solver.operator import CorrectedOperator
from gvfmm.solver.orbitals import Lowdin
from gvfmm.solver.steps import Steps
from gvfmm.terms import Coarsening
from gvfmm.terms.exchange import K
from gvfmm.terms.functional import XC

MODEL_SHARE = 0.25  # of `max_memory`, the most that the model may take


def gradient_limit(mf: Any) -> float:
    """The orbital gradient below which its SCF may stop."""
    return math.sqrt(mf.conv_tol) if mf.conv_tol_grad is None else mf.conv_tol_grad


def make_model(request: terms.Request, lowdin: Lowdin, threads: int | None = None) -> Model:
    """Of this mean field's response."""
    mf = request.mf
    return Model(
        mf.mol,
        lowdin,
        fits.exchange_operator(mf) if request.choice.exchange else None,
        has_functional=mf.istype("KohnShamDFT"),
        threads=threads or request.system.threads,
    )


def make_cycles(request: terms.Request, dm: Any, lowdin: Lowdin) -> Cycles | None:
    """None if the matrices are complex, or no costly term has a coarse form."""
    mf, system, overlap = request.mf, request.system, lowdin.overlap
    if not is_ground_state(mf, dm):
        return None
    if mf.istype("KohnShamDFT"):
        mf.initialize_grids(mf.mol, dm)
    x = mf.check_linear_dependency(overlap)
    coarsening = Coarsening(mf.mol, x, system.threads)
    interactions = terms.interactions(request)
    coarse = {term.name: form for term in interactions if (form := term.coarse(coarsening))}
    if (K if request.choice.wants_coarse_k else XC) not in coarse:
        lib.logger.info(mf, "The grid is coarse already: the iterations are PySCF's")
        return None
    hcore = mf.get_hcore(mf.mol)
    if np.iscomplexobj(hcore):
        return None
    goals = Goals(
        energy=mf.conv_tol,
        gradient=gradient_limit(mf),
        most_cycles=mf.max_cycle,
        is_checked=mf.conv_check,
    )
    tol = mf._planner.tolerance(mf.mol)
    tolerance = accuracy.for_cycles(tol, goals.gradient, coarsening.least_eigenvalue)
    steps = Steps(
        MeanFieldFilling(mf, overlap, x),
        overlap,
        system.clock,
        diis=make_diis(mf, x),
        rotations=make_rotations(mf, coarsening),
        make_model=partial(make_model, request, lowdin) if _may_descend(request, x) else None,
    )
    operator = CorrectedOperator(interactions, coarse, tolerance)
    return Cycles(terms.core(request, hcore), operator, steps, goals)


def _may_descend(request: terms.Request, x: NDArray) -> bool:
    """A user who has chosen damping, a level shift or no DIIS gets those steps."""
    mf = request.mf
    is_steered = np.any(mf.level_shift) or np.any(mf.damp) or mf.diis_damp or not mf.diis
    has_room = cells.bytes_needed(mf.mol) < MODEL_SHARE * request.system.memory
    return fills_lowest(mf, x) and has_room and not is_steered
