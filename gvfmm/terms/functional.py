"""The semilocal exchange–correlation functional, summed on a grid.

E_xc = Σ_points w e(ρ, ∇ρ, τ)
"""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace

import numpy as np
from pyscf.dft import gen_grid
from pyscf.dft.numint import NumInt

from gvfmm.gaussians.moving import Occupied
from gvfmm.grid import Grid
from gvfmm.grid.curvature import Local, differentiate
from gvfmm.inputs import checksum
from gvfmm.machine.arrays import Floats, Ints
from gvfmm.terms.coarsening import META_POINTS, POINTS, Coarsening
from gvfmm.terms.term import Channel, Potential, Respond, Term, Tolerance
from gvfmm.xc import VARIABLES, Quadrature
from gvfmm.xc.functional import to_second_order
from gvfmm.xc.kernels import KERNEL_SHARE, make_kernel, of_triplets, read_kernel
from gvfmm.xc.response import Kernel

XC = "exchange-correlation"
LEAST_SAVING = 2.5  # in points; with less, the added evaluations cost what the coarse ones save


@dataclass(frozen=True, kw_only=True, eq=False)
class Functional(Term):
    """`ni` evaluates the functional `xc` at points.

    With `grids`, which hold the same points as `grid`, the forces let the grid move.
    """

    grid: Grid
    ni: NumInt
    xc: str
    grids: gen_grid.Grids | None = None
    name: str = XC
    # The last kernel and its error: an eigensolver asks again for each accuracy that it needs.
    _kernels: dict[Hashable, tuple[float, Kernel]] = field(default_factory=dict, init=False)

    def _potential(self, dm: Floats, error: Tolerance, last: Potential | None) -> Potential:
        _, energy, matrix = Quadrature(self.grid, error.energy).xc(self.ni, self.xc, dm)
        return Potential(dm, matrix, energy, error.energy)

    def _response(self, dm: Floats, channel: Channel, error: float) -> Respond | None:
        if channel.hermi == 2:
            return None
        system, quadrature = self.system, Quadrature(self.grid, error)
        variables = VARIABLES[self.ni._xc_type(self.xc)]
        key = checksum(dm), channel.is_triplet
        if key not in self._kernels or self._kernels[key][0] > error:
            self._kernels.clear()
            self._kernels[key] = error, self._kernel(dm, channel, quadrature, variables)
        kernel = self._kernels[key][1]

        def respond(trials: Floats) -> Floats:
            by_spin = trials.reshape(system.spins, -1, *trials.shape[-2:])
            changes = quadrature.response(kernel, variables, by_spin.swapaxes(0, 1))
            return changes.swapaxes(0, 1).reshape(trials.shape)

        return respond

    def _kernel(
        self, dm: Floats, channel: Channel, quadrature: Quadrature, variables: int
    ) -> Kernel:
        system = self.system
        rho = quadrature.density_for_kernel(dm, variables)
        if channel.is_triplet:
            rho = np.repeat(rho / 2, 2, axis=0)
        fxc = make_kernel(self.ni, self.xc, rho, KERNEL_SHARE * system.memory, system.threads)[1]
        if channel.is_triplet:
            fxc = of_triplets(fxc)
        kernel = read_kernel(fxc, system.spins, variables, self.grid.size)
        assert kernel is not None
        return kernel

    def _gradient(self, dm: Floats, error: float) -> Floats:
        return Quadrature(self.grid, error).xc_gradient(self.ni, self.xc, dm, self.grids)

    def _derivatives(self, occupied: Occupied, error: float, slopes: Floats) -> Floats | None:
        if self.grids is None:
            return None
        dms, variables = occupied.dms, VARIABLES[self.ni._xc_type(self.xc)]
        quadrature = Quadrature(self.grid, error)
        rho = quadrature.density_for_kernel(dms if len(dms) == 2 else dms[0], variables)

        def local(places: Ints) -> Local:
            return Local(*to_second_order(self.ni, self.xc, rho.take(places, axis=2)))

        return differentiate(self.grid, self.grids, local, dms, occupied, error, slopes)

    def _coarse(self, coarsening: Coarsening) -> Term | None:
        grid = coarse_grid(coarsening, self.ni, self.xc)
        return replace(self, grid=grid) if LEAST_SAVING * grid.size <= self.grid.size else None


def coarse_grid(coarsening: Coarsening, ni: NumInt, xc: str) -> Grid:
    """The least that suits this functional."""
    return coarsening.grid(META_POINTS if ni._xc_type(xc) == "MGGA" else POINTS)
