"""The nuclear derivatives of the exchange energy and matrix, on a moving grid.

For one spin with D = c cᵀ and the fitted orbitals t = Q c, let at each point

    ψ = tᵀ φ        F = c ψ        G = A F        γ = cᵀ G

The energy is ½ Σ w ψ·γ, and K c = ½ (Qᵀ Σ w φ γᵀ + Σ w G ψᵀ). Each of w, φ, t and A moves. A
derivative of G has two parts, A F^x and A^x F; their γ are Γ^x and H^x. With ℓ = d ln w,

    2 E^xy = Σ w^xy ψ·γ + w [ ℓ^x (2 ψ^y·γ + ψ·H^y) + ψ^x·(Γ^y + 2 H^y) + (x ↔ y)
                              + 2 ψ^xy·γ + F·A^xy F ]
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gvfmm.exchange.applied import Potentials
from gvfmm.exchange.budget import for_hessian
from gvfmm.exchange.matrices import Monomials
from gvfmm.exchange.pairs import find_pairs
from gvfmm.exchange.radial import Operator
from gvfmm.exchange.raised import mixed_pairs, raise_shells
from gvfmm.exchange.space import Room
from gvfmm.gaussians.moving import Occupied, carried_by, membership
from gvfmm.grid.batches import BATCH
from gvfmm.grid.jets import RAISED
from gvfmm.grid.pieces import Piece, Pieces, SharedSlopes
from gvfmm.grid.plan import Grid
from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.jit import kernel

_ATOMS = 4  # whose F^x share the integrals
_MOST_BATCHES = 4  # in a piece
_SHARE = 0.25  # of the memory allowed, for the threads' arrays over all coordinates
# Times the error, from measurement: what a product of two norms, a product of two primitives and a
# cell's part of the energy at one point may be, if they are left out.
_PRODUCT, _PRIMITIVES, _CELL = 1e-3, 1e-3, 1e-7


class Fitted(NamedTuple):
    t: Floats  # (n, o)
    slopes: Floats  # (atoms, 3, n, o): t^x, in single precision


class _Rooms(NamedTuple):
    plain: Room
    mixed: Room


class _Fields(NamedTuple):
    """At a piece's points, each with the root of |w|."""

    jets: Floats
    psi: Floats  # (o, points)
    f: Floats  # (spins, monomials, points)
    g: Floats  # (spins, n, points)
    gamma: Floats
    signs: Floats  # of the weights


