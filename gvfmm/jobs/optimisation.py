"""A geometry optimisation by geomeTRIC, on loose forces for as long as they are large.

It resumes by replaying: each energy and gradient is kept, and geomeTRIC takes the same steps again.
"""

import hashlib
import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from geometric import engine, errors, internal, molecule, optimize, params, prepare
from pyscf import gto, lib

from gvfmm.machine.arrays import Floats
from gvfmm.machine.scratch import Shelf
from gvfmm.meanfield.scf import attach

# A loose SCF leaves about a fifteenth of its orbital gradient in the forces.
LOOSE_TOL, LOOSE_ENERGY, LOOSE_GRADIENT = 1e-6, 1e-7, 3e-4
LARGE = 1e-4  # hartree per bohr: the root mean square of the forces, down to which they are loose
CRITERIA = {"loose": "GAU_LOOSE", "normal": "GAU", "tight": "GAU_TIGHT"}

logging.getLogger("geometric").addHandler(logging.NullHandler())


class Step(NamedTuple):
    places: Floats  # (atoms, 3), bohr
    energy: float
    gradient: Floats  # (atoms, 3)
    is_loose: bool


@dataclass(frozen=True)
class Goal:
    is_transition: bool = False
    constraints: str | None = None  # the text of a geomeTRIC constraints file
    criteria: str = "normal"
    most_steps: int = 300


class Optimisation:
    """From an attached `mf`. Each step goes to the `shelf`, and then to `after_step`.

    After `run`, `steps` has them all, and `mf` is converged at the last.
    """

    def __init__(
        self, mf: Any, goal: Goal, shelf: Shelf, after_step: Callable[[list[Step]], None]
    ) -> None:
        self.mf, self.goal, self.shelf, self.after_step = mf, goal, shelf, after_step
        self.steps: list[Step] = []
        self.is_loose = True
        self._scanners: dict[bool, Any] = {}  # by whether they are loose
        self._constraints = parse_constraints(mf.mol, goal.constraints)

    def run(self) -> bool:
        """Whether it has converged, by forces of the accuracy that `mf` has."""
        places = self.mf.mol.atom_coords()
        try:
            converged = len(places) == 1 or self._search(places)
        except errors.Error as error:
            raise ValueError(f"geomeTRIC has given up: {error!r}") from None
        if self.steps and not np.array_equal(self.steps[-1].places, self.mf.mol.atom_coords()):
            self.is_loose = False
            self._compute(self.steps[-1].places)  # that step was replayed
        return converged

    def _search(self, places: Floats) -> bool:
        optimiser = self._optimiser(places)
        optimiser.calcEnergyForce()
        optimiser.prepareFirstStep()
        states, limits = optimize.OPT_STATE, optimiser.params
        while optimiser.state not in (states.CONVERGED, states.FAILED):
            self.is_loose &= bool(optimiser.calcGradNorm()[0] > LARGE)
            optimiser.step()
            if optimiser.state == states.NEEDS_EVALUATION:
                optimiser.calcEnergyForce()
                optimiser.evaluateStep()
        if optimiser.state == states.FAILED or not self.steps[-1].is_loose:
            return bool(optimiser.state == states.CONVERGED)
        self.is_loose = False
        optimiser.calcEnergyForce()
        mean, largest = optimiser.calcGradNorm()
        passes = mean < limits.Convergence_grms and largest < limits.Convergence_gmax
        return bool(passes) or self._search(self.steps[-1].places)

    def _optimiser(self, places: Floats) -> Any:
        goal, (constraints, values) = self.goal, self._constraints
        atoms = _atoms(self.mf.mol, places)
        settings = params.OptParams(
            transition=goal.is_transition,
            convergence_set=CRITERIA[goal.criteria],
            maxiter=max(goal.most_steps - len(self.steps), 1),
            frequency=False,
        )
        if goal.is_transition:
            (settings.hess_data,) = self.shelf.get(_name("hessian", places), self._hessian)
        coordinates = internal.DelocalizedInternalCoordinates(
            atoms, build=True, constraints=constraints, cvals=values
        )
        given = places.ravel(), atoms, coordinates, _Engine(atoms, self._evaluate), None, settings
        return optimize.Optimizer(*given, print_info=False)

    def _hessian(self) -> list[Floats]:
        hessian = self.mf.Hessian().set(
            checkpoint=self.shelf.folder and self.shelf.folder / "hessian"
        )
        return [hessian.kernel().swapaxes(1, 2).reshape(3 * self.mf.mol.natm, -1)]

    def _evaluate(self, coords: Floats) -> dict[str, Any]:
        places = coords.reshape(-1, 3).copy()
        name = _name("loose" if self.is_loose else "step", places)
        energy, gradient = self.shelf.get(name, partial(self._compute, places))
        self.steps.append(Step(places, float(energy[0]), np.array(gradient), self.is_loose))
        self.after_step(self.steps)
        return {"energy": float(energy[0]), "gradient": np.array(gradient).ravel()}

    def _compute(self, places: Floats) -> list[Floats]:
        if self.is_loose not in self._scanners:
            self._scanners[self.is_loose] = self._scanner()
        scanner, mol = self._scanners[self.is_loose], self.mf.mol
        energy, gradient = scanner(mol.set_geom_(places, unit="bohr", inplace=False))
        if not scanner.converged:
            raise ValueError(f"the SCF of step {len(self.steps) + 1} has not converged")
        if not self.is_loose:
            self.mf = scanner.base
        return [np.array([energy]), gradient]

    def _scanner(self) -> Any:
        mf = self.mf.copy().set(callback=None)
        if self.is_loose:
            tol = max(LOOSE_TOL, mf._planner.tolerance(mf.mol))
            loose = attach(mf, tol, threads=mf._planner.threads)
            loose._planner.clock, loose._planner.may_advise = mf._planner.clock, False
            mf = loose.set(conv_tol=LOOSE_ENERGY, conv_tol_grad=LOOSE_GRADIENT)
        scanner = mf.Gradients().set(grid_response=True).as_scanner()
        if not self.is_loose and True in self._scanners:
            scanner.base.go_on_from(self._scanners[True].base)
        return scanner


class _Engine(engine.Engine):
    """With no memory of its own, since the same geometry may be asked for more accurately."""

    def __init__(self, atoms: Any, evaluate: Callable[[Floats], dict[str, Any]]) -> None:
        super().__init__(atoms)
        self.evaluate = evaluate

    def calc(self, coords: Floats, *_: Any, **__: Any) -> dict[str, Any]:
        return self.evaluate(coords)


def _atoms(mol: gto.Mole, places: Floats) -> Any:
    atoms = molecule.Molecule()
    atoms.elem, atoms.xyzs = list(mol.elements), [places * lib.param.BOHR]
    atoms.build_topology()
    return atoms


def parse_constraints(mol: gto.Mole, text: str | None) -> tuple[Any, Any]:
    """The constraints and their values, as geomeTRIC takes them."""
    if text is None:
        return None, None
    try:
        constraints, values = prepare.parse_constraints(_atoms(mol, mol.atom_coords()), text)
    except (RuntimeError, IndexError, KeyError, ValueError, TypeError) as error:
        raise ValueError(f"geomeTRIC cannot read the constraints: {error}") from None
    if not constraints:
        raise ValueError("the file of constraints has none: begin them with $freeze or $set")
    if len(values) != 1:
        raise ValueError("the constraints ask for a $scan: give one value in each run, with $set")
    return constraints, values[0]


def _name(kind: str, places: Floats) -> str:
    return f"{kind} {hashlib.sha256((places.round(6) + 0.0).tobytes()).hexdigest()[:16]}"
