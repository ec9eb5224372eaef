"""ρ, ∇ρ and τ as bilinear forms of the jets of two functions, and the loops over these forms."""

import numpy as np

from gvfmm.grid.jets import RAISED
from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.jit import inner, kernel
from gvfmm.machine.simd import add, get, lanes_of, put
from gvfmm.machine.workspace import Buffers

# Rows of a variable, and of the components of the two functions in one of its terms. τ has a half.
_FORMS = np.array(
    [(0, 0, 0)]
    + [(j, *pair) for j in (1, 2, 3) for pair in ((j, 0), (0, j))]
    + [(4, j, j) for j in (1, 2, 3)]
)


def potential_matrices(
    fields: Floats, jets: Floats, components: int, count: int, buffers: Buffers
) -> Floats:
    """(fields, components × count, the same): each field's matrix among the first functions.

    A field (variables, points) has no weights, but their signs. With four `components` the
    functions' gradients follow their values.
    """
    kind, points = jets.dtype, jets.shape[2]
    mixed = buffers.empty("mixed", (len(fields), components, count, points), kind)
    _mix(fields, jets, RAISED, mixed)
    rows = mixed.reshape(-1, points)
    half = buffers.product("half", rows, jets[:components, :count].reshape(-1, points).T)
    for axis in range(3 if fields.shape[1] == 5 else 0):
        slopes = buffers.empty("slopes", mixed.shape[1:], kind)
        np.stack([jets[c, :count] for c in RAISED[:components, axis]], out=slopes)
        np.multiply(fields[:, 4, None, None] / 4, slopes, out=mixed)
        half += buffers.product("matrices", rows, slopes.reshape(-1, points).T)
    half = half.reshape(len(fields), components * count, -1)
    return np.add(half, half.swapaxes(1, 2), out=buffers.empty("matrices", half.shape, kind))


def moved_densities(jets: Floats, mixed: Floats, atom: Ints, atoms: int, variables: int) -> Floats:
    """(atoms, 3, variables, points): the derivatives of the weighted ρ, ∇ρ and τ at fixed points.

    `mixed` is D times the jets' first one or four components. Functions whose `atom` is −1 stay.
    """
    out = np.zeros((atoms, 3, variables, jets.shape[2]), jets.dtype)
    _add_moved(jets, mixed, atom, _FORMS[_FORMS[:, 0] < variables], RAISED, out)
    return out


def moved_twice(jets: Floats, mixed: Floats, atom: Ints, atoms: int, field: Floats) -> Floats:
    """(atoms, 3, 3): the part of a field's Hessian in which one function moves twice."""
    pulled = np.empty((len(mixed), jets.shape[2]), jets.dtype)
    sums = np.zeros((atoms, 3, 3, 64 // jets.itemsize), jets.dtype)
    _add_moved_twice(
        jets, mixed, atom, _FORMS[_FORMS[:, 0] < len(field)], RAISED, field, pulled, sums
    )
    lower = 2 * sums.sum(axis=3, dtype=float)
    return lower + np.tril(lower, -1).swapaxes(1, 2)


@inner
def _add_product(out: Floats, a: Floats, b: Floats, factor: float) -> None:
    for v in range(len(out) // lanes_of(out)):
        add(out, v, get(a, v) * get(b, v) * factor)


@kernel
def _mix(fields: Floats, jets: Floats, raised: Ints, out: Floats) -> None:
    """½ u_ρ φ + u_∇ρ · ∇φ."""
    for c in range(out.shape[1]):
        for row in range(out.shape[2]):
            for k in range(len(fields)):
                u, to = fields[k], out[k, c, row]
                for v in range(len(to) // lanes_of(to)):
                    put(to, v, get(u[0], v) * get(jets[c, row], v) * 0.5)
                for axis in range(3 if len(u) > 1 else 0):
                    _add_product(to, u[1 + axis], jets[raised[c, axis], row], 1.0)


@kernel
def _add_moved(
    jets: Floats, mixed: Floats, atom: Ints, forms: Ints, raised: Ints, out: Floats
) -> None:
    for row in range(len(atom)):
        for form in range(len(forms) if atom[row] >= 0 else 0):
            variable, left, right = forms[form, 0], forms[form, 1], forms[form, 2]
            for k in range(3):
                to, factor = out[atom[row], k, variable], -1.0 if variable == 4 else -2.0
                _add_product(to, jets[raised[left, k], row], mixed[right, row], factor)


@kernel
def _add_moved_twice(
    jets: Floats, mixed: Floats, atom: Ints, forms: Ints, raised: Ints, field: Floats,
    pulled: Floats, sums: Floats,
) -> None:  # fmt: skip
    """`sums` gets a vector for each atom and each pair of axes k ≥ l."""
    vectors = pulled.shape[1] // lanes_of(pulled)
    for row in range(len(atom)):
        if atom[row] < 0:
            continue
        for v in range(len(pulled) * vectors):
            put(pulled, v, 0.0)
        for form in range(len(forms)):
            variable, left, right = forms[form, 0], forms[form, 1], forms[form, 2]
            factor = 0.5 if variable == 4 else 1.0
            _add_product(pulled[left], field[variable], mixed[right, row], factor)
        for c in range(len(pulled)):
            for k in range(3):
                for l in range(k + 1):
                    jet = jets[raised[raised[c, k], l], row]
                    whole = get(jet, 0) * get(pulled[c], 0)
                    for v in range(1, vectors):
                        whole += get(jet, v) * get(pulled[c], v)
                    add(sums[atom[row], k, l], 0, whole)