class Curvature:
    """One pass over the grid. It adds ½ (Σ w φ γᵀ)^x to `left`, and ½ (Σ w G ψᵀ)^x to `right`."""

    def __init__(
        self,
        grid: Grid,
        grids: Any,
        monomials: Monomials,
        operator: Operator,
        single: float,
        occupied: Occupied,
        fitted: Fitted,
        error: float,
        memory: float,
    ) -> None:
        self.atoms, self.spins, self.error = grid.mol.natm, occupied.spins, error
        per_batch = 3 * 4 * 3 * self.atoms * occupied.columns.shape[1] * BATCH * grid.threads
        most = int(np.clip(_SHARE * memory // per_batch, 1, _MOST_BATCHES))
        self.pieces = Pieces(grid, grids, _PRODUCT * error, most)
        layout, shells = self.pieces.layout, grid.shells
        given = operator, for_hessian(error, len(layout.batches.volume), self.atoms), single
        pairs = find_pairs(shells, _PRIMITIVES * error)
        self.plain = Potentials(layout, shells, pairs, *given, stack=3 * _ATOMS)
        self.raised = raise_shells(shells, monomials, self.atoms)
        pairs, self.pairs_by_atom = mixed_pairs(self.raised, _PRIMITIVES * error)
        self.mixed = Potentials(
            layout, self.raised.shells, pairs, *given, len(self.spins), int(shells.l.max())
        )
        self.expansions = [one.astype(np.float32) for one in self.raised.expansions]
        self.c = np.array([one @ occupied.columns for one in self.raised.expansions], np.float32)
        self.monomials = len(monomials.shell)
        self.t, self.t_slopes = fitted.t.astype(np.float32), fitted.slopes
        self.functions = np.arange(grid.nao)

    def integrate(self, left: Floats, right: Floats) -> Floats:
        """Returns the Hessian, without t^xy. Only its symmetric part counts."""
        self.left, self.right = SharedSlopes(left), SharedSlopes(right)
        return self.pieces.integrate(
            self._add, lambda: _Rooms(self.plain.make_room(), self.mixed.make_room())
        )

    def _add(self, piece: Piece, rooms: _Rooms) -> Floats:
        atoms, fields = self.atoms, self._fields(piece, rooms.plain)
        _, psi, _, _, gamma, signs = fields
        amounts = np.einsum("ig,ig->g", psi, gamma) * signs
        given = piece.owner, piece.points[:3], amounts, _CELL * self.error
        logarithms, hessian = self.pieces.partition.differentiate(*given)
        logarithms = logarithms.astype(np.float32)

        pulled, of_integrals = self._moved_integrals(piece, fields, rooms.mixed)
        moved, of_functions = self._moved_functions(piece, fields)
        of_weights = np.einsum("akig,ig->akg", moved, 2 * gamma)
        of_weights += np.einsum("akig,ig->akg", pulled, psi)
        for first in range(0, atoms, _ATOMS):
            some = slice(first, min(first + _ATOMS, atoms))
            self._add_slopes(piece, fields, rooms.plain, some, moved, pulled, logarithms)
        pulled *= signs
        products = moved.reshape(3 * atoms, -1) @ pulled.reshape(3 * atoms, -1).T
        products += (
            logarithms.reshape(3 * atoms, -1) @ (signs * of_weights).reshape(3 * atoms, -1).T
        )
        return (hessian + of_integrals) / 2 + of_functions + products.reshape(hessian.shape)

    def _fields(self, piece: Piece, room: Room) -> _Fields:
        jets, c = piece.jets(2, np.float32), self.c[0, : self.monomials]
        psi = self.t[piece.functions].T @ jets[0]
        f = np.array([c[:, own] @ psi[own] for own in self.spins])
        rows, (g,), _ = self.plain.apply(piece, room, f, self._sizes(f))
        gamma = np.vstack([c[rows, own].T @ one for own, one in zip(self.spins, g, strict=True)])
        g = np.array([self.expansions[0][rows].T @ one for one in g])
        return _Fields(jets, psi, f, g, gamma, np.sign(piece.points[3]).astype(np.float32))

    def _sizes(self, f: Floats) -> Floats:
        return self.plain.sizes(f, slice(self.raised.first[0])).astype(float)

    def _moved_integrals(self, piece: Piece, fields: _Fields, room: Room) -> tuple[Floats, Floats]:
        """H^x, (atoms, 3, o, points), and the Hessian of F·A F at fixed F."""
        psi, first, buffers = fields.psi, self.raised.shells.functions, piece.buffers
        pulled = buffers.zeros("H", (self.atoms, 3, *psi.shape), np.float32)
        hessian = np.zeros((self.atoms, 3, self.atoms, 3))
        sizes = np.zeros(len(self.raised.shells.l))
        sizes[: self.raised.first[0]] = self._sizes(fields.f)
        half = psi * fields.signs / 2
        of_owner = np.zeros((1, 3, len(self.functions), len(psi)), np.float32)
        for atom, pairs in enumerate(self.pairs_by_atom):
            if atom == piece.owner or not len(pairs.peak):
                continue
            shells = slice(*self.raised.first[atom : atom + 2])
            c = self.c[:, first[shells.start] : first[shells.stop]]
            shape = 3, len(self.spins), c.shape[1], psi.shape[1]
            others = buffers.empty("F", shape, np.float32)
            for spin, own in enumerate(self.spins):
                np.matmul(c[..., own], psi[own], out=others[:, spin])
            sizes[shells] = self.mixed.sizes(others, shells)
            more = pairs, int(first[shells.start]), others
            rows, g, hessian[atom] = self.mixed.apply(piece, room, fields.f, sizes, more)
            for spin, own in enumerate(self.spins if len(rows) else ()):
                np.matmul(self.c[:, rows, own].swapaxes(1, 2), g[:, spin], out=pulled[atom, :, own])
                by_row = buffers.product("block", g[None, :, spin], half[own].T)
                block = buffers.zeros("slopes", of_owner[..., own].shape, np.float32)
                self._add_by_function(rows, by_row, block)
                self.right.add([atom], self.functions, own, block)
                of_owner[..., own] -= block
        self.right.add([piece.owner], self.functions, slice(0, len(psi)), of_owner)
        pulled[piece.owner] = -pulled.sum(axis=0)
        return pulled, carried_by(piece.owner, hessian)

    def _moved_functions(self, piece: Piece, fields: _Fields) -> tuple[Floats, Floats]:
        """ψ^x, (atoms, 3, o, points), and Σ w ψ^xy·γ without t^xy."""
        jets, functions, owner = fields.jets, piece.functions, piece.owner
        t, gamma = self.t[functions], fields.gamma * fields.signs
        moving = np.where(piece.atom == owner, -1, piece.atom)
        member = membership(moving, self.atoms)
        across = (jets[1:4] @ gamma.T) * (moving >= 0)[:, None]  # Σ w ∇φ γᵀ
        moved = piece.buffers.empty("moved", (self.atoms, 3, *gamma.shape), np.float32)
        hessian = np.zeros((self.atoms, 3, self.atoms, 3))
        slopes = piece.buffers.empty("slopes", across.shape, np.float32)
        for atom in range(self.atoms):
            self.t_slopes[atom].take(functions, axis=1, out=slopes, mode="clip")
            np.matmul(slopes.swapaxes(1, 2), jets[0], out=moved[atom])
            by_function = slopes.swapaxes(0, 1) @ across.transpose(1, 2, 0)
            hessian[atom] = -2 * np.tensordot(member, by_function, 1).swapaxes(0, 1)
        hessian[:, :, owner] = -hessian.sum(axis=2)
        columns = slice(0, len(gamma))
        for atom in np.unique(moving[moving >= 0]).tolist():
            own = np.flatnonzero(moving == atom)
            moved[atom] -= t[own].T @ jets[1:4, own]
            self.left.add([atom], functions[own], columns, across[None, :, own] / -2)
        moved[owner] += (t * (moving >= 0)[:, None]).T @ jets[1:4]
        self.left.add([owner], functions, columns, across[None] / 2)

        twice, every = np.zeros(hessian.shape), np.arange(self.atoms)
        by_function = np.einsum("cig,ig->ic", jets, t @ gamma)
        twice[every, :, every] = (member @ by_function)[:, RAISED[1:4]]
        return moved, hessian + carried_by(owner, twice)

    def _add_slopes(
        self,
        piece: Piece,
        fields: _Fields,
        room: Room,
        some: slice,
        moved: Floats,
        pulled: Floats,
        logarithms: Floats,
    ) -> None:
        """Of some atoms. Their H^x in `pulled` becomes Γ^x + 2 H^x."""
        atoms, half, buffers = range(some.start, some.stop), fields.signs / 2, piece.buffers
        c, ell, points = self.c[0, : self.monomials], logarithms[some, :, None], len(half)
        for spin, own in enumerate(self.spins):
            psi, h = fields.psi[own], pulled[some, :, own]
            f = buffers.product("F", c[:, own], moved[some, :, own]).reshape(-1, len(c), points)
            rows, (g,), _ = self.plain.apply(piece, room, f, self._sizes(f))
            g = g.reshape(len(atoms), 3, len(rows), points)
            gamma = buffers.product("gamma", c[rows, own].T, g)
            gamma += h
            h += gamma
            with_weights = buffers.empty("with weights", gamma.shape, np.float32)
            gamma += np.multiply(ell, fields.gamma[own], out=with_weights)
            left = buffers.product("slopes", fields.jets[0] * half, gamma.swapaxes(2, 3))
            self.left.add(atoms, piece.functions, own, left)
            np.multiply(ell, psi, out=with_weights)
            with_weights += moved[some, :, own]
            right = buffers.product("slopes", fields.g[spin] * half, with_weights.swapaxes(2, 3))
            self._add_by_function(rows, buffers.product("block", g, (psi * half).T), right)
            self.right.add(atoms, self.functions, own, right)

    def _add_by_function(self, rows: Ints, blocks: NDArray, out: NDArray) -> None:
        """To (atoms, 3, n, columns), the same with these monomials in place of the functions."""
        for axis, matrix in enumerate(self.expansions):
            _fold(matrix.indptr, matrix.indices, matrix.data, rows, blocks, axis, out)


@kernel
def _fold(
    first: Ints, function: Ints, factor: Floats, rows: Ints, blocks: Floats, axis: int, out: Floats
) -> None:
    for atom in range(len(blocks)):
        for row in range(len(rows)):
            given = blocks[atom, axis, row]
            for term in range(first[rows[row]], first[rows[row] + 1]):
                to, coefficient = out[atom, axis, function[term]], factor[term]
                for column in range(len(given)):
                    to[column] += coefficient * given[column]
