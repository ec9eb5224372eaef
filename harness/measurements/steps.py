"""Where the wall time of one self-consistent calculation goes, clocked at PySCF's own hooks."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from pyscf import lib

HOOKS = {
    "": {"get_init_guess": "guess", "get_hcore": "one-electron", "eig": "diagonalisation"}
    | {"get_j": "J", "get_k": "K", "get_jk": "J and K", "initialize_grids": "grid"},
    "_numint": dict.fromkeys(["nr_rks", "nr_uks", "nr_nlc_vxc"], "exchange-correlation"),
}


class Steps:
    """A step that runs inside another counts for the outer one, as `get_jk` does in `get_j`."""

    def __init__(self) -> None:
        self._start, self._inside = time.perf_counter(), False
        self._spent: dict[str, float] = defaultdict(float)

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    def timed(self, step: str, work: Callable[..., Any]) -> Callable[..., Any]:
        def clocked(*args: Any, **kwargs: Any) -> Any:
            if self._inside:
                return work(*args, **kwargs)
            start = self.elapsed
            with lib.temporary_env(self, _inside=True):
                value = work(*args, **kwargs)
            self._spent[step] += self.elapsed - start
            return value

        return clocked

    @contextmanager
    def watching(self, mf: Any) -> Iterator[None]:
        with ExitStack() as undo:
            for part, hooks in HOOKS.items():
                owner = getattr(mf, part, None) if part else mf
                for name in hooks.keys() & set(dir(owner)):
                    setattr(owner, name, self.timed(hooks[name], getattr(owner, name)))
                    undo.callback(delattr, owner, name)
            yield

    def seconds(self) -> dict[str, float]:
        total = self.elapsed
        return {**self._spent, "other": total - sum(self._spent.values()), "total": total}
