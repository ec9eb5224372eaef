"""The nonlocal correlation of Vydrov and Van Voorhis, a double sum over a grid.

E_nl = Σ_g w ρ (β + ½ Σ_g′ w′ ρ′ Φ(g, g′))
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from pyscf.dft import gen_grid
from pyscf.dft.numint import NumInt

from gvfmm.grid import Grid
from gvfmm.machine.arrays import Floats
from gvfmm.terms.coarsening import Coarsening
from gvfmm.terms.functional import coarse_grid
from gvfmm.terms.term import Channel, Potential, Respond, Term, Tolerance
from gvfmm.xc import Quadrature

VV10 = "VV10"
STEP = 1e-3  # the norm of a change in the density, for a difference


@dataclass(frozen=True, kw_only=True, eq=False)
class Nonlocal(Term):
    """`xc` names the parameters, and `beside` the functional whose coarse grid is shared.

    The `kernel`, for a total density and total trial densities, is PySCF's. Without one the
    response is a difference of two potentials, which is far cheaper and has about six digits. The
    energy jumps by about 1e-10 where a point's density crosses the cutoff, and a gradient between
    two densities magnifies such a jump. With `grids`, which hold the same points as `grid`, the
    forces let the grid move.
    """

    grid: Grid
    ni: NumInt
    xc: str
    beside: str
    kernel: Callable[[Floats, Floats], Floats] | None
    grids: gen_grid.Grids | None = None
    name: str = VV10

    def _potential(self, dm: Floats, error: Tolerance, last: Potential | None) -> Potential:
        dm = self.system.total(dm)
        _, energy, matrix = Quadrature(self.grid, error.energy).vv10(self.ni, self.xc, dm)
        return Potential(dm, matrix, energy, error.energy)

    def _response(self, dm: Floats, channel: Channel, error: float) -> Respond | None:
        if channel.hermi == 2 or channel.is_triplet:
            return None
        total, kernel = self.system.total, self.kernel or partial(self._by_differences, error=error)
        return lambda trials: kernel(total(dm), total(trials))

    def _by_differences(self, dm: Floats, trials: Floats, error: float) -> Floats:
        changes = np.zeros(trials.shape)
        for change, trial in zip(changes, trials, strict=True):
            if size := float(np.linalg.norm(trial)):
                quadrature = Quadrature(self.grid, error * STEP / max(size, error))
                step = STEP / size * trial
                ahead, behind = (
                    quadrature.vv10(self.ni, self.xc, dm + s)[2] for s in (step, -step)
                )
                change += (ahead - behind) * size / (2 * STEP)
        return changes

    def _gradient(self, dm: Floats, error: float) -> Floats:
        return Quadrature(self.grid, error).vv10_gradient(self.ni, self.xc, dm, self.grids)

    def _coarse(self, coarsening: Coarsening) -> Term | None:
        grid = coarse_grid(coarsening, self.ni, self.beside)
        return replace(self, grid=grid) if grid.size < self.grid.size else None
