"""One molecule, the anion ClCH2O⁻, in every format."""

import numpy as np
from pyscf.data.nist import BOHR

SYMBOLS = ("C", "O", "Cl", "H", "H")
NUMBERS = (6, 8, 17, 1, 1)
COORDINATES = np.array(
    [[0.01, 0.02, 0.03], [1.37, 0.02, 0.03], [-0.69, 1.72, 0.03], [-0.42, -0.45, 0.92]]
    + [[-0.42, -0.45, -0.86]]
)


def rows(template, scale=1.0, **columns):
    """A line for each atom, from its number n, symbol s, atomic number a, x y z and `columns`."""
    return "".join(
        template.format(
            n=k + 1,
            s=SYMBOLS[k],
            a=NUMBERS[k],
            x=x,
            y=y,
            z=z,
            r=f"{x:14.8f}{y:14.8f}{z:14.8f}",
            **{name: values[k] for name, values in columns.items()},
        )
        + "\n"
        for k, (x, y, z) in enumerate(COORDINATES * scale)
    )


def orientation(kind, scale=1.0, types=(0,) * 5):
    rule = " " + "-" * 69 + "\n"
    head = " Center     Atomic      Atomic             Coordinates (Angstroms)\n"
    head += " Number     Number       Type             X           Y           Z\n"
    table = rows("{n:7}{a:11}{t:12}  {r}", scale, t=types)
    return f"{kind:>35} orientation:\n{rule}{head}{rule}{table}{rule}"


def orca_tables(scale=1.0, nuclear=NUMBERS):
    rule = "-" * 33 + "\n"
    return (
        f"{rule}CARTESIAN COORDINATES (ANGSTROEM)\n{rule}{rows('  {s} {r}', scale)}\n"
        f"{rule}CARTESIAN COORDINATES (A.U.)\n{rule}  NO LB      ZA    FRAG     MASS    X  Y  Z\n"
        f"{rows('{n:4} {s} {q:9.4f} 0 1.008 {r}', scale / BOHR, q=nuclear)}\n{rule}"
        " Total Charge           Charge          ....   -1\n"
        " Multiplicity           Mult            ....    1\n"
    )


ATOMS = rows("{s:2} {r}")
NAMES = ("C1", "O1", "CL1", "H11", "H12")
MINUS = (0, -1, 0, 0, 0)
MOL_HEADER = "a title\n  by hand           3D\n\n"
LOG_HEAD = " Entering Gaussian System\n Charge = -1 Multiplicity = 1\n" + ATOMS + "\n"
LOG_END = " Normal termination of Gaussian 16\n"
ORCA_HEAD, ORCA_END = "   * O   R   C   A *\n", "  ****ORCA TERMINATED NORMALLY****\n"

# By the name of the file. Those in NEUTRAL have no place for a charge.
SAMPLES = {
    "plain.xyz": "5\ncharge=-1\n" + ATOMS,
    "extended.xyz": "5\nProperties=species:S:1:initial_charges:R:1:pos:R:3\n"
    + rows("{s} {q:.1f} {r}", q=MINUS),
    "tinker.xyz": "     5  a title\n"
    + rows("{n:6}  {name:3}{r}{a:6}     1", name=("CT", "OH", "Cl", "HC", "HC")),
    "a.pdb": "MODEL        1\n"
    + rows(
        "HETATM{n:5} {name:4} LIG A   1    {x:8.3f}{y:8.3f}{z:8.3f}  1.00  0.00{s:>12}{q}",
        name=NAMES,
        q=("", "1-", "", "", ""),
    )
    + "ENDMDL\nEND\n",
    "a.cif": "data_anion\n_audit_conform.dict_name mmcif_pdbx.dic\n#\nloop_\n"
    + "".join(f"_atom_site.{tag}\n" for tag in ["group_PDB", "id", "type_symbol", "label_comp_id"])
    + "".join(f"_atom_site.{tag}\n" for tag in ["Cartn_x", "Cartn_y", "Cartn_z"])
    + "_atom_site.pdbx_formal_charge\n"
    + rows("HETATM {n} {s} LIG {r} {q}", q=("?", -1, "?", "?", "?"))
    + "#\n",
    "v2000.sdf": MOL_HEADER
    + "  5  4  0  0  0  0  0  0  0  0999 V2000\n"
    + rows("{x:10.4f}{y:10.4f}{z:10.4f} {s:3} 0  0  0  0  0  0")
    + "".join(f"  1{k:3}  1  0\n" for k in range(2, 6))
    + "M  CHG  1   2  -1\nM  END\n> <source>\nby hand\n\n$$$$\n",
    "v3000.mol": MOL_HEADER
    + "  0  0  0     0  0            999 V3000\n"
    + "M  V30 BEGIN CTAB\nM  V30 COUNTS 5 4 0 0 0\nM  V30 BEGIN ATOM\n"
    + rows("M  V30 {n}0 {s} {r} 0{q}", q=("", " -\nM  V30 CHG=-1", "", "", ""))
    + "M  V30 END ATOM\nM  V30 BEGIN BOND\n"
    + "".join(f"M  V30 {k} 1 10 {k}0\n" for k in range(2, 6))
    + "M  V30 END BOND\nM  V30 END CTAB\nM  END\n",
    "a.mol2": "@<TRIPOS>MOLECULE\nanion\n5 4 1\nSMALL\nUSER_CHARGES\n\n@<TRIPOS>ATOM\n"
    + rows(
        "{n} {name} {r} {t} 1 LIG {q}",
        name=NAMES,
        t=("C.3", "O.3", "Cl", "H", "H"),
        q=(0.3, -0.9, -0.42, 0.01, 0.01),
    )
    + "@<TRIPOS>BOND\n"
    + "".join(f"{k - 1} 1 {k} 1\n" for k in range(2, 6)),
    "a.gro": "a title\n    5\n"
    + rows("    1LIG  {name:>5}{n:5}{x:8.3f}{y:8.3f}{z:8.3f}", 0.1, name=NAMES)
    + "   0.00000   0.00000   0.00000\n",
    "a.gjf": "%chk=a.chk\n#p hf/sto-3g\n\nan anion\n\n-1 1\n" + ATOMS + "\n",
    "gaussian.log": LOG_HEAD + orientation("Input") + orientation("Standard", -1) + LOG_END,
    "a.fchk": "anion\nSP RHF STO-3G\nCharge   I   -1\nMultiplicity   I   1\n"
    + f"Atomic numbers   I   N=   5\n{rows(' {a}')}"
    + f"Nuclear charges   R   N=   5\n{rows(' {a:.8E}')}"
    + f"Current cartesian coordinates   R   N=   15\n{rows(' {x:.9E} {y:.9E} {z:.9E}', 1 / BOHR)}",
    "a.inp": "! HF STO-3G  # not Bohrs\n%scf maxiter 9 end\n* xyz -1 1\n" + ATOMS + "*\n",
    "orca.out": ORCA_HEAD + orca_tables() + ORCA_END,
    "a.molden": "[Molden Format]\n[Atoms] (Angs)\n" + rows("{s} {n} {a} {r}") + "[GTO]\n",
    "coord": "$coord\n" + rows("{r}  {s}", 1 / BOHR).lower() + "$eht charge=-1 unpaired=0\n$end\n",
}
NEUTRAL = {"tinker.xyz", "a.gro", "a.molden"}
