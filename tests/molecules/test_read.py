import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import molecules
from molecules.xyz import parse_xyz

ATOMS = "O 0.0 0.0 0.1173\nH 0.0 0.7572 -0.4692\nCl 0.0 -1.7572 -0.4692\n"
TEXT = "3\nÅngström … café\n" + ATOMS
SYMBOLS = ("O", "H", "Cl")
COORDINATES = [[0, 0, 0.1173], [0, 0.7572, -0.4692], [0, -1.7572, -0.4692]]

PDB = """\
CRYST1   50.840   42.770   28.950  90.00  90.00  90.00 P 21 21 21    4
ATOM      1  N   MET A   1      27.340  24.430   2.614  1.00  9.67           N
ATOM      2  CA  MET A   1      26.266  25.413   2.842  1.00 10.38           C
END
"""
SDF = """\
hydrogen chloride


  2  1  0  0  0  0  0  0  0  0999 V2000
    0.0000    0.0000    0.0000 Cl  0  0
    1.2700    0.0000    0.0000 H   0  0
  1  2  1  0
M  END
$$$$
"""


@pytest.fixture
def read(tmp_path):
    def read(content, name="molecule.xyz"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return molecules.read(path)

    return read


FORMS = {
    **{
        encoding: TEXT.encode(encoding)
        for encoding in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
    },
    "shift-jis": ("3\n水分子\n" + ATOMS).encode("shift-jis"),
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "tabs": TEXT.replace(" ", "\t"),
    "no-break spaces": TEXT.replace(" ", "\xa0"),
    "commas": TEXT.replace(" ", ","),
    "commas and spaces": TEXT.replace(" ", ", "),
    "spreadsheet": "3;;;\n;;;\n" + ATOMS.replace(" ", ";").replace(".", ",") + ";;;\n",
    "decimal commas": TEXT.replace(".", ","),
    "typeset minus": TEXT.replace("-", "\N{MINUS SIGN}"),
    "lower case": TEXT.lower(),
    "upper case": TEXT.upper(),
    "atomic numbers": TEXT.replace("O ", "8 ").replace("H ", "1 ").replace("Cl ", "17.0 "),
    "labels": TEXT.replace("O ", "O12 ").replace("H ", "H1a ").replace("Cl ", "CL(3) "),
    "deuterium": TEXT.replace("H ", "D "),
    "exponents": TEXT.replace("0.1173", "1.173D-01").replace("0.7572", "7.572*^-1"),
    "extra columns": "3\nProperties=species:S:1:pos:R:3:q:R:1\n" + ATOMS.replace("\n", " 0.5\n"),
    "no header": ATOMS,
    "no header, atomic number first": ATOMS.replace("O ", "8 "),
    "no comment": "3\n" + ATOMS,
    "empty comment": "3\n\n" + ATOMS,
    "comment like a count": "3\n3\n" + ATOMS,
    "comment like an atom": "3\nC 1 2 3\n" + ATOMS,
    "words after the count": "3 atoms\n# hello\n" + ATOMS,
    "blank lines": "\n\n" + TEXT + "\n \n\n",
    "no final newline": TEXT.rstrip(),
}


@pytest.mark.parametrize("form", FORMS)
def test_xyz_as_people_save_it(read, form):
    geometry = read(FORMS[form])
    assert geometry.symbols == SYMBOLS
    assert geometry.coordinates.tolist() == COORDINATES


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no atoms"),
        ("0\n\n", "at least one atom"),
        (TEXT + TEXT, "line 6: a second frame"),
        (2 * ("3\n" + ATOMS), "line 5: a second frame"),
        ("4" + TEXT[1:], "line 1: the count is 4, but 3 atoms follow"),
        ("2" + TEXT[1:], "line 1: the count is 2, but 3 atoms follow"),
        ("4" + TEXT[1:] + "H 0 0 0.1173", "lines 3 and 6 coincide"),
        (TEXT.replace("H ", "Xx "), "line 4: 'Xx' is not an element"),
        (TEXT.replace("H ", "0 "), "line 4: '0' is not an element"),
        (TEXT.replace("0.7572 ", ""), "line 4: expected an element and x y z"),
        (TEXT.replace("0.7572", "nan"), "line 4: 'nan' is not a finite"),
        (TEXT.replace("0.7572", "1e999"), "line 4: '1e999' is not a finite"),
        ("O,0,,1,5\n", "line 1: '' is not a finite"),
        ("O;0;;1;5\n", "line 1: '' is not a finite"),
        ("O 8.0 0 0 0\nH 1.0 0 0 1\n", "line 1: the second column"),
        ("1 8 0 0 0\n2 1 0 0 1\n", "line 1: the second column"),
        ("1\nProperties=species:S:1:q:R:1:pos:R:3\nO 1 0 0 0\n", "line 2: the columns"),
        (TEXT.encode("utf-16")[:-1], "cut-off UTF-16"),
    ],
)
def test_faults_are_named_with_their_line(read, content, message):
    with pytest.raises(ValueError, match=rf"molecule\.xyz: .*{message}"):
        read(content)


