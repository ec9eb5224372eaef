"""A direct J, timed at the threshold that makes it about as accurate as one of our methods."""

import functools
import json
import math
from collections.abc import Callable
from pathlib import Path

from pyscf import gto

import gvfmm
from harness.measurements import ENGINE, build_mol, describe, measurement, timed
from harness.measurements.costs import direct_seconds
from harness.measurements.densities import Density, first_iteration
from harness.measurements.reference import coulomb_energy, direct_j
from harness.measurements.tight import TIGHTEST
from harness.records import Json

CLEARLY = 2  # an error is clearly the larger if it is over this many times the other


def _screened_j(mol: gto.Mole, dm: Density, screening: float) -> Density:
    """The two thresholds are in the proportion of `Paper`'s."""
    method = gvfmm.Exact(screening=screening, pair_cutoff=min(100 * screening, 1e-3))
    return gvfmm.Coulomb(mol, method).get_j(dm)


PYSCF, EXACT = "PySCF direct", "Exact"
PEERS = {PYSCF: direct_j, EXACT: _screened_j}


def loosest(error_at: Callable[[float], float], ours: float) -> float:
    """The loosest power of ten, as a threshold, whose error is not clearly larger than `ours`.

    Where that is clearly smaller, the power before it: the doubt goes to the peer.
    """
    ours = max(ours, TIGHTEST)
    power = min(math.ceil(math.log10(ours)), -4)
    while (error := error_at(10.0**power)) > CLEARLY * ours and power > -16:
        power -= 1
    while CLEARLY * error < ours and power < -3:
        power += 1
        error = error_at(10.0**power)
    return 10.0**power


@functools.cache  # for each round, and for each of our methods that is set against this peer
def _energy(cache: Path, system: str, peer: str, threshold: float) -> float:
    mol = build_mol(json.loads(system))
    dm = first_iteration(mol, cache)
    return coulomb_energy(dm, PEERS[peer](mol, dm, threshold))


def _seconds(inputs: Json) -> float:
    return direct_seconds(inputs | {"repeats": 1}) * (2 if inputs["peer"] == PYSCF else 0.05)


@measurement(sources=ENGINE, seconds=_seconds)
def matched_j(cache: Path, system: Json, peer: str, ours: str, given: Json) -> Json:
    """By one of the `PEERS`, as accurate in E_J as the method `ours` with the settings `given`."""
    mol = build_mol(system)
    dm = first_iteration(mol, cache)
    energy = functools.partial(_energy, cache, json.dumps(system))
    true = energy(EXACT, gvfmm.Exact().screening)
    own = coulomb_energy(dm, gvfmm.Coulomb(mol, getattr(gvfmm, ours)(**given)).get_j(dm))
    threshold = loosest(lambda tried: abs(energy(peer, tried) - true), abs(own - true))
    times, j = timed(lambda: PEERS[peer](mol, dm, threshold))
    found = {"method": peer, "threshold": threshold, "energy": coulomb_energy(dm, j)}
    return describe(system, mol) | found | times
