"""J in extended precision, for errors so small that PySCF's own could be their cause.

This is the scheme of McMurchie and Davidson in `np.longdouble`. It skips no term and shares no code
with gvfmm. It takes seconds for 50 functions.
"""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

Long = np.longdouble
PI = 4 * np.arctan(Long(1))
SERIES_UP_TO = 60  # T beyond which erf(√T) is 1, and the Boys function's upward recursion is stable


class Primitive(NamedTuple):
    l: int
    exponent: Long
    centre: np.ndarray
    coefficients: np.ndarray  # in each contraction of its shell
    functions: slice  # the shell's Cartesian functions


def extended_js(mol, dms):
    """J of each matrix in a stack, rounded to double precision at the end."""
    to_cartesian = (np.eye(mol.nao) if mol.cart else mol.cart2sph_coeff()).astype(Long)
    dms = to_cartesian @ dms.astype(Long) @ to_cartesian.T
    dms = dms + dms.transpose(0, 2, 1)
    primitives = list(_primitives(mol))
    pairs = [(a, b) for i, a in enumerate(primitives) for b in primitives[: i + 1]]
    top = 2 * max(a.l for a in primitives)
    exponents, centres, expansions = zip(*(_product(a, b) for a, b in pairs), strict=True)
    exponents, centres = np.array(exponents), np.array(centres)
    densities = np.zeros((len(_hermite(top)), len(pairs), len(dms)), Long)
    for k, ((a, b), e) in enumerate(zip(pairs, expansions, strict=True)):
        densities[: e.shape[2], k] = np.einsum("dij,ijh->hd", dms[:, a.functions, b.functions], e)
    densities *= (-1) ** _hermite(top).sum(1)[:, None, None]

    js = np.zeros_like(dms)
    for (a, b), p, centre, e in zip(pairs, exponents, centres, expansions, strict=True):
        integral = _hermite_integrals(a.l + b.l + top, p, exponents, centre - centres)
        potential = [
            np.einsum(
                "gk,gkd->d", [integral(*h) for h in (own + _hermite(top)).tolist()], densities
            )
            for own in _hermite(a.l + b.l)
        ]
        js[:, a.functions, b.functions] += np.einsum("ijh,hd->dij", e, potential)
    return (to_cartesian.T @ (js + js.transpose(0, 2, 1)) @ to_cartesian).astype(float)


def _primitives(mol):
    first = mol.ao_loc_nr(cart=True)
    for shell in range(mol.nbas):
        l, centre = mol.bas_angular(shell), mol.bas_coord(shell).astype(Long)
        angular = np.sqrt((2 * l + 1) / (4 * PI)) if l < 2 else Long(1)  # libcint's convention
        for exponent, row in zip(mol.bas_exp(shell), mol._libcint_ctr_coeff(shell), strict=True):
            functions = slice(first[shell], first[shell + 1])
            yield Primitive(l, Long(exponent), centre, row.astype(Long) * angular, functions)


@cache
def _cartesian(l):
    return np.array([powers for powers in product(range(l, -1, -1), repeat=3) if sum(powers) == l])


@cache
def _hermite(order):
    """Every (t, u, v) up to an order, the lower orders first."""
    return np.vstack([_cartesian(l) for l in range(order + 1)])


def _product(a, b):
    """Exponent, centre and Hermite coefficients. A primitive's product with itself counts half."""
    p, order = a.exponent + b.exponent, a.l + b.l
    centre = (a.exponent * a.centre + b.exponent * b.centre) / p

    def raised(e, distance):
        out = distance * e
        out[1:] += e[:-1] / (2 * p)
        out[:-1] += np.arange(1, order + 1)[:, None] * e[1:]
        return out

    e = np.zeros((a.l + 1, b.l + 1, order + 1, 3), Long)
    e[0, 0, 0] = np.exp(-a.exponent * b.exponent / p * (a.centre - b.centre) ** 2)
    for i, j in np.ndindex(a.l + 1, b.l + 1):
        if j:
            e[i, j] = raised(e[i, j - 1], centre - b.centre)
        elif i:
            e[i, 0] = raised(e[i - 1, 0], centre - a.centre)
    e = e[_cartesian(a.l)[:, None, None], _cartesian(b.l)[:, None], _hermite(order), range(3)]
    e = np.einsum("m,n,ijh->minjh", a.coefficients, b.coefficients, e.prod(-1))
    e = e.reshape(e.shape[0] * e.shape[1], -1, e.shape[-1])
    return p, centre, e / 2 if a is b else e


def _hermite_integrals(order, p, q, distances):
    """R_tuv of one product against all, as a function of t, u and v."""
    alpha = p * q / (p + q)
    boys = _boys(order, alpha * (distances**2).sum(1)) * 2 * PI**2.5 / (p * q * np.sqrt(p + q))

    @cache
    def integral(*powers, n=0):
        if not any(powers):
            return (-2 * alpha) ** n * boys[n]
        axis, lower = powers.index(max(powers)), list(powers)
        lower[axis] -= 1
        result = distances[:, axis] * integral(*lower, n=n + 1)
        if count := lower[axis]:
            lower[axis] -= 1
            result += count * integral(*lower, n=n + 1)
        return result

    return integral


def _boys(top, t):
    near, far = np.minimum(t, SERIES_UP_TO), np.maximum(t, SERIES_UP_TO)
    term = np.full_like(t, Long(1) / (2 * top + 1))
    series = term.copy()
    for k in range(top + 1, top + 160):
        term *= 2 * near / (2 * k + 1)
        series += term
    downward, upward = [series * np.exp(-near)], [np.sqrt(PI / far) / 2]
    for n in range(top):
        downward.append((2 * near * downward[-1] + np.exp(-near)) / (2 * (top - n) - 1))
        upward.append(((2 * n + 1) * upward[-1] - np.exp(-far)) / (2 * far))
    return np.where(t < SERIES_UP_TO, downward[::-1], upward)
