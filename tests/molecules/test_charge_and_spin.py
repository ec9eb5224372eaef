"""A charge or a spin that a file tells of is honoured, warned of, or the reason for a refusal."""

import warnings

import pytest
from format_samples import ATOMS, COORDINATES, ORCA_END, SAMPLES, SYMBOLS
from hypothesis import given, settings
from hypothesis import strategies as st
from test_meant_or_refused import DFT, SCF, cube, nwchem

pytestmark = pytest.mark.filterwarnings("error", "ignore::ResourceWarning")
WATER = "O 0 0 0\nH 0 0.757 0.587\nH 0 -0.757 0.587\n"


@pytest.mark.parametrize(
    ("comment", "charge", "spin"),
    [
        ("0 3 water", 0, 2),
        ("0 3 dihydrogen oxide", 0, 2),
        ("-1 2   from a scan", -1, 1),
        ("1,2 water", 1, 1),
        ("# +2 3", 2, 2),
        ("name = W | q = -2 | S = 0 | MND = 2", -2, 0),
        ("q=+1 S=1/2", 1, 1),
        ("S = 1", 0, 2),
        ("charge=1 spin=1.5", 1, 3),
        ("spin=1", 0, 0),
    ],
)
def test_what_could_mean_something_else_is_honoured_with_a_warning(read, comment, charge, spin):
    with pytest.warns(UserWarning, match="taken for"):
        geometry = read(f"3\n{comment}\n{WATER}")
    assert (geometry.charge, geometry.spin) == (charge, spin)


@pytest.mark.parametrize(
    ("comment", "charge", "spin"),
    [
        ("chg=-2, 2S+1=3", -2, 2),
        ("charge/mult: 1 2", 1, 1),
        ("Charge and multiplicity = -1, 4", -1, 3),
        ("the triplet dication, charge=2 mult=3", 2, 2),
        ("q = 0 | S = 0", 0, 0),
        ("0 1 water", 0, 0),
        ("Properties=species:S:1:pos:R:3 energy=-76.4 pbc=F", 0, 0),
        ("energy: -5.07 gnorm: 0.0003 xtb: 6.6.1 (8d0f1dd)", 0, 0),
        ("Coordinates from ORCA-job water_2 E -76.32", 0, 0),
        ("i = 3, time = 1.500, E = -17.1", 0, 0),
        ("B3LYP/6-31+G* S=45.1 q=0.25, an application of charge density", 0, 0),
        ("frame 12", 0, 0),
    ],
)
def test_what_is_plain_gives_no_warning(read, comment, charge, spin):
    geometry = read(f"3\n{comment}\n{WATER}")
    assert (geometry.charge, geometry.spin) == (charge, spin)


@pytest.mark.parametrize(
    "comment",
    [
        *("triplet water", "water_dication", "radical anion", "high-spin", "H2O+", "[H2O]2+"),
        *("H2O(2+)", "the charge is -2", "charge_-2", "+2 charge", "charge=0.5", "m=3", "S=1/2"),
        *("water 0 3", "water (0,3)", "0 2", "1 2 dichloroethane", "2 unpaired", "mult3"),
    ],
)
def test_what_only_seems_to_state_one_gives_a_warning(read, comment):
    with pytest.warns(UserWarning, match="seems to state .* read with charge 0 and multiplicity 1"):
        geometry = read(f"3\n{comment}\n{WATER}")
    assert (geometry.charge, geometry.spin) == (0, 0)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    st.integers(-3, 3),
    st.integers(0, 2),
    st.sampled_from(["charge", "Charge", "CHRG", "chg", "q", "Q", "total_charge", "net charge"]),
    st.sampled_from(["mult", "Multiplicity", "2S+1", "spin multiplicity", "M", "spin"]),
    st.sampled_from(["=", " = ", ": "]),
    st.sampled_from([" ", ", ", " | ", "; "]),
)
def test_no_state_is_lost_in_silence(read, charge, pairs, charge_key, spin_key, equals, between):
    spin = charge % 2 + 2 * pairs
    parts = ["water", f"{charge_key}{equals}{charge}", f"{spin_key}{equals}{spin + 1}"]
    with warnings.catch_warnings(record=True, action="always") as caught:
        geometry = read(f"3\n{between.join(parts)}\n{WATER}")
    warned = any("seems to state" in str(warning.message) for warning in caught)
    assert warned or (geometry.charge, geometry.spin) == (charge, spin)


