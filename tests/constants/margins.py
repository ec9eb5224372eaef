"""Each margin is loosened in steps, with the others as they are, until an error comes near `tol`.

The cases are the campaign's larger ones, on the routes where the margin acts. The derived value is
the loosest that keeps every error under half of `tol`. The one in use should be much tighter.
"""

import itertools

import numpy as np
import pandas as pd

import gvfmm
from gvfmm.engine.accuracy.constants import Margins
from tests.campaign.cases import CASES_PER_SYSTEM, draw_case
from tests.campaign.reference import ROUNDING
from tests.routed import Routed

SAFE = 0.5  # of `tol`
LOOSER = {  # the route, and values from the one in use to the loosest
    "worst_element": ("tree", 0.25 ** np.arange(4)),
    "sampled_energy": ("tree", 0.25 ** np.arange(4)),
    "screened_signs": ("tree", 4.0 ** np.arange(4)),
    "derivative": ("tree", 0.4 ** np.linspace(0, 1, 4)),
    "translation_signs": ("tree", 4.0 ** np.arange(4)),
    "mesh_sum": ("meshes", 4.0 ** np.arange(4)),
    "mesh_signs": ("meshes", 4.0 ** np.arange(4)),
}


def hard_cases(systems):
    """Of (molecule, tol, density, its J), where rounding is far under `tol`."""
    drawn = (draw_case(CASES_PER_SYSTEM * number) for number in itertools.count())
    for case in itertools.islice((c for c in drawn if c.system.size != "small"), systems):
        known = case.reference
        for dm, j, tol in zip(known.dms, known.js, itertools.cycle([1e-4, 1e-6, 1e-8])):
            if 10 * ROUNDING * max(known.sizes(dm)) < tol:
                yield case.system.centred, tol, dm, j


def derive(cases, names=Margins._fields):
    worst = {name: np.zeros(len(LOOSER[name][1])) for name in names}
    for mol, tol, dm, j in cases:
        errors = {}
        for name in names:
            route, factors = LOOSER[name]
            for step, value in enumerate(getattr(Margins(), name) * factors):
                method = Routed(tol, route, strict=False, margins=Margins(**{name: float(value)}))
                if method not in errors:
                    error = gvfmm.Coulomb(mol, method).get_j(dm) - j
                    errors[method] = max(np.abs(error).max(), abs(np.vdot(dm, error)) / 2) / tol
                worst[name][step] = max(worst[name][step], errors[method])
    return pd.DataFrame([_row(name, errors) for name, errors in worst.items()])


def _row(name, errors):
    values = getattr(Margins(), name) * LOOSER[name][1]
    safe = int((np.maximum.accumulate(errors) <= SAFE).sum())
    derived = f"{values[safe - 1]:.2g}" if safe else "none: tighten it"
    return {
        "margin": name,
        "in use": values[0],
        "derived": derived + " or looser" * (safe == len(values)),
        "worst error in tol, by value": ", ".join(
            f"{value:.2g}: {error:.2f}" for value, error in zip(values, errors, strict=True)
        ),
    }
