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
from pyscf import df, gto

import gvfmm
from gvfmm.machine.bounds import CHECK_BOUNDS
from gvfmm.terms.charges import Charges, gradient_among
from tests.routed import route_of

from .cases import CASES_PER_SYSTEM, MATRICES, draw_case
from .convergence import convergence_errors
from .curvature import curvature_errors
from .exchange import exchange_errors
from .geometries import log_uniform, pick
from .large import large_errors
from .motion import motion_errors
from .quadrature import quadrature_errors
from .reference import ROUNDING
from .solvent import cavity_errors

EXACT_TOL = 1e-11  # hartree: what `Exact` and the reference may skip
PYSCF_FLOORS = 50  # up to this many floors of rounding, a difference may be PySCF's error
LARGE_EVERY = 50  # seeds: a large molecule takes up to a minute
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
    name = f"{'Adaptive' if isinstance(method, gvfmm.Adaptive) else type(method).__name__} {name}"
    return Error(name, float(np.abs(difference).max()), float(tol), float(ROUNDING * size))


def _each(case, *stacks):
    """Matrix by matrix, with the sizes of its J and its energy."""
    n = case.system.mol.nao
    for dm, *others in zip(*(np.reshape(s, (-1, n, n)) for s in (case.dm, *stacks)), strict=True):
        yield dm, *others, case.reference.sizes(dm)


def _judged(case, errors_against):
    """Against the reference's J. Extended precision decides a failure that could be PySCF's."""
    known = case.reference
    errors = list(errors_against(case.combine(known.js)))
    in_doubt = any(max(e.tol, e.floor) < e.error < PYSCF_FLOORS * e.floor for e in errors)
    if in_doubt and known.is_small:
        return list(errors_against(case.combine(known.extended_js)))
    return errors


def matrix(case, _):
    """Every element of J, and the energy that a caller makes from it."""

    def errors_against(js):
        for dm, difference, sizes in _each(case, case.j - js):
            yield _error("J", case, difference, sizes[0])
            yield _error("energy from J", case, (dm * difference).sum() / 2, sizes[1])

    yield from _judged(case, errors_against)


def energy(case, rng):
    if rng.random() < 0.2:
        with warnings.catch_warnings(action="ignore", category=gvfmm.PrecisionWarning):
            energies = np.ravel(case.coulomb.energy(case.given))

        def errors_against(js):
            for ours, (dm, j, sizes) in zip(energies, _each(case, js), strict=True):
                yield _error("energy", case, ours - (dm * j).sum() / 2, sizes[1])

        yield from _judged(case, errors_against)


def gradient(case, _):
    """Held to `tol` per bohr, though that is no promise."""
    if case.form in ("dense", "sparse") and case.seed % MATRICES == 0:
        expected = case.weights[0] ** 2 * case.reference.gradient
        difference = case.coulomb.gradient(case.given) - expected
        yield _error("gradient", case, difference, case.reference.sizes(case.dm)[1] / CORE_WIDTH)


def points(case, rng):
    """On nuclei, in and around the molecule, and far from it."""
    if isinstance(case.method, gvfmm.Paper) or case.seed % MATRICES != 1:
        return
    near = rng.integers(case.system.mol.natm, size=24)
    steps = rng.normal(size=(24, 3)) * np.r_[0, 0, np.logspace(-3, 1, 19), 30, 1e3, 1e5][:, None]
    where, centred = _around_atom(case, near, steps)
    integrals = case.system.centred.intor("int1e_grids", grids=centred)
    sizes = np.tensordot(np.abs(case.dm), np.abs(integrals), ((-2, -1), (1, 2)))
    expected = np.tensordot(case.dm, integrals, ((-2, -1), (1, 2)))
    difference = case.coulomb.potential(case.given, where) - expected
    yield _error("potential", case, difference, 100 * sizes.max())
    charges = rng.choice([-1, 1, 1], 24) * 10 ** rng.uniform(-3, 1, 24)
    difference = case.coulomb.charge_matrix(where, charges) - np.tensordot(charges, integrals, 1)
    size = np.tensordot(np.abs(charges), np.abs(integrals), 1).max()
    yield _error("charges", case, difference, 100 * size)


