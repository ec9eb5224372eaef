"""A job's result as text: in full for one geometry, and as a row for each of an ensemble."""

import numpy as np
from pyscf import gto
from pyscf.data import nist
from tabulate import tabulate

from harness.records import Json

KCAL_PER_MOL = nist.HARTREE2J * nist.AVOGADRO / 4184
NM_EV = 1e9 * nist.PLANCK * nist.LIGHT_SPEED_SI / nist.E_CHARGE


def describe(result: Json, mol: gto.Mole) -> str:
    state = "" if result["converged"] else " (not converged)"
    x, y, z = result["dipole"]
    lines = ["", f"Energy: {result['energy']:.10f} hartree{state}"]
    lines += [] if result["gap"] is None else [f"Gap:    {result['gap']:.4f} eV"]
    lines.append(f"Dipole: {np.linalg.norm([x, y, z]):.4f} debye ({x:z.4f}, {y:z.4f}, {z:z.4f})")
    if mol.spin:
        pure = abs(mol.spin) * (abs(mol.spin) + 2) / 4
        lines.append(f"<S^2>:  {result['spin_square']:.4f} ({pure:g} for a pure spin state)")
    if result.get("optimised"):
        lines.append(f"Optimised in {len(result['steps'])} steps")
    parts = [lines, _forces(result, mol), _states(result), _vibrations(result)]
    parts.append([f"Wrote {name}" for name in result["files"]])
    parts.append([f"{step:<36}{spent:>9.2f} s" for step, spent in result["seconds"].items()])
    return "\n\n".join("\n".join(part) for part in parts if part)


def _forces(result: Json, mol: gto.Mole) -> list[str]:
    rows = [
        f"{atom:5} {mol.atom_symbol(atom):8}{''.join(f'{x:z15.8f}' for x in force)}"
        for atom, force in enumerate(result["forces"] or ())
    ]
    return rows and ["Forces in hartree/bohr", *rows]


def _states(result: Json) -> list[str]:
    rows = [
        (number, state["energy"], NM_EV / state["energy"], state["oscillator_strength"])
        for number, state in enumerate(result.get("states", ()), 1)
    ]
    names = "State", "eV", "nm", "Oscillator strength"
    return [tabulate(rows, names, "plain", floatfmt=("", ".4f", ".1f", ".4f"))] if rows else []


def _vibrations(result: Json) -> list[str]:
    if "frequencies" not in result:
        return []
    lines = [" Mode   Frequency, cm^-1   IR intensity, km/mol"]
    modes = zip(result["frequencies"], result["intensities"], strict=True)
    for number, (frequency, intensity) in enumerate(modes, 1):
        lines.append(f"{number:5}{abs(frequency):18.2f}{' i'[frequency < 0]}{intensity:23.2f}")
    gas = (
        "An ideal gas at {temperature:g} K and {pressure:g} atm, symmetry number {symmetry_number}"
    )
    lines += ["", gas.format_map(result)]
    for name in "zero_point_energy", "enthalpy", "free_energy":
        title = name.replace("_p", "-p").replace("_", " ").capitalize()
        lines.append(f"{title + ':':19}{result[name]:16.8f} hartree")
    return [*lines, f"{'Entropy:':19}{1000 * KCAL_PER_MOL * result['entropy']:16.3f} cal/(mol K)"]


def table(results: list[Json]) -> str:
    """Energies are also given from the lowest, if all frames are of the same atoms and charge."""
    sound = [result for result in results if not result["error"]]
    is_one_molecule = len({(result["molecule"], result["charge"]) for result in sound}) == 1
    rows = []
    for result in results:
        row = {"Frame": result["frame"], "Molecule": result["molecule"]}
        for name, title in {"energy": "E", "free_energy": "G"}.items():
            if name in result and not result["error"]:
                row[f"{title}, hartree"] = f"{result[name]:.8f}"
                if is_one_molecule:
                    above = result[name] - min(other[name] for other in sound)
                    row[f"Relative {title}, kcal/mol"] = f"{KCAL_PER_MOL * above:.3f}"
        if "steps" in result:
            row["Steps"] = len(result["steps"])
        if "frequencies" in result:
            row["Imaginary modes"] = sum(frequency < 0 for frequency in result["frequencies"])
        if result.get("states"):
            row["First state, eV"] = f"{result['states'][0]['energy']:.4f}"
        rows.append(row | ({"Error": result["error"]} if result["error"] else {}))
    return tabulate(rows, "keys", "plain", disable_numparse=True)
