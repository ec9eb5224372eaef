"""The cost of each kind of `Work`, fitted to timed builds on every route."""

import time
from unittest import mock

import numpy as np
from pyscf import scf
from scipy.optimize import nnls

import gvfmm
import molecules
from gvfmm.engine.accuracy.constants import COSTS, Work
from gvfmm.engine.methods.adaptive import AdaptiveField
from gvfmm.engine.methods.routes import Router
from tests.routed import ROUTES, Routed, route_of

MOLECULES = [
    (generator, size, basis)
    for generator, sizes in [
        (molecules.graphitic_sheet, {"sto-3g": (2, 4), "3-21g": (2, 5), "6-31g*": (1, 2, 3)}),
        (molecules.alkane, {"3-21g": (10, 80), "def2-svp": (6, 30), "def2-tzvp": (4, 12)}),
        (
            molecules.water_cluster,
            {"sto-3g": (20, 100), "def2-svp": (8, 40), "aug-cc-pvtz": (3, 6)},
        ),
    ]
    for basis, some in sizes.items()
    for size in some
]
LONGEST = 5e9  # nanoseconds by the costs in use; no such build in one box is timed


def timed_builds(systems):
    """Of (a name for the molecule and tol, its `Work` on one route, the nanoseconds that took)."""
    for generator, size, basis in systems:
        mol = generator(size).to_pyscf(basis)
        dm = scf.hf.init_guess_by_minao(mol)
        for tol in 1e-5, 1e-8:
            for route in ROUTES:
                if timed := _timed(gvfmm.Coulomb(mol, Routed(tol, route, strict=False)), dm):
                    yield (generator.__name__, size, basis, tol), *timed


def _timed(coulomb, dm):
    """The best of three, without the choice of the route."""
    choose, potentials, works, times = Router.choose, AdaptiveField.potentials, [], []

    def chosen(*arguments):
        works.append((route := choose(*arguments)).work)
        if route.work.nanoseconds() > LONGEST:
            raise TimeoutError
        times.append(-time.process_time_ns())
        return route

    def clocked(*arguments):
        result = potentials(*arguments)
        times[-1] += time.process_time_ns()
        return result

    with (
        mock.patch.object(Router, "choose", chosen),
        mock.patch.object(AdaptiveField, "potentials", clocked),
    ):
        try:
            for _ in range(3):
                coulomb.get_j(dm)
        except TimeoutError:
            return None
    return (works[0], min(times)) if route_of(coulomb.stats) == coulomb.method.route else None


def fit(works, times):
    """No cost is negative, and each time counts by its relative error."""
    relative = np.array(works) / np.array(times)[:, None]
    scale = np.maximum(relative.max(0), 1e-300)
    return Work(*(nnls(relative / scale, np.ones(len(times)))[0] / scale).tolist())


def report(builds):
    names, works, times = zip(*builds, strict=True)
    fitted = fit(works, times)
    yield f"{'nanoseconds for':16}{'in use':>10}{'fitted':>10}"
    for kind, used, new in zip(Work._fields, COSTS, fitted, strict=True):
        yield f"{kind:16}{used:10.3g}{new:10.3g}"
    for label, costs in ("in use", COSTS), ("fitted", fitted):
        losses = []
        for name in set(names):
            own = [(np.dot(work, costs), spent) for other, work, spent in builds if other == name]
            losses.append(min(own)[1] / min(spent for _, spent in own))
        yield (
            f"With the costs {label}, the chosen route takes {np.mean(losses):.2f} times as long"
            f" as the fastest on average, and {max(losses):.2f} at worst, in {len(losses)} cases."
        )
