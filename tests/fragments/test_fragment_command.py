"""`gvfmm fragments`, and the experiment behind the report's section."""

import json
from pathlib import Path

import pytest
from click.testing import CliRunner
from pyscf import qmmm, scf

import molecules
from harness.analysis.experiment import Scope
from harness.cli import main
from harness.experiments.fragments.studies import EXPERIMENT
from harness.measurements.fragments import examples, shortcuts
from harness.records.results import Results
from harness.records.store import read_records

REFERENCE = Path(__file__).parents[2] / "results" / "reference"


def run(*arguments):
    return CliRunner().invoke(main, ["fragments", *map(str, arguments)])


@pytest.fixture
def ethane_after_an_ion(tmp_path):
    ethane, path = molecules.ethane(), tmp_path / "salt.xyz"
    atoms = molecules.Geometry(["Na", *ethane.symbols], [[0, 0, 4], *ethane.coordinates])
    path.write_text(atoms.to_xyz())
    return path


def test_an_example_prints_its_energy_and_bond():
    result = run("ethane", "--cc", 2.5, "--overlap-cutoff", 0)
    expected = examples.ethane(2.5, "sto-3g").wavefunction(0).run()
    assert result.exit_code == 0
    assert f"{expected.e_tot:.6f}"[:-1] in result.output
    assert f"b = {expected.bond_coefficients[0, 1]:7.4f}" in result.output


def test_a_file_keeps_its_atom_numbers_when_an_ion_is_taken_out(ethane_after_an_ion):
    given = ["--fragment", "1,3-5", "--fragment", "2,6-8", "--bond", "1-2"]
    for options in given, []:
        [result] = json.loads(run(ethane_after_an_ion, "--ion", "0=+1", "--json", *options).stdout)[
            "runs"
        ]
        assert [group["atoms"] for group in result["fragments"]] == [[1, 3, 4, 5], [2, 6, 7, 8]]
        assert [bond["atoms"] for bond in result["bonds"]] == [[1, 2]]


def test_one_fragment_beside_an_ion_is_embedded_rhf(ethane_after_an_ion):
    output = run(ethane_after_an_ion, "--ion", "0=1", "--fragment", "1-8", "--json").stdout
    mf = qmmm.mm_charge(scf.RHF(molecules.ethane().to_pyscf("sto-3g")), [[0, 0, 4]], [1])
    assert json.loads(output)["runs"][0]["energy"] == pytest.approx(mf.kernel(), abs=1e-7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--fragment 1-5 --fragment 5-8", "overlap: atom 5"),
        ("--fragment 1-7", "miss atoms: atom 8"),
        ("--fragment 5-1", "range 5-1 is empty"),
        ("--bond 1", "not of the form 0-1"),
        ("--ion 2", "not of the form"),
        ("--ion 2=inf", "not in the range"),
        ("--bond 1-3", "inside fragment"),
        ("--bond 0-1", "ends on a point charge"),
        ("--no-bonds", "electron count"),
        ("--no-bonds --bond 1-2", "contradict"),
        ("--ion 99=1", "atom 99"),
        ("--only 2", "from 0 to 1"),
        ("--overlap-cutoff -1", "not in the range"),
        ("--cc 2", "--cc is for ethane"),
        ("--cc 1.54", "--cc is for ethane"),
        ("--basis nonesuch", "no basis set"),
    ],
)
def test_bad_options_get_a_message(ethane_after_an_ion, options, message):
    result = run(ethane_after_an_ion, "--ion", "0=1", *options.split())
    assert isinstance(result.exception, SystemExit)
    assert message in result.output


def test_a_file_gives_its_charge(tmp_path):
    path = tmp_path / "hydroxide.xyz"
    path.write_text("2\ncharge=-1\nO 0 0 0\nH 0 0 0.97\n")
    exact = scf.RHF(molecules.read(path).to_pyscf("sto-3g", charge=-1)).kernel()
    assert json.loads(run(path, "--json").stdout)["runs"][0]["energy"] == pytest.approx(exact)
    assert "give --charge" in run(path, "--ion", "1=1").output


def test_an_unknown_molecule_lists_the_examples():
    assert "ethane, alkane, ferricyanide" in run("methane").output


def test_dipoles_mend_most_of_the_point_charge_error(tmp_path):
    coarse, whole = shortcuts.point_charge_errors.function(tmp_path, 5, "sto-3g", [0.01, 0])["rows"]
    assert abs(coarse["with_all_dipoles"]) < abs(coarse["point_charges"]) / 2
    assert max(map(abs, whole.values())) < 1e-9


def test_the_section_is_in_the_full_run_and_is_made_from_the_committed_records():
    assert not EXPERIMENT.cases(Scope())
    results = Results(read_records(REFERENCE, lambda path, why: pytest.fail(f"{path}: {why}")))
    recorded = {record.key for record in results.records}
    assert {case.key for case in EXPERIMENT.cases(Scope(full=True))} <= recorded
    assert len(EXPERIMENT.section(results).items) == 8


def test_the_example_in_the_docs_runs():
    page = (REFERENCE.parents[1] / "docs" / "fragments.md").read_text(encoding="utf-8")
    names = {}
    exec(page.split("```python\n")[1].split("```")[0], names)
    assert names["fine"].converged
    assert names["j"].shape == (30, 30)
