"""A file gives the molecule that it means, or a refusal: never another molecule."""

import gzip
import sys
import warnings

import ase.io
import pytest
from format_samples import (
    ATOMS,
    COORDINATES,
    LOG_END,
    LOG_HEAD,
    NUMBERS,
    ORCA_END,
    ORCA_HEAD,
    SAMPLES,
    SYMBOLS,
    orca_tables,
    orientation,
    rows,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf.data.nist import BOHR
from scipy.spatial.distance import pdist

import molecules

pytestmark = pytest.mark.filterwarnings("error", "ignore::ResourceWarning")


def mol2(names, types):
    head = "@<TRIPOS>MOLECULE\nligand\n5 0\n@<TRIPOS>ATOM\n"
    return head + rows("{n} {name} {r} {t} 1 LIG", name=names.split(), t=types.split())


def molden_atoms(names, numbers=NUMBERS):
    return "[Molden Format]\n[Atoms] Angs\n" + rows("{m} {n} {q} {r}", m=names.split(), q=numbers)


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (mol2("C1 O2 Cl3 H4 H5", "opls_157 opls_420 opls_151 opls_140 opls_140"), "a.mol2"),
        (mol2("C1 O2 CL H4 H5", "CG321 OG312 CLA HGA2 HGA2"), "a.mol2"),
        (mol2("CA OS CL HG HE", "c3 o cl h1 h1"), "a.mol2"),
        (mol2("1 2 3 4 5", "c3 oh cl hc hc"), "a.mol2"),
        (mol2("N1 N2 N3 N4 N5", "C.3 O.3 Cl H H"), "a.mol2"),
        (molden_atoms("CD OS CL HG2 HE1"), "a.molden"),
        (molden_atoms("N A1 O X 5"), "a.molden"),
        (molden_atoms("C O Cl H H", (4, 6, 7, 1, 1)), "a.molden"),  # under core potentials
        ("5\nProperties=species:S:1:Z:I:1:pos:R:3\n" + rows("{s} {a} {r}"), "a.xyz"),
    ],
)
def test_an_element_that_is_stated_twice(read, text, name):
    assert read(text, name).symbols == SYMBOLS


def test_a_molden_name_in_an_elements_own_spelling_may_have_a_core(read):
    text = "[Molden Format]\n[Atoms] Angs\nOs 1 8 0 0 0\nO 2 8 0 0 1.7\n"
    assert read(text, "a.molden").symbols == ("Os", "O")


GJF, INP = SAMPLES["a.gjf"], SAMPLES["a.inp"]
Z_MATRIX = "# hf/gen\n\nHOOO\n\n0 2\nH\nO 1 r\nO 2 s 1 a\nO 3 s 2 a 1 d\n\n"
VALUES = "r 0.97\ns=1.3\na=109.\n"
CIF = (
    "data_a\n"
    + "".join(f"_cell_length_{x} 10\n" for x in "abc")
    + "".join(f"_cell_angle_{x} 90\n" for x in ("alpha", "beta", "gamma"))
    + "loop_\n"
    + "".join(f"_atom_site_{x}\n" for x in ("label", "fract_x", "fract_y", "fract_z", "occupancy"))
    + "O1 0.1 0.1 0.1 1\nH1 0.196 0.1 0.1 0.5\nH2 0.1 0.196 0.1 0.5\n"
)


def cube(count=1, nuclear=NUMBERS):
    axes = f"{count} 1 0 0\n1 0 1 0\n1 0 0 1\n"
    return f"title\n\n5 0 0 0\n{axes}{rows('{a} {q}.0 {r}', 1 / BOHR, q=nuclear)}0.0\n"


def gamess(nuclear=NUMBERS, charge=1, multiplicity=3):
    return (
        "          *     GAMESS VERSION = 1 JAN 2020     *\n"
        f" ATOM      ATOMIC{'':22}COORDINATES (BOHR)\n           CHARGE   X   Y   Z\n"
        f"{rows(' ATOM{n} {q:8.1f} {r}', 1 / BOHR, q=nuclear)}\n"
        f" CHARGE OF MOLECULE = {charge}\n SPIN MULTIPLICITY = {multiplicity}\n"
        " EXECUTION OF GAMESS TERMINATED NORMALLY\n"
    )


