"""Whole DFT calculations and their quadrature, timed: ours, PySCF's and Psi4's."""

import json
import os
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from pyscf import dft, gto, lib, scf

import gvfmm
from gvfmm.machine.cores import default_threads
from harness.measurements import build_mol, make_density, measurement, timed
from harness.measurements.costs import fitted_seconds, psi4_gigabytes, pyscf_gigabytes
from harness.measurements.densities import HUECKEL
from harness.measurements.peers import blas_in_use, store_fit
from harness.measurements.processes import with_peak_memory
from harness.measurements.steps import Steps
from harness.measurements.warming import EVERY_ROUTE, warm_up
from harness.records import Json

LIBRARY = ("gvfmm/**/*.py",)
# Pruned, (65, 302) is about the size of PySCF's default grid. The density's test is Psi4's default.
PSI4_OPTIONS = {"scf_type": "df", "df_basis_scf": "def2-universal-jfit", "e_convergence": 1e-9}
PSI4_OPTIONS |= {"d_convergence": 1e-6, "dft_radial_points": 65, "dft_pruning_scheme": "robust"}
PSI4_INPUT = """import json, pathlib, time
job = json.loads(pathlib.Path("job.json").read_text())
psi4.core.set_active_molecule(psi4.core.Molecule.from_arrays(**job["molecule"]))
psi4.set_options(job["options"])
start = time.perf_counter()
value, wfn = psi4.energy(job["xc"], return_wfn=True)
out = {"scf": time.perf_counter() - start, "energy": value, "cycles": wfn.iteration_}
out |= {"converged": True, "points": wfn.V_potential().grid().npoints(), "psi4": psi4.__version__}
pathlib.Path("out.json").write_text(json.dumps(out))
"""


def _seconds(inputs: Json, cycles: int = 20) -> float:
    return 3 * cycles * fitted_seconds(inputs) / (12 if inputs.get("ours") else 1)


def mean_field(
    mol: gto.Mole, xc: str, level: int, ours: bool, fitted: bool = False, own_threads: int = 0
) -> Any:
    """`xc` is a functional, "hf" or "rohf". `own_threads` of 0 means the run's."""
    if xc in ("hf", "rohf"):
        mf = scf.HF(mol) if xc == "hf" else scf.ROHF(mol)
    else:
        mf = dft.KS(mol, xc=xc)
        mf.grids.level = level
    mf.set(direct_scf_tol=1e-10, max_cycle=30, chkfile=None)
    mf = mf.density_fit() if fitted else mf
    return gvfmm.attach(mf, threads=own_threads or None) if ours else mf


def converged(mf: Any) -> Any:
    """`mf` after its SCF. The time of one that fails would mean nothing."""
    if not mf.run().converged:
        raise RuntimeError(f"the SCF has not converged in {mf.max_cycle} cycles")
    return mf


def _one_potential(mol: gto.Mole, forces: bool) -> None:
    mf = mean_field(mol, "pbe", 0, ours=True).run(max_cycle=0)
    if forces:
        mf.nuc_grad_method().kernel()


def _calculation(system: Json, forces: bool, settings: Json) -> Json:
    mol = build_mol(system)
    if settings["ours"]:
        warm_up(_one_potential, mol, forces, atoms=EVERY_ROUTE)

    def calculate() -> tuple[Json, dict[str, float]]:
        steps, mf = Steps(), mean_field(mol, **settings)
        if not settings["ours"]:
            steps.timed("J", store_fit)(mf)
        with steps.watching(mf):
            mf.kernel()
        seconds = steps.seconds()
        seconds["scf"] = seconds.pop("total")
        result = {"energy": mf.e_tot, "cycles": mf.cycles, "converged": bool(mf.converged)}
        if forces:
            result["gradient"] = mf.nuc_grad_method().kernel()
            seconds["forces"] = steps.elapsed - seconds["scf"]
        return result | {"points": len(mf.grids.weights)}, seconds

    times, (result, _) = timed(calculate, phases=lambda value: value[1])
    return result | times | {"blas": blas_in_use()}


