"""The second derivatives of a converged energy, by the nuclei and by a uniform electric field.

With the terms' derivatives at a fixed density, and b = Cᵀ (F^x c − S^x c ε) for each perturbation,

    E^xy = Σ_terms E_t^xy − tr W S^xy + b^x·d^y + b^y·d^x + r^x·d^y + r^y·d^x

See `perturbations.py` for the response d and its residual r.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from gvfmm.gaussians.moving import Occupied, differentiate_overlap
from gvfmm.machine.arrays import Floats
from gvfmm.machine.scratch import Shelf, scratch
from gvfmm.solver.perturbations import Perturbed, Solution
from gvfmm.terms import System, Term

# Times `tol`, which is for the energy: the error of a term's derivatives, that of an element of a
# fine response, and what the response's residual may leave before it is corrected for. At 1e-8 they
# keep frequencies over 100 cm⁻¹ to about 0.1 cm⁻¹.
IN_THE_TERMS, IN_A_RESPONSE, UNCORRECTED = 1000, 10_000, 1000
LOOSEST_TOL = 1e-7  # for those rules: it leaves about 1 cm⁻¹, and the time falls little beyond it
FIELD = 0.03  # atomic units: it perturbs about as much as moving an atom by a bohr
ARRAYS_PER_PERTURBATION = 40  # of the size (n, o): the solver holds about half as many

Differentiate = Callable[[Term, Occupied, float, Floats], Floats]  # as `Term.derivatives`


class SecondDerivatives(NamedTuple):
    """Of the electrons' energy, in atomic units."""

    hessian: Floats  # (atoms, 3, atoms, 3)
    dipole: Floats  # (atoms, 3, 3): the derivative of its three components, last
    polarizability: Floats  # (3, 3)


class Operators(NamedTuple):
    every: Sequence[Term]  # with the core
    fine: Sequence[Term]  # those that respond
    coarse: Sequence[Term]
    differentiate: Differentiate


def second_derivatives(
    equations: Perturbed,
    operators: Operators,
    tol: float,
    shelf: Shelf,
    report: Callable[[str], None],
) -> SecondDerivatives:
    """Each step is taken from the `shelf` if it is there."""
    system, occupied, tol = operators.every[0].system, equations.occupied, min(tol, LOOSEST_TOL)
    count, shape = 3 * system.mol.natm, (system.mol.natm, 3, *occupied.columns.shape)

    def of_term(term: Term) -> tuple[Floats, Floats]:
        report(f"derivatives of {term.name}")
        slopes = scratch(shape, system.memory)
        return operators.differentiate(term, occupied, IN_THE_TERMS * tol, slopes), slopes

    fock, overlaps = (scratch((count + 3, *shape[2:]), system.memory) for _ in range(2))
    weighted = (occupied.columns * equations.levels) @ occupied.columns.T
    second = np.zeros((count + 3, count + 3))
    second[:count, :count] = -differentiate_overlap(
        system.mol, weighted, occupied.columns, overlaps[:count].reshape(shape)
    ).reshape(count, count)
    for term in operators.every:
        hessian, slopes = shelf.get(term.name, partial(of_term, term))
        second[:count, :count] += hessian.reshape(count, count)
        fock[:count] += slopes.reshape(count, *shape[2:])
        del slopes
    fock[count:], second[:count, count:] = _of_field(system, occupied)
    second[count:, :count] = second[:count, count:].T

    def right(some: slice) -> Floats:
        return equations.in_orbitals(fock[some] - overlaps[some] * equations.levels)

    def solve(some: slice) -> Solution:
        def within(step: str) -> None:
            report(f"response {some.start + 1} to {some.stop} of {count + 3}: {step}")

        errors = IN_A_RESPONSE * tol, UNCORRECTED * tol
        given = right(some), equations.in_orbitals(overlaps[some])
        return equations.solve(*given, operators.fine, operators.coarse, errors, within)

    groups = _groups(system, occupied)
    changes, rests = (scratch((count + 3, equations.gaps.size), system.memory) for _ in range(2))
    residuals = scratch(changes.shape, system.memory)
    for some in groups:
        solution = shelf.get(f"response {some.start} {some.stop}", partial(solve, some))
        for whole, part in zip((changes, residuals, rests), solution, strict=True):
            whole[some] = part.reshape(len(part), -1)
    half = np.zeros(second.shape)
    for some in groups:
        half[some] = (right(some).reshape(-1, changes.shape[1]) + residuals[some]) @ changes.T
        half[some] += residuals[some] @ rests.T
    second += half + half.T
    return SecondDerivatives(
        hessian=second[:count, :count].reshape(shape[:2] * 2),
        dipole=-second[:count, count:].reshape(-1, 3, 3) / FIELD,
        polarizability=-second[count:, count:] / FIELD**2,
    )


def _of_field(system: System, occupied: Occupied) -> tuple[Floats, Floats]:
    """V c and the derivatives (coordinates, 3) of tr D V, for V = `FIELD` × x, y and z."""
    mol, n = system.mol, len(occupied.columns)
    with mol.with_common_origin(mol.atom_coords().mean(axis=0)):
        places = FIELD * mol.intor("int1e_r")
        moved = FIELD * mol.intor("int1e_irp").reshape(3, 3, n, n)
    by_function = np.einsum("fxji,ji->ixf", moved, occupied.total)
    return places @ occupied.columns, -2 * system.by_atom(by_function).reshape(-1, 3)


def _groups(system: System, occupied: Occupied) -> list[slice]:
    """Of the perturbations, by atom; the field counts as one more."""
    atoms = system.mol.natm + 1
    each = 3 * ARRAYS_PER_PERTURBATION * occupied.columns.nbytes
    count = -(-atoms // max(int(system.memory // each), 1))
    return [slice(3 * (k * atoms // count), 3 * ((k + 1) * atoms // count)) for k in range(count)]