DFT = "    General Information\n    Charge : 1\n    Spin multiplicity: 3\n\n"
SCF = "    NWChem SCF Module\n    ---\n\n\n\n  ao basis = a\n{}\n  charge = 1.00\n\n"


def nwchem(task=DFT, unit="angstroms", scale=1.0, nuclear=NUMBERS):
    return (
        '   Northwest Computational Chemistry Package (NWChem) 7\n   Geometry "geometry" -> ""\n'
        f"   ---\n\n Output coordinates in {unit} (scale by)\n\n  No. Tag Charge X Y Z\n ---- ---\n"
        f"{rows('{n:5} {s}{n} {q:9.4f} {r}', scale, q=nuclear)}\n{task} Total times  cpu: 1s\n"
    )


@pytest.mark.parametrize(
    ("text", "name", "cause"),
    [
        (mol2("C1 O2 Cl3 H4 H5", "c3 n3 cl h1 h1"), "a.mol2", "line 6: .*'O2' .*'n3' disagree"),
        (mol2("1 2 3 4 5", "opls_1 " * 5), "a.mol2", "does not settle the element"),
        ("1\nProperties=species:S:1:Z:I:1:pos:R:3\nC 7 0 0 0\n", "a.xyz", "line 3: .*disagree"),
        (molden_atoms("C O Cl H H", (6, 8, 17, 1, 1.5)), "a.molden", "line 7: a nuclear charge"),
        (GJF.replace("Cl", "Cl(Iso=37,ZNuc=16.5)"), "a.gjf", "line 9: a nuclear charge"),
        (GJF.replace("sto-3g", "sto-3g Massage"), "a.gjf", "Massage"),
        (
            LOG_HEAD.replace("Cl", "Cl(Znuc=16)") + orientation("Input") + LOG_END,
            "a.log",
            "line 5: a nuclear charge",
        ),
        (SAMPLES["a.fchk"].replace("1.70000000E+01", "1.65E+01"), "a.fchk", "a nuclear charge"),
        (INP.replace("0.92000000", "0.92 Z = 1.2"), "a.inp", "line 7: a nuclear charge"),
        (ORCA_HEAD + orca_tables(nuclear=(6, 8, 16.5, 1, 1)), "a.out", "a nuclear charge"),
        (INP + "%geom ghostfrags {2} end end\n", "a.inp", "line 10: GhostFrags.*colon"),
        (ORCA_HEAD + "|  3> GhostFrags {1} end\n" + orca_tables() + ORCA_END, "a.out", "Ghost"),
        (SAMPLES["coord"].replace("$end", "$atoms\ncl 3 \\\n charge=0\n$end"), "coord", "nuclear"),
        ("%paras x = 1, 2, 9 end\n" + INP.replace("0.92000000", "{x}"), "a.inp", "one value"),
        ("%paras x = 1 end\n" + INP.replace("0.92000000", "{x/2}"), "a.inp", "one value"),
        (Z_MATRIX + VALUES + "\nO 0\nD 1 1.0\n0.8 1.0\n****\n", "a.gjf", "'d' is neither"),
        (Z_MATRIX + VALUES + "\nD 1 2 3 4 F\n", "a.gjf", "'d' is neither"),
        (Z_MATRIX + VALUES + "d=0.\nD=90.\n\n", "a.gjf", "line 15: .*'D' has two values"),
        (f"geometry\n{ATOMS}end\n", "a.nwi", "looks like nwchem-in, which is not read: .*XYZ"),
        ("atom 0 0 0 H\nempty 0 0 1 H\n", "geometry.in", "looks like aims, which is not read"),
        (CIF, "a.cif", "only partly occupied"),
        (cube(count=-1), "a.cube", "leaves the unit open"),
        (cube(nuclear=(6, 8, 0, 1, 1)), "a.cube", "as if of ghosts"),
        (cube()[:90], "a.cube", "ASE cannot read it as cube.*XYZ"),
        (gamess(nuclear=(6, 8, -17, 1, 1)), "a.out", "ghost atoms or altered nuclear charges"),
        (gamess(nuclear=(6, 8, 16.9, 1, 1)), "a.out", "ghost atoms or altered nuclear charges"),
        (gamess() + gamess(charge=-1), "a.out", "its jobs differ"),
        (gamess()[:300], "a.out", "as GAMESS output, cclib cannot read it: .*cut off"),
        (nwchem(nuclear=(6, 8, 0, 1, 1)), "a.out", "ghost atoms or altered nuclear charges"),
        (nwchem(nuclear=(6, 8, 17.25, 1, 1)), "a.out", "ghost atoms or altered nuclear charges"),
        (nwchem("", nuclear=(6, 8, 9, 1, 1)) + nwchem(), "a.out", "its jobs differ"),
        (nwchem(DFT + DFT.replace("3", "1")), "a.out", "its jobs differ"),
    ],
)
def test_what_would_give_another_molecule_is_refused(read, text, name, cause):
    with pytest.raises(ValueError, match=cause):
        read(text, name)