def remote_points(case, rng):
    """A sparse cube or cloud, in which some point lies in the worst corner of a wide node."""
    if isinstance(case.method, gvfmm.Paper) or case.seed % MATRICES != 2:
        return
    cube = np.array(list(np.ndindex(11, 11, 11))) / 10
    steps = (pick(rng, [cube, rng.random((1500, 3))]) - rng.random(3)) * log_uniform(rng, 60, 2e4)
    where, centred = _around_atom(case, 0, steps)
    ours, exact = case.coulomb.potential(case.given, where), case.reference.exact
    errors = np.abs(ours - exact.potential(case.dm, centred)).reshape(-1, len(where)).max(0)
    worst = np.argsort(errors)[-8:]  # `Exact` finds them, and PySCF judges them
    integrals = case.system.centred.intor("int1e_grids", grids=centred[worst])
    sizes = np.tensordot(np.abs(case.dm), np.abs(integrals), ((-2, -1), (1, 2)))
    difference = ours[..., worst] - np.tensordot(case.dm, integrals, ((-2, -1), (1, 2)))
    yield _error("remote potential", case, difference, 100 * sizes.max())


def crowded_charges(case, rng):
    """Thousands of small charges of one sign, on a few places from a nucleus outwards."""
    if isinstance(case.method, gvfmm.Paper) or case.seed % MATRICES != 3:
        return
    nearest, places, copies = log_uniform(rng, 1e-5, 3), 20, int(log_uniform(rng, 10, 300))
    steps = (
        rng.normal(size=(places, 3)) * nearest * np.logspace(0, rng.integers(3), places)[:, None]
    )
    where, centred = _around_atom(case, rng.integers(case.system.mol.natm), steps)
    charge = pick(rng, [-1, 1]) * log_uniform(rng, 1e-7, 1e-2)
    integrals = charge * copies * case.system.centred.intor("int1e_grids", grids=centred)
    ours = case.coulomb.charge_matrix(where.repeat(copies, 0), np.full(places * copies, charge))
    yield _error(
        "crowded charges", case, ours - integrals.sum(0), 100 * np.abs(integrals).sum(0).max()
    )


def gaussian_charges(case, rng):
    """From wider than the molecule to nearly points: their potential, matrix and forces."""
    if isinstance(case.method, gvfmm.Paper) or case.seed % CASES_PER_SYSTEM not in (0, 4):
        return
    mol, count = case.system.centred, 12
    steps = rng.normal(size=(count, 3)) * np.r_[0, np.logspace(-2, 1, count - 2), 50][:, None]
    where, centred = _around_atom(case, rng.integers(mol.natm, size=count), steps)
    exponents = 10 ** rng.uniform(*pick(rng, [(-3, 8), (0.5, 2.5)]), count)
    charges = rng.choice([-1, 1, 1], count) * 10 ** rng.uniform(-3, 1, count)
    others = gto.fakemol_for_charges(centred, exponents).set(cart=mol.cart)
    integrals = df.incore.aux_e2(mol, others)
    difference = case.coulomb.potential(case.given, where, exponents=exponents)
    difference -= np.tensordot(case.dm, integrals)
    sizes = np.tensordot(np.abs(case.dm), np.abs(integrals))
    yield _error("potential on Gaussians", case, difference, 100 * sizes.max())
    difference = case.coulomb.charge_matrix(where, charges, exponents=exponents)
    size = (np.abs(integrals) @ np.abs(charges)).max()
    yield _error("Gaussian charges", case, difference - integrals @ charges, 100 * size)
    if case.form == "dense" and isinstance(case.method, gvfmm.Adaptive):
        dm, among = (case.dm + case.dm.T) / 2, Charges(where, -charges, exponents)
        found = gradient_among(case.system.mol, dm, among, case.method.tol, case.threads)
        moved = -2 * np.einsum("xijg,ij->igx", df.incore.aux_e2(mol, others, "int3c2e_ip1"), dm)
        moved *= charges[:, None]
        by_atom = [moved[a:b].sum((0, 1)) for a, b in mol.aoslice_by_atom()[:, 2:]]
        difference = np.vstack(found) - np.vstack([by_atom, -moved.sum(0)])
        size = 100 * (sizes @ np.abs(charges)).max() / CORE_WIDTH
        yield _error("forces of charges", case, difference, size)


