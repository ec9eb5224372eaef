"""What a user of PySCF gains: forces, and a whole LDA calculation. Both at attach's default tol."""

import time
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf import dft, gto
from pyscf.grad import rhf

import gvfmm
from harness.bench.rows import Row
from harness.bench.run import DIRECT_SCF_TOL, Run, median_seconds
from harness.records.case import Json


def gradient(run: Run) -> Iterator[Row]:
    """dE_J/dR of C54H18, plan included, against PySCF's."""
    system = run.sheet(run.size(3, 1))
    mol, dm = system.mol, system.dm

    def measure() -> Json:
        seconds, values = median_seconds(lambda: _pyscf_gradient(mol, dm), repeats=1)
        return {"seconds": seconds, "gradient": values.tolist()}

    seconds, ours = median_seconds(lambda: gvfmm.Coulomb(mol).gradient(dm))
    peer = run.baseline(f"{system} gradient", measure)
    name, details = f"{system}: J gradient", {"peer": peer["seconds"], "ours": seconds}
    yield Row(f"{name} against PySCF's", peer["seconds"] / seconds, at_least=100, details=details)
    difference = float(np.abs(ours - peer["gradient"]).max())
    yield Row(f"{name}, largest difference", difference, "a.u.", at_most=1e-7)


def _pyscf_gradient(mol: gto.Mole, dm: NDArray[np.float64]) -> NDArray[np.float64]:
    by_function = 2 * np.einsum("xij,ij->ix", rhf.get_j(mol, dm), dm)
    return np.add.reduceat(by_function, mol.aoslice_by_atom()[:, 2])


def lda(run: Run) -> Iterator[Row]:
    """C54H18 from the guess to convergence, on PySCF's default grid, and where the time goes."""
    system = run.sheet(run.size(3, 1))
    gvfmm.get_j(system.mol, system.dm)  # compiles

    def plain() -> Any:
        mf = dft.RKS(system.mol, xc="lda,vwn").set(direct_scf_tol=DIRECT_SCF_TOL, max_cycle=30)
        mf.grids.level = run.size(mf.grids.level, 0)
        return mf

    ours = _profile(gvfmm.attach(plain()))
    peer = run.baseline(f"{system} LDA", lambda: _profile(plain()))
    name, both = f"{system}: whole LDA", {"peer": peer, "ours": ours}
    details = {side: result["seconds"] for side, result in both.items()}
    yield Row(f"{name} against PySCF", peer["seconds"] / ours["seconds"], details=details)
    for phase, seconds in sorted(ours["phases"].items(), key=lambda item: -item[1]):
        details = {side: result["phases"][phase] for side, result in both.items()}
        yield Row(
            f"{name}, our time in {phase}", 100 * seconds / ours["seconds"], "%", details=details
        )
    details = {f"{side} {key}": both[side][key] for side in both for key in ("cycles", "converged")}
    difference = abs(peer["energy"] - ours["energy"])
    yield Row(f"{name}, difference in energy", difference, "hartree", details=details)


def _profile(mf: Any) -> Json:
    phases: dict[str, float] = defaultdict(float)

    def clock(owner: Any, name: str, phase: str) -> None:
        function = getattr(owner, name)

        def clocked(*args: Any, **kwargs: Any) -> Any:
            start = time.perf_counter()
            result = function(*args, **kwargs)
            phases[phase] += time.perf_counter() - start
            return result

        setattr(owner, name, clocked)

    clock(mf, "get_jk", "J")
    clock(mf._numint, "nr_rks", "XC")
    clock(mf.grids, "build", "the grid")
    clock(mf, "eig", "diagonalisation")
    start = time.perf_counter()
    mf.kernel()
    seconds = time.perf_counter() - start
    phases["the rest"] = seconds - sum(phases.values())
    outcome = {"energy": float(mf.e_tot), "cycles": mf.cycles, "converged": bool(mf.converged)}
    return {"seconds": seconds, "phases": dict(phases)} | outcome