@pytest.mark.parametrize(
    ("comment", "warning"), [('Lattice="9 0 0 0 9 0 0 0 9"', "cell"), ("in Bohr", "bohr")]
)
def test_a_comment_that_changes_the_meaning_is_reported(read, comment, warning):
    with pytest.warns(UserWarning, match=warning):
        assert read(f"3\n{comment}\n{ATOMS}").symbols == SYMBOLS


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.integers(1, 30), st.floats(-1e4, 1e4))
def test_written_text_reads_back(n, shift):
    cluster = molecules.water_cluster(n)
    moved = molecules.Geometry(cluster.symbols, cluster.coordinates + shift)
    again = parse_xyz(moved.to_xyz())
    assert again.symbols == moved.symbols
    np.testing.assert_allclose(again.coordinates, moved.coordinates, rtol=0, atol=1e-10)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.integers(0, len(TEXT)), st.integers(0, 6), st.text("019.,;- \n\tCde#", max_size=6))
def test_damaged_text_is_a_value_error_or_has_the_counted_atoms(start, cut, insert):
    text = TEXT[:start] + insert + TEXT[start + cut :]
    try:
        geometry = parse_xyz(text)
    except ValueError:
        return
    assert len(geometry) == 3 or not text.startswith("3\n")


def test_other_formats_go_through_ase(read):
    pytest.importorskip("ase")
    protein = read(PDB.encode("utf-8-sig"), "A@1.PDB")
    assert protein.symbols == ("N", "C")
    assert protein.coordinates[1].tolist() == [26.266, 25.413, 2.842]
    assert read(SDF.replace("\n", "\r\n"), "a.sdf").formula == "ClH"
    assert read(SDF.removesuffix("$$$$\n"), "a.mol").formula == "ClH"
    assert read(f"#P HF\n\ntitle\n\n0 1\n{ATOMS}\n", "a.gjf").symbols == SYMBOLS


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        (SDF + SDF, "a.sdf", "several molecules"),
        (PDB.replace("END", "ENDMDL") * 2, "a.pdb", "2 geometries"),
        (PDB.replace("           C\n", "\n"), "a.pdb", "line 3: the atom name 'CA'"),
        (PDB.replace("N   MET", "N  AMET").replace("CA  M", "CA BM"), "a.pdb", "line 3: a second"),
        ("nonsense", "a.sdf", "ASE cannot read"),
        ("nonsense", "a.unknown", "as XYZ, line 1"),
    ],
)
def test_faults_in_other_formats(read, content, name, message):
    pytest.importorskip("ase")
    with pytest.raises(ValueError, match=message):
        read(content, name)


def test_without_ase_xyz_works_and_other_formats_say_what_to_install(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "ase.io", None)
    assert read(TEXT, "molecule.txt").symbols == SYMBOLS
    with pytest.raises(ValueError, match="pip install ase"):
        read(PDB, "a.pdb")
