"""A calculation, a class for each program that can make it, and the settings that suit each."""

import json
import os
import shutil
import tempfile
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
from pyscf import df, dft, gto, lib, scf
from threadpoolctl import threadpool_info

import gvfmm
from gvfmm.meanfield.fits import ExchangeKind, with_exchange
from harness.measurements import build_mol, timed
from harness.measurements.processes import run_psi4, with_peak_memory
from harness.measurements.steps import Steps
from harness.measurements.timing import EVERY_ROUTE, warm_up
from harness.records import Json

EXACT, FITTED, SEMINUMERICAL = ExchangeKind.EXACT, ExchangeKind.FITTED, ExchangeKind.SEMINUMERICAL
SCF, FORCES, STATES = "scf", "forces", "states"
SINGLETS = 5
# The OpenBLAS in PySCF's wheels does not know recent CPUs, and then runs at a third of its rate.
# This variable tells it, but NumPy's OpenBLAS obeys that too. So the type is the widest that the
# CPU has. PySCF's library lacks the kernels of AVX-512, and takes those of AVX2 instead.
CORE_TYPE = "OPENBLAS_CORETYPE"
_NEEDS = {
    "SkylakeX": {"avx512f", "avx512cd", "avx512bw", "avx512dq", "avx512vl"},
    "Haswell": {"avx2", "fma"},
}


class Job(NamedTuple):
    """An SCF from the guess to convergence, and what follows it."""

    xc: str  # a functional, "hf" or "rohf"
    level: int = 3  # of PySCF's grids
    exchange: str = EXACT  # a fitted K also fits a peer's J
    in_water: bool = False  # PySCF's default PCM
    then: str = ""  # FORCES, or STATES: the lowest singlets by TDDFT
    own_threads: int = 0  # gvfmm's, if they are not the run's


class Program(Protocol):
    def as_peer(self, job: Job) -> Job | None:
        """As much of `job` as it can do, at its fastest setting."""

    def is_installed(self) -> bool: ...

    def measure(self, system: Json, job: Job) -> Json:
        """The `energy` and the results of `job.then`, timed with the phases SCF and `job.then`."""


class PySCF:
    def as_peer(self, job: Job) -> Job | None:
        return job._replace(exchange=FITTED)

    def is_installed(self) -> bool:
        return True

    def measure(self, system: Json, job: Job) -> Json:
        """Each step of the SCF is a phase too, and `peak_gb` is the memory."""
        mol = build_mol(system)
        self._load(mol, job)  # here as well, since compiling in that process would count as memory
        return with_peak_memory(self._timed, mol, job)

    def mean_field(self, mol: gto.Mole, job: Job) -> Any:
        if job.xc in ("hf", "rohf"):
            mf = scf.HF(mol) if job.xc == "hf" else scf.ROHF(mol)
        else:
            mf = dft.KS(mol, xc=job.xc)
            mf.grids.level = job.level
        mf.set(direct_scf_tol=1e-10, max_cycle=30, chkfile=None)
        mf = self._sped_up(with_exchange(mf, job.exchange), job)
        return mf.PCM() if job.in_water else mf

    def _sped_up(self, mf: Any, job: Job) -> Any:
        return store_fit(mf)

    def _load(self, mol: gto.Mole, job: Job) -> None:
        """PySCF imports much on first use, which is no part of a calculation."""
        warm_up(_start_of, mol, self, job, mol.spin, atoms=3)

    def _timed(self, mol: gto.Mole, job: Job) -> Json:
        def calculate() -> tuple[Json, dict[str, float]]:
            steps = Steps()
            with steps.watching(mf := self.mean_field(mol, job)):
                converged(mf)
            seconds = steps.with_total()
            seconds[SCF] = seconds.pop("total")
            found = {"energy": mf.e_tot, "cycles": mf.cycles} | after_scf(mf, job.then)
            if job.then:
                seconds[job.then] = steps.elapsed - seconds[SCF]
            return found, seconds

        self._load(mol, job)
        times, (found, _) = timed(calculate, phases=lambda value: value[1])
        return times | found | {"blas": blas_in_use()}


class Gvfmm(PySCF):
    def _sped_up(self, mf: Any, job: Job) -> Any:
        return gvfmm.attach(mf, threads=job.own_threads or None)

    def _load(self, mol: gto.Mole, job: Job) -> None:
        """The engine's routes need many atoms, and the kernels of exchange only each element."""
        pure = job._replace(xc="pbe", level=0, exchange=EXACT)
        warm_up(_start_of, mol, self, pure, mol.spin, atoms=EVERY_ROUTE)
        super()._load(mol, job)


