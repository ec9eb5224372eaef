"""Random stacks of PySCF's wrappers in random order, with `attach` at any place among them.

The energy must have every term, and the forces must be its derivative. Else there must be a refusal
that names the cause. As tests, a few seeds run. `python tests/meanfield/test_wrapper_stacks.py 200`
runs that many fresh ones and prints the first seed, which a second argument repeats.
"""

import secrets
import sys
from collections import Counter
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import pytest
from meanfield_cases import assert_close
from pyscf import dft, gto, qmmm, scf
from pyscf.dft import rkspu, ukspu
from pyscf.sgx import sgx_fit

import gvfmm
from gvfmm.meanfield import choice

STEP = 5e-4  # bohr
ENERGY, FORCE = 1e-7, 2e-6  # the least term that could be dropped is X2C's force, about 1e-4
WATER = np.array([[0.04, 0, 0.22], [0, 1.43, -0.89], [0.19, -1.51, -0.89]])
KINDS = ["RHF", "UHF", "ROHF", "RKS", "UKS", "ROKS", "RKS+U", "UKS+U"]
SHORT_RANGE = "0.25*SR_HF(0.2) + 0.75*PBE, PBE"  # Libxc's HSE has steps that spoil a difference
FUNCTIONALS = ["lda,vwn", "pbe", "tpss", "b3lyp", "pbe0", "camb3lyp", SHORT_RANGE]


def solvent(model, **settings):
    def wrap(mf):
        mf = getattr(mf, model)()
        mf.with_solvent.set(lebedev_order=11, **settings)
        return mf

    return wrap


def seminumerical(pjs):
    def wrap(mf):
        mf = sgx_fit(mf, pjs=pjs)
        mf.with_df.set(grids_level_i=1, grids_level_f=1)
        return mf

    return wrap


def charges(radii):
    places = [(5.0, 1, 0), (-1, 3, 4)]
    return lambda mf: qmmm.mm_charge(mf, places, [0.5, -0.4], radii, unit="bohr")


FITS = {
    "density_fit": lambda mf: mf.density_fit("3-21g"),  # so poor that a fitted J would show
    "sgx_fit": seminumerical(pjs=True),
    "plain sgx_fit": seminumerical(pjs=False),
}
SOLVENTS = {
    "C-PCM": solvent("PCM"),
    "IEF-PCM": solvent("PCM", method="IEF-PCM", eps=10.0),
    "SMD": solvent("SMD", solvent="methanol"),
}
CHARGES = {"charges": charges(None), "Gaussian charges": charges([1.0, 2.0])}
X2C = {"x2c": lambda mf: mf.x2c()}
SOLVERS = {"newton": lambda mf: mf.newton(), "smearing": lambda mf: mf.smearing(sigma=0.1)}
ATTACH = {"attach": gvfmm.attach, "attach J": lambda mf: gvfmm.attach(mf, quadrature=False)}
WRAPPERS = X2C | FITS | CHARGES | SOLVENTS | SOLVERS | ATTACH  # in an order that PySCF gets right


@dataclass(frozen=True)
class Stack:
    kind: str
    xc: str
    wrappers: tuple[str, ...]
    moving_grid: bool = False  # else it stays in place, as forces assume without `grid_response`
    scanned: bool = False  # whether the forces come from a scanner made at another geometry

    @classmethod
    def draw(cls, seed):
        rng = np.random.default_rng(seed)

        def one(names):
            return str(rng.choice(list(names)))

        chances = [(FITS, 0.75), (FITS, 0.1), (SOLVENTS, 0.5), (CHARGES, 0.5), (X2C, 0.3)]
        names = [one(group) for group, chance in chances if rng.random() < chance]
        kind = one(KINDS)
        if rng.random() < 0.4:  # PySCF's smearing turns restricted open shells into closed ones
            names.append("newton" if kind.startswith("RO") else one(SOLVERS))
        # PySCF's own forces for a plain sgx_fit() are approximate, and come with a warning.
        only_j = rng.random() < 0.15 and "plain sgx_fit" not in names
        names.append("attach J" if only_j else "attach")
        order = tuple(map(str, rng.permutation(names)))
        moving = bool(rng.random() < 0.5)
        return cls(kind, one(FUNCTIONALS), order, moving, moving and rng.random() < 0.5)

    def bare(self, places):
        ion = int(self.kind.startswith(("U", "RO")))
        atoms = list(zip("OHH", places, strict=True))
        mol = gto.M(atom=atoms, unit="bohr", basis="sto-3g", charge=ion, spin=ion, verbose=0)
        if self.kind.endswith("HF"):
            return getattr(scf, self.kind)(mol)
        if self.kind.endswith("+U"):
            mf = (ukspu.UKSpU if ion else rkspu.RKSpU)(mol, self.xc, ["O 2p"], [4.0])
        else:
            mf = getattr(dft, self.kind)(mol, xc=self.xc)
        mf.grids.atom_grid = 25, 86
        return mf

    def at(self, places):
        mf = self.bare(places).set(conv_tol=1e-11, conv_tol_grad=3e-7, chkfile=None)
        if "KS" in self.kind and not self.moving_grid:
            fixed = self.bare(WATER).grids.build()
            mf.grids.coords, mf.grids.weights = fixed.coords, fixed.weights
        return reduce(lambda mf, name: WRAPPERS[name](mf), self.wrappers, mf)

    def in_plain_pyscf(self):
        """With the same terms. Of the fits, the last before `newton()` gives K, and none J."""
        inner = self.wrappers[: (*self.wrappers, "newton").index("newton")]
        fits = [name for name in inner if name in FITS][-1:]
        terms = {*self.wrappers} - {*FITS, *ATTACH, *SOLVERS} | {*fits}
        mf = replace(self, wrappers=tuple(name for name in WRAPPERS if name in terms)).at(WATER)
        theirs = mf.build().get_jk

        def get_jk(mol, dm, hermi=1, with_j=True, with_k=True, omega=None):
            return scf.hf.get_jk(mol, dm)[0], theirs(mol, dm, hermi, False, True, omega)[1]

        return mf.set(get_jk=get_jk)

    def must_be_refused(self):
        """`density_fit()` after the first `sgx_fit()`, unless that was applied over another."""
        fits = [name for name in self.wrappers if name in FITS]
        return "density_fit" in fits[1:] and fits[0] != "density_fit"


