"""What each format can state or hide."""

import ase.io
import numpy as np
import pytest
from format_samples import (
    ATOMS,
    COORDINATES,
    LOG_END,
    LOG_HEAD,
    MOL_HEADER,
    ORCA_END,
    ORCA_HEAD,
    SAMPLES,
    SYMBOLS,
    orca_tables,
    orientation,
    rows,
)
from pyscf import gto, scf
from pyscf.data.nist import BOHR
from pyscf.tools import molden
from scipy.spatial.distance import pdist

import molecules

IN_BOHR = rows("{s} {r}", 1 / BOHR)
GHOSTED = ("C", "O", "ghost-Cl", "H", "H")
WATER = molecules.water_cluster(1)


def job(atoms, route="hf", state="-1 1"):
    return f"# {route}\n\ntitle\n\n{state}\n{atoms}\n"


def molfile(geometry, bonds, extra="", header=MOL_HEADER):
    counts = f"{len(geometry):3}{len(bonds):3}  0  0  0  0  0  0  0  0999 V2000\n"
    pairs = zip(geometry.symbols, geometry.coordinates, strict=True)
    atoms = "".join(f"{x:10.4f}{y:10.4f}{z:10.4f} {s:3} 0  0\n" for s, (x, y, z) in pairs)
    table = "".join(f"{a + 1:3}{b + 1:3}{order:3}\n" for a, b, order in bonds)
    return f"{header}{counts}{atoms}{table}{extra}M  END\n"


def single_bonds(geometry):
    near = np.linalg.norm(geometry.coordinates[:, None] - geometry.coordinates, axis=2) < 1.6
    return [(a, b, 1) for a, b in np.argwhere(np.triu(near, 1))]


def part(geometry, atoms):
    return molecules.Geometry(np.array(geometry.symbols)[atoms], geometry.coordinates[atoms])


def pdb(*atoms, step=1.5):
    """Atoms on a line, each as its name, residue and the text of columns 77-78."""
    return "".join(
        f"ATOM  {k + 1:5} {name:4} {residue:4}A   1    {step * k:8.3f}   0.000   0.000{text:>24}\n"
        for k, (name, residue, text) in enumerate(atoms)
    )


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (job(IN_BOHR, "hf Units=Bohr"), "a.gjf"),
        (job(IN_BOHR, "hf\n units(rad,AU)"), "a.gjf"),
        (job(ATOMS).replace("title", "Units=Bohr"), "a.gjf"),
        (job(rows("{s} -1 {r}")), "a.gjf"),
        (job(rows("{s}-CT-0.1(Fragment=1) 0 {r} H"), state="-1,1 0,1 -1,1"), "a.gjf"),
        (job(rows("{a},{x},{y},{z}") + "\n1 2 1.0 3 1.0\n2\n\nC 0\n6-31G\n****\n"), "a.com"),
        (job(ATOMS.replace("1.37000000", "-far") + "\nfar=-1.37\n"), "a.gjf"),
        (job(ATOMS) + "--Link1--\n# freq geom=check\n\ntitle\n\n-1 1\n\n", "a.gjf"),
        (f"! HF Bohrs\n*xyz -1 1\n{IN_BOHR}*\n", "a.inp"),
        (f"%coords\nCTyp xyz\nCharge -1\nMult 1\nUnits bohrs\ncoords\n{IN_BOHR}end\nend", "a.inp"),
        (f"* xyz -1 1\n{rows('{s}(1) {r}$ newgto def2-svp end')}*", "a.inp"),
        (f"$coord angs\n{rows('{r} {s} f')}$chrg -1\n$end\n", "a.coord"),
        (
            SAMPLES["v2000.sdf"].replace("M  CHG  1   2  -1\n", "").replace("O   0  0", "O   0  5"),
            "a.sdf",
        ),
    ],
)
@pytest.mark.filterwarnings("error", "ignore::ResourceWarning")
def test_dialects_of_the_anion(read, text, name):
    geometry = read(text, name)
    assert (geometry.symbols, geometry.charge) == (SYMBOLS, -1)
    assert geometry.coordinates == pytest.approx(COORDINATES, abs=1e-7)


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (job(ATOMS.replace("Cl", "Cl-Bq")), "a.gjf"),
        (SAMPLES["a.inp"].replace("Cl", "Cl :"), "a.inp"),
        (ORCA_HEAD + orca_tables(nuclear=(6, 8, 0, 1, 1)) + ORCA_END, "a.out"),
        (LOG_HEAD + orientation("Input", types=(0, 0, 1000, 0, 0)) + LOG_END, "a.log"),
        (SAMPLES["gaussian.log"].replace("Cl", "Cl-Bq"), "a.log"),
        (SAMPLES["a.fchk"].replace("1.70000000E+01", "0.00000000E+00"), "a.fchk"),
        (SAMPLES["a.molden"].replace("3 17", "3 0"), "a.molden"),
    ],
)
def test_ghost_atoms(read, text, name):
    assert read(text, name).symbols == GHOSTED