@measurement(sources=LIBRARY, seconds=_seconds, gigabytes=pyscf_gigabytes)
def whole_scf(cache: Path, system: Json, forces: bool, **settings: Any) -> Json:
    """The phases are `scf`, each step within it, and `forces`."""
    return _calculation(system, forces, settings)


@measurement(seconds=_seconds, gigabytes=pyscf_gigabytes)
def peer_scf(cache: Path, system: Json, forces: bool, **settings: Any) -> Json:
    """The same for PySCF alone. These records take hours, and outlive changes to gvfmm."""
    return _calculation(system, forces, settings)


@measurement(sources=LIBRARY, seconds=_seconds)
def scf_in_new_process(cache: Path, system: Json, forces: bool, **settings: Any) -> Json:
    """The same with its peak memory, which leaves out the compiler's."""
    warm_up(_one_potential, build_mol(system), forces, atoms=EVERY_ROUTE)
    return with_peak_memory(_calculation, system, forces, settings)


@measurement(sources=LIBRARY, seconds=lambda inputs: _seconds(inputs, 1), gigabytes=pyscf_gigabytes)
def one_quadrature(cache: Path, system: Json, level: int, ours: bool) -> Json:
    """The phases are `grid`, with all that we prepare once for a grid, and PBE's `cycle`."""
    mol = build_mol(system)
    dm = make_density(HUECKEL, mol, cache)
    if not ours:  # PySCF is faster if it knows the orbitals, as it does in an SCF
        occupations, orbitals = (x[..., -mol.nelec[0] :] for x in np.linalg.eigh(dm))
        dm = lib.tag_array(dm, mo_coeff=orbitals, mo_occ=occupations)

    def integrate() -> tuple[Json, dict[str, float]]:
        mf, clock = mean_field(mol, "pbe", level, ours), [time.perf_counter()]
        mf.initialize_grids(mol, dm)
        clock.append(time.perf_counter())
        for _ in range(1 + ours):
            energy = mf._numint.nr_rks(mol, mf.grids, mf.xc, dm, max_memory=mf.max_memory)[1]
            clock.append(time.perf_counter())
        cycle = clock[-1] - clock[-2]
        seconds = {"grid": clock[2] - clock[0] - cycle, "cycle": cycle}
        return {"energy": energy, "points": len(mf.grids.weights)}, seconds

    times, (result, _) = timed(integrate, phases=lambda value: value[1])
    return result | times | {"blas": blas_in_use()}


@measurement(seconds=lambda inputs: _seconds(inputs, 10), gigabytes=psi4_gigabytes)
def psi4_scf(cache: Path, system: Json, xc: str) -> Json:
    """By the `psi4` on the PATH, with half the machine's memory. `scf` leaves out its start."""
    mol, memory = build_mol(system), f"{psutil.virtual_memory().total // 2**21}MiB"
    molecule = {"elem": mol.elements, "geom": mol.atom_coords().tolist(), "units": "Bohr"}
    molecule |= {"molecular_charge": mol.charge, "fix_symmetry": "c1"}
    options = PSI4_OPTIONS | {"basis": system["basis"], "puream": not mol.cart}
    # Psi4 has a Python of its own, which cannot import the modules on this worker's path.
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    with tempfile.TemporaryDirectory() as folder:
        job = {"molecule": molecule, "options": options, "xc": xc}
        Path(folder, "job.json").write_text(json.dumps(job))
        Path(folder, "input.dat").write_text(PSI4_INPUT)

        def calculate() -> Json:
            command = ["psi4", "-n", str(default_threads()), "--memory", memory, "-s", folder]
            subprocess.run([*command, "input.dat"], cwd=folder, env=environment, check=True)
            return json.loads(Path(folder, "out.json").read_text())

        times, result = timed(calculate, phases=lambda value: {"scf": value.pop("scf")})
    return result | times
