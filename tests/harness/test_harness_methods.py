"""Any class with `get_j` is measured like our own methods, with any density."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from harness_toys import ThisProcess
from pyscf import df, dft, scf

import harness
import molecules
from harness.cli import main
from harness.commands import measuring
from harness.experiments.methods import METHODS
from harness.measurements.psi4_j import Psi4

PAGE = Path(__file__).parents[2] / "docs" / "own-method.md"
DOCUMENTED = re.search(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.S)[1]
SCALED = """
import gvfmm

class Scaled:
    def __init__(self, size=1e-4, upwards=True):
        self.factor = 1 + size if upwards else 1 - size

    def get_j(self, mol, dm):
        self.phase_seconds, self.work_counts = {"total": 1e-4 * mol.nao**3}, {"steps": 7}
        return self.factor * gvfmm.Coulomb(mol, gvfmm.Exact(screening=1e-9)).get_j(dm)
"""
WATER = "sweep water.xyz --basis sto-3g --repeats 1 --out o"
MOL = molecules.water_cluster(1).to_pyscf("sto-3g")


@pytest.fixture
def gvfmm(tmp_path, monkeypatch):
    """Figures are drawn only where a test asks for one."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(measuring, "ThisMachine", lambda threads: ThisProcess())
    monkeypatch.setattr("harness.measurements.timing.SHORT", 0)
    monkeypatch.setattr("harness.report.writer.render", lambda _: {"svg": b"", "narrow_svg": b""})
    Path("water.xyz").write_text(molecules.water_cluster(1).to_xyz())
    Path("fitting.py").write_text(DOCUMENTED)
    Path("own.py").write_text(SCALED)
    return lambda words: CliRunner().invoke(main, words, catch_exceptions=False)


def energy(dm, get_j=scf.hf.get_jk):
    return np.vdot(dm, get_j(MOL, dm)[0]) / 2


def test_the_documented_method_has_the_error_of_pyscfs_fit(gvfmm):
    result = gvfmm(f"{WATER} --method fitting.py:Fitting --set damping=1e-12,0.5")
    assert result.exit_code == 0, result.output
    rows = pd.read_csv("o/sweep.csv").dropna(subset="set_damping").set_index("set_damping")
    dm = scf.hf.init_guess_by_minao(MOL)
    fitted = energy(dm, lambda mol, dm: df.DF(mol, "def2-universal-jfit").get_jk(dm))
    assert rows.error_hartree[1e-12] == pytest.approx(energy(dm) - fitted, abs=1e-8)
    assert rows.error_hartree[0.5] > 2 * rows.error_hartree[1e-12]
    best = pd.read_csv("o/figures/sweep-cheapest.csv").iloc[0]
    assert max(best.error_hartree, best.exact_error) <= best.accuracy and best.speed_up > 0
    shown = {path.name for path in Path("o").iterdir() if path.suffix not in (".txt", ".sha256")}
    assert shown == {"report.html", "sweep.csv", "figures", "records", "cache"}


def test_a_users_method_joins_figure_2_with_its_own_clock(gvfmm, monkeypatch):
    monkeypatch.setattr("harness.experiments.methods.LADDER", [0.5])
    command = "reproduce --only fig1 --max-m 3 --method own.py:Scaled --set size=1e-6 --out o"
    assert gvfmm(command).exit_code == 0
    points = pd.read_csv("o/fig2.csv").query("method.str.startswith('own.py')")
    assert list(points.m) == [1, 2, 3] and list(points.omega) == pytest.approx([3] * 3, abs=1e-4)
    assert points.error_hartree.iloc[0] == pytest.approx(306.109727e-6, rel=0.01)
    records = harness.load_results("o")
    assert set(records.steps.dropna()) == {7}
    legend = [text.get_text() for text in harness.figure("fig2", records).legends[0].get_texts()]
    assert any(re.fullmatch(r"own.py:Scaled, error ≤ .*: Ω = 3.00 up to m = 3", t) for t in legend)
    for edit, again in ("# a comment", False), ("VERSION = 2", True):
        Path("own.py").write_text(SCALED + edit)
        lines = gvfmm(f"{command} --dry-run").output.splitlines()
        assert sum("reused" in line and "own.py" in line for line in lines) == (0 if again else 3)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--method nonsense", "or FILE.py:CLASS"),
        ("--method own.py:Other", "no class 'Other'"),
        ("--method fitting.py:dataclass", "must have a method get_j"),
        ("--method own.py:Scaled --set seize=1", "no method has a setting 'seize'"),
        ("--method own.py:Scaled --set upwards=no", "upwards takes values like True"),
        ("--method own.py:Scaled --set size", "write size=VALUE"),
        ("--method own.py:Scaled,sub/own.py:Scaled", "the same name"),
        ("--set tiers=99", "tiers must be from 1 to 10"),
        ("--box-edge 2 --tiers 3", "takes the place of"),
        ("--density nonsense", "guess, lda, or a file"),
        ("--density lda --spin 2", "closed shells"),
        ("--density water.xyz", "water.xyz"),
    ],
)
def test_a_wrong_request_is_named_before_the_work(gvfmm, words, cause):
    Path("sub").mkdir()
    shutil.copy("own.py", "sub")
    result = gvfmm(f"{WATER} {words}")
    assert result.exit_code != 0 and cause in result.stderr and not Path("o").exists()


