"""Experiments, their records, and what is made from them.

case → measurement → record on disk → tables → figures → report

The public names are imported when they are first used, so that the command starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # also where a fingerprint finds the definitions that a user's file reaches
    from harness.analysis import Experiment, Figure, Section, Table, finding
    from harness.analysis.fits import fit_exponent
    from harness.analysis.series import cheapest, fit_scaling
    from harness.analysis.series_plots import plot_cheapest, plot_curves, plot_maps, plot_scaling
    from harness.measurements import build_mol, measurement, timed
    from harness.measurements.systems import sheet
    from harness.records import load_results
    from harness.report.figures import figure

__all__ = [
    "load_results",
    "figure",
    "fit_scaling",
    "cheapest",
    "plot_scaling",
    "plot_maps",
    "plot_curves",
    "plot_cheapest",
    "Experiment",
    "measurement",
    "sheet",
    "build_mol",
    "timed",
    "fit_exponent",
    "finding",
    "Section",
    "Table",
    "Figure",
]
_HOMES = ["records", "measurements", "measurements.systems", "analysis", "analysis.fits"]
_HOMES += ["analysis.series", "analysis.series_plots", "report.figures"]


def __getattr__(name: str) -> Any:
    for home in _HOMES if name in __all__ else ():
        if hasattr(module := importlib.import_module(f"harness.{home}"), name):
            return getattr(module, name)
    raise AttributeError(f"module 'harness' has no attribute {name!r}")