def test_the_files_charge_and_spin_are_used_unless_others_are_given(read):
    geometry = read(job(ATOMS, state="1 3"), "a.gjf")
    states = [{}, {"spin": 0}, {"charge": -1}, {"charge": 0, "spin": 1}]
    assert [geometry.to_pyscf("sto-3g", **s).nelec for s in states] == [
        *[(17, 15), (16, 16), (18, 16), (17, 16)]
    ]
    assert read(job(ATOMS, state="0 2"), "a.gjf").to_pyscf("sto-3g", charge=-1).nelec == (17, 17)


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (job("O\nH 1 r\nH 1 r 2 a\n\nr=0.9572\na 104.52\n", state="0 1"), "a.gjf"),
        (job("O1\nH2 O1 .9572\nH3 O1 .9572 H2 1.824218134\n", "units=rad", "0 1"), "a.gjf"),
        ("* int 0 1\nO 0 0 0 0 0 0\nH 1 0 0 .9572 0 0\nH 1 2 0 .9572 104.52 0\n*\n", "a.inp"),
        ("* gzmt 0 1\nO\nH 1 .9572\nH 1 .9572 2 104.52\n*\n", "a.inp"),
    ],
)
def test_z_matrices(read, text, name):
    assert pdist(read(text, name).coordinates) == pytest.approx(pdist(WATER.coordinates))


def test_an_orca_input_finds_the_xyz_file_that_it_names(read):
    read(WATER.to_xyz(), "beside.xyz")
    assert repr(read("* xyzfile 1 2 beside.xyz\n", "a.inp")) == "<Geometry H2O charge=1 spin=1>"


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (job(ATOMS) + "--Link1--\n" + job(rows("{s} {r}", 1.1)), "a.gjf"),
        (job(ATOMS, "opt=qst2") + job(rows("{s} {r}", 1.1)).removeprefix("# hf\n\n"), "a.gjf"),
        (SAMPLES["a.inp"] + f"$new_job\n* xyz -1 1\n{rows('{s} {r}', 1.1)}*\n", "a.inp"),
        (SAMPLES["gaussian.log"] + 2 * orientation("Input", 1.1) + LOG_END, "a.log"),
        (ORCA_HEAD + orca_tables() + 2 * orca_tables(1.1) + ORCA_END, "a.out"),
    ],
)
def test_jobs_and_steps_are_frames_and_a_repeated_step_is_one(read, text, name):
    with pytest.raises(ValueError, match="holds 2 geometries"):
        read(text, name)
    assert read(text, name, frame=0).coordinates == pytest.approx(COORDINATES)
    assert read(text, name, frame=-1).coordinates == pytest.approx(1.1 * COORDINATES)


@pytest.mark.parametrize("name", ["tinker.xyz", "a.pdb", "v2000.sdf", "a.mol2", "a.gro"])
def test_files_joined_end_to_end_are_frames(read, name):
    with pytest.raises(ValueError, match="holds 3 geometries"):
        read(3 * SAMPLES[name], name)
    assert read(3 * SAMPLES[name], name, frame=1).symbols == SYMBOLS


def test_alternate_locations_are_frames(read):
    lines = pdb((" O", "LIG", "O"), (" H", "LIG", "H"), (" H", "LIG", "H"), step=0.6).split("\n")
    text = "\n".join(x[:16] + label + x[17:] for x, label in zip(lines, " AB", strict=False))
    with pytest.raises(ValueError, match="2 geometries .*alternate locations"):
        read(text, "a.pdb")
    assert read(text, "a.pdb", frame=1).coordinates[:, 0].tolist() == [0, 1.2]


