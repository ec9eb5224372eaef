"""The price of each step of `Paper` and `Exact`, fitted to timed builds. No sheet is among them."""

import math

import numpy as np
import pandas as pd
from scipy.optimize import nnls

import gvfmm
import molecules
from harness.analysis.work import PRICES, steps
from harness.measurements.builds import timed_builds
from harness.measurements.minao import minao

# The two bases differ in the operations for each pair, which tells the two prices apart.
MOLECULES = [(molecules.alkane, 150, "3-21g"), (molecules.water_cluster, 80, "3-21g")]
MOLECULES += [(molecules.alkane, 50, "6-31g*"), (molecules.water_cluster, 40, "6-31g*")]
EDGES = (1.1, 1.6, 2.4, 4.0)  # bohr
ORDERS = (8, 15)
PHASES = {
    "rest": ["distribution", "pair of nodes"],
    "near_field": [
        "integrated pair",
        "integral operation",
        "neighbour of a distribution",
    ],
    "far_field": ["translation", "translation operation", "distribution term", "leaf term"],
}


def timed_rows(systems):
    rows = []
    for generator, size, basis in systems:
        mol = generator(size).to_pyscf(basis)
        dm, side = minao(mol), np.ptp(mol.atom_coords(), axis=0).max()
        for edge in EDGES:
            tiers = math.ceil(math.log2(side / edge))
            for l_max in ORDERS:
                method = gvfmm.Paper(tiers, l_max, padding=(edge * 2**tiers - side) / 2)
                result, _ = timed_builds(mol, dm, method, repeats=2)
                rows.append(result | {"l_max": l_max})
    return pd.DataFrame(rows)


def fit(rows):
    """Each phase by itself. No price is negative, and each time counts by its relative error."""
    times = {phase: rows[f"{phase}_seconds"] for phase in ("near_field", "far_field")}
    times["rest"] = rows.seconds - sum(times.values())
    counted, prices = steps(rows), {}
    for phase, names in PHASES.items():
        relative = counted[names].div(1e9 * times[phase], axis=0)
        scale = relative.max()
        prices |= (nnls(relative / scale, np.ones(len(rows)))[0] / scale).to_dict()
    return pd.Series(prices)


def report(rows):
    prices = pd.DataFrame({"in use": pd.Series(PRICES), "fitted": fit(rows)})
    misses = np.log((steps(rows) @ prices).div(1e9 * rows.seconds, axis=0)).std()
    yield prices.rename_axis("nanoseconds for").to_string(float_format="{:.3g}".format)
    for label, miss in misses.items():
        yield f"With the prices {label}, times scatter around the work by {100 * miss:.0f}%."
