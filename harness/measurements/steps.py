"""Where the wall time of one self-consistent calculation goes, clocked at its methods."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from pyscf import lib

HOOKS = {"get_init_guess": "guess", "get_hcore": "one-electron", "eig": "diagonalisation"}
PYSCF_HOOKS = {"get_j": "J", "get_k": "K", "get_jk": "J and K"}
# With hooks on those, `attach` would build each spin's J and each range's K, in case they are read.
OUR_HOOKS = {"_coulomb_matrix": "J", "_exchange": "K", "_k_on_grid": "K", "_pyscf_jk": "J and K"}
# What get_veff spends outside the other steps. A hook on `_numint` would hand it back to PySCF.
XC = "exchange-correlation"
PYSCF_DFT_HOOKS = {"initialize_grids": "grid", "get_veff": XC}
# A hook on `get_veff` would turn the coarse cycles off.
OUR_DFT_HOOKS = {"initialize_grids": "grid", "_potential": XC}


class Steps:
    """A step that runs inside another counts for the outer one, as `get_jk` does in `get_j`."""

    def __init__(self) -> None:
        self._start, self._inside = time.perf_counter(), False
        self._spent: dict[str, float] = defaultdict(float)

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    def _other(self) -> float:
        return self.elapsed - sum(self._spent.values())

    def timed(self, step: str, work: Callable[..., Any]) -> Callable[..., Any]:
        def clocked(*args: Any, **kwargs: Any) -> Any:
            if self._inside:
                return work(*args, **kwargs)
            start = self._other()
            with lib.temporary_env(self, _inside=step != XC):
                value = work(*args, **kwargs)
            self._spent[step] += self._other() - start
            return value

        return clocked

    @contextmanager
    def watching(self, mf: Any) -> Iterator[None]:
        with ExitStack() as undo:
            is_ours = mf.istype("CoulombSCF")
            hooks = HOOKS | (OUR_HOOKS if is_ours else PYSCF_HOOKS)
            if mf.istype("KohnShamDFT"):
                hooks |= OUR_DFT_HOOKS if is_ours else PYSCF_DFT_HOOKS
            for name, step in hooks.items():
                setattr(mf, name, self.timed(step, getattr(mf, name)))
                undo.callback(delattr, mf, name)
            if solvent := vars(mf).get("with_solvent"):
                solvent.kernel = self.timed("solvent", mf.with_solvent.kernel)
                undo.callback(delattr, solvent, "kernel")
            yield

    def seconds(self) -> dict[str, float]:
        spent = {**self._spent, "other": self._other()}
        return spent | {"total": sum(spent.values())}
