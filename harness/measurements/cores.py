"""A further J, K or quadrature on a number of threads: real ones, or modelled on ideal cores."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

from pyscf import dft, gto
from pyscf.sgx.sgx_jk import get_gridss

import gvfmm
from gvfmm.exchange import Exchange, Fit, Operator
from gvfmm.machine.cores import with_threads
from gvfmm.machine.model import ideal_cores
from gvfmm.quadrature import Quadrature, build_grid
from harness.measurements import build_mol, make_density, measurement, timed
from harness.measurements.calculations import LIBRARY
from harness.measurements.densities import Density
from harness.records import Json

REPEATS = 5  # of each modelled call, in turns. The median counts


def _planned(mol: gto.Mole, dm: Density, threads: int, step: Json) -> Callable[[], Any]:
    """The call, made once. `step` has J's `tol`, or the `level` of a grid for PBE or for K."""
    call: Callable[[], Any]
    if "k_level" in step:
        grids = get_gridss(mol, step["k_level"], use_opt_grids=True)
        exchange = Exchange(mol, grids.coords, grids.weights, threads=threads)
        call = partial(exchange.matrices, dm, Operator(), Fit.SYMMETRIC)
    elif "level" in step:
        grids = build_grid(dft.Grids(mol).set(level=step["level"]), threads=threads)
        quadrature = Quadrature(mol, grids.coords, grids.weights, threads=threads)
        call = partial(quadrature.xc, dft.numint.NumInt(), "pbe", dm)
    else:
        call = partial(gvfmm.Coulomb(mol, gvfmm.Adaptive(step["tol"]), threads=threads).get_j, dm)
    call()
    return call


@measurement(sources=LIBRARY)
def on_real_threads(cache: Path, system: Json, density: str, step: Json, own_threads: int) -> Json:
    mol = build_mol(system)
    return timed(_planned(mol, make_density(density, mol, cache), own_threads, step))[0]


@measurement(sources=LIBRARY, seconds=lambda inputs: 25)
def on_ideal_cores(cache: Path, system: Json, density: str, step: Json, cores: list[int]) -> Json:
    """`modelled` has the seconds for each number of `cores`. On one they are plain CPU time."""
    mol = build_mol(system)
    dm = make_density(density, mol, cache)

    def seconds(call: Callable[[], Any], clock: Callable[[], float]) -> float:
        start = clock()
        call()
        return clock() - start

    with with_threads(1), ideal_cores() as model:
        calls = [_planned(mol, dm, count, step) for count in cores]
        rounds = [[seconds(call, model.clock) for call in calls] for _ in range(REPEATS)]
    return {"modelled": [median(samples) for samples in zip(*rounds, strict=True)]}
