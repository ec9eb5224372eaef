"""What `attach` was asked for, and the plan that follows from it for the latest molecule."""

from typing import Any

from pyscf import gto

from gvfmm.coulomb import Coulomb
from gvfmm.methods import Method


class Planner:
    """Keeps a `Coulomb` for the latest molecule. Copies of a mean field share one planner."""

    def __init__(self, method: Method, threads: int | None) -> None:
        self.method, self.threads = method, threads
        self.latest: Coulomb | None = None

    def __call__(self, mol: gto.Mole) -> Coulomb:
        if self.latest is None or self.latest.mol is not mol:
            self.latest = None  # free the old plan first
            self.latest = Coulomb(mol, self.method, threads=self.threads)
        return self.latest

    def __reduce__(self) -> tuple[Any, ...]:
        return Planner, (self.method, self.threads)
