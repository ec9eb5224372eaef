"""What is checked of each case. To check more, add a function to `CHECKS`.

A check takes the `Case` and a random generator of its own, and yields `Error`s.
"""

import warnings
import zlib
from contextlib import contextmanager
from typing import NamedTuple
from unittest import mock

import numpy as np
from numba.core.registry import cpu_target

import gvfmm

from .cases import CASES_PER_SYSTEM, MATRICES, draw_case
from .reference import ROUNDING

EXACT_TOL = 1e-11  # hartree: what `Exact` and the reference may skip
CORE_WIDTH = 0.1  # bohr: the terms of a gradient are about those of the energy over this


class Error(NamedTuple):
    name: str
    error: float
    tol: float
    floor: float  # of rounding; the larger of the two is allowed


def _error(name, case, difference, size):
    """`size` bounds the sum of the terms that make up the result."""
    method = case.method
    if isinstance(method, gvfmm.Paper):
        # It promises nothing. But far centres are three edges apart, and Eq. 1 bounds penetration.
        tol = size * (3 ** (-method.l_max / 2) + 10 * method.epsilon) + method.epsilon
    else:
        tol = getattr(method, "tol", EXACT_TOL)
    name = f"{type(method).__name__} {name}"
    return Error(name, float(np.abs(difference).max()), float(tol), float(ROUNDING * size))


def _each(case, *stacks):
    """Matrix by matrix, with the sizes of its J and its energy."""
    n = case.system.mol.nao
    for dm, *others in zip(*(np.reshape(s, (-1, n, n)) for s in (case.dm, *stacks)), strict=True):
        yield dm, *others, case.reference.sizes(dm)


def matrix(case, _):
    """Every element of J, and the energy that a caller makes from it."""
    for dm, difference, sizes in _each(case, case.j - case.combine(case.reference.js)):
        yield _error("J", case, difference, sizes[0])
        yield _error("energy from J", case, (dm * difference).sum() / 2, sizes[1])


def energy(case, rng):
    if rng.random() < 0.2:
        with warnings.catch_warnings(action="ignore", category=gvfmm.PrecisionWarning):
            energies = np.ravel(case.coulomb.energy(case.given))
        for ours, (dm, j, sizes) in zip(
            energies, _each(case, case.combine(case.reference.js)), strict=True
        ):
            yield _error("energy", case, ours - (dm * j).sum() / 2, sizes[1])


def gradient(case, _):
    """Held to `tol` per bohr, though that is no promise."""
    if case.form in ("dense", "sparse") and case.seed % MATRICES == 0:
        expected = case.weights[0] ** 2 * case.reference.gradient
        difference = case.coulomb.gradient(case.given) - expected
        yield _error("gradient", case, difference, case.reference.sizes(case.dm)[1] / CORE_WIDTH)


def reference(case, _):
    """Where `Exact` gives the reference, it is itself checked, once for each system."""
    known = case.reference
    if not known.is_small and case.seed % CASES_PER_SYSTEM == 0:
        for k, (dm, j) in enumerate(zip(known.dms, known.js, strict=True)):
            error = max(np.abs(j[where] - blocks[k]).max() for where, blocks in known.blocks)
            yield Error("reference J", float(error), EXACT_TOL, ROUNDING * known.sizes(dm)[0])


CHECKS = [matrix, energy, gradient, reference]


def run_case(seed):
    """A record of the case: what it is, its errors, and whether it met the tree."""
    case = draw_case(seed)
    with _poisoned_memory():
        errors = [
            error
            for check in CHECKS
            for error in check(
                case, np.random.default_rng([zlib.crc32(check.__name__.encode()), seed])
            )
        ]
    return {"label": case.label, "errors": errors, "tree": case.coulomb.stats.translations > 0}


@contextmanager
def _poisoned_memory():
    """Fill what `np.empty` returns, so that reading it before writing spoils a result or raises."""

    def empty(*arguments, allocate=np.empty, **options):
        array = allocate(*arguments, **options)
        if array.dtype.kind in "fi":
            array.fill(np.nan if array.dtype.kind == "f" else np.iinfo(array.dtype).min)
        return array

    cpu_target.target_context.refresh()  # numba must get to know the real function first
    with mock.patch.object(np, "empty", empty):
        yield
