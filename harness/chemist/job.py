"""The steps of a job on one geometry: an SCF, and then whichever others were asked for."""

import importlib.util
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np
from pyscf.data.nist import HARTREE2EV

import molecules
from gvfmm.inputs import molecule_key
from gvfmm.jobs import vibrations
from gvfmm.meanfield.converging import converge
from gvfmm.meanfield.fits import has_exchange
from gvfmm.solver.oscillation import NEWTON
from gvfmm.solver.perturbations import NotConverged
from harness.chemist.checkpoint import STATE, Checkpoint
from harness.chemist.files import JobFiles
from harness.chemist.mean_field import mean_field
from harness.chemist.properties import properties, warnings
from harness.commands.molecule import heading
from harness.commands.options import command_outputs
from harness.measurements.steps import Steps
from harness.records import Json
from molecules.elements import GHOST
from molecules.formats.source import load

say = partial(click.echo, err=True)


class Job:
    """Refuses at once what it cannot do. Its files' names begin with `name`."""

    def __init__(self, geometry: molecules.Geometry, given: Json, name: Path) -> None:
        self.given = given
        self.mf, self.result = mean_field(geometry, given)
        self.failure: str | None = None  # why the steps ended early
        if (given["opt"] or given["freq"]) and any(GHOST in s for s in geometry.symbols):
            raise ValueError("a ghost atom has no mass, and no place of its own to find")
        outputs = command_outputs()
        self.files = JobFiles(
            name, given, self.result | {"mol": molecule_key(self.mf.mol)}, outputs
        )
        path = given["checkpoint"]
        self.checkpoint = path and Checkpoint(path, self.mf.mol, outputs)
        self.goal: Any = _goal(given, self.mf.mol) if given["opt"] else None
        self.clock = Steps()

    def heading(self) -> str:
        result = self.result
        solvent = " in {solvent} ({solvent_model})".format_map(result) if result["solvent"] else ""
        exchange = " with {exchange} exchange".format_map(result) if has_exchange(self.mf) else ""
        return f"{heading(result)}, {result['xc']}{exchange}{solvent}"

    def run(self) -> Json:
        """All that --json prints."""
        given, result = self.given, self.result
        result["forces"] = None
        wanted = {
            self._scf: True,
            self._optimise: given["opt"],
            self._forces: given["forces"] or given["freq"],
            self._excite: given["states"],
            self._vibrate: given["freq"],
        }
        for step in filter(wanted.get, wanted):
            if not self.failure:
                step()
        result |= {"energy": self.mf.e_tot} | properties(self.mf)
        result["warnings"] = warnings(result, given)
        for name, seconds in self.mf.seconds.items():
            self.clock.add("forces" if name.startswith("forces") else name, seconds)
        return result | {"files": self.files.written, "seconds": self.clock.with_total()}

    def _scf(self) -> None:
        checkpoint, cycles = self.checkpoint, list[Json]()
        guess = checkpoint.guess if checkpoint else None
        if guess is not None:
            say(f"Resuming from {checkpoint.path}")

        def after_cycle(method: str, now: Json) -> None:
            if checkpoint:
                checkpoint.save(now)
            cycle = {"energy": now["e_tot"], "gradient": now["norm_gorb"], "at": self.clock.elapsed}
            cycles.append(cycle | {"method": method})
            line = "energy {energy:.10f}   gradient {gradient:.1e}   {at:.1f} s".format_map(cycle)
            say(f"cycle {len(cycles):3}   {line}")

        self.mf = mf = converge(self.mf, guess, after_cycle, say).set(callback=None)
        if checkpoint:
            checkpoint.save({name: getattr(mf, name) for name in STATE})
        self.result |= {
            "converged": bool(mf.converged),
            "cycles": cycles,
            "resumed": guess is not None,
        }
        if not mf.converged:
            advice = "check the geometry, charge and spin, or " * (cycles[-1]["method"] == NEWTON)
            self.failure = f"not converged in {len(cycles)} cycles: {advice}raise --max-cycles"

    def _optimise(self) -> None:
        from gvfmm.jobs.optimisation import Optimisation

        def after_step(steps: list[Any]) -> None:
            self.files.save_trajectory(self.mf.mol, steps)
            largest = np.linalg.norm(steps[-1].gradient, axis=1).max()
            line = f"energy {steps[-1].energy:.8f}   largest force {largest:.1e}"
            say(f"step {len(steps):4}   {line}   {self.clock.elapsed:.1f} s")

        optimisation = Optimisation(self.mf, self.goal, self.files.shelf(), after_step)
        is_optimised = optimisation.run()
        self.mf, steps = optimisation.mf, optimisation.steps
        self.result |= {"optimised": is_optimised, "steps": [step.energy for step in steps]}
        self.result["coordinates"] = self.mf.mol.atom_coords("angstrom").tolist()
        if is_optimised:
            self.files.save_geometry(self.mf.mol, self.mf.e_tot)
        else:
            self.failure = f"not optimised in {len(steps)} steps: to go on, raise --max-steps"

    def _forces(self) -> None:
        say("forces ...")
        self.result["forces"] = (-self.mf.Gradients().set(grid_response=True).kernel()).tolist()

    def _excite(self) -> None:
        say("excited states ...")
        mf = self.mf
        kind = mf.TDA if self.given["tda"] else mf.TDDFT if mf.istype("KohnShamDFT") else mf.TDHF
        td = kind().run(nstates=self.given["states"])
        found = zip(td.e * HARTREE2EV, td.oscillator_strength(), strict=True)
        self.result["states"] = [{"energy": e, "oscillator_strength": f} for e, f in found]
        if not np.all(td.converged):
            self.failure = "the excited states have not converged: try --tda"

    def _vibrate(self) -> None:
        given, mol, hessian = self.given, self.mf.mol, self.mf.Hessian()
        hessian.checkpoint = self.files.folder / "hessian"
        hessian.progress = lambda step: say(f"{step}   {self.clock.elapsed:.1f} s")
        try:
            modes = vibrations.normal_modes(mol, hessian.kernel(), hessian.dipole_derivatives)
        except NotConverged:
            self.failure = "the orbitals' response does not converge: the state may be unstable"
            return
        gas = {name: given[name] for name in ("temperature", "pressure")}
        gas["symmetry_number"] = given["symmetry_number"] or vibrations.symmetry_number(mol)
        added = vibrations.thermochemistry(mol, modes.frequencies, *gas.values())
        self.result |= gas | {
            "frequencies": modes.frequencies.tolist(),
            "intensities": modes.intensities.tolist(),
            "polarizability": hessian.polarizability.tolist(),
            "zero_point_energy": added.zero_point,
            "enthalpy": self.mf.e_tot + added.enthalpy,
            "entropy": added.entropy,
            "free_energy": self.mf.e_tot + added.free_energy,
        }
        self.files.save_modes(mol, modes, "{molecule}, {xc}/{basis}".format_map(self.result))


def _goal(given: Json, mol: Any) -> Any:
    if not importlib.util.find_spec("geometric"):
        raise ValueError('the optimiser is geomeTRIC: install its extra, pip install ".[opt]"')
    from gvfmm.jobs.optimisation import Goal, parse_constraints

    try:
        text = given["constraints"] and load(given["constraints"]).text
        parse_constraints(mol, text)
    except ValueError as error:
        cause = str(error).removeprefix("there are no atoms in it: ")
        raise ValueError(f"{given['constraints']}: {cause}") from None
    return Goal(given["transition"], text, given["converge"], given["max_steps"])
