"""Whole calculations as a user runs them, by time and by counts.

ASV_MOLECULE and ASV_BASIS replace the water dimer in def2-SVP. The counts come from what any PySCF
user can see: the log of an SCF, and the products that an eigensolver asks for.
"""

import functools
import io
import os
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pyscf import dft, gto, lib, tdscf
from pyscf.sgx import sgx_fit

import gvfmm
import molecules

from .common import Rounds, stored

CHECKOUT = Path(__file__).parents[1]
SMALL = "water-dimer", "def2-svp"  # 48 functions, enough for the coarse–fine scheme
CHOSEN = os.environ.get("ASV_MOLECULE") or SMALL[0], os.environ.get("ASV_BASIS") or SMALL[1]
STEP = 0.01  # bohr, in each coordinate at random: a step in the middle of an optimisation
STATES = 3


def geometry_file(name: str) -> Path:
    """From the checkout and not the installed commit, so that every commit gets the same atoms."""
    folders = CHECKOUT / "benchmarks", CHECKOUT / "molecules"
    named = {path.stem: path for folder in folders for path in sorted(folder.glob("*.xyz"))}
    path = named.get(name, CHECKOUT / name)
    if not path.is_file():
        raise ValueError(f"the molecule {name!r} is neither a file nor one of {', '.join(named)}")
    return path


def molecule(name: str, basis: str) -> gto.Mole:
    return molecules.read(geometry_file(name)).to_pyscf(basis).set(verbose=0)


class Counts(NamedTuple):
    cycles: int
    fine_builds: int


def counts_in_log(log: str, is_restart: bool = False) -> Counts:
    """Of an SCF. A fine build evaluates the whole operator that the user asked for.

    PySCF's cycles are all fine, and ours are marked. Where the start has no mark, it is fine in
    PySCF's iterations and in a restart from nearby orbitals.
    """
    lines = re.findall(r"^(init E=|cycle=|Extra cycle).*?(?:\((coarse|fine)\))?$", log, re.M)
    cycles = sum(kind == "cycle=" for kind, _ in lines)
    if not cycles:
        raise RuntimeError("the log shows no cycles")
    starts_fine = is_restart or not any(mark for _, mark in lines)
    fine = sum(mark == "fine" if mark else kind != "init E=" or starts_fine for kind, mark in lines)
    return Counts(cycles, fine)


def keep_log(mf: Any) -> io.StringIO:
    mf.verbose, mf.stdout = lib.logger.INFO, io.StringIO()
    return mf.stdout


def require_convergence(solver: Any) -> None:
    if not np.all(solver.converged):
        raise RuntimeError(f"{type(solver).__name__} has not converged")


def pbe(mol: gto.Mole) -> Any:
    return gvfmm.attach(dft.KS(mol, xc="pbe"))


def b3lyp(mol: gto.Mole) -> Any:
    return sgx_fit(gvfmm.attach(dft.KS(mol, xc="b3lyp")), pjs=True)


class Pure:
    """PBE's SCF from the guess. As in the others, only `run` is measured."""

    mean_field = staticmethod(pbe)

    def __init__(self, mol: gto.Mole) -> None:
        self.mf = self.mean_field(mol)

    def run(self) -> None:
        require_convergence(self.mf.run())

    def count(self) -> Counts:
        log = keep_log(self.mf)
        self.run()
        return counts_in_log(log.getvalue())


class Hybrid(Pure):
    """B3LYP's SCF from the guess, with seminumerical exchange."""

    mean_field = staticmethod(b3lyp)


class Step:
    """The second geometry of an optimisation with that hybrid: its SCF and its forces."""

    def __init__(self, mol: gto.Mole) -> None:
        self.scanner = b3lyp(mol).nuc_grad_method().as_scanner()
        self.scanner(mol)
        shift = np.random.default_rng(0).normal(scale=STEP, size=(mol.natm, 3))
        self.moved = mol.set_geom_(mol.atom_coords() + shift, unit="bohr", inplace=False)

    def run(self) -> None:
        self.scanner(self.moved)
        require_convergence(self.scanner.base)

    def count(self) -> Counts:
        log = keep_log(self.scanner.base)
        self.run()
        return counts_in_log(log.getvalue(), is_restart=True)


class Excited:
    """The lowest states by TDDFT, from PBE's converged orbitals."""

    def __init__(self, mol: gto.Mole) -> None:
        self.td = tdscf.TDDFT(pbe(mol).run()).set(nstates=STATES)

    def run(self) -> None:
        require_convergence(self.td.run())

    def count(self) -> Counts:
        """The eigensolver's cycles, and the trial vectors that meet the fine operator.

        Ours logs them. PySCF's does not, so a second run counts its calls: with a `gen_vind` of
        one's own, the solver is always PySCF's.
        """
        log = keep_log(self.td)
        self.run()
        if cycles := re.findall(r"^TD cycle=.*products= (\d+).*\((\w+)\)$", log.getvalue(), re.M):
            return Counts(len(cycles), sum(int(n) for n, mark in cycles if mark == "fine"))
        gen_vind, stacks = self.td.gen_vind, []

        def counting_gen_vind(*args: Any, **kwargs: Any) -> tuple[Any, np.ndarray]:
            vind, diagonal = gen_vind(*args, **kwargs)

            def counting_vind(vectors: np.ndarray) -> np.ndarray:
                stacks.append(len(vectors))
                return vind(vectors)

            return counting_vind, diagonal

        self.td.gen_vind = counting_gen_vind
        self.run()
        if not stacks:
            raise RuntimeError("the eigensolver has not used gen_vind")
        return Counts(len(stacks), sum(stacks))


KINDS = {"pure": Pure, "hybrid": Hybrid, "step": Step, "excited": Excited}


def counts(kind: str) -> Counts:
    return Counts(*stored(kind, lambda: KINDS[kind](molecule(*CHOSEN)).count()).tolist())


@functools.cache
def load_kernels(kind: str) -> None:
    calculation = KINDS[kind](molecule(*SMALL))
    if kind != "step":  # whose first geometry has done that
        calculation.run()


def prepare(kind: str, label: str) -> None:
    """Before each sample. As the `setup` of the whole class it would run for the counts too."""
    load_kernels(kind)
    Calculation.prepared = KINDS[kind](molecule(*CHOSEN))


class Calculation(Rounds):
    # The molecule is a parameter so that results for different ones are never compared.
    params = (list(KINDS), [f"{geometry_file(CHOSEN[0]).stem}/{Path(CHOSEN[1]).name}"])
    param_names = ("kind", "molecule")
    if CHOSEN != SMALL:
        # A larger molecule may need kernels that the small one has not compiled. That slows one
        # round, which the median of three leaves out.
        rounds, repeat, timeout = 3, 1, 24 * 3600

    def setup_cache(self) -> None:
        """Makes asv keep one folder for `stored`."""

    def time_calculation(self, kind: str, label: str) -> None:
        Calculation.prepared.run()

    def track_cycles(self, kind: str, label: str) -> int:
        return counts(kind).cycles

    def track_fine_builds(self, kind: str, label: str) -> int:
        return counts(kind).fine_builds

    time_calculation.setup = prepare
    track_cycles.unit = "cycles"
    track_fine_builds.unit = "builds"