@pytest.mark.filterwarnings("ignore:.*(hydrogens|no distance|left out|names are used)")
@pytest.mark.parametrize(
    ("atoms", "formula"),
    [
        ([(" N", "GLY", ""), (" CA", "GLY", ""), ("CA", "CA", "")], "CCaN"),
        ([("HG21", "THR", ""), ("1HB", "ALA", ""), ("SE", "MSE", "")], "H2Se"),
        ([("SOD", "SOD", ""), ("CLA", "CLA", ""), ("OW", "SOL", ""), ("MW", "SOL", "")], "ClNaO"),
        ([(" N", "GLY", "N"), (" CA", "GLY", "CA")], "CN"),  # the name was copied there
        ([(" NE2", "HIS", "NA"), (" CB", "HIS", "C")], "CN"),  # a docking program's type
        ([(" C1", "LIG", "12"), (" O1", "LIG", "13")], "CO"),  # a line number
        ([(" C1", "LIG", "U"), (" O1", "LIG", "U")], "CO"),  # the end of a segment's name
        ([("X1", "LIG", "PT"), ("X2", "LIG", "H")], "HPt"),
    ],
)
def test_the_element_of_an_atom_in_pdb(read, atoms, formula):
    assert read(pdb(*atoms), "a.pdb").formula == formula


def test_a_name_that_spells_two_elements_is_settled_by_a_short_bond_or_refused(read):
    atoms = [("CD", "LIG", ""), ("H1", "LIG", "")]
    assert read(pdb(*atoms, step=1.09), "a.pdb").formula == "CH"
    assert read(pdb(("NA", "MOL", ""), ("CL", "MOL", ""), step=2.36), "a.pdb").formula == "ClNa"
    with pytest.raises(ValueError, match="line 1: the atom name 'CD' does not settle"):
        read(pdb(*atoms, step=1.7), "a.pdb")


def test_force_field_types_in_mol2(read):
    text = SAMPLES["a.mol2"].replace("C.3", "ca").replace("O.3", "os").replace(" H 1", " ho 1")
    assert read(text, "a.mol2").symbols == SYMBOLS


@pytest.mark.parametrize(
    ("text", "name", "warning"),
    [
        (pdb((" N", "GLY", "N"), (" CA", "GLY", "C")), "a.pdb", "the protein has no hydrogens"),
        (SAMPLES["gaussian.log"].removesuffix(LOG_END), "a.log", "did not end normally"),
        (SAMPLES["a.gjf"].rpartition("H ")[0], "a.gjf", "may be cut off"),
        (SAMPLES["a.gro"].replace("0.00000", "3.00000"), "a.gro", "periodic cell"),
        (job(ATOMS + "Bq 0.0 0.0 3.0\n"), "a.gjf", "dummy atoms"),
        (
            SAMPLES["a.mol2"].replace("-0.9", "-0.5").replace("1 1 2 1", "1 1 2 2"),
            "a.mol2",
            "add up to -0.60",
        ),
        (f"$coord\n{rows('{r} {s}')}$end\n", "coord", "no distance looks like a bond in bohr"),
    ],
)
def test_what_is_suspect_gives_a_warning(read, text, name, warning):
    with pytest.warns(UserWarning, match=warning):
        read(text, name)


BUTANE, BENZENE = molecules.alkane(4), molecules.graphitic_sheet(1)
FLAT = "drawing\n  by hand           2D\n\n"
DRAWN_WATER = molecules.Geometry("OHH", [[0, 0, 0], [1.3, 0.75, 0], [-1.3, 0.75, 0]])
SQUARE = molecules.Geometry(
    "CHHHH", [[0, 0, 0], [1.1, 0, 0], [0, 1.1, 0], [-1.1, 0, 0], [0, -1.1, 0]]
)
CHAIN = [(0, 1, 1), (1, 2, 1), (2, 3, 1)]


@pytest.mark.parametrize(
    ("geometry", "bonds", "header", "cause"),
    [
        (DRAWN_WATER, [(0, 1, 1), (0, 2, 1)], FLAT, "2D drawing"),
        (DRAWN_WATER, [(0, 1, 1), (0, 2, 1)], "\n\n\n", "2D drawing"),
        (SQUARE, [(0, k, 1) for k in range(1, 5)], MOL_HEADER, "2D drawing"),
        (part(BUTANE, range(4)), CHAIN, MOL_HEADER, "imply 10 hydrogen"),
        (part(BUTANE, range(13)), None, MOL_HEADER, "imply 1 hydrogen.* the C of line 8"),
        (part(BENZENE, range(6)), None, MOL_HEADER, "imply 6 hydrogen"),
    ],
)
def test_sketches_and_skeletons_are_read_only_as_is(read, geometry, bonds, header, cause):
    text = molfile(geometry, bonds or single_bonds(geometry), header=header)
    with pytest.raises(ValueError, match=f"{cause}.*as_is=True"):
        read(text, "a.sdf")
    assert read(text, "a.sdf", as_is=True, unit="angstrom").symbols == geometry.symbols


