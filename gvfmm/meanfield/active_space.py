"""Recognise a call from CASSCF, MC-PDFT, NEVPT2 and their like.

On a mean field with `density_fit()` these take most integrals from the fit themselves, and ask the
mean field for the rest. An exact J among them would give the energy and gradient of no Hamiltonian,
so they get the fitted J. They are made by functions that tell the mean field nothing, which leaves
only the call stack to know them by.
"""

import inspect

from pyscf import lib

BUILDERS = {"get_j", "get_k", "get_jk"}  # they pass a call on to one another


def is_calling() -> bool:
    """Whether PySCF's code, working on such a method, called the `get_j` or `get_jk` above us."""
    frame, inside = inspect.currentframe(), False
    while frame:
        is_builder = frame.f_code.co_name in BUILDERS
        is_pyscf_s = frame.f_globals.get("__name__", "").startswith("pyscf.")
        if is_pyscf_s and any(map(_has_active_space, frame.f_locals.values())):
            return True
        if inside and not is_builder:
            break
        frame, inside = frame.f_back, is_builder
    return False


def _has_active_space(value: object) -> bool:
    return isinstance(value, lib.StreamObject) and {"_scf", "ncas"} <= vars(value).keys()
