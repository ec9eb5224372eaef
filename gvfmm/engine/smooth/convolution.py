"""One level's part of the Coulomb interaction, by Fourier transform.

With w = exp(−k² δ/4) for this level's widening δ, u the same for its narrowing, and W for the next
level's widening:

    own–own      4π (1 − W²) u² / k²
    own–finer    4π (1 − W²) u / (k² w)
    finer–finer  4π (1 − W²/w²) / k²

The next level takes all these members as finer ones, and so supplies the rest, 4π W²/k². What is
left here has a short range, which the box exceeds. The top level's kernel is 1/r cut off at a
distance D that no pair exceeds, 4π (1 − cos kD) / k² (Vico, Greengard and Ferrando, 2016).
"""

import math

import numpy as np
from scipy import fft

from gvfmm.engine.smooth.levels import Level
from gvfmm.machine.arrays import Floats
from gvfmm.machine.jit import kernel
from gvfmm.machine.threads import Share, spread

_CORNERS = 1.5  # k² over the band's; past it 1/w would magnify rounding, and nothing is left


def convolve(fields: list[Floats | None], level: Level, above: float, threads: int) -> None:
    """Replace the own and the finer charges, either of which may be None, by their potentials."""
    nx, ny, nz = level.shape
    present = [k for k, field in enumerate(fields) if field is not None]
    spectra = []
    for k in present:
        spectra.append(fft.rfftn(fields[k], workers=threads))
        fields[k] = None
    waves = fft.fftfreq(nx), fft.fftfreq(ny), fft.rfftfreq(nz)
    squares = [(2 * np.pi / level.spacing * wave) ** 2 for wave in waves]
    wide, narrow = level.widening, level.narrowing
    spreads = np.array([wide - narrow, -2 * narrow, -2 * above, 2 * (wide - above)]) / 4
    tables = [np.c_[k2, np.exp(k2[:, None] * spreads)] for k2 in squares]
    origin = np.full(2, level.reach**2 / 2) if level.reach else -spreads[2:]
    own, finer = (spectrum.view(float) for spectrum in (spectra[0], spectra[-1]))
    constants = 4 * np.pi / level.spacing**3, _CORNERS * (np.pi / level.spacing) ** 2, level.reach
    spread(threads, _multiply, own, finer, 0 in present, 1 in present, *tables, origin, constants)
    del own, finer
    for k in present:
        planes = fft.ifftn(spectra.pop(0), axes=(0, 1), overwrite_x=True, workers=threads)
        fields[k] = fft.irfft(planes, nz, workers=threads)


@kernel
def _multiply(
    own: Floats,
    finer: Floats,
    has_own: bool,
    has_finer: bool,
    x: Floats,
    y: Floats,
    z: Floats,
    origin: Floats,
    constants: tuple[float, float, float],
    share: Share,
) -> None:
    """A table has k², u/w, u², W² and W²/w² along its axis; `origin` has the limits at k = 0."""
    scale, corners, reach = constants
    for i in range(share.rank, len(x), share.size):
        for j in range(len(y)):
            flat, sharper, softer = x[i, 0] + y[j, 0], x[i, 1] * y[j, 1], x[i, 2] * y[j, 2]
            rest_own, rest_finer = x[i, 3] * y[j, 3], x[i, 4] * y[j, 4]
            for k in range(len(z)):
                k2, both, mixed, fine = flat + z[k, 0], 0.0, 0.0, 0.0
                if k2 == 0:
                    both = mixed = scale * origin[0]
                    fine = scale * origin[1]
                elif k2 < corners:
                    coulomb = scale / k2
                    if reach:
                        both = fine = coulomb * (1 - math.cos(math.sqrt(k2) * reach))
                    else:
                        both = coulomb * (1 - rest_own * z[k, 3])
                        fine = coulomb * (1 - rest_finer * z[k, 4])
                    both, mixed = both * softer * z[k, 2], both * sharper * z[k, 1]
                for part in range(2 * k, 2 * k + 2):
                    at = np.uint64(part)
                    a = own[i, j, at] if has_own else 0.0
                    b = finer[i, j, at] if has_finer else 0.0
                    if has_own:
                        own[i, j, at] = both * a + mixed * b
                    if has_finer:
                        finer[i, j, at] = mixed * a + fine * b
