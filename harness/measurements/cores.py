"""Our J, K or quadrature on a number of threads: real ones, or modelled on ideal cores."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from pyscf import dft, gto
from pyscf.sgx.sgx_jk import get_gridss

import gvfmm
from gvfmm.exchange import Exchange, Fit, Operator
from gvfmm.grid import Grid, build_grid
from gvfmm.machine.cores import with_threads
from gvfmm.machine.model import ideal_cores
from gvfmm.xc import Quadrature
from harness.measurements import build_mol, make_density, measurement, timed
from harness.measurements.calculations import LIBRARY
from harness.measurements.densities import Density
from harness.records import Json

REPEATS = 5  # of each modelled call, in turns. The median counts


def _planned(mol: gto.Mole, dm: Density, threads: int | None, step: Json) -> Callable[[], Any]:
    """The call on its plan. `step` has J's `tol`, or the `level` of a grid for PBE or for K."""
    if "k_level" in step:
        grids = get_gridss(mol, step["k_level"], use_opt_grids=True)
        exchange = Exchange(Grid(mol, grids.coords, grids.weights, threads=threads))
        return partial(exchange.matrices, dm, Operator(), Fit.SYMMETRIC, tol=1e-8)
    if "level" in step:
        grids = build_grid(dft.Grids(mol).set(level=step["level"]), threads=threads)
        quadrature = Quadrature(Grid(mol, grids.coords, grids.weights, threads=threads))
        return partial(quadrature.xc, dft.numint.NumInt(), "pbe", dm)
    return partial(gvfmm.Coulomb(mol, gvfmm.Adaptive(step["tol"]), threads=threads).get_j, dm)


@measurement(sources=LIBRARY)
def on_real_threads(
    cache: Path, system: Json, density: str, step: Json, own_threads: int, stack: int, plan: bool
) -> Json:
    """A further call for a `stack` of different densities, or with `plan`, a first one.

    `own_threads` of 0 means the run's.
    """
    mol = build_mol(system)
    dm = make_density(density, mol, cache)
    if stack > 1:
        noise = np.random.default_rng(0).uniform(0.4, 0.6, (stack, *dm.shape))
        dm = dm * (noise + noise.transpose(0, 2, 1))
    new = partial(_planned, mol, dm, own_threads or None, step)
    (further := new())()
    return timed(lambda: new()() if plan else further())[0]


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
        for call in calls:
            call()
        rounds = [[seconds(call, model.clock) for call in calls] for _ in range(REPEATS)]
    return {"modelled": [median(samples) for samples in zip(*rounds, strict=True)]}
