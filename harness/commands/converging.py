"""Converge an SCF for `gvfmm scf`, with another method if PySCF's usual one oscillates."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from harness.commands.properties import gap
from harness.records import Json

DIIS, LEVEL_SHIFT, NEWTON = "diis", "level shift", "newton"
_PATIENCE = 10  # cycles in which the orbital gradient must fall by half
_SHIFT = 0.3  # hartree
_NEAR = 1e-2  # the gradient at which the level shift hands over to Newton's method
_DESCENTS = 3  # from a saddle point, on which Newton's method may end as well as in a minimum
_SAFE_GAP = 1.0  # eV: with a wider one that is rare, and the test costs more than the SCF


class _Abandoned(Exception):
    """A callback has no other way to end PySCF's iterations."""


def oscillates(gradients: list[float]) -> bool:
    """Whether the last cycles have failed to improve on the earlier ones."""
    earlier, last = gradients[:-_PATIENCE], gradients[-_PATIENCE:]
    return bool(earlier) and min(last) > min(earlier) / 2


def converge(
    mf: Any, guess: Any, after_cycle: Callable[[str, Json], None], say: Callable[[str], None]
) -> Any:
    """The mean field that has the result. Each method gets up to `mf.max_cycle` cycles.

    `after_cycle` is given the method and PySCF's local variables.
    """
    last: Json = {}

    def run(solver: Any, method: str, stop: Callable[[list[float]], bool], *start: Any) -> bool:
        gradients: list[float] = []

        def callback(now: Json) -> None:
            if now.get("imacro", len(gradients)) < len(gradients):
                return  # Newton's method reports its last cycle twice
            last.update({name: now[name] for name in ("mo_coeff", "mo_occ")})
            gradients.append(now["norm_gorb"])
            after_cycle(method, now)
            if not now["scf_conv"] and stop(gradients):
                raise _Abandoned

        with suppress(_Abandoned):
            solver.set(callback=callback).kernel(*start)
            # PySCF's last, plain cycle can undo a convergence. That is an oscillation too.
            return solver.converged or len(gradients) >= solver.max_cycle
        return False

    if run(mf, DIIS, oscillates, guess):
        return mf
    say("The SCF oscillates: starting again with a level shift, and then Newton's method")
    run(mf.set(level_shift=_SHIFT), LEVEL_SHIFT, lambda g: g[-1] < _NEAR or oscillates(g), guess)
    newton = mf.set(level_shift=0).newton()
    run(newton, NEWTON, lambda _: False, last["mo_coeff"], last["mo_occ"])
    for _ in range(_DESCENTS):
        if not newton.converged or (gap(newton) or 0.0) > _SAFE_GAP:
            break
        orbitals, _, is_stable, _ = newton.stability(return_status=True, nroots=1)
        if is_stable:
            break
        say("That state is a saddle point: going on downhill")
        run(newton, NEWTON, lambda _: False, orbitals, newton.mo_occ)
    return newton
