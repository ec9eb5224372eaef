"""`gvfmm opt` and `gvfmm freq`, and what all of a chemist's commands share."""

import json
from pathlib import Path

import numpy as np
import pytest
from pyscf import dft, scf
from pyscf.data.nist import HARTREE2EV
from pyscf.hessian import thermo

import molecules
from gvfmm.jobs.optimisation import Optimisation

HF, PBE = "--xc hf --basis 3-21g", "--xc pbe --basis 3-21g --grid-level 1"
BENT = "3\n\nO 0 0 0\nH 0 0.85 0.55\nH 0.1 -0.7 0.7\n"


def result_of(outcome):
    assert outcome.exit_code == 0, outcome.output
    return json.loads(outcome.stdout)


def largest_force(geometry):
    mf = scf.HF(geometry.to_pyscf("3-21g")).run()
    return np.linalg.norm(mf.Gradients().kernel(), axis=1).max()


def test_the_whole_job_is_pyscf_s(gvfmm):
    Path("a.xyz").write_text(BENT)
    outcome = gvfmm(f"opt a.xyz {HF} --freq --temperature 400 --json")
    found, final = result_of(outcome), molecules.read("a.opt.xyz")
    assert largest_force(final) < 4.5e-4 and not found["warnings"]
    assert len(molecules.read_all("a.trajectory.xyz")) == len(found["steps"]) > 3
    np.testing.assert_allclose(
        molecules.read("a.modes.molden").coordinates, final.coordinates, atol=1e-6
    )
    assert sorted(map(str, Path().glob("a.*"))) == sorted([*found["files"], "a.xyz"])

    mf = scf.RHF(final.to_pyscf("3-21g")).run(conv_tol=1e-12)
    modes = thermo.harmonic_analysis(mf.mol, mf.Hessian().kernel())
    np.testing.assert_allclose(found["frequencies"], modes["freq_wavenumber"], atol=0.1)
    expected = thermo.thermo(mf, modes["freq_au"], 400)
    by_symmetry = 400 * 3.166812e-6 * np.log(2 / expected["sym_number"][0])
    assert found["symmetry_number"] == 2
    assert found["enthalpy"] == pytest.approx(expected["H_tot"][0], abs=1e-6)
    assert found["free_energy"] == pytest.approx(expected["G_tot"][0] + by_symmetry, abs=1e-6)


def test_freq_warns_away_from_a_minimum_and_states_its_gas(gvfmm):
    Path("a.xyz").write_text("3\n\nO 0 0 0\nH 0 0 1\nH 0 0 -1\n")
    outcome = gvfmm(f"freq a.xyz {PBE} --out results/linear")
    assert outcome.exit_code == 0 and "298.15 K and 1 atm, symmetry number 2" in outcome.stdout
    assert "not stationary" in outcome.stderr and "imaginary modes" in outcome.stderr
    assert Path("results/linear.modes.molden").read_text().count("vibration") == 4
    assert Path("results/linear.ir.png").read_bytes().startswith(b"\x89PNG")


def test_a_transition_state_has_one_imaginary_mode(gvfmm):
    Path("a.xyz").write_text("3\n\nC 0 0.62 0\nN 0 -0.57 0\nH 1.15 0.2 0\n")
    found = result_of(gvfmm(f"opt a.xyz {HF} --transition --freq --json"))
    assert np.count_nonzero(np.array(found["frequencies"]) < 0) == 1 and not found["warnings"]
    assert largest_force(molecules.read("a.opt.xyz")) < 4.5e-4


def test_a_constraint_holds_in_a_file_as_windows_saves_it(gvfmm):
    Path("c.txt").write_bytes("$set\r\ndistance 1 2 1.2\r\n".encode("utf-16"))
    result_of(gvfmm(f"opt water.xyz {PBE} --constraints c.txt --charge 1 --spin 1 --json"))
    final = molecules.read("water.opt.xyz")
    assert np.linalg.norm(np.subtract(*final.coordinates[:2])) == pytest.approx(1.2, abs=2e-3)
    assert (final.charge, final.spin) == (1, 1)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("distance 1 2", "constraints"),
        ("$freeze\ndistance 1 9", "cannot read"),
        ("$scan\ndistance 1 2 1 2 5", "$scan"),
        ("# none", "has none"),
        ("", "c.txt: it is empty"),
    ],
)
def test_bad_constraints_are_refused_before_the_scf(gvfmm, text, cause):
    Path("c.txt").write_text(text + "\n")
    outcome = gvfmm(f"opt water.xyz {HF} --constraints c.txt")
    assert outcome.exit_code == 1 and cause in outcome.stderr
    assert "cycle" not in outcome.stderr