def end_to_end(geometry):
    return pdist(geometry.coordinates)[2]


@pytest.mark.parametrize(
    "text",
    [
        VALUES + "d 0\n\nO 0\nS 1 1.00\n9.0 1.0\nD 1 1.00\n0.8 1.0\n****\n\n",
        VALUES + "d=0.0 S 5 30.0\n\nA 1 2 3 F\nD 1 2 3 4 F\n\n",
        "Variables:\n" + VALUES + "\nConstants:\nd=0.\n\n",
        (VALUES + "d=0.\n").replace("\n", "\n\n"),
        VALUES + "d=0.\n\n" + Z_MATRIX.removeprefix("# hf/gen\n\n") + VALUES + "d=180.\n\n",
        VALUES + "d=0.\n\n--Link1--\n" + Z_MATRIX + VALUES + "d=180.\n\n",
    ],
)
def test_a_z_matrix_takes_its_variables_from_its_own_section(read, text):
    cis = read(Z_MATRIX.replace("1 d", "1 0.") + VALUES + "\n", "a.gjf")
    assert end_to_end(read(Z_MATRIX + text, "a.gjf", frame=0)) == pytest.approx(end_to_end(cis))


def test_each_orca_job_has_its_own_parameters(read):
    job = "%paras\n  Far = {} # a comment\nend\n* xyz 0 1\nH 0 0 0\nF 0 0 {{ far }}\n*\n"
    text = job.format(0.92) + "$new_job\n" + job.format("1.1e0")
    assert [read(text, "a.inp", frame=k).coordinates[1, 2] for k in (0, 1)] == [0.92, 1.1]


OUTPUTS = {
    "GAMESS": gamess(),
    "NWChem DFT": nwchem(),
    "NWChem ROHF": nwchem(SCF.format("  open shells     =     2")),
    "NWChem UHF": nwchem(SCF.format("  alpha electrons =  17\n  beta  electrons =  15")),
    "NWChem in bohr": nwchem(unit="a.u.", scale=1 / BOHR),
}


@pytest.mark.parametrize("program", OUTPUTS)
def test_outputs_give_atoms_charge_and_spin_also_when_resaved(read, program):
    text = OUTPUTS[program]
    for content in [text, gzip.compress(text.replace("\n", "  \r\n").encode("utf-16"))]:
        geometry = read(content, "a.log")
        assert (geometry.symbols, geometry.charge, geometry.spin) == (SYMBOLS, 1, 2)
        assert geometry.coordinates == pytest.approx(COORDINATES, abs=1e-6)


def test_outputs_need_the_extra(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "cclib", None)
    with pytest.raises(ValueError, match="as GAMESS output, it needs .*pip install cclib"):
        read(gamess(), "a.out")


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.sampled_from(sorted(OUTPUTS)), st.integers(0, 650))
def test_a_cut_output_is_whole_or_refused(read, program, end):
    try:
        with warnings.catch_warnings(action="ignore"):
            geometry = read(OUTPUTS[program][:end], "a.out")
    except ValueError as error:
        assert "a.out" in str(error)
    else:
        assert (geometry.symbols, geometry.charge, geometry.spin) == (SYMBOLS, 1, 2)


def test_a_binary_format_of_ase_is_refused_by_name(tmp_path):
    ase.io.write(tmp_path / "a.traj", ase.Atoms(SYMBOLS, COORDINATES))
    with pytest.raises(ValueError, match="looks like traj, which is not read"):
        molecules.read(tmp_path / "a.traj")


def test_a_cube_states_its_unit(read):
    assert read(cube(nuclear=(0,) * 5), "a.cube").coordinates == pytest.approx(COORDINATES)
    with pytest.raises(ValueError, match="give no unit"):
        read(cube(), "a.cube", unit="bohr")