@pytest.mark.parametrize("header", [MOL_HEADER, FLAT])
def test_a_flat_molecule_whose_bonds_are_all_called_single_is_real(read, header):
    assert read(molfile(BENZENE, single_bonds(BENZENE), header=header), "a.sdf").formula == "C6H6"


def test_a_radical_has_its_spin_and_lacks_no_hydrogen(read):
    butyl = part(BUTANE, range(13))
    assert read(molfile(butyl, single_bonds(butyl), "M  RAD  1   4   2\n"), "a.sdf").spin == 1


MOL2_SKELETON = (
    "@<TRIPOS>MOLECULE\n\n2 1\n@<TRIPOS>ATOM\n1 C 0 0 0 C.3\n2 O 1 0 1 O.3\n@<TRIPOS>BOND\n1 1 2 1"
)
DUMP = "ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n1\nITEM: BOX BOUNDS ff ff ff\n0 9\n0 9\n0 9\n"


@pytest.mark.parametrize(
    ("text", "name", "cause"),
    [
        (MOL2_SKELETON, "a.mol2", "imply 4 hydrogen"),
        (SAMPLES["a.mol2"].replace("-0.9", "0.1"), "a.mol2", "imply 1 hydrogen.* the O of line 9"),
        (pdb((" C1", "LIG", "C"), (" C2", "LIG", "C")) + "CONECT    1    2\n", "a.pdb", "imply 6"),
        (SAMPLES["v2000.sdf"].replace("Cl ", "R# "), "a.sdf", "line 7: 'R#' is not an element"),
        (SAMPLES["v2000.sdf"].partition("M  CHG")[0], "a.sdf", "cut off"),
        (SAMPLES["a.gro"].replace("CL1", " BB"), "a.gro", "line 5: the atom name 'BB'"),
        (
            "2\n1 CH3 0.0 0.0 0.0 1 2\n2 CH3 0.0 0.0 1.53 1 1\n",
            "a.xyz",
            "line 2: the atom name 'CH3'",
        ),
        (DUMP + "ITEM: ATOMS id type x y z\n1 1 0 0 0\n", "a.lammpstrj", "lammps-dump-text, which"),
        (SAMPLES["a.inp"].replace("Cl", "Q -1.0"), "a.inp", "line 6: .*point charge"),
        ("* xyzfile 0 1 absent.xyz\n", "a.inp", "in another file, 'absent.xyz'"),
        (job("O\nH 1 r\n"), "a.gjf", "line 7: 'r' is neither a number nor a variable"),
        (job(ATOMS, state="0 0"), "a.gjf", "line 5: the multiplicity must be at least 1"),
        ("$coord frac\n0 0 0 c\n$end\n", "coord", "fractional"),
    ],
)
def test_what_cannot_be_the_molecule_is_refused_with_the_cause(read, text, name, cause):
    with pytest.raises(ValueError, match=cause):
        read(text, name)


@pytest.mark.filterwarnings("ignore:.*taken from the orbitals")
@pytest.mark.parametrize(
    ("atoms", "basis", "charge", "spin"),
    [("O 0 0 0; H 0 0 1; ghost-H 0 1 0", "sto-3g", -1, 0), ("Na 0 0 0; O 0 0 2", "lanl2dz", 1, 2)],
)
def test_pyscfs_molden_files_give_back_the_molecule(tmp_path, atoms, basis, charge, spin):
    ecp = {"Na": basis} if "Na" in atoms else {}
    mol = gto.M(atom=atoms, basis=basis, ecp=ecp, charge=charge, spin=spin, verbose=0)
    molden.from_scf(scf.HF(mol).run(max_cycle=3), str(tmp_path / "a.molden"))
    again = molecules.read(tmp_path / "a.molden").to_pyscf(basis)
    assert (again.nelec, again.nao) == (mol.nelec, mol.nao)
    assert again.atom_coords() == pytest.approx(mol.atom_coords(), abs=1e-12)


@pytest.mark.filterwarnings("ignore:.*periodic cell")
@pytest.mark.parametrize(
    ("kind", "name"), [("gen", "a.gen"), ("vasp", "POSCAR"), ("cube", "a.cube"), ("cif", "a.cif")]
)
def test_further_formats_go_through_ase_also_when_resaved(read, tmp_path, kind, name):
    ase.io.write(tmp_path / name, ase.Atoms(SYMBOLS, COORDINATES + 1, cell=[9, 9, 9]), kind)
    geometry = read((tmp_path / name).read_text().replace("\n", "\r\n").encode("utf-16"), name)
    assert geometry.symbols == SYMBOLS
    assert geometry.coordinates == pytest.approx(COORDINATES + 1, abs=1e-4)
