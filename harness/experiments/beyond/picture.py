"""A sheet with its boxes, and the near field of one distribution."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from scipy.spatial import KDTree

from harness.analysis import Figure, Items, Scope, declare
from harness.analysis.plots import VERMILION
from harness.experiments.cases import OUR_READING
from harness.measurements.layout import neighbourhood
from harness.measurements.systems import sheet
from harness.records import Case, Results

SHEET, TIERS = 4, 4
LONGEST_BOND = 3.0  # bohr


def cases(scope: Scope) -> list[Case]:
    system = sheet(min(SHEET, scope.max_m))
    return [neighbourhood.case(system=system, tiers=TIERS, epsilon=1e-6, reading=OUR_READING)]


def draw(data: pd.DataFrame, axes: Axes, scene: pd.Series) -> None:
    share = np.full((2**TIERS, 2**TIERS), np.nan)
    share[data.box_y, data.box_x] = 100 * data.near / data.distributions
    x, y = (start + scene.box_edge * np.arange(2**TIERS + 1) for start in scene.origin)
    mesh = axes.pcolormesh(x, y, share, cmap="Blues", vmin=0, vmax=100, alpha=0.8)
    axes.vlines(x, y[0], y[-1], "#bbbbbb", linewidth=0.5)
    axes.hlines(y, x[0], x[-1], "#bbbbbb", linewidth=0.5)
    atoms = np.array(scene.atoms)
    bonds = atoms[KDTree(atoms).query_pairs(LONGEST_BOND, output_type="ndarray")]
    axes.add_collection(LineCollection(list(bonds), colors="black", linewidths=0.9))
    axes.plot(*scene.centre, "*", color=VERMILION, markersize=15, markeredgecolor="white")
    axes.set(aspect="equal", xlabel="x, bohr", ylabel="y, bohr")
    axes.grid(False)
    axes.figure.colorbar(mesh, label="distributions in the star's near field, %")


@declare("picture", "Boxes and the near field", cases, order=35)
def experiment(results: Results) -> Items:
    scenes = [case for m in range(1, SHEET + 1) for case in cases(Scope(m))]
    scene = results.frame(scenes, timed=False).iloc[-1]
    data = pd.DataFrame(scene["columns"], columns=["box_x", "box_y"])
    data = data.assign(distributions=scene.in_column, near=scene.near_in_column)
    caption = (
        f"{scene.molecule} in 3-21G with 8⁴ boxes at ε = 1e-6, seen from above. The star is a "
        f"distribution of exponent {scene.exponent:.3g} bohr⁻² and range {scene['range']}. "
        "Close boxes are wholly in its near field; further out, only diffuse distributions are."
    )
    yield Figure("picture", caption, data, partial(draw, scene=scene))
