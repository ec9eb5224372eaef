import pytest
from pyscf import gto

import gvfmm


@pytest.fixture
def builds(monkeypatch):
    """The densities that reach our engine."""
    seen, get_j = [], gvfmm.Coulomb.get_j
    monkeypatch.setattr(gvfmm.Coulomb, "get_j", lambda c, dm: seen.append(dm) or get_j(c, dm))
    return seen


@pytest.fixture(params=[False, True], ids=["stored", "direct"])
def direct(request, monkeypatch):
    """A molecule this small has its integrals stored for an exact K, and J comes with it.

    So a test of the engine's J beside such a K also runs with no memory, as a large molecule would.
    """
    if request.param:
        monkeypatch.setattr(gto.Mole, "max_memory", 0)
    return request.param