def test_an_optimisation_goes_on_where_it_stopped(gvfmm, monkeypatch):
    Path("a.xyz").write_text(BENT)
    whole, computed = result_of(gvfmm(f"opt a.xyz {HF} --out whole --json")), []
    outcome = gvfmm(f"opt a.xyz {HF} --max-steps 2")
    assert outcome.exit_code == 1 and "raise --max-steps" in outcome.stderr
    assert not Path("a.opt.xyz").exists() and (done := len(molecules.read_all("a.trajectory.xyz")))
    compute = Optimisation._compute
    monkeypatch.setattr(Optimisation, "_compute", lambda *a: computed.append(a) or compute(*a))
    resumed = result_of(gvfmm(f"opt a.xyz {HF} --json"))
    np.testing.assert_allclose(resumed["steps"], whole["steps"], rtol=0, atol=1e-6)
    assert len(computed) == len(whole["steps"]) - done and not Path("a.resume").exists()


def test_a_user_s_file_is_kept(gvfmm):
    Path("water.opt.xyz").write_text(BENT)
    outcome = gvfmm(f"opt water.xyz {HF}")
    assert outcome.exit_code == 1 and "--overwrite" in outcome.stderr
    assert Path("water.opt.xyz").read_text() == BENT
    assert gvfmm(f"opt water.xyz {HF} --overwrite").exit_code == 0
    assert gvfmm(f"opt water.xyz {HF}").exit_code == 0  # ours may be replaced


def test_an_atom_has_only_its_translation(gvfmm):
    Path("a.xyz").write_text("1\n\nNe 0 0 0\n")
    found = result_of(gvfmm(f"opt a.xyz {PBE} --freq --pressure {1 / 1.01325} --json"))
    assert found["frequencies"] == []
    assert 2625499.6 * found["entropy"] == pytest.approx(146.33, abs=0.01)  # J/(mol K), by CODATA


def test_an_ensemble_has_a_row_each_even_if_one_fails(gvfmm):
    frames = Path("water.xyz").read_text(), "2\n\nO 0 0 0\nH 0 0 1\n", BENT
    Path("a.xyz").write_text("".join(frames))
    outcome = gvfmm(f"scf a.xyz {HF} --frame all --json")
    first, radical, last = json.loads(outcome.stdout)
    assert outcome.exit_code == 1 and "does not fit spin" in radical["error"]
    for row in first, last:
        mol = molecules.read("a.xyz", frame=row["frame"]).to_pyscf("3-21g")
        assert row["energy"] == pytest.approx(scf.RHF(mol).kernel(), abs=1e-7)
    Path("a.xyz").write_text(frames[0] + BENT)
    outcome = gvfmm(f"opt a.xyz {HF} --frame all --freq")
    assert outcome.exit_code == 0 and len(outcome.stdout.splitlines()) == 3
    assert "Relative G" in outcome.stdout and Path("a-1.ir.png").exists()


@pytest.mark.parametrize(("option", "method"), [("", "TDDFT"), ("--tda", "TDA")])
def test_states_and_dispersion_are_pyscf_s(gvfmm, option, method):
    words = f"scf water.xyz --xc pbe-d3bj --basis 3-21g --grid-level 1 --states 3 {option}"
    found = result_of(gvfmm(f"{words} --json"))
    mf = dft.RKS(molecules.read("water.xyz").to_pyscf("3-21g"), xc="pbe-d3bj")
    mf.grids.level = 1
    td = getattr(mf.run(), method)().run(nstates=3)
    assert found["energy"] == pytest.approx(mf.e_tot, abs=1e-7)
    expected = np.c_[td.e * HARTREE2EV, td.oscillator_strength()]
    np.testing.assert_allclose(
        [[*state.values()] for state in found["states"]], expected, atol=1e-4
    )
    assert "Oscillator strength" in gvfmm(words).stdout