def _start_of(piece: gto.Mole, program: PySCF, job: Job, spin: int) -> None:
    piece = piece.copy().set(charge=piece.charge + spin, spin=spin).build()
    mf = program.mean_field(piece, job).run(conv_tol=1e3, conv_tol_grad=1e3)
    if job.then == STATES:
        mf.TDDFT().run(nstates=2, max_cycle=1)
    elif job.then == FORCES:
        mf.Gradients().kernel()


def converged(mf: Any) -> Any:
    """`mf` after its SCF. The time of one that fails would mean nothing."""
    if not mf.run().converged:
        raise RuntimeError(f"the SCF has not converged in {mf.max_cycle} cycles")
    return mf


def after_scf(mf: Any, then: str) -> Json:
    """The `gradient`, or the `energies` of the states."""
    if then == STATES:
        td = mf.TDDFT().run(nstates=SINGLETS)
        if not np.all(td.converged):
            raise RuntimeError(f"the states have not converged in {td.max_cycle} cycles")
        return {"energies": td.e}
    return {"gradient": mf.Gradients().kernel()} if then == FORCES else {}


# Pruned, (65, 302) is about the size of PySCF's default grid. The density's test is Psi4's default.
PSI4_OPTIONS = {"scf_type": "df", "df_basis_scf": "def2-universal-jfit", "e_convergence": 1e-9}
PSI4_OPTIONS |= {"d_convergence": 1e-6, "dft_radial_points": 65, "dft_pruning_scheme": "robust"}
PSI4_INPUT = """import json, pathlib, time
psi4.core.set_active_molecule(psi4.core.Molecule.from_arrays(**{molecule!r}))
psi4.set_options({options!r})
start = time.perf_counter()
value, wfn = psi4.energy({xc!r}, return_wfn=True)
out = dict(scf=time.perf_counter() - start, energy=value, cycles=wfn.iteration_)
pathlib.Path("out.json").write_text(json.dumps(dict(out, psi4=psi4.__version__)))
"""


class Psi4:
    """The `psi4` on the PATH. The phase SCF leaves out its start."""

    def as_peer(self, job: Job) -> Job | None:
        return None if job.in_water or job.then == STATES else Job(job.xc, exchange=FITTED)

    def is_installed(self) -> bool:
        return bool(shutil.which("psi4"))

    def measure(self, system: Json, job: Job) -> Json:
        mol = build_mol(system)
        molecule = {"elem": mol.elements, "geom": mol.atom_coords().tolist(), "units": "Bohr"}
        molecule |= {"molecular_charge": mol.charge, "fix_symmetry": "c1"}
        options = PSI4_OPTIONS | {"basis": system["basis"], "puream": not mol.cart}

        def calculate() -> Json:
            with tempfile.TemporaryDirectory() as folder:
                run_psi4(PSI4_INPUT.format(molecule=molecule, options=options, xc=job.xc), folder)
                return json.loads(Path(folder, "out.json").read_text())

        times, result = timed(calculate, phases=lambda value: {SCF: value.pop("scf")})
        return result | times


def best_environment(info: Path = Path("/proc/cpuinfo")) -> dict[str, str]:
    """For a process that measures. A core type that the user has set is kept."""
    if os.environ.get(CORE_TYPE):
        return {CORE_TYPE: os.environ[CORE_TYPE]}
    flags = set(info.read_text().split("\n\n")[0].split()) if info.exists() else set()
    return next(({CORE_TYPE: name} for name, needs in _NEEDS.items() if needs <= flags), {})


def store_fit(mf: Any) -> Any:
    """`mf`, with the three-centre integrals of its fit built, if it has one and they fit in memory.

    For a pure functional PySCF would compute them again for each J, which is slower from the
    third on.
    """
    if isinstance(fit := vars(mf).get("with_df"), df.DF):
        pairs = mf.mol.nao * (mf.mol.nao + 1) // 2
        megabytes = 8e-6 * pairs * df.make_auxmol(mf.mol, fit.auxbasis).nao
        if megabytes < 0.9 * (fit.max_memory - lib.current_memory()[0]):  # PySCF's own test
            fit.build()
    return mf


def blas_in_use() -> list[str]:
    """For a record: each BLAS of this process, and the kernels that it has chosen."""
    found = [library for library in threadpool_info() if library["user_api"] == "blas"]
    return sorted(f"{Path(one['filepath']).name}: {one.get('architecture')}" for one in found)
