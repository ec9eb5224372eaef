"""One J by the fragment method's point charges, recorded like the engine's builds."""

from pathlib import Path

from gvfmm.fragments import PointCharge
from harness.measurements.builds import timed_builds
from harness.measurements.costs import point_charge_seconds
from harness.measurements.declare import measurement
from harness.measurements.densities import make_density
from harness.measurements.systems import build_mol, describe
from harness.records.case import Json


@measurement(sources=("gvfmm/*.py", "gvfmm/fragments/*.py"), seconds=point_charge_seconds)
def point_charge_build(
    cache: Path, system: Json, density: str, overlap_cutoff: float, repeats: int
) -> Json:
    """Each heavy atom with its hydrogens is a fragment."""
    mol = build_mol(system)
    dm = make_density(density, mol, cache)
    result, _ = timed_builds(mol, dm, lambda: PointCharge(None, overlap_cutoff), repeats)
    return {"method": "PointCharge"} | describe(system, mol) | result
