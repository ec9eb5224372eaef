"""Why the error swings a hundredfold with the size of the cube.

A range r is rounded up to ⌈r / edge⌉ boxes, so a diffuse distribution and a tight one, of range 1,
can be far from a distance of (⌈r / edge⌉ + 1) edges. That is a sawtooth in the edge, and the
penetration that the far field neglects is a Gaussian in that distance.
"""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.special import erfcinv

from harness.analysis import EVERYTHING, Figure, Scope
from harness.analysis.plots import BLUE, PAPER_MARK, VERMILION
from harness.analysis.published import ERRORS_3_21G
from harness.experiments.cases import errors_of, layout_of, paper, reference
from harness.measurements.systems import sheet
from harness.records import Case, Json, Results

M, TIERS, EPSILON = 3, 5, 1e-6  # C54H18 as in Figure 2
PADDINGS = np.arange(0, 8.1, 0.5).tolist()  # bohr
DIFFUSE = 2 * 0.195857  # the exponent of carbon's outer 3-21G shell, squared
RANGE = erfcinv(EPSILON) / np.sqrt(2 * DIFFUSE)  # Eq. 1
RULES = {"euclidean": ("straight line", BLUE, "o"), "axis": ("widest axis", VERMILION, "s")}


def cases(scope: Scope) -> list[Case]:
    """The box edge without padding, the exact energy, and the scan."""
    if scope.max_m < M or not scope.extras:
        return []
    choices: list[Json] = [
        {"distance": rule, "padding": padding} for rule in RULES for padding in PADDINGS
    ]
    scan = [paper(sheet(M), TIERS, 12, EPSILON, **choice) for choice in choices]
    return [layout_of(sheet(M), TIERS), reference(M), *scan]


def draw(data: pd.DataFrame, error: Axes, distance: Axes) -> None:
    edges = np.linspace(data.box_edge.min(), data.box_edge.max(), 500)
    ranges = np.ceil(RANGE / edges) + 1
    for rule, (label, colour, marker) in RULES.items():
        rows = data[data.distance == rule]
        error.semilogy(rows.box_edge, rows.error_hartree, color=colour, marker=marker, label=label)
        gap = np.sqrt(ranges**2 + 1) if rule == "euclidean" else ranges
        distance.plot(edges, gap * edges, color=colour)
    error.axhline(max(ERRORS_3_21G), label="1996: largest error at these settings", **PAPER_MARK)
    needed = "needed for an error of ε"
    distance.axhline(np.sqrt(2) * RANGE, color="black", linestyle="--", linewidth=1, label=needed)
    error.set(xlabel="box edge, bohr", ylabel="error of E_J, hartree")
    distance.set(xlabel="box edge, bohr", ylabel="least distance of a far diffuse–tight pair, bohr")
    error.figure.legend(loc="outside upper center", ncols=4)


def figure(results: Results) -> Figure:
    tight, _, *scan = cases(EVERYTHING)
    rows = errors_of(results, scan)
    edge = results.frame([tight], timed=False).box_edge.item() + 2 * rows.padding / 2**TIERS
    data = rows[["distance", "padding", "error_hartree"]].assign(box_edge=edge)
    caption = (
        "C54H18 in 3-21G with 8⁵ boxes, l_max = 12 and ε = 1e-6, as the cube is padded by 0 to 8 "
        f"bohr. Carbon's most diffuse distribution has a range of {RANGE:.1f} bohr, rounded up to "
        "whole boxes. Whenever it loses a box, tight distributions enter its far field while they "
        "still overlap it (second panel), and the error jumps (first). On the straight line, only "
        "pairs at the corners of their boxes come that close. Where the atoms fall decides the "
        "rest."
    )
    return Figure("box_edge", caption, data, draw, panels=2)
