"""Build a PySCF `Grids`: its points in its order, and its weights by a screened partition."""

from functools import partial
from typing import Any

import numpy as np
from pyscf import gto, lib
from pyscf.dft import gen_grid, radi

from gvfmm.grid.nearby import (
    BECKE,
    LAQUA,
    LAQUA_LIMIT,
    POINTS,
    STRATMANN,
    Cells,
    Nearby,
    make_nearby,
)
from gvfmm.grid.ordering import compact_order
from gvfmm.grid.partition import fractions
from gvfmm.machine.arrays import Floats, Ints, starts
from gvfmm.machine.cores import default_threads
from gvfmm.machine.threads import Share, in_turn, interruptibly

_SCHEMES = {
    gen_grid.original_becke: BECKE,
    gen_grid.stratmann: STRATMANN,
    gen_grid.becke_lko: LAQUA,
}
_ADJUSTMENTS = (radi.treutler_atomic_radii_adjust, radi.becke_atomic_radii_adjust)
_LAQUA_TERMS = 12
_PIECES = 8  # for each thread


def can_partition(grids: Any) -> bool:
    """Whether `build_grid` gives what the `build` of these grids would.

    It does not for a scheme or radii adjustment of the user's own, or a replaced `get_partition`.
    """
    return (
        any(grids.becke_scheme is scheme for scheme in _SCHEMES)
        and (not _adjusted(grids) or grids.radii_adjust in _ADJUSTMENTS)
        and getattr(grids.get_partition, "__func__", None) is gen_grid.Grids.get_partition
    )


def build_grid(
    grids: Any,
    mol: Any = None,
    with_non0tab: bool = False,
    sort_grids: bool = True,
    threads: int | None = None,
    **kwargs: Any,
) -> Any:
    """Do what `grids.build` does with the same arguments, and return `grids`.

    Args:
        grids: a PySCF `Grids` for which `can_partition` holds. It is changed in place.
        mol: by default `grids.mol`.
        with_non0tab: also make the mask by which PySCF's own quadrature screens.
        sort_grids: put the points in PySCF's boxes, not atom by atom.
        threads: by default as many as PySCF uses.
        kwargs: for the radial scheme.
    """
    if not can_partition(grids):
        raise ValueError("these grids have a partition scheme that only PySCF can build")
    if threads is not None and threads < 1:
        raise ValueError(f"threads must be at least 1, not {threads}")
    mol = grids.mol if mol is None else mol
    tables = grids.gen_atomic_grids(
        mol, grids.atom_grid, grids.radi_method, grids.level, grids.prune, **kwargs
    )
    symbols, centres = [mol.atom_symbol(atom) for atom in range(mol.natm)], mol.atom_coords()
    coords = np.concatenate(
        [tables[s][0] + centre for s, centre in zip(symbols, centres, strict=True)]
    )
    volumes = np.concatenate([tables[s][1] for s in symbols])
    counts = np.array([len(tables[s][1]) for s in symbols])
    orders = {s: _groups(tables[s][0]) for s in set(symbols)}
    groups = [orders[s] + first for s, first in zip(symbols, starts(counts), strict=False)]
    owner = np.repeat(np.arange(mol.natm, dtype=np.int32), counts)
    threads = default_threads() if threads is None else threads
    given = cells_of(grids, mol), coords, np.concatenate(groups), owner, threads
    arrays = [coords, volumes * interruptibly(partition, *given), volumes, owner]
    if sort_grids:
        order = _box_order(centres, coords)
        arrays = [array.take(order, axis=0) for array in arrays]
    grids.coords, grids.weights, grids.quadrature_weights, grids.atm_idx = arrays
    grids._add_padding()
    grids.screen_index = grids.non0tab = (
        grids.make_mask(mol, grids.coords) if with_non0tab else None
    )
    lib.logger.info(grids, "tot grids = %d", len(grids.weights))
    return grids


def _adjusted(grids: Any) -> bool:
    return callable(grids.radii_adjust) and grids.atomic_radii is not None


def levelled(apart: Floats) -> tuple[Floats, Floats, Floats]:
    """Laqua's distance L (1 − exp(−Σ xᵐ/m)) for x = R/L, and its first two derivatives by R."""
    x = np.minimum(apart / LAQUA_LIMIT, 2.0)  # the exponential has long vanished there
    series = np.polynomial.Polynomial(np.ones(_LAQUA_TERMS))
    exponent = -series.integ()(x)
    second = np.exp(exponent) * (series.deriv()(x) - series(x) ** 2) / LAQUA_LIMIT
    return -LAQUA_LIMIT * np.expm1(exponent), np.exp(exponent) * series(x), second


def cells_of(grids: Any, mol: Any) -> Cells:
    """What the kernels need of the molecule and of the scheme."""
    apart, pairs = gto.inter_distance(mol), np.zeros((mol.natm, mol.natm, 2))
    np.fill_diagonal(apart, np.inf)
    if not apart.min() > 0:
        a, b = np.unravel_index(apart.argmin(), apart.shape)
        raise ValueError(f"atoms {a} and {b} are at the same place, so space cannot be partitioned")
    scheme = _SCHEMES[grids.becke_scheme]
    pairs[..., 0] = 1 / (levelled(apart)[0] if scheme == LAQUA else apart)
    np.fill_diagonal(pairs[..., 0], 0)
    if _adjusted(grids):
        adjust = grids.radii_adjust(mol, grids.atomic_radii)
        pairs[..., 1] = adjust(*np.indices(apart.shape), np.zeros(apart.shape))
    kappa = 2 + 4 * float(np.abs(pairs[..., 1]).max())
    np.fill_diagonal(pairs[..., 1], -1)
    centres = np.ascontiguousarray(mol.atom_coords())
    return Cells(centres, pairs, kappa, scheme)


def _groups(points: Floats) -> Ints:
    """(groups, POINTS): neighbours in an atom's grid. The last point fills the last group."""
    order = compact_order(points, POINTS)
    return np.append(order, np.repeat(order[-1:], -len(order) % POINTS)).reshape(-1, POINTS)


def partition(cells: Cells, coords: Floats, groups: Ints, owner: Ints, threads: int) -> Floats:
    """The fraction of each point that belongs to its `owner`."""
    result = np.empty(len(coords))

    def job(near: Nearby, share: Share) -> None:
        fractions(cells, coords, groups, owner, near, result, share)

    in_turn(threads, job, pieces_for(groups, threads), partial(make_nearby, len(cells.centres)))
    return result


def pieces_for(groups: Ints, threads: int) -> int:
    """Into how many shares to cut the groups."""
    return min(_PIECES * threads, 1 + len(groups) // 64)


def _box_order(centres: Floats, coords: Floats) -> Ints:
    """The order of `gen_grid.arg_group_grids`, from one integer for each box."""
    low = centres.min(0) - gen_grid.GROUP_BOUNDARY_PENALTY
    width = centres.max(0) + gen_grid.GROUP_BOUNDARY_PENALTY - low
    boxes = (width * (1 / gen_grid.GROUP_BOX_SIZE)).round().astype(int)
    key = np.zeros(len(coords), np.int64)
    for axis, count in enumerate(boxes):
        box = np.floor((coords[:, axis] - low[axis]) * (1 / (width[axis] / count)))
        key = key * (count + 2) + (np.clip(box, -1, count).astype(np.int64) + 1)
    return np.argsort(key.astype(np.min_scalar_type(key.max())), kind="stable")
