"""The shells' derivatives by their centres, as further shells.

    ∂/∂A_k of xᵉ Σ c exp(−α r²)  =  x^(e + 1_k) Σ 2α c exp(−α r²)  −  e_k x^(e − 1_k) Σ c exp(−α r²)

So the integrals of such a shell with a plain one are the derivatives of A, and the routines for
the forces give its second derivatives.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gvfmm.exchange.matrices import Monomials
from gvfmm.exchange.pairs import Pairs, candidates, find_pairs
from gvfmm.gaussians.basis import count_functions
from gvfmm.gaussians.monomials import powers, stepped
from gvfmm.gaussians.shells import Shells
from gvfmm.grid.pieces import runs
from gvfmm.machine.arrays import Ints, starts


class Raised(NamedTuple):
    """The plain shells come first, and then each atom's new ones."""

    shells: Shells  # whose `functions` are their monomials
    first: Ints  # (atoms + 1): first new shell
    expansions: list[Any]  # by axis, sparse (monomials, functions): of φ, and then of ∂φ/∂A


def raise_shells(plain: Shells, monomials: Monomials, atoms: int) -> Raised:
    made = [(s, by) for s in np.argsort(plain.atom, kind="stable").tolist() for by in (1, -1)]
    made = [(s, by) for s, by in made if plain.l[s] + by >= 0]
    parent, step = np.array([(s, 0) for s in range(len(plain.l))] + made).T
    lengths = np.diff(plain.primitives)[parent]
    primitives = runs(plain.primitives[parent], lengths)
    exponent = plain.exponent[primitives]
    factor = np.where(step.repeat(lengths) > 0, 2 * exponent, 1.0)
    first = starts(count_functions(plain.l[parent] + step, cart=True))
    shells = Shells(
        centre=plain.centre[parent],
        atom=plain.atom[parent],
        l=plain.l[parent] + step,
        functions=first,
        primitives=starts(lengths),
        exponent=exponent,
        coefficient=factor * plain.coefficient[primitives],
        log_size=plain.log_size[primitives] + np.log(factor),
        cart=True,
    )
    count = len(monomials.shell)
    by_function = sparse.csr_array(
        (monomials.coefficient, monomials.function, monomials.terms[: count + 1])
    )
    expansions = []
    for axis in range(3):
        blocks = [
            _derivative(int(plain.l[s]), by, axis) @ by_function[first[s] : first[s + 1]]
            for s, by in made
        ]
        expansions.append(sparse.vstack([by_function, *blocks], "csr"))
    by_atom = np.bincount(shells.atom[len(plain.l) :], minlength=atoms)
    return Raised(shells, len(plain.l) + starts(by_atom), expansions)


def _derivative(l: int, by: int, axis: int) -> Any:
    """From a shell's monomials to those of its raised or lowered one."""
    factors = [
        [(new == stepped(old, axis, by)) * (1 if by > 0 else -old[axis]) for old in powers(l)]
        for new in powers(l + by)
    ]
    return sparse.csr_array(np.array(factors, float))


def mixed_pairs(raised: Raised, cutoff: float) -> tuple[Pairs, list[Pairs]]:
    """The pairs of a new shell and a plain one: all, and those of each atom's new shells."""
    both = candidates(raised.shells, cutoff)
    both = both[(both < raised.first[0]).sum(axis=1) == 1]
    order = np.argsort(raised.shells.atom[both.max(axis=1)], kind="stable")
    pairs = find_pairs(raised.shells, cutoff, both[order])
    atom = raised.shells.atom[pairs.shells.max(axis=1)]
    ends = starts(np.bincount(atom, minlength=len(raised.first) - 1))
    return pairs, [
        pairs._replace(
            shells=pairs.shells[first:stop],
            start=pairs.start[first : stop + 1],
            peak=pairs.peak[first:stop],
            terms=pairs.terms[first:stop],
        )
        for first, stop in zip(ends[:-1], ends[1:], strict=True)
    ]
