"""Our diagonalisation against PySCF's."""

import numpy as np
import pytest
from pyscf import dft, gto, scf

import gvfmm
import molecules


@pytest.fixture
def ours(monkeypatch):
    """The sizes of the matrices that NumPy diagonalises, with small ones let through."""
    seen, eigh = [], np.linalg.eigh
    monkeypatch.setattr("gvfmm.meanfield.steps.FEWEST_FOR_EIGH", 1)
    monkeypatch.setattr(np.linalg, "eigh", lambda a: seen.append(len(a)) or eigh(a))
    return seen


@pytest.mark.parametrize("kind", [dft.RKS, scf.UHF, scf.ROHF])
@pytest.mark.parametrize("symmetry", [False, True])
def test_the_same_orbitals_with_the_same_phases(kind, symmetry, ours):
    plain = kind(gto.M(atom="N 0 0 0; O 0 0.3 1.2; F 0 1.1 -0.7", basis="6-31g", symmetry=symmetry))
    h, s = plain.get_hcore(), plain.get_ovlp()
    h, x = np.array([h, 2 * h]) if kind is scf.UHF else h, plain.check_linear_dependency(s)
    ours.clear()
    expected = plain.eig(h, s, x=x)
    assert not ours
    for a, b in zip(gvfmm.attach(plain).eig(h, s, x=x), expected, strict=True):
        np.testing.assert_allclose(a, b, atol=1e-9)
    assert ours


def test_what_stays_with_pyscf(ours):
    class Own(scf.hf.RHF):
        def _eigh(self, *args, **kwargs):
            return super()._eigh(*args, **kwargs)

    plain = scf.RHF(molecules.water_cluster(1).to_pyscf("sto-3g"))
    h, s = plain.get_hcore(), plain.get_ovlp()
    x, attached = plain.check_linear_dependency(s), gvfmm.attach(plain)
    ours.clear()
    for mf, matrix, options in [
        (attached, h, {}),
        (attached, h + 0j, {"x": x}),
        (gvfmm.attach(plain, quadrature=False), h, {"x": x}),
        (gvfmm.attach(Own(plain.mol)), h, {"x": x}),
    ]:
        np.testing.assert_allclose(mf.eig(matrix, s, **options)[0], plain.eig(h, s)[0])
    assert not ours
    with pytest.raises(ValueError, match="NaN"):
        attached.eig(h * np.nan, s, x=x)
