"""Each recipe succeeds, and gives what plain PySCF does."""

import contextlib
import re
from pathlib import Path

import numpy as np
import pytest
from meanfield_cases import assert_close
from pyscf import dft
from pyscf.hessian import thermo
from pyscf.tools import cubegen

PAGE = Path(__file__).parents[2] / "docs" / "recipes.md"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("recipes")


@pytest.fixture(scope="module")
def names(folder):
    blocks = re.findall(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
    with contextlib.chdir(folder), pytest.MonkeyPatch.context() as patch:
        patch.setattr("logging.config.fileConfig", lambda *_, **__: None)  # geomeTRIC's
        exec(compile("\n".join(blocks), PAGE, "exec"), found := {})
    return found


@pytest.fixture(scope="module")
def plain(names):
    mf = dft.RKS(names["mol"], xc="pbe")
    mf.grids.level = 2
    return mf.run(conv_tol=1e-11)


def test_the_optimisation_ends_in_a_minimum(names, plain):
    assert names["converged"] and names["mf"].converged
    assert_close(plain.Gradients().set(grid_response=True).kernel(), 0, 1.5e-5)  # GAU_TIGHT's limit
    assert_close(names["mf"].e_tot, plain.e_tot)


def test_the_frequencies(names, plain):
    analytic = thermo.harmonic_analysis(plain.mol, plain.Hessian().kernel())["freq_wavenumber"]
    np.testing.assert_allclose(names["frequencies"], analytic, rtol=2e-3)


def test_the_cube(names, plain, folder):
    expected = cubegen.mep(plain.mol, str(folder / "theirs.cube"), plain.make_rdm1(), 20, 20, 20)
    ours = cubegen.Cube(plain.mol).read(str(folder / "potential.cube"))
    np.testing.assert_allclose(ours, expected, 1e-4, 1e-5)


def test_the_solvent_and_its_excited_states(names, plain):
    theirs = plain.PCM()
    theirs.with_solvent.set(method="IEF-PCM", solvent="methanol")
    assert names["solvated"].converged and all(names["excited"].converged)
    assert_close(names["solvated"].e_tot, theirs.kernel())
    assert_close(-names["forces"], theirs.Gradients().kernel(), 1e-6)
    assert_close(names["energies"], theirs.TDDFT().run(nstates=3).e, 1e-6)
