"""Pair wavefunctions of the paper's three examples."""

import warnings
from pathlib import Path

from gvfmm.fragments import PairWavefunction
from harness.measurements import measurement
from harness.measurements.fragments import examples
from harness.measurements.fragments.references import GEOMETRIES
from harness.records import Json

SOURCES = ("gvfmm/fragments/*.py", "gvfmm/gaussians/*.py", *GEOMETRIES)
# A collapsing energy falls for ever; a sound one needs under half of this.
MAX_CYCLE = 150


def summary(wavefunction: PairWavefunction) -> Json:
    """The figures of a run, with (a, b, c) of its middle bond."""
    coefficients = wavefunction.bond_coefficients
    return {
        "energy": wavefunction.e_tot,
        "converged": wavefunction.converged,
        "cycles": wavefunction.cycles,
        "blocks": len(wavefunction.blocks),
        "overlap_error": wavefunction.overlap_error,
        "localisation": float(wavefunction.bond_localisation.min()),
        **dict(zip("abc", coefficients[len(coefficients) // 2].tolist(), strict=True)),
    }


@measurement(sources=SOURCES, seconds=lambda inputs: 0.4 * len(inputs["distances"]))
def ethane_pairs(cache: Path, basis: str, distances: list[float], overlap_cutoff: float) -> Json:
    runs = (examples.ethane(cc, basis).wavefunction(overlap_cutoff).run() for cc in distances)
    return {"rows": [{"cc": cc} | summary(run) for cc, run in zip(distances, runs, strict=True)]}


@measurement(sources=SOURCES, seconds=lambda inputs: 40)
def cutoff_errors(cache: Path, carbons: int, basis: str, cutoffs: list[float]) -> Json:
    """`true_energy` is that of the same wavefunction under the untruncated Hamiltonian."""
    problem = examples.alkane(carbons, basis)
    whole = problem.wavefunction(0).run()
    untruncated, rows = summary(whole), []
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        for cutoff in cutoffs:
            truncated = problem.wavefunction(cutoff).run(max_cycle=MAX_CYCLE)
            true_energy = whole.run(start=truncated, max_cycle=1).e_tot
            rows.append({"overlap_cutoff": cutoff, "true_energy": true_energy} | summary(truncated))
    return untruncated | {"rows": rows}


@measurement(sources=SOURCES, seconds=lambda inputs: 60)
def ferricyanide_pairs(cache: Path, basis: str) -> Json:
    problem = examples.ferricyanide(basis)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        runs = list(examples.ferricyanide_runs(problem))
        whole, thirteen = problem.wavefunction(0), problem.wavefunction(examples.THIRTEEN_BLOCKS)
        runs.insert(1, ("all blocks, minimum", problem.wavefunction(0).run()))
        runs.append(("13 blocks, all fragments", thirteen.run(start=runs[0][1], max_cycle=2000)))
    rows = [
        {"run": name, "true_energy": whole.run(start=run, max_cycle=1).e_tot}
        | summary(run)
        | examples.iron_populations(problem.mol, run.populations(), run.populations(spin=True))
        for name, run in runs
    ]
    return {"rows": rows}
