"""The nonlocal correlation of Vydrov and Van Voorhis, a double sum over a grid.

E_nl = Σ_g w ρ (β + ½ Σ_g′ w′ ρ′ Φ(g, g′))
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

from pyscf.dft import gen_grid
from pyscf.dft.numint import NumInt

from gvfmm.grid import Grid
from gvfmm.machine.arrays import Floats
from gvfmm.terms.coarsening import Coarsening
from gvfmm.terms.functional import coarse_grid
from gvfmm.terms.term import Channel, Potential, Respond, Term, Tolerance
from gvfmm.xc import Quadrature

VV10 = "VV10"


@dataclass(frozen=True, kw_only=True, eq=False)
class Nonlocal(Term):
    """`xc` names the parameters, and `beside` the functional whose coarse grid is shared.

    The `kernel`, for a total density and total trial densities, is PySCF's. The energy jumps by
    about 1e-10 where a point's density crosses the cutoff, and a gradient between two densities
    magnifies such a jump. With `grids`, which hold the same points as `grid`, the forces let
    the grid move.
    """

    grid: Grid
    ni: NumInt
    xc: str
    beside: str
    kernel: Callable[[Floats, Floats], Floats]
    grids: gen_grid.Grids | None = None
    name: str = VV10

    def _potential(self, dm: Floats, error: Tolerance, last: Potential | None) -> Potential:
        dm = self.system.total(dm)
        _, energy, matrix = Quadrature(self.grid, error.energy).vv10(self.ni, self.xc, dm)
        return Potential(dm, matrix, energy, error.energy)

    def _response(self, dm: Floats, channel: Channel, error: float) -> Respond | None:
        if channel.hermi == 2 or channel.is_triplet:
            return None
        total = self.system.total
        return lambda trials: self.kernel(total(dm), total(trials))

    def _gradient(self, dm: Floats, error: float) -> Floats:
        return Quadrature(self.grid, error).vv10_gradient(self.ni, self.xc, dm, self.grids)

    def _coarse(self, coarsening: Coarsening) -> Term | None:
        grid = coarse_grid(coarsening, self.ni, self.beside)
        return replace(self, grid=grid) if grid.size < self.grid.size else None
