import pytest

import gvfmm


@pytest.fixture
def builds(monkeypatch):
    """The densities that reach our engine."""
    seen, get_j = [], gvfmm.Coulomb.get_j
    monkeypatch.setattr(gvfmm.Coulomb, "get_j", lambda c, dm: seen.append(dm) or get_j(c, dm))
    return seen