STATE = "multiplicity=4"
ELSEWHERE = {
    "count.xyz": f"5 {STATE}\n\n{ATOMS}",
    "hash.xyz": f"# {STATE}\n{ATOMS}",
    "above.xyz": f"# {STATE}\n5\n\n{ATOMS}",
    "tinker.xyz": SAMPLES["tinker.xyz"].replace("a title", STATE),
    "a.gro": SAMPLES["a.gro"].replace("a title", STATE),
    "title.sdf": SAMPLES["v2000.sdf"].replace("a title", STATE),
    "data.sdf": SAMPLES["v2000.sdf"].replace("M  END\n", "M  END\n> <SPIN_MULTIPLICITY>\n4\n\n"),
    "a.mol2": SAMPLES["a.mol2"].replace("anion", STATE),
    "a.pdb": f"REMARK   1 {STATE}\n" + SAMPLES["a.pdb"],
    "coord": f"$title\n{STATE}\n" + SAMPLES["coord"].partition("$eht")[0] + "$end\n",
    "a.molden": SAMPLES["a.molden"].replace("[Atoms]", f"[Title]\n{STATE}\n[Atoms]"),
    "a.cube": cube().replace("title", STATE),
}


@pytest.mark.parametrize("name", ELSEWHERE)
def test_the_comments_of_every_format_are_heeded(read, name):
    with pytest.warns(UserWarning, match="seems to state charge .* and multiplicity 4"):
        assert read(ELSEWHERE[name], name).symbols == SYMBOLS


def test_a_turbomole_control_file_s_occupations_are_not_dropped_in_silence(read):
    text = SAMPLES["coord"].partition("$eht")[0] + "$alpha shells\n a 1-17 ( 1 )\n$end\n"
    with pytest.warns(UserWarning, match="occupied shells are not read"):
        read(text, "control")


RUN = "".join(f"  iteration {k}   energy -3.{k}\n" for k in range(9)) + "  final structure:\n"


@pytest.mark.parametrize(
    "name", ["coord", "v2000.sdf", "a.pdb", "a.mol2", "a.molden", "a.gro", "a.inp"]
)
def test_a_log_is_never_taken_for_the_geometry_that_it_prints(read, name):
    with pytest.raises(ValueError, match="may be a program's log"):
        read(RUN + SAMPLES[name], "run.out")
    for suffix in ("out", name):
        with pytest.raises(ValueError, match="a log of xtb.*--spin"):
            read("   * xtb version 6.4.1\n  spin : 1.0\n" + RUN + SAMPLES[name], f"run.{suffix}")


def test_a_log_with_no_geometry_that_we_know_is_named(read):
    with pytest.raises(ValueError, match="a log of Psi4"):
        read("  Psi4: An Open-Source Ab Initio Electronic Structure Package\n" + RUN, "run.out")


def test_a_geometry_that_names_its_program_is_read(read):
    assert read(SAMPLES["v2000.sdf"].replace("a title", "xtb version 6.4.1"), "a.txt").charge == -1


@pytest.mark.parametrize("line", ["1 2 the cation", "1,2,1,2,1,2 real, high, low", "1 2 (doublet)"])
@pytest.mark.parametrize("atoms", [WATER, "O\nH 1 r\nH 1 r 2 104.5\n\nr 0.96 S 5 0.1\n"])
def test_gaussian_ignores_the_text_after_charge_and_multiplicity(read, line, atoms):
    text = f"# hf/sto-3g opt=modredundant\n\n1 3 shift\n\n{line}\n{atoms}\n1 2 F\nB 1 3 F\n\n"
    for name in ("a.gjf", "a.txt"):
        geometry = read(text, name)
        assert (geometry.formula, geometry.charge, geometry.spin) == ("H2O", 1, 1)


OTHER_MODULE = "   NWChem Constraints Module\n General Information\n ---\n no fixed atoms\n\n"


@pytest.mark.parametrize("task", [DFT, SCF.format("  open shells     =     2")])
def test_nwchem_s_other_modules_leave_the_state_alone(read, task):
    geometry = read(nwchem(OTHER_MODULE + task + OTHER_MODULE), "a.out")
    assert (geometry.symbols, geometry.charge, geometry.spin) == (SYMBOLS, 1, 2)


def orca_echo(keywords):
    lines = [f"! HF MiniPrint {keywords}", "* xyz 1 3", *ATOMS.splitlines(), "*"]
    echo = "".join(f"|{k:3}> {line}\n" for k, line in enumerate(lines, 1))
    return f"   * O   R   C   A *\n{echo}FINAL SINGLE POINT ENERGY -573.0\n{ORCA_END}"


def test_an_orca_output_without_tables_is_read_from_its_echo(read):
    geometry = read(orca_echo(""), "a.out")
    assert (geometry.symbols, geometry.charge, geometry.spin) == (SYMBOLS, 1, 2)
    assert geometry.coordinates == pytest.approx(COORDINATES)
    with pytest.raises(ValueError, match="only the geometry that its job started from"):
        read(orca_echo("TightOpt"), "a.out")
    with pytest.raises(ValueError, match="prints too little"):
        read("   * O   R   C   A *\n" + ORCA_END, "a.out")