def free_energy(mf, guess):
    mf.kernel(dm0=guess)
    return mf.e_free if mf.istype("_SmearingSCF") else mf.e_tot


def check(stack, seed=0):
    """The errors of the energy and of a force, or None for a refusal."""
    if stack.must_be_refused():
        with pytest.raises(ValueError, match=r"density_fit\(\) was applied after sgx_fit\(\)"):
            stack.at(WATER).kernel()
        return None
    direction = np.random.default_rng(seed).normal(size=WATER.shape)
    direction /= np.linalg.norm(direction)
    mf = stack.at(WATER + 0.05 * direction) if stack.scanned else stack.at(WATER).run()
    gradients = mf.nuc_grad_method() if seed % 2 else mf.Gradients()
    gradients.grid_response = stack.moving_grid
    if stack.scanned:
        scanner = gradients.as_scanner()
        gradient, mf = scanner(stack.bare(WATER).mol)[1], scanner.base
    else:
        gradient = gradients.kernel()
    dm = mf.make_rdm1()
    ahead, behind = (free_energy(stack.at(WATER + h * direction), dm) for h in (STEP, -STEP))
    energy = mf.e_tot - stack.in_plain_pyscf().energy_tot(np.array(dm))
    force = np.vdot(gradient, direction) - (ahead - behind) / (2 * STEP)
    assert_close(energy, 0, ENERGY)
    assert_close(force, 0, FORCE)
    return abs(energy), abs(force)


def check_seed(seed):
    """Every third stack gets the coarse cycles, which are meant for larger molecules."""
    with pytest.MonkeyPatch.context() as patch:
        if seed % 3 == 0:
            patch.setattr(choice, "FEWEST_FUNCTIONS", 0)
        return check(Stack.draw(seed), seed)


EXAMPLES = [
    Stack("RKS", "b3lyp", ("C-PCM", "attach", "sgx_fit")),
    Stack("UHF", "", ("attach", "charges", "SMD", "density_fit")),
    Stack("RKS+U", "pbe0", ("charges", "density_fit", "attach")),
    Stack("UKS+U", "pbe", ("attach", "sgx_fit")),
    Stack("ROKS", "pbe", ("sgx_fit", "attach")),
    Stack("ROHF", "", ("attach J", "sgx_fit")),
    Stack("RHF", "", ("attach", "charges", "x2c")),
    Stack("RHF", "", ("attach", "newton", "density_fit", "C-PCM", "x2c"), True, True),
    Stack("RHF", "", ("sgx_fit", "attach", "density_fit")),
]


@pytest.mark.parametrize("stack", EXAMPLES, ids=lambda s: " ".join([s.kind, *s.wrappers]))
def test_examples(stack):
    check(stack)


@pytest.mark.parametrize("seed", range(6))
def test_random_stacks(seed):
    check_seed(seed)


def campaign(count, first=None):
    first = secrets.randbelow(10**9) if first is None else first
    print(f"{count} stacks from seed {first}", flush=True)
    outcomes, worst = Counter(), np.zeros(2)
    for seed in range(first, first + count):
        try:
            errors = check_seed(seed)
        except (Exception, pytest.fail.Exception) as error:
            outcomes["failed"] += 1
            print(seed, Stack.draw(seed), " ".join(repr(error).split())[:400], flush=True)
            continue
        outcomes["refused" if errors is None else "right"] += 1
        worst = np.maximum(worst, errors or 0)
    print(dict(outcomes), "Largest errors: energy {:.0e}, force {:.0e}".format(*worst))
    return outcomes["failed"]


if __name__ == "__main__":
    sys.exit(bool(campaign(*map(int, sys.argv[1:]))))
