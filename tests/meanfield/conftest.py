import pytest

import gvfmm
from gvfmm.meanfield.two_electron import TwoElectron


@pytest.fixture
def builds(monkeypatch):
    """The densities that reach our engine."""
    seen, get_j = [], gvfmm.Coulomb.get_j
    monkeypatch.setattr(gvfmm.Coulomb, "get_j", lambda c, dm: seen.append(dm) or get_j(c, dm))
    return seen


@pytest.fixture(autouse=True)
def engine_for_small_molecules(request, monkeypatch):
    """These molecules are so small that J would come with K, and leave the engine untested."""
    if not getattr(request.module, "J_FROM_STORED_INTEGRALS", False):
        monkeypatch.setattr(TwoElectron, "_stores_j", lambda *_: False)
