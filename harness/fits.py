"""The fit that an experiment written for gvfmm 0.1.0 calls."""

from types import SimpleNamespace

import numpy as np
import pandas as pd

from harness.analysis.fits import exponent, largest


def fit_largest(rows: pd.DataFrame, cost: str = "timings") -> SimpleNamespace:
    """`omega` over the three largest sizes, from the least `cost` of each."""
    three = largest(rows)
    return SimpleNamespace(omega=exponent(three.functions, map(np.min, three[cost])))