@pytest.mark.parametrize(
    ("body", "cause"),
    [("return 1.0", "must return a matrix"), ("dm *= 2; return dm", "has changed dm")],
)
def test_a_method_that_breaks_the_protocol_gets_no_energy(gvfmm, body, cause):
    Path("own.py").write_text(f"class Bad:\n    def get_j(self, mol, dm): {body}")
    result = gvfmm(f"{WATER} --method own.py:Bad --no-reference")
    assert result.exit_code == 1 and cause in result.stderr


def test_each_density_has_its_own_reference(gvfmm):
    mf = dft.RKS(MOL, xc="slater,vwn5").run()
    np.save("dm.npy", dm := scf.RHF(MOL).run().make_rdm1())
    command = f"{WATER} --method pyscf-direct --density guess,lda,dm.npy"
    assert gvfmm(command).exit_code == 0
    rows = pd.read_csv("o/sweep.csv").query("method == 'PySCF direct'")
    guess, lda, own = rows.energy
    assert (guess, own) == pytest.approx([energy(scf.hf.init_guess_by_minao(MOL)), energy(dm)])
    assert lda == pytest.approx(energy(mf.make_rdm1()), abs=1e-3)
    assert (rows.error_hartree < 1e-9).all()
    # Another SCF, as on a worker with a cache of its own, ends on other bits.
    [kept] = Path("o/cache").glob("converged-*.npy")
    np.save(kept, 1.001 * np.load(kept))
    np.save("dm.npy", mf.make_rdm1())
    assert gvfmm(f"{command} --set direct_scf_tol=1e-12").exit_code == 0
    rows = pd.read_csv("o/sweep.csv").query("method == 'PySCF direct'")
    assert (rows.error_hartree < 1e-9).all()
    assert rows.energy.iloc[2] == pytest.approx(energy(mf.make_rdm1()))


@pytest.mark.parametrize("edge", [0.7, 2.0, 50.0])
def test_every_size_gets_boxes_of_the_edge_asked_for(edge):
    from gvfmm import Paper
    from gvfmm.engine.methods.inspection import paper_layout

    [cases] = METHODS["paper"].series({"box_edge": [edge]}, [harness.sheet(1), harness.sheet(2)])
    for case in cases:
        mol, method = harness.build_mol(case.inputs["system"]), Paper(**case.inputs["settings"])
        assert paper_layout(mol, method).edge == pytest.approx(
            edge, abs=5e-4
        )  # the padding is rounded


def test_thresholds_reach_paper_and_its_baseline(gvfmm):
    listed = gvfmm(f"{WATER} --screening 1e-7,1e-9 --pair-cutoff 1e-8 --dry-run").output
    found = re.findall(r"method=(\w+) .*screening=(\S+)", listed)
    assert sorted(found) == [(m, s) for m in ("Exact", "Paper") for s in ("1e-07", "1e-09")]
    assert listed.count("pair_cutoff=1e-08") == 4


def test_without_psi4_the_others_go_on(gvfmm, monkeypatch):
    monkeypatch.setenv("PATH", "")
    result = gvfmm(f"{WATER} --method psi4,pyscf-direct --dry-run")
    assert "Psi4 is skipped" in result.output and "pyscf_direct" in result.output


@pytest.mark.skipif(not shutil.which("psi4"), reason="no psi4")
@pytest.mark.parametrize(("basis", "cart"), [("cc-pvtz", False), ("6-31g**", True)])
def test_psi4s_j_is_pyscfs(basis, cart):
    atoms = molecules.Geometry(["O", "H"], [[0.1, 0.2, 0.3], [0.5, 0.8, 1.0]])
    mol = atoms.to_pyscf(basis, cart=cart, spin=1)
    orbitals = np.random.default_rng(0).normal(size=(mol.nao, 4)) / 4
    dm = orbitals @ orbitals.T
    assert abs(Psi4().get_j(mol, dm) - scf.hf.get_jk(mol, dm)[0]).max() < 1e-8
