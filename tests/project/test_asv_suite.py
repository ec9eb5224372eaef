"""The asv suite's figures mean what their names say."""

import numpy as np
import pytest
from pyscf import dft

import gvfmm
from benchmarks import calculations, sheets


def counted(owner, name):
    """The arguments of each later call of this method."""
    calls, method = [], getattr(owner, name)

    def counting(*args, **kwargs):
        calls.append(args)
        return method(*args, **kwargs)

    setattr(owner, name, counting)
    return calls


def test_paper_keeps_its_distance_whatever_the_default():
    assert sheets.METHODS["Paper"]() == gvfmm.Paper(5, 12, 1e-6, distance="axis")
    assert sheets.METHODS["Paper-euclidean"]().distance == "euclidean"


def test_a_commit_without_the_choice_has_only_the_axis(monkeypatch):
    monkeypatch.setattr(gvfmm, "Paper", lambda tiers, l_max, epsilon: (tiers, l_max, epsilon))
    assert sheets.paper("axis", 3, 8) == (3, 8, 1e-6)
    with pytest.raises(NotImplementedError):
        sheets.paper("euclidean")


def test_omega_is_the_exponent_in_basis_functions():
    functions = [9 * 6 * m**2 + 2 * 6 * m for m in sheets.SIZES]  # C(6m²)H(6m) in 3-21G
    assert sheets.omega([7 * n**1.35 for n in functions]) == pytest.approx(1.35)


def test_every_build_of_pyscf_is_fine():
    mf = dft.RKS(calculations.molecule("water-dimer", "sto-3g"))
    mf.grids.level = 0
    log, builds = calculations.keep_log(mf), counted(mf, "get_veff")
    mf.run()
    assert calculations.counts_in_log(log.getvalue()) == (mf.cycles, len(builds))


def test_the_small_molecule_has_coarse_and_fine_cycles():
    """Fails if the log stops marking them, which would make every cycle count as fine."""
    pure, seen = calculations.Pure(calculations.molecule(*calculations.SMALL)), []
    pure.mf.callback = seen.append
    cycles, fine_builds = pure.count()
    assert cycles == len(seen)
    assert 0 < fine_builds < cycles


@pytest.mark.parametrize(
    ("start", "is_restart", "fine_builds"),
    [("", False, 1), ("", True, 2), ("  (coarse)", True, 1), ("  (fine)", False, 2)],
)
def test_the_start_is_fine_in_a_restart_unless_marked(start, is_restart, fine_builds):
    log = f"init E= -1{start}\ncycle= 1 E= -2  |g|= 1  (coarse)\ncycle= 2 E= -2  |g|= 0  (fine)\n"
    assert calculations.counts_in_log(log, is_restart) == (2, fine_builds)


def test_a_calculation_that_fails_gives_no_figure():
    pure = calculations.Pure(calculations.molecule("water-dimer", "sto-3g"))
    pure.mf.max_cycle = 1
    with pytest.raises(RuntimeError, match="not converged"):
        pure.count()
    with pytest.raises(RuntimeError, match="no cycles"):
        calculations.counts_in_log("")


def test_a_molecule_is_a_name_or_a_file(tmp_path):
    assert calculations.molecule("erlotinib", "sto-3g").natm == 52
    path = tmp_path / "h2.xyz"
    path.write_text("2\n\nH 0 0 0\nH 0 0 0.74\n")
    coords = calculations.molecule(str(path), "sto-3g").atom_coords(unit="angstrom")
    assert np.linalg.norm(coords[1] - coords[0]) == pytest.approx(0.74)
    with pytest.raises(ValueError, match="'taxol' is neither a file.*erlotinib"):
        calculations.geometry_file("taxol")
