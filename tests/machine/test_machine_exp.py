import numba
import numpy as np

from gvfmm.machine.functions import exp
from gvfmm.machine.lanes import LANES
from gvfmm.machine.simd import get, put


@numba.njit
def exponentials(x):
    out = np.empty_like(x)
    for slot in range(len(x) // LANES):
        put(out, slot, exp(get(x, slot)))
    return out


def test_exp_matches_numpy_over_its_whole_range():
    rng = np.random.default_rng(0)
    x = np.concatenate([rng.uniform(-708, 709, 4096), rng.normal(size=4096), np.zeros(8)])
    assert np.abs(exponentials(x) / np.exp(x) - 1).max() < 5e-16


def test_exp_is_clamped_and_passes_nan_on():
    x = np.array([-np.inf, -1e300, -709, 710, 1e300, np.inf, np.nan, 0])
    np.testing.assert_allclose(exponentials(x), np.exp(np.clip(x, -708, 709)), rtol=5e-16)
