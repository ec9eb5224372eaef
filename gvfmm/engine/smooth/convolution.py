"""One level's part of the Coulomb interaction, by Fourier transform.

With w = exp(−k² δ/4) for this level's widening δ, u the same for its narrowing, and W for the next
level's widening:

    own–own      4π (1 − W²) u² / k²
    own–finer    4π (1 − W²) u / (k² w)
    finer–finer  4π (1 − W²/w²) / k²

The next level takes all these particles as finer ones, and so supplies the rest, 4π W²/k². What is
left here has a short range, which the box exceeds. The top level's kernel is 1/r cut off at a
distance D that no pair exceeds, 4π (1 − cos kD) / k² (Vico, Greengard and Ferrando, 2016).
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from gvfmm.engine.smooth.layout import FINER, OWN, Mesh
from gvfmm.machine.arrays import Floats
from gvfmm.machine.jit import kernel
from gvfmm.machine.threads import Share, in_pieces, side_by_side
from gvfmm.machine.workspace import Workspace

_CORNERS = 1.5  # k² over the band's; past it 1/w would magnify rounding, and nothing is left
_SLAB = 2**16  # mesh points
# The columns of a table along one axis: k², u/w, u², W² and W²/w². But for k², which is a sum over
# the axes, each is a product over them.
_K2, _OWN_FINER, _OWN_OWN, _NEXT_OWN, _NEXT_FINER = range(5)

ByKind = dict[int, Any]  # a mesh's arrays, by OWN and FINER


def convolve(meshes: list[Mesh], fields: list[ByKind], workspace: Workspace, threads: int) -> None:
    """Replace each mesh's charges by their potentials."""
    shapes = [(*m.shape[:2], m.shape[2] + 2) for m in meshes for _ in m.fields]
    with workspace.lend(shapes) as arrays:
        spectra = [{kind: arrays.pop(0).view(complex) for kind in m.fields} for m in meshes]
        _transform(meshes, fields, spectra, threads)


def _transform(
    meshes: list[Mesh], fields: list[ByKind], spectra: list[ByKind], threads: int
) -> None:
    """Slabs of planes are transformed along y and z. Slabs of rows then go along x, through the
    kernel and back, while they are in the cache.
    """
    planes = [
        (field[k][slab], spectrum[k][slab])
        for mesh, field, spectrum in zip(meshes, fields, spectra, strict=True)
        for slab in _slabs(mesh, 0)
        for k in mesh.fields
    ]
    rows = [(k, slab) for k, mesh in enumerate(meshes) for slab in _slabs(mesh, 1)]
    kernels = side_by_side(threads, [partial(_Kernel.of, mesh) for mesh in meshes])

    def forwards(share: Share) -> None:
        charges, spectrum = planes[share.rank]
        spectrum[:] = fft.rfftn(charges, axes=(1, 2))

    def through(share: Share) -> None:
        k, slab = rows[share.rank]
        waves = {kind: fft.fft(part[:, slab], axis=0) for kind, part in spectra[k].items()}
        own, finer = (waves[kind].view(float) for kind in (min(waves), max(waves)))
        _multiply(own, finer, OWN in waves, FINER in waves, kernels[k], slab.start)
        for kind, part in waves.items():
            spectra[k][kind][:, slab] = fft.ifft(part, axis=0, overwrite_x=True)

    def backwards(share: Share) -> None:
        potential, spectrum = planes[share.rank]
        potential[:] = fft.irfft(fft.ifft(spectrum, axis=1, overwrite_x=True), potential.shape[2])

    for step, tasks in (forwards, planes), (through, rows), (backwards, planes):
        in_pieces(threads, step, len(tasks))


def _slabs(mesh: Mesh, axis: int) -> list[slice]:
    step = max(_SLAB * mesh.shape[axis] // mesh.points, 1)
    return [slice(first, first + step) for first in range(0, mesh.shape[axis], step)]


class _Kernel(NamedTuple):
    """One level's kernel, as a table for each axis."""

    x: Floats
    y: Floats
    z: Floats
    origin: Floats  # the limits at k = 0
    scale: float
    corners: float
    reach: float

    @classmethod
    def of(cls, mesh: Mesh) -> "_Kernel":
        nx, ny, nz = mesh.shape
        waves = fft.fftfreq(nx), fft.fftfreq(ny), fft.rfftfreq(nz)
        squares = [(2 * np.pi / mesh.spacing * wave) ** 2 for wave in waves]
        wide, narrow, above = mesh.widening, mesh.narrowing, mesh.above
        exponents = np.array([wide - narrow, -2 * narrow, -2 * above, 2 * (wide - above)]) / 4
        x, y, z = (np.c_[k2, np.exp(k2[:, None] * exponents)] for k2 in squares)
        origin = np.full(2, mesh.reach**2 / 2) if mesh.reach else -exponents[2:]
        corners = _CORNERS * (np.pi / mesh.spacing) ** 2
        return cls(x, y, z, origin, 4 * np.pi / mesh.spacing**3, corners, mesh.reach)


@kernel
def _multiply(
    own: Floats, finer: Floats, has_own: bool, has_finer: bool, tables: _Kernel, first_row: int
) -> None:
    x, y, z, origin, scale, corners, reach = tables
    y = y[first_row : first_row + own.shape[1]]
    for i in range(len(x)):
        for j in range(len(y)):
            k2_xy = x[i, _K2] + y[j, _K2]
            own_finer_xy = x[i, _OWN_FINER] * y[j, _OWN_FINER]
            own_own_xy = x[i, _OWN_OWN] * y[j, _OWN_OWN]
            next_own_xy = x[i, _NEXT_OWN] * y[j, _NEXT_OWN]
            next_finer_xy = x[i, _NEXT_FINER] * y[j, _NEXT_FINER]
            for k in range(len(z)):
                k2, own_own, own_finer, finer_finer = k2_xy + z[k, _K2], 0.0, 0.0, 0.0
                if k2 == 0:
                    own_own = own_finer = scale * origin[0]
                    finer_finer = scale * origin[1]
                elif k2 < corners:
                    coulomb = scale / k2
                    if reach:
                        with_own = finer_finer = coulomb * (1 - math.cos(math.sqrt(k2) * reach))
                    else:
                        with_own = coulomb * (1 - next_own_xy * z[k, _NEXT_OWN])
                        finer_finer = coulomb * (1 - next_finer_xy * z[k, _NEXT_FINER])
                    own_own = with_own * own_own_xy * z[k, _OWN_OWN]
                    own_finer = with_own * own_finer_xy * z[k, _OWN_FINER]
                for part in range(2 * k, 2 * k + 2):
                    at = np.uint64(part)
                    a = own[i, j, at] if has_own else 0.0
                    b = finer[i, j, at] if has_finer else 0.0
                    if has_own:
                        own[i, j, at] = own_own * a + own_finer * b
                    if has_finer:
                        finer[i, j, at] = own_finer * a + finer_finer * b
