import pickle
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf.data.nist import BOHR

import molecules

pytestmark = pytest.mark.filterwarnings("error", "ignore::ResourceWarning")

ATOMS = "O 0.0 0.0 0.1173\nH 0.0 0.7572 -0.4692\nCl 0.0 -1.7572 -0.4692\n"
TEXT = "3\nÅngström … café\n" + ATOMS
SYMBOLS = ("O", "H", "Cl")
COORDINATES = [[0, 0, 0.1173], [0, 0.7572, -0.4692], [0, -1.7572, -0.4692]]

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
    "qm9": f"3\ngdb 7\t1.5\n{ATOMS}17.0000\t724.4\t1238.6\t3609.5\nOCl\tOCl\nInChI=1S/ClHO/c1-2\n",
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
        (TEXT + TEXT, "2 geometries.*frame="),
        (2 * ("3\n" + ATOMS), "2 geometries"),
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
        ("1\nProperties=species:S:1:q:R:1\nO 1 0 0 0\n", "line 2: .*no column pos"),
        ("1\nProperties=type:I:1:pos:R:3\n8 0 0 0\n", "line 2: type numbers"),
        ("2\nAtoms. Timestep: 0\n1 0 0 0\n1 0 0 2.3\n", "line 3: the atoms have type numbers"),
        ("1 0 0 0\n2 0 0 0.96\n2 0 0.93 -0.2\n", "line 1: the atoms have type numbers"),
        ("N 0 0 0\nCA 0 0 1.46\n", "line 2: the atom name 'CA' does not settle"),
        ("O 0.000 0.000 0.117\nH 0.000 0.757 -0.469\nH 0.000 -0.757 -0.4", "cut off inside"),
        (TEXT.encode("utf-16")[:-1], "not text"),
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
def test_written_text_reads_back(read, n, shift):
    cluster = molecules.water_cluster(n)
    moved = molecules.Geometry(cluster.symbols, cluster.coordinates + shift)
    again = read(moved.to_xyz())
    assert again.symbols == moved.symbols
    np.testing.assert_allclose(again.coordinates, moved.coordinates, rtol=0, atol=1e-10)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.integers(0, len(TEXT)), st.integers(0, 6), st.text("019.,;- \n\tCde#", max_size=6))
def test_damaged_text_is_a_value_error_or_has_the_counted_atoms(read, start, cut, insert):
    text = TEXT[:start] + insert + TEXT[start + cut :]
    try:
        with warnings.catch_warnings(action="ignore"):
            geometry = read(text)
    except ValueError:
        return
    assert len(geometry) == 3 or not text.startswith("3\n")


@pytest.mark.parametrize(
    ("comment", "charge", "spin"),
    [
        ("charge=-2 multiplicity=3", -2, 2),
        ("Charge: 1+, Mult: 2", 1, 1),
        ('energy=-1.5 total_charge="-1.0" uhf=1', -1, 1),
        ("charge 2 spin=3", 2, 2),  # 24 electrons, so this spin is a multiplicity
        ("charge=1 spin=1", 1, 1),  # 25, so it is 2S
        ("0 1", 0, 0),
        ("discharge=3 point charge 1 energy units=au", 0, 0),
    ],
)
def test_the_comment_states_charge_and_spin(read, comment, charge, spin):
    geometry = read(f"3\n{comment}\n{ATOMS}")
    assert (geometry.charge, geometry.spin) == (charge, spin)


def test_two_bare_numbers_are_charge_and_multiplicity_with_a_warning(read):
    with pytest.warns(UserWarning, match="taken for charge -1 and multiplicity 2"):
        assert read(f"3\n-1 2\n{ATOMS}").spin == 1


@pytest.mark.parametrize(
    "label", ["H:", "H :", "H-Bq", "@H", "Gh(H)", "ghost-H", "GHOST_h", "X-H", "bqH"]
)
def test_ghost_atoms_as_each_program_marks_them(read, label):
    geometry = read(TEXT.replace("H ", label + " "))
    assert (geometry.symbols, geometry.formula) == (("O", "ghost-H", "Cl"), "ClO")
    mol = geometry.to_pyscf("sto-3g", spin=1)
    assert (mol.nelectron, mol.nao) == (25, 15)


@pytest.mark.parametrize(
    ("properties", "row"),
    [
        ("species:S:1:velo:R:3:pos:R:3", "{s} 9 8 7 {x}"),
        ("id:I:1:species:S:1:pos:R:3", "{n} {s} {x}"),
        ("pos:R:3:Z:I:1", "{x} {z}"),
    ],
)
def test_the_header_gives_the_order_of_the_columns(read, properties, row):
    atoms = zip([1, 2, 3], SYMBOLS, [8, 1, 17], COORDINATES, strict=True)
    rows = [row.format(n=n, s=s, z=z, x=" ".join(map(str, x))) for n, s, z, x in atoms]
    geometry = read("\n".join(["3", f"Properties={properties}", *rows, ""]))
    assert (geometry.symbols, geometry.coordinates.tolist()) == (SYMBOLS, COORDINATES)


def test_units(read):
    scaled = molecules.Geometry(SYMBOLS, np.array(COORDINATES) / BOHR).to_xyz().split("\n", 2)[2]
    right = pytest.approx(np.array(COORDINATES))
    assert read("3\nUnits = Bohr\n" + scaled).coordinates == right
    assert read(scaled, unit="bohr").coordinates == right
    with pytest.warns(UserWarning, match="read in bohr"):
        assert read("3\ngeometry in bohr\n" + scaled).coordinates == right
    with pytest.warns(UserWarning, match="no distance looks like a bond in angstrom.*in bohr"):
        read(scaled)
    with pytest.raises(ValueError, match="states that its unit is bohr"):
        read("3\nunit=bohr\n" + scaled, unit="angstrom")
    with pytest.raises(ValueError, match="unit must be"):
        read(scaled, unit="feet")


def test_a_frame_is_chosen_by_its_index(read):
    text = TEXT + "1\ncharge=1\nNa 0 0 0\n" + "2\n\nH 0 0"
    assert read(text, frame=0).symbols == SYMBOLS
    assert repr(read(text, frame=1)) == repr(read(text, frame=-2)) == "<Geometry Na charge=1>"
    with pytest.raises(ValueError, match="cut off"):
        read(text, frame=-1)
    with pytest.raises(ValueError, match="no frame 3: they run from 0 to 2"):
        read(text, frame=3)


def test_hydrogen_and_helium_may_be_given_by_number(read):
    assert read("2 0 0 0\n1 0 0 0.77\n", unit="angstrom").formula == "HHe"
    assert read("1 0 0 -0.9\n2 0 0 0\n1 0 0 0.9\n", as_is=True, unit="angstrom").formula == "H2He"


def test_a_label_in_capitals_is_an_element_where_it_can_be_one(read):
    assert read("CA1 0 0 0\nO 0 0 1.82\n").formula == "CaO"


def test_a_geometry_keeps_its_state_through_xyz_and_old_pickles_have_none(read):
    geometry = molecules.Geometry(["O", "ghost-H", "Cl"], COORDINATES, charge=-1, spin=2)
    assert repr(read(geometry.to_xyz())) == "<Geometry ClO charge=-1 spin=2 ghosts=1>"
    del geometry.__dict__["charge"], geometry.__dict__["spin"]
    assert pickle.loads(pickle.dumps(geometry)).to_pyscf("sto-3g", spin=1).charge == 0
