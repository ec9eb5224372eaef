"""Converge a mean field, by the solver's other methods if its usual cycles oscillate."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from pyscf.data.nist import HARTREE2EV

from gvfmm.solver import oscillation
from gvfmm.solver.oscillation import DIIS, LEVEL_SHIFT, NEWTON, Stop

AfterCycle = Callable[[str, dict[str, Any]], None]  # given the method and PySCF's local variables


def converge(mf: Any, guess: Any, after_cycle: AfterCycle, say: Callable[[str], None]) -> Any:
    """The mean field that has the result. Each method gets up to `mf.max_cycle` cycles."""
    methods = _Methods(mf, guess, after_cycle)
    oscillation.converge(methods, say)
    return methods.mf


def gap(mf: Any) -> float | None:
    """In eV, from the highest occupied level to the lowest empty one of the same spin."""
    spins = zip(*map(np.atleast_2d, (mf.mo_energy, mf.mo_occ)), strict=True)
    gaps = [e[n == 0].min() - e[n > 0].max() for e, n in spins if n.any() and not n.all()]
    return float(min(gaps)) * HARTREE2EV if gaps else None


class _Abandoned(Exception):
    """A callback has no other way to end PySCF's iterations."""


class _Methods:
    """The solver's `Methods`, by PySCF's classes."""

    def __init__(self, mf: Any, guess: Any, after_cycle: AfterCycle) -> None:
        self.mf = mf
        self.guess = guess
        self.after_cycle = after_cycle
        self.orbitals: tuple[Any, Any] = None, None  # the last coefficients and occupations

    def iterate(self, level_shift: float, stop: Stop) -> bool:
        self.mf.level_shift = level_shift
        return self._run(LEVEL_SHIFT if level_shift else DIIS, stop, self.guess)

    def newton(self) -> bool:
        self.mf = self.mf.set(level_shift=0).newton()
        self._run(NEWTON, lambda _: False, *self.orbitals)
        return bool(self.mf.converged)

    def gap(self) -> float:
        return gap(self.mf) or 0.0

    def turn_downhill(self) -> bool:
        coefficients, _, is_stable, _ = self.mf.stability(return_status=True, nroots=1)
        self.orbitals = coefficients, self.mf.mo_occ
        return not is_stable

    def _run(self, method: str, stop: Stop, *start: Any) -> bool:
        gradients: list[float] = []

        def callback(now: dict[str, Any]) -> None:
            if now.get("imacro", len(gradients)) < len(gradients):
                return  # Newton's method reports its last cycle twice
            self.orbitals = now["mo_coeff"], now["mo_occ"]
            gradients.append(now["norm_gorb"])
            self.after_cycle(method, now)
            if not now["scf_conv"] and stop(gradients):
                raise _Abandoned

        with suppress(_Abandoned):
            self.mf.set(callback=callback).kernel(*start)
            # PySCF's last, plain cycle can undo a convergence. That is an oscillation too.
            return self.mf.converged or len(gradients) >= self.mf.max_cycle
        return False
