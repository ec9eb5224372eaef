"""Where the wall time of one self-consistent calculation goes."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from gvfmm.machine.clock import Clock

# Plain PySCF is clocked at these methods. An attached mean field clocks itself.
HOOKS = {"get_init_guess": "guess", "get_hcore": "one-electron", "eig": "diagonalisation"}
HOOKS |= {"get_j": "J", "get_k": "K", "get_jk": "J and K", "initialize_grids": "grid"}
OF_NUMINT = dict.fromkeys(("nr_rks", "nr_uks"), "exchange-correlation") | {"nr_nlc_vxc": "VV10"}


class Steps(Clock):
    """With the time since it was made."""

    def __init__(self) -> None:
        super().__init__()
        self._start = time.perf_counter()

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    @contextmanager
    def watching(self, mf: Any) -> Iterator[None]:
        """Add the steps that a new mean field takes in this block."""
        if hasattr(type(mf), "seconds"):
            yield
            for name, seconds in mf.seconds.items():
                self.add(name, seconds)
            return
        parts = vars(mf).get("_numint"), vars(mf).get("with_solvent")
        with ExitStack() as undo:
            for owner, hooks in zip(
                (mf, *parts), (HOOKS, OF_NUMINT, {"kernel": "solvent"}), strict=True
            ):
                for name in filter(lambda name: hasattr(owner, name), hooks):
                    setattr(owner, name, self.step(hooks[name])(getattr(owner, name)))
                    undo.callback(delattr, owner, name)
            yield

    def with_total(self) -> dict[str, float]:
        """The seconds of each step, of all else, and of the whole."""
        total, spent = self.elapsed, self.seconds
        return spent | {"other": total - sum(spent.values()), "total": total}
