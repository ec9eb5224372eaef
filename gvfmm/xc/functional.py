"""From the field of the density to that of the functional's derivatives, by way of PySCF."""

from typing import Any

import numpy as np

from gvfmm.grid.batches import VECTORS
from gvfmm.grid.space import Job, Space
from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.cores import openmp_threads
from gvfmm.machine.jit import kernel
from gvfmm.machine.lanes import LANES
from gvfmm.machine.simd import get, maximum, put, splat, sqrt, total, where_less
from gvfmm.xc.sensitivity import potential_error

VARIABLES = {"LDA": 1, "GGA": 4, "MGGA": 5}
_NODE = 1e-28  # bohr⁻³: the square of a rounding error in an orbital


def handles(ni: Any, xc_code: str) -> bool:
    """Whether the functional is an LDA, a GGA, or a meta-GGA that needs no Laplacian."""
    kind = ni._xc_type(xc_code)
    # XCFun cannot be asked. It is given no Laplacian, here as in PySCF's quadrature.
    needs_laplacian = getattr(ni.libxc, "needs_laplacian", lambda _: False)
    return kind in VARIABLES and not (kind == "MGGA" and needs_laplacian(xc_code))


def evaluate(ni: Any, xc_code: str, kind: str, rho: Floats) -> tuple[Floats, Floats]:
    """The energy per electron, and the energy density's derivatives in the shape of `rho`."""
    energy, derivatives = _from_pyscf(ni, xc_code, kind, rho, 1)[:2]
    energy = np.array(energy, float, order="C").reshape(rho.shape[2])
    return energy, np.array(derivatives, float, order="C").reshape(rho.shape)


def second_derivatives(ni: Any, xc_code: str, rho: Floats) -> tuple[Floats, Floats]:
    """The first, in the shape of `rho`, and the second, with spins and variables as one axis."""
    return to_second_order(ni, xc_code, rho)[1:]


def to_second_order(ni: Any, xc_code: str, rho: Floats) -> tuple[Floats, Floats, Floats]:
    """The energy density, and then its `second_derivatives`."""
    kind, rows = ni._xc_type(xc_code), len(rho) * rho.shape[1]
    per_electron, u, f = _from_pyscf(ni, xc_code, kind, rho, 2)[:3]
    energy = per_electron.ravel() * rho[:, 0].sum(axis=0)
    return energy, u.reshape(rho.shape), np.ascontiguousarray(f, float).reshape(rows, rows, -1)


def _from_pyscf(ni: Any, xc_code: str, kind: str, rho: Floats, order: int) -> Any:
    given, spin = rho[:, 0] if kind == "LDA" else rho, len(rho) - 1
    with openmp_threads(1):
        return ni.eval_xc_eff(
            xc_code, given if spin else given[0], deriv=order, xctype=kind, spin=spin
        )


@kernel
def make_physical(rho: Floats) -> None:
    """No gradient where there is no density, and |∇ρ|² ≤ 8 ρ τ with τ ≥ 0.

    Any positive density matrix obeys this. At points too light to matter the screened sums may
    not, and functionals then return NaN. The gradient gives way, and not τ: at the node of a single
    orbital ρ and ∇ρ are rounding errors, while τ is exact.
    """
    variables, apart = rho.shape[1], rho.shape[2] // LANES
    for spin in range(len(rho) if variables > 1 else 0):
        for v in range(spin * variables * apart, (spin * variables + 1) * apart):
            value, square = get(rho, v), splat(0.0)
            for k in range(1, 4):
                slope = where_less(_NODE, value, get(rho, v + k * apart), 0.0)
                put(rho, v + k * apart, slope)
                square += slope * slope
            if variables == 5:
                tau = maximum(get(rho, v + 4 * apart), 0.0)
                put(rho, v + 4 * apart, tau)
                most = 8.0 * maximum(value, 0.0) * tau
                shrink = where_less(most, square, sqrt(most / square), 1.0)
                for k in range(1, 4):
                    put(rho, v + k * apart, get(rho, v + k * apart) * shrink)


@kernel
def weigh(
    job: Job,
    first: int,
    rho: Floats,
    per_electron: Floats,
    u: Floats,
    space: Space,
    limit: float,
    accepted: Ints,
    sums: Floats,
) -> None:
    """Accept the batches whose potential is within `limit`. Weigh their `u`, and sum them."""
    apart = len(accepted) * VECTORS
    for slot in range(len(accepted)):
        batch = first + slot
        accepted[slot] = (
            limit == np.inf or potential_error(job, batch, slot, rho, u, space) <= limit
        )
        for spin in range(len(rho) if accepted[slot] else 0):
            electrons = energy = splat(0.0)
            for v in range(VECTORS):
                weight = get(job.layout.batches.points, (4 * batch + 3) * VECTORS + v)
                at = spin * job.variables * apart + slot * VECTORS + v
                electrons += weight * get(rho, at)
                energy += weight * get(rho, at) * get(per_electron, slot * VECTORS + v)
                for place in range(at, at + job.variables * apart, apart):
                    put(u, place, weight * get(u, place))
            sums[slot, spin] = total(electrons)
            sums[slot, len(rho)] += total(energy)
