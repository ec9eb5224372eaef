"""The quadrature of one molecule on one grid: the order of the steps, and the error budget."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from pyscf import lib

from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.memory import require_memory
from gvfmm.machine.threads import Share, interruptibly, on_threads
from gvfmm.quadrature.batches import BATCH, make_batches
from gvfmm.quadrature.density import densities
from gvfmm.quadrature.forces import forces
from gvfmm.quadrature.potential import potentials
from gvfmm.quadrature.shells import read_shells, tabulate_terms
from gvfmm.quadrature.space import Job, Space, make_space, most_rows
from gvfmm.quadrature.staircase import Limits
from gvfmm.quadrature.survey import Lists, survey

_VARIABLES = {"LDA": 1, "GGA": 4, "MGGA": 5}
_LARGEST = 1e30  # of the density matrix, whose blocks' norms are kept in single precision
_RUN = 16  # neighbouring batches, which touch the same part of the matrices, go to one thread

# Functionals keep to Lieb and Oxford's −E ≤ 1.68 ∫ρ^(4/3), whose potential is this times ρ^⅓.
_STRONGEST = 1.68 * 4 / 3
_META = 10.0  # a margin, not a bound: ∂e/∂τ has none where τ → 0, as at a nucleus with s shells
_PAIR = 0.03  # of `tol`: an element of the potential loses a term in some tens of batches


def handles(ni: Any, xc_code: str) -> bool:
    """Whether the functional is an LDA, a GGA, or a meta-GGA that needs no Laplacian."""
    kind = ni._xc_type(xc_code)
    return kind in _VARIABLES and not (kind == "MGGA" and ni.libxc.needs_laplacian(xc_code))


class Quadrature:
    """The exchange–correlation energy, potential and gradient of one molecule on one grid.

    Args:
        mol: a PySCF molecule.
        coords: (points, 3) in bohr. The grid is copied.
        weights: (points,) in bohr³.
        tol: the error allowed in the energy, in hartree, against the full sum over this grid.
        threads: by default as many as PySCF uses.

    A density matrix `dm` is real: (n, n) for the total density, or (2, n, n) for two spins. Only
    its symmetric part counts. `ni` is a PySCF `NumInt`, which evaluates the functional `xc_code`.
    """

    def __init__(
        self,
        mol: Any,
        coords: Floats,
        weights: Floats,
        tol: float = 1e-8,
        threads: int | None = None,
    ) -> None:
        coords, weights = np.asarray(coords, float), np.asarray(weights, float)
        if weights.ndim != 1 or coords.shape != (len(weights), 3):
            raise ValueError(
                f"a grid has shapes (n, 3) and (n,), not {coords.shape} and {weights.shape}"
            )
        if not (np.isfinite(coords).all() and np.isfinite(weights).all()):
            raise ValueError("the grid has a point or a weight that is not finite")
        if not 0 < tol < math.inf:
            raise ValueError(f"tol must be positive and finite, not {tol}")
        self.tol, self.threads = float(tol), lib.num_threads() if threads is None else threads
        if self.threads < 1:
            raise ValueError(f"threads must be at least 1, not {threads}")
        self._atoms, self._points = mol.natm, len(weights)
        self._shells = read_shells(mol)
        self._terms = tabulate_terms(int(self._shells.l.max()), bool(mol.cart))
        self._batches, self._order = interruptibly(make_batches, coords, weights, self.threads)
        self._surveyed: tuple[float, Lists, int] | None = None

    def xc(self, ni: Any, xc_code: str, dm: Floats) -> tuple[Any, float, Floats]:
        """Electrons, energy in hartree and potential matrix, as from `nr_rks` or `nr_uks`."""
        spins, kind = self._spins(dm), _kind(ni, xc_code)
        electrons, energy, half = self._integrate(ni, xc_code, kind, spins, potentials, spins.shape)
        matrix = half + half.transpose(0, 2, 1)
        return (electrons, energy, matrix) if len(spins) == 2 else (electrons[0], energy, matrix[0])

    def xc_gradient(self, ni: Any, xc_code: str, dm: Floats) -> Floats:
        """The energy's gradient, (atoms, 3) in hartree/bohr, at fixed `dm`, points and weights."""
        spins, kind = self._spins(dm), _kind(ni, xc_code)
        return self._integrate(ni, xc_code, kind, spins, forces, (self._atoms, 3))[2]

    def density(self, dm: Floats) -> Floats:
        """The total density, (points,) in bohr⁻³.

        It is as accurate as each point's weight demands, and zero where the weight is zero.
        """
        total = self._spins(dm).sum(0, keepdims=True)
        batched, rho = np.zeros((len(self._batches.volume), BATCH)), np.zeros(self._points)

        def work(job: Job, space: Space, share: Share) -> None:
            for group, values in _groups(job, space, share):
                batched[group] = values.reshape(-1, BATCH)

        interruptibly(self._run, total, 1, False, work)
        rho[self._order] = batched.ravel()[: len(self._order)]
        return rho

    def _spins(self, dm: Floats) -> Floats:
        dm, n = np.asarray(dm), int(self._shells.functions[-1])
        if dm.shape not in ((n, n), (2, n, n)):
            raise ValueError(f"dm must have shape {(n, n)} or {(2, n, n)}, not {dm.shape}")
        if np.iscomplexobj(dm) or not -_LARGEST < dm.min() <= dm.max() < _LARGEST:
            raise ValueError(f"dm must be real and finite, with elements under {_LARGEST:g}")
        dm = dm.reshape(-1, n, n).astype(float, copy=False)
        return np.ascontiguousarray((dm + dm.transpose(0, 2, 1)) / 2)

    def _integrate(
        self, ni: Any, xc_code: str, kind: str, dm: Floats, add: Any, shape: tuple[int, ...]
    ) -> tuple[Floats, float, Floats]:
        """Electrons by spin, the energy, and the sum that the kernel `add` makes."""
        require_memory(8 * (self.threads + 1) * math.prod(shape), "the quadrature")

        def work(job: Job, space: Space, share: Share) -> tuple[Floats, Floats]:
            result, sums = np.zeros(shape), [np.zeros(len(dm) + 1)]
            with lib.with_omp_threads(1):  # for this thread alone
                for group, rho in _groups(job, space, share):
                    weights = job.batches.points[group, 3].ravel()
                    per_electron, derivatives = _functional(ni, xc_code, kind, rho)
                    electrons = rho[:, 0] * weights
                    sums.append(np.append(electrons.sum(1), (electrons * per_electron).sum()))
                    add(job, group, np.multiply(derivatives, weights, order="C"), space, result)
            return np.array(sums), result

        parts = interruptibly(self._run, dm, _VARIABLES[kind], add is forces, work)
        *electrons, energy = map(math.fsum, np.concatenate([sums for sums, _ in parts]).T)
        for _, result in parts[1:]:
            np.add(parts[0][1], result, out=parts[0][1])
        return np.array(electrons), energy, parts[0][1]

    def _run(
        self, dm: Floats, variables: int, for_forces: bool, work: Callable[[Job, Space, Share], Any]
    ) -> list[Any]:
        limits, faint = self._limits(dm, variables)
        if self._surveyed is None or self._surveyed[0] != faint:
            lists = survey(self._shells, self._terms, self._batches, faint, self.threads)
            self._surveyed = faint, lists, most_rows(self._shells, lists)
        _, lists, most = self._surveyed
        job = Job(
            self._shells,
            self._terms,
            self._batches,
            lists,
            limits,
            dm,
            variables,
            min(variables, 4),
        )
        return on_threads(
            self.threads, lambda share: work(job, make_space(job, most, for_forces), share)
        )

    def _limits(self, dm: Floats, variables: int) -> tuple[Limits, float]:
        """What may be left out for this density, and the product of norms that is never needed."""
        first = self._shells.functions[:-1]
        squares = np.add.reduceat(np.add.reduceat(dm * dm, first, axis=2), first, axis=1)
        size = np.ascontiguousarray(np.sqrt(squares).sum(0), np.float32)
        # In coarse steps, so that the lists last from one cycle to the next
        scale = 8.0 ** math.ceil(math.log(max(size.max(), 8), 8))
        strongest = _STRONGEST * (_META if variables == _VARIABLES["MGGA"] else 1)
        energy = self.tol / strongest / max(len(self._batches.volume), 1)
        pair = _PAIR * self.tol * 8 / scale
        return Limits(size, energy, self.tol, pair), min(pair, energy / scale) / 2


def _kind(ni: Any, xc_code: str) -> str:
    if not handles(ni, xc_code):
        raise ValueError(f"{xc_code!r} is not an LDA, a GGA or a meta-GGA without the Laplacian")
    return ni._xc_type(xc_code)


def _groups(job: Job, space: Space, share: Share) -> Iterator[tuple[Ints, Floats]]:
    """This thread's groups of batches, each with its density as (spins, variables, points)."""
    todo = np.flatnonzero(np.arange(len(job.batches.volume)) // _RUN % share.size == share.rank)
    while len(todo) and not share.stop[0]:
        done = densities(job, todo, space)
        yield todo[:done], space.rho[:, :, : done * BATCH]
        todo = todo[done:]


def _functional(ni: Any, xc_code: str, kind: str, rho: Floats) -> tuple[Floats, Floats]:
    """The energy per electron, and the energy density's derivatives in the shape of `rho`."""
    given = rho[:, 0] if kind == "LDA" else rho
    spin = len(rho) - 1
    energy, derivatives = ni.eval_xc_eff(
        xc_code, given if spin else given[0], deriv=1, xctype=kind, spin=spin
    )[:2]
    return energy, np.asarray(derivatives, float).reshape(rho.shape)
