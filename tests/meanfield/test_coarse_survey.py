"""The coarse–fine scheme on varied and awkward molecules, against PySCF's own iterations.

As tests, the first few run. `python tests/meanfield/test_coarse_survey.py` runs them all, or those
named, and also compares with plain PySCF at its default settings. It resumes from its log in
`results/local/` while the library is unchanged, and fails if any case does.
"""

import hashlib
import json
import sys
from pathlib import Path

import numpy as np
import pytest
from meanfield_cases import WATER, mean_field, run_counting

import gvfmm

ENERGY, FORCE = 1e-8, 1e-6
TIGHT = {"conv_tol": 1e-11, "conv_tol_grad": 1e-7, "max_cycle": 100}


def tetrahedron(centre, ligand, bond):
    corners = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) * bond / 3**0.5
    corners[0] *= 1.02
    return [(centre, (0, 0, 0))] + [(ligand, corner) for corner in corners]


def ring(element, count, radius):
    angles = 2 * np.pi * np.arange(count) / count
    return [(element, (radius * np.cos(a), 1.04 * radius * np.sin(a), 0)) for a in angles]


def case(kind, xc, basis, atom, wrap=lambda mf: mf, **options):
    def make():
        mf = mean_field(kind, xc, atom=atom, basis=basis, **options)
        mf.grids.level, mf.nlcgrids.level = 3, 1
        return wrap(mf)

    return make


def smeared(mf):
    return mf.smearing(sigma=0.01)


def shifted(mf):
    return mf.set(level_shift=0.2)


AMINO = "N 0 0 .14; H 0 .8 -.5; H .1 -.8 -.5"
FORMALDEHYDE = "C 0 0 0; O 0 0 1.21; H .05 .94 -.58; H 0 -.94 -.58"
FORMATE = "C 0 0 0; O 0 1.14 -.53; O .03 -1.14 -.53; H 0 0 1.14"
OZONE = "O 0 0 0; O 0 1.09 .67; O 0 -1.1 .66"
NITROGEN_DIOXIDE = "N 0 0 0; O 0 1.1 .46; O 0 -1.1 .47"
TWISTED = "C 0 0 .7; C 0 0 -.7; H 0 .92 1.26; H 0 -.92 1.26; H .86 .31 -1.26; H -.86 -.31 -1.26"
ALLYL = "C 0 0 .44; C 0 1.23 -.2; C 0 -1.23 -.2; H 0 0 1.53; H 0 2.16 .36; H 0 -2.16 .36; "
ALLYL += "H .05 1.3 -1.28; H 0 -1.3 -1.28"
DIMER = WATER + "; O 0 2.4 -1.6; H .76 2.95 -1.4; H -.76 2.95 -1.4"
SVP, TZVP = "def2-svp", "def2-tzvp"
CASES = {
    # Radicals
    "amino": case("UKS", "pbe", "aug-cc-pvdz", AMINO, spin=1),
    "nitrogen dioxide": case("UKS", "blyp", SVP, NITROGEN_DIOXIDE, spin=1),
    "allyl": case("UKS", "b3lyp", "6-31g*", ALLYL, spin=1),
    "methylene": case("ROKS", "pbe", TZVP, "C 0 0 .1; H 0 .99 -.3; H .1 -.99 -.3", spin=2),
    "oxygen": case("UKS", "pbe0", TZVP, "O 0 0 0; O 0 0 1.21", spin=2, symmetry=True),
    "formaldehyde cation": case("ROKS", "bp86", "6-31+g**", FORMALDEHYDE, charge=1, spin=1),
    "cyano": case("UKS", "lda,vwn", "aug-cc-pvdz", "C 0 0 0; N 0 0 1.17", spin=1),
    # Transition metals
    "manganese hydride": case("UKS", "tpssh", SVP, "Mn 0 0 0; H 0 .3 1.7; H 0 0 -1.7", spin=5),
    "zinc chloride": case("RKS", "bp86", SVP, "Zn 0 0 0; Cl 0 .2 2.1; Cl 0 0 -2.1"),
    "titanium fluoride": case("RKS", "pbe", SVP, tetrahedron("Ti", "F", 1.75)),
    "permanganate": case("RKS", "pbe", SVP, tetrahedron("Mn", "O", 1.61), charge=-1),
    "iron(III) fluoride": case(
        "UKS", "pbe", SVP, [("Fe", (0, 0, 0.1)), *ring("F", 3, 1.75)], spin=5
    ),
    "copper and water": case("UKS", "pbe", SVP, WATER + "; Cu 0 .1 2.1", spin=1),
    "silver chloride": case("RKS", "pbe", SVP, "Ag 0 0 0; Cl .1 0 2.3", ecp={"Ag": SVP}),
    "gold dimer": case("RKS", "tpss", SVP, "Au 0 0 0; Au .1 .2 2.5", ecp=SVP),
    # Anions
    "hydroxide": case("RKS", "pbe", "def2-tzvpd", "O 0 0 0; H 0 .1 .97", charge=-1),
    "formate": case("RKS", "blyp", "6-311++g**", FORMATE, charge=-1),
    "fluoride and water": case("RKS", "pbe0", "aug-cc-pvdz", WATER + "; F 0 1.9 -1.3", charge=-1),
    "ozonide": case("UKS", "pbe", "6-31+g*", OZONE, charge=-1, spin=1),
    "sulfate": case("RKS", "pbe", "6-31+g*", tetrahedron("S", "O", 1.51), charge=-2),
    # Small gaps
    "ozone": case("RKS", "pbe", SVP, OZONE),
    "twisted ethylene": case("RKS", "pbe", SVP, TWISTED),
    "stretched nitrogen": case("RKS", "blyp", "aug-cc-pvdz", "N 0 0 0; N 0 0 2.0"),
    "stretched salt": case("RKS", "pbe", "6-31+g*", "Na 0 0 0; Cl 4 .1 0", cart=True),
    "lithium square": case("RKS", "lda,vwn", "cc-pvdz", ring("Li", 4, 1.95)),
    "smeared aluminium": case("RKS", "pbe", SVP, ring("Al", 4, 1.8), smeared),
    "shifted hydrogen ring": case("RKS", "pbe", "cc-pvdz", ring("H", 10, 2.6), shifted),
    # Meta-GGAs
    "r2SCAN amino": case("UKS", "r2scan", TZVP, AMINO, spin=1),
    "SCAN water dimer": case("RKS", "scan", SVP, DIMER),
    "M06-L formate": case("RKS", "m06-l", SVP, FORMATE, charge=-1),
    "M06-2X formaldehyde": case("RKS", "m06-2x", "6-31+g**", FORMALDEHYDE),
    "TPSS and a ghost": case("RKS", "tpss", TZVP, WATER + "; ghost-O 0 0 2.9"),
    "B97M-V water": case("RKS", "b97m-v", TZVP, WATER),
    # Other terms in the potential
    "fitted exchange": case("RKS", "b3lyp", SVP, DIMER, lambda mf: mf.density_fit()),
    "solvated formate": case("RKS", "pbe", SVP, FORMATE, lambda mf: mf.PCM(), charge=-1),
    "relativistic": case("RKS", "pbe", TZVP, "Br 0 0 0; H 0 .1 1.42", lambda mf: mf.x2c()),
}


