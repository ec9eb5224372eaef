import re
from pathlib import Path

import numpy as np
from pyscf import dft
from pyscf.hessian import thermo
from pyscf.tools import cubegen

PAGE = Path(__file__).parents[2] / "docs" / "recipes.md"


def test_the_recipes_give_what_plain_pyscf_does(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("logging.config.fileConfig", lambda *_, **__: None)  # geomeTRIC's
    blocks = re.findall(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
    names = {}
    exec(compile("\n".join(blocks), PAGE, "exec"), names)
    plain = dft.RKS(mol := names["mol"], xc="pbe")
    plain.grids.level = 2
    assert np.abs(plain.run(conv_tol=1e-11).Gradients().kernel()).max() < 1e-4
    analytic = thermo.harmonic_analysis(mol, plain.Hessian().kernel())["freq_wavenumber"]
    np.testing.assert_allclose(names["frequencies"], analytic, rtol=2e-3)
    expected = cubegen.mep(mol, "theirs.cube", plain.make_rdm1(), 20, 20, 20)
    np.testing.assert_allclose(cubegen.Cube(mol).read("potential.cube"), expected, 1e-4, 1e-5)
    assert names["solvated"].e_tot < plain.e_tot and names["energies"][0] > 0.2