def sites_as_pdb(sites):
    return "".join(
        f"ATOM  {k:5} {name:4}{label:1}{residue:3} {chain}{n:>4}    {k:8.3f}{0:8.3f}{0:8.3f}\n"
        for k, (name, label, residue, chain, n) in enumerate(sites)
    )


def sites_as_mmcif(sites):
    tags = ["label_atom_id", "label_alt_id", "label_comp_id", "label_asym_id", "auth_seq_id"]
    head = "data_a\nloop_\n" + "".join(f"_atom_site.{tag}\n" for tag in tags)
    head += "".join(
        f"_atom_site.{tag}\n" for tag in ["type_symbol", *(f"Cartn_{x}" for x in "xyz")]
    )
    return head + "".join(
        f"{name} {label or '.'} {residue} {chain} {n} {name[0]} {k} 0 0\n"
        for k, (name, label, residue, chain, n) in enumerate(sites)
    )


@pytest.mark.parametrize(("write", "name"), [(sites_as_pdb, "a.pdb"), (sites_as_mmcif, "a.cif")])
@pytest.mark.parametrize(
    ("sites", "conformers"),  # each site as name, location, residue, chain and number
    [
        ("O,A,HOH,W,1 O,B,HOH,W,2 O,,HOH,W,3", [[0, 2], [1, 2]]),  # alternatives by two numbers
        ("N,A,GLY,P,1 N,A,GLY,P,2 N,B,GLY,Q,1 N,B,GLY,Q,2", [[0, 1], [2, 3]]),  # or two chains
        ("N,A,GLY,P,1 N,B,GLY,P,1 N,A,GLY,P,2", [[0, 2], [1, 2]]),  # a chain stays whole
        ("C1,A,LIG,L,1 C1,B,LIG,L,1 O,C,HOH,W,2", [[0], [1], [0, 2]]),
        ("CB,A,SER,P,1 CB,B,SER,P,1 OG,A,SER,P,1 OG,C,SER,P,1", [[0, 2], [1, 2], [0, 3]]),
        ("OG,A,SER,P,1 OG1,B,THR,P,1 CG2,B,THR,P,1", [[0], [1, 2]]),  # two residues in one place
        ("N,,HIS,P,1 HD1,A,HIS,P,1 HE2,B,HIS,P,1", [[0, 1], [0, 2]]),
    ],
)
def test_alternate_locations_give_whole_separate_conformers(read, write, name, sites, conformers):
    text = write([site.split(",") for site in sites.split()])
    with warnings.catch_warnings(action="ignore"):  # x is the number of the site
        found = [read(text, name, frame=k) for k in range(len(conformers))]
    assert [geometry.coordinates[:, 0].tolist() for geometry in found] == conformers


def beside(folder, text, name="a.xyz", **files):
    for suffix, content in files.items():
        (folder / f".{suffix}").write_bytes(content)
    (folder / name).write_text(text)
    return molecules.read(folder / name)


@pytest.mark.parametrize("name", ["tinker.xyz", "a.gro", "a.molden"])
def test_xtbs_files_give_the_charge_and_spin_that_a_geometry_lacks(tmp_path, name):
    with pytest.warns(UserWarning) as notes:
        geometry = beside(tmp_path, SAMPLES[name], name, CHRG="+1\r\n".encode("utf-16"), UHF=b"2")
    assert (geometry.charge, geometry.spin) == (1, 2)
    assert [str(note.message).rpartition(": ")[2] for note in notes] == [
        "charge +1 is taken from .CHRG beside it",
        "spin 2 is taken from .UHF beside it",
    ]


def test_a_files_own_charge_comes_before_xtbs(tmp_path):
    with pytest.warns(UserWarning, match=r"states charge 0, so \.CHRG beside it is ignored"):
        assert beside(tmp_path, "5\ncharge=0\n" + ATOMS, CHRG=b"-1\n").charge == 0
    assert beside(tmp_path, GJF, "a.gjf", UHF=b"0\n").charge == -1  # they agree, so no word


@pytest.mark.parametrize("content", [b"", b"triplet\n", b"-2\n", b"1.5\n"])
def test_xtbs_file_without_a_count_is_refused(tmp_path, content):
    with pytest.raises(ValueError, match=r"\.UHF beside it states no spin"):
        beside(tmp_path, ATOMS, UHF=content)