def tight(name):
    """The scheme minus `coarse=False`, both converged tightly, and how it got there."""
    ours, theirs = (gvfmm.attach(CASES[name]().set(**TIGHT), coarse=on) for on in (True, False))
    counts = run_counting(ours)
    forces = ours.Gradients().kernel() - theirs.run().Gradients().kernel()
    return counts | {
        "energy": abs(ours.e_tot - theirs.e_tot),
        "force": np.abs(forces).max(),
        "converged": bool(ours.converged or not theirs.converged),
        "their cycles": theirs.cycles,
    }


def by_default(name):
    """The same beside plain PySCF, with its default thresholds and `max_cycle`."""
    ours, plain = gvfmm.attach(CASES[name]()), CASES[name]().run()
    comparable = plain.converged and not vars(plain).get("with_df")  # whose J would be fitted
    return run_counting(ours) | {
        "energy": abs(ours.e_tot - plain.e_tot) if comparable else 0.0,
        "converged": bool(ours.converged or not plain.converged),
        "their cycles": plain.cycles,
    }


def agrees(result):
    return result["converged"] and result["energy"] < ENERGY and result.get("force", 0) < FORCE


def is_active(result):
    """The scheme ran to the end, and most of its cycles were coarse."""
    return result["coarse"] > result["fine"] > 0 and not result["handed over"]


@pytest.mark.parametrize("name", ["amino", "ozone"])
def test_tightly_converged_it_is_the_same_calculation(name):
    result = tight(name)
    assert agrees(result) and is_active(result)


def survey(names):
    library = Path(gvfmm.__file__).parent
    sources = b"".join(map(Path.read_bytes, [*sorted(library.rglob("*.py")), Path(__file__)]))
    log = library.parent / f"results/local/coarse-{hashlib.sha1(sources).hexdigest()[:12]}.json"
    log.parent.mkdir(parents=True, exist_ok=True)
    done = json.loads(log.read_text()) if log.exists() else {}
    print(f"{'':24}Tightly: energy, force, cycles (fine), theirs | By default: the same")
    for name in names:
        if name not in done:
            done[name] = tight(name), by_default(name)
            log.with_suffix(".partial").write_text(json.dumps(done))
            log.with_suffix(".partial").replace(log)
        print(f"{name:24}" + " | ".join(map(describe, done[name])), flush=True)
    results = [done[name] for name in names]
    active = sum(all(map(is_active, pair)) for pair in results)
    energy, force = (max(first[key] for first, _ in results) for key in ("energy", "force"))
    print(f"The scheme ran to the end in {active} of {len(names)} cases.")
    print(f"Converged tightly, energies differ by at most {energy:.1e} and forces by {force:.1e}.")
    return all(agrees(result) for pair in results for result in pair) and active >= 0.8 * len(names)


def describe(result):
    errors = " ".join(f"{result[key]:7.0e}" for key in ("energy", "force") if key in result)
    cycles = f"{result['coarse'] + result['fine']:3} ({result['fine']}) {result['their cycles']:3}"
    return f"{errors} {cycles}{' PySCF' * result['handed over']}{' FAILS' * (not agrees(result))}"


if __name__ == "__main__":
    sys.exit(not survey(sys.argv[1:] or list(CASES)))
