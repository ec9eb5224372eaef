"""The methods a `Coulomb` can use."""

from dataclasses import KW_ONLY, dataclass
from numbers import Integral, Real
from typing import Any, Protocol

import numpy as np

from gvfmm.engine.adaptive import AdaptivePolicy
from gvfmm.engine.fixed import ExactPolicy, PaperPolicy
from gvfmm.engine.plan import Plan, Policy
from gvfmm.stats import Stats

MAX_TIERS = 10
MAX_L_MAX = 30
MAX_PADDING = 1000  # bohr


class Builder(Protocol):
    def build(self, dms: Any, /) -> tuple[Any, Stats]:
        """J for each of a stack of real symmetric densities."""


class Method(Protocol):
    def _plan(self, mol: Any, threads: int) -> Builder: ...


class EngineMethod:
    """A method that is a policy over our engine."""

    def _policy(self) -> Policy:
        raise NotImplementedError

    def _plan(self, mol: Any, threads: int) -> Plan:
        policy = self._policy()
        return Plan(mol, policy, threads, getattr(policy, "pair_cutoff", None))


@dataclass(frozen=True)
class Adaptive(EngineMethod):
    """The fastest build whose error is at most `tol` hartree, in E_J and in every element of J.

    That holds for any matrix, down to the rounding of double precision.
    `tol` runs from 1e-10 to 1e-4.
    """

    tol: float = 1e-8

    def __post_init__(self) -> None:
        check_number("tol", self.tol, 1e-10, 1e-4)

    def _policy(self) -> Policy:
        return AdaptivePolicy(float(self.tol))


@dataclass(frozen=True, kw_only=True)
class Exact(EngineMethod):
    """Every pair of distributions integrated analytically, with no tree.

    Distributions smaller than `pair_cutoff` are dropped, and pairs estimated to add less than
    `screening` hartree are skipped. The defaults leave only round-off; zero keeps everything.
    """

    screening: float = 1e-18
    pair_cutoff: float = 1e-15

    def __post_init__(self) -> None:
        check_number("screening", self.screening, 0, 1e-3)
        check_number("pair_cutoff", self.pair_cutoff, 0, 1e-3)

    def _policy(self) -> Policy:
        return ExactPolicy(float(self.screening), float(self.pair_cutoff))


@dataclass(frozen=True)
class Paper(EngineMethod):
    """The published rules: 8^tiers boxes, ranges by Eq. 1 and, if `very_fast`, l_eff by Eq. 2.

    The keyword arguments are the choices that the paper leaves open:

    - `screening`, `pair_cutoff`: as for `Exact`. They default to 1e-6 ε and 1e-4 ε.
    - `separation`: a pair is far when the boxes between them are ">=" or ">" the sum of its ranges.
    - `padding`: the cube's side is the longest extent of the nuclei plus twice this, in bohr.
    - `offset`: the share of the cube's slack that lies below the nuclei. 0.5 centres them.
    """

    tiers: int = 5
    l_max: int = 12
    epsilon: float = 1e-6
    very_fast: bool = True
    _: KW_ONLY
    screening: float | None = None
    pair_cutoff: float | None = None
    separation: str = ">="  # older pickles lack these three, and so read the class's defaults
    padding: float = 0.0
    offset: float = 1 / 3

    def __post_init__(self) -> None:
        check_number("tiers", self.tiers, 1, MAX_TIERS, whole=True)
        check_number("l_max", self.l_max, 0, MAX_L_MAX, whole=True)
        check_number("epsilon", self.epsilon, 1e-30, 0.5)
        if not isinstance(self.very_fast, bool | np.bool_):
            raise TypeError(f"very_fast must be True or False, not {self.very_fast!r}")
        for name in ("screening", "pair_cutoff"):
            if (value := getattr(self, name)) is not None:
                check_number(name, value, 0, 1e-3)
        if not isinstance(self.separation, str) or self.separation not in (">=", ">"):
            raise ValueError(f'separation must be ">=" or ">", not {self.separation!r}')
        check_number("padding", self.padding, 0, MAX_PADDING)
        check_number("offset", self.offset, 0, 1)

    def _policy(self) -> PaperPolicy:
        return PaperPolicy(
            screening=1e-6 * self.epsilon if self.screening is None else float(self.screening),
            pair_cutoff=1e-4 * self.epsilon
            if self.pair_cutoff is None
            else float(self.pair_cutoff),
            tiers=int(self.tiers),
            l_max=int(self.l_max),
            epsilon=float(self.epsilon),
            very_fast=bool(self.very_fast),
            margin=int(self.separation == ">"),
            padding=float(self.padding),
            offset=float(self.offset),
        )


def check_number(name: str, value: Any, low: float, high: float, whole: bool = False) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral if whole else Real):
        raise TypeError(f"{name} must be a {'whole ' if whole else ''}number, not {value!r}")
    if not low * (1 - 1e-6) <= float(value) <= high * (1 + 1e-6):  # 1e-10 in single precision
        raise ValueError(f"{name} must be from {low:g} to {high:g}, not {value!r}")
