"""An output never replaces an input, nor without --overwrite a file that we did not write."""

import io
import os
import resource
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pyscf import scf

from harness.records.files import write_bytes
from harness.records.outputs import CHECKSUMS

SWEEP = "sweep water.xyz --basis sto-3g --method pyscf-direct --no-reference --repeats 1"
SCF = "scf water.xyz --basis sto-3g --xc hf --checkpoint"
WRITERS = {
    "sheet": "sheet 1 -o",
    "compare": "compare water.xyz --basis sto-3g --time-limit 0 --save-j",
    "scf": SCF,
    "sweep": f"{SWEEP} --out o --csv",
}
MINE = b"my own work\n"


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    """A results folder with the one record of SWEEP, which later runs reuse."""
    return tmp_path_factory.mktemp("swept") / "o"


@pytest.fixture
def results(gvfmm, swept):
    if not swept.exists():
        assert gvfmm(f"{SWEEP} --out {swept}").exit_code == 0
    return Path(shutil.copytree(swept, "o"))


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize("command", ["compare", "scf", "sweep"])
def test_an_input_is_never_replaced_under_any_name(gvfmm, command):
    os.symlink("water.xyz", "soft")
    os.link("water.xyz", "hard")
    before = contents()
    for name in ("water.xyz", "soft", "hard", "water.xyz --overwrite"):
        result = gvfmm(f"{WRITERS[command]} {name}")
        assert result.exit_code == 1 and "would replace an input" in result.stderr
    assert contents() == before


def test_a_family_s_file_is_an_input_too(gvfmm):
    Path("f.py").write_text("from molecules import water_cluster\n")
    result = gvfmm("sweep --family f.py:water_cluster --m 1 --csv f.py --overwrite")
    assert "would replace an input" in result.stderr


@pytest.mark.parametrize("command", WRITERS)
def test_a_user_s_file_is_replaced_only_on_request_and_keeps_link_and_mode(gvfmm, results, command):
    (target := Path("target")).write_bytes(MINE)
    target.chmod(0o640)
    (link := Path("link")).symlink_to(target)
    before = contents()
    refused = gvfmm(f"{WRITERS[command]} link")
    assert refused.exit_code == 1 and "--overwrite" in refused.stderr and contents() == before
    for options in ("--overwrite", ""):  # the second run finds its own output
        assert gvfmm(f"{WRITERS[command]} link {options}").exit_code == 0
        assert link.is_symlink() and target.read_bytes() != MINE
        assert target.stat().st_mode & 0o777 == 0o640


def test_a_user_s_file_of_our_own_kind_is_kept(gvfmm, results):
    np.save("density.npy", np.eye(7))
    assert gvfmm("sheet 1 -o relaxed.xyz").exit_code == 0
    Path("relaxed.xyz").write_text(Path("relaxed.xyz").read_text().replace("1.42", "1.39"))
    Path("noted.csv").write_text((results / "sweep.csv").read_text().replace("\n", ",note\n"))
    before = contents()
    for command, name in (
        ("compare", "density.npy"),
        ("sheet", "relaxed.xyz"),
        ("sweep", "noted.csv"),
    ):
        assert "--overwrite" in gvfmm(f"{WRITERS[command]} {name}").stderr
    assert contents() == before


@pytest.mark.parametrize("name", ["a.xyz", "a.pdb"])
def test_one_sheet_replaces_another(gvfmm, name):
    assert [gvfmm(f"sheet {m} -o {name}").exit_code for m in (3, 1)] == [0, 0]
    assert "C6H6" in Path(name).read_text()


def test_the_table_of_an_earlier_release_is_ours(gvfmm, results):
    columns = "family,size,file,molecule,basis,cart,charge,spin,functions,density,method,tiers,"
    Path("old.csv").write_text(columns + "energy,error_hartree,seconds,cpu,threads,failure,case\n")
    assert gvfmm(f"{WRITERS['sweep']} old.csv").exit_code == 0


@pytest.mark.parametrize("command", [SWEEP, "reproduce --max-m 1 --only table1"])
@pytest.mark.parametrize("name", ["report.html", "records/patients.json", "cache/lock", CHECKSUMS])
def test_a_folder_with_a_user_s_namesakes_is_refused_before_the_work(gvfmm, command, name):
    (path := Path("o", name)).parent.mkdir(parents=True)
    path.write_bytes(MINE)
    before = contents()
    result = gvfmm(f"{command} --out o")
    assert result.exit_code == 1 and path.parts[1] in result.stderr and contents() == before


def test_a_report_keeps_a_table_that_the_user_has_edited(gvfmm, results):
    (results / "figures/sweeps.tex").write_bytes(MINE)
    (results / "report.html").unlink()
    for _ in range(2):
        result = gvfmm("report o")
        assert result.exit_code == 1 and "sweeps.tex exists" in result.stderr
    assert (results / "figures/sweeps.tex").read_bytes() == MINE and (
        results / "report.html"
    ).exists()
    assert gvfmm("report o --overwrite").exit_code == gvfmm("report o").exit_code == 0
    assert "tabular" in (results / "figures/sweeps.tex").read_text()


def test_a_report_of_an_earlier_release_is_written_again(gvfmm, results):
    (results / CHECKSUMS).unlink()
    shutil.rmtree(results / "figures")
    (results / "report.html").write_text((results / "report.html").read_text() + "as it was then")
    (results / "notes.md").write_bytes(MINE)
    assert gvfmm("report o").exit_code == 0
    assert "as it was then" not in (results / "report.html").read_text()
    assert "PySCF direct" in (results / "figures/sweeps.md").read_text()
    assert "notes.md" not in (results / CHECKSUMS).read_text()


def test_a_hard_link_stays_one_and_survives_a_full_disk(tmp_path):
    (first := tmp_path / "a").write_bytes(MINE)
    (second := tmp_path / "b").hardlink_to(first)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(OSError, match="too large"):
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
        try:
            write_bytes(first, bytes(1000))
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert second.read_bytes() == MINE
    for content in (b"longer than what it held", b"short"):
        write_bytes(first, content)
        assert second.read_bytes() == content


def test_a_pipe_is_written_to_and_not_replaced(gvfmm):
    os.mkfifo("pipe")
    with io.FileIO(os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)) as reader:
        assert gvfmm("sheet 1 -o pipe").exit_code == 0
        assert reader.read().decode() == gvfmm("sheet 1").stdout


WITH_A_FULL_DISK = """
import os, resource, sys
from harness.cli import main
os.chdir(sys.argv[1])
resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[2]),) * 2)
main(sys.argv[3:])
"""


def test_a_checkpoint_that_cannot_be_written_is_an_error_and_loses_nothing(gvfmm, tmp_path):
    assert gvfmm(f"{SCF} a.chk").exit_code == 0
    before = contents()
    for name, room in ("a.chk", len(before[Path("a.chk")]) - 1), ("new.chk", 3000):
        command = [sys.executable, "-c", WITH_A_FULL_DISK, tmp_path, str(room), *SCF.split(), name]
        result = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True)
        assert result.returncode == 1 and contents() == before
        assert f"Error: the checkpoint {name} cannot be written".encode() in result.stderr


def test_pyscf_starts_from_an_open_shell_s_checkpoint(gvfmm):
    assert gvfmm(f"{SCF} a.chk --charge 1 --spin 1").exit_code == 0
    mol, stored = scf.chkfile.load_scf("a.chk")
    mf = scf.UHF(mol)
    assert mf.energy_tot(mf.from_chk("a.chk")) == pytest.approx(stored["e_tot"], abs=1e-7)