def cavity(case, rng):
    if case.seed % CASES_PER_SYSTEM == 5:
        yield from (
            Error(*error) for error in cavity_errors(case.system.centred, case.threads, rng)
        )


def convergence(case, rng):
    if case.seed % CASES_PER_SYSTEM == 4:
        yield from (Error(*error) for error in convergence_errors(case.threads, rng))


def _around_atom(case, atom, steps):
    """The same points for the molecule and for its centred copy."""
    steps = np.round(steps * 2**24) / 2**24  # as exact as the atoms' own shift
    return [mol.atom_coords()[atom] + steps for mol in (case.system.mol, case.system.centred)]


def quadrature(case, rng):
    """Grid weights, and the exchange–correlation energy, potential, gradient and response."""
    if case.seed % CASES_PER_SYSTEM in (1, 6):
        for error in quadrature_errors(case.system.centred, case.reference.dms, case.threads, rng):
            yield Error(*error)


def motion(case, rng):
    """Which points are faint, and what the motion of a grid adds to the forces."""
    if case.seed % CASES_PER_SYSTEM == 3:
        for error in motion_errors(case.system.centred, case.reference.dms, case.threads, rng):
            yield Error(*error)


def curvature(case, rng):
    """The sums of a Hessian."""
    if case.seed % CASES_PER_SYSTEM == 4:
        for error in curvature_errors(case.system.centred, case.threads, rng):
            yield Error(*error)


def exchange(case, rng):
    if case.seed % CASES_PER_SYSTEM in (2, 7):
        for error in exchange_errors(case.system.centred, case.reference.dms, case.threads, rng):
            yield Error(*error)


def large(case, rng):
    """A molecule of its own, whose description joins the case's."""
    if case.seed % LARGE_EVERY == LARGE_EVERY - 1:
        label, errors = large_errors(case.threads, rng)
        case.label += f"; large: {label}"
        yield from (Error(*error) for error in errors)


def reference(case, _):
    """Where `Exact` gives the reference, it is itself checked, once for each system."""
    known = case.reference
    if not known.is_small and case.seed % CASES_PER_SYSTEM == 0:
        for k, (dm, j) in enumerate(zip(known.dms, known.js, strict=True)):
            error = max(np.abs(j[where] - blocks[k]).max() for where, blocks in known.blocks)
            yield Error("reference J", float(error), EXACT_TOL, ROUNDING * known.sizes(dm)[0])


CHECKS = [points, remote_points, crowded_charges, gaussian_charges, cavity]
CHECKS += [matrix, energy, gradient, quadrature, motion, exchange, curvature]
CHECKS += [large, reference, convergence]


def run_case(seed):
    """A record of the case: what it is, its errors, its route and the code that ran."""
    case = draw_case(seed)
    with _poisoned_memory():
        errors = [
            error
            for check in CHECKS
            for error in check(
                case, np.random.default_rng([zlib.crc32(check.__name__.encode()), seed])
            )
        ]
    route, code = route_of(case.coulomb.stats), "bounds-checked" if CHECK_BOUNDS else "unchecked"
    return {"label": case.label, "errors": errors, "route": route, "code": code}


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
