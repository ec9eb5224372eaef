"""The methods a `Coulomb` can use."""

from dataclasses import KW_ONLY, dataclass
from numbers import Integral, Real
from typing import Any, Protocol

import numpy as np

from gvfmm.engine.accuracy.limits import Part
from gvfmm.engine.methods.adaptive import AdaptivePolicy
from gvfmm.engine.methods.fixed import ExactPolicy, PaperPolicy, PartPolicy
from gvfmm.engine.plan import Plan, Policy
from gvfmm.engine.tree.traversal import Gap
from gvfmm.stats import Stats

MAX_TIERS = 10
MAX_L_MAX = 30
MAX_PADDING = 1000  # bohr
SEPARATIONS = {"euclidean": ">", "axis": ">="}  # the default for each way to measure a gap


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
    """The default method: the fastest build whose error is at most `tol`.

    Args:
        tol: the error allowed in E_J and in every element of J, in hartree, from 1e-10 to 1e-4.
            It holds for any matrix, down to the rounding of double precision.

    Example:
        >>> mol = molecules.water_cluster(4).to_pyscf("sto-3g")
        >>> dm = scf.hf.init_guess_by_minao(mol)
        >>> j = gvfmm.Coulomb(mol, gvfmm.Adaptive(tol=1e-5)).get_j(dm)
        >>> print(abs(j - scf.RHF(mol).get_j(dm=dm)).max() < 1e-5)
        True
    """

    tol: float = 1e-8

    def __post_init__(self) -> None:
        check_number("tol", self.tol, 1e-10, 1e-4)

    def _policy(self) -> Policy:
        return AdaptivePolicy(float(self.tol))


@dataclass(frozen=True, kw_only=True)
class Exact(EngineMethod):
    """The reference: every pair of distributions integrated analytically, with no tree.

    The defaults leave only round-off; zero keeps everything.

    Args:
        screening: pairs estimated to add less than this are skipped. In hartree, up to 1e-3.
        pair_cutoff: distributions whose size is less than this are dropped. Up to 1e-3.

    Example:
        >>> mol = molecules.water_cluster(1).to_pyscf("sto-3g")
        >>> dm = scf.hf.init_guess_by_minao(mol)
        >>> j = gvfmm.Coulomb(mol, gvfmm.Exact()).get_j(dm)
        >>> print(abs(j - scf.RHF(mol).get_j(dm=dm)).max() < 1e-11)
        True
    """

    screening: float = 1e-18
    pair_cutoff: float = 1e-15

    def __post_init__(self) -> None:
        check_number("screening", self.screening, 0, 1e-3)
        check_number("pair_cutoff", self.pair_cutoff, 0, 1e-3)

    def _policy(self) -> Policy:
        return ExactPolicy(float(self.screening), float(self.pair_cutoff))


@dataclass(frozen=True, kw_only=True)
class ExactPart(Exact):
    """One of several equal parts of `Exact`'s integrals. The harness times a long build so."""

    part: Part

    def _policy(self) -> Policy:
        return PartPolicy(float(self.screening), float(self.pair_cutoff), self.part)


@dataclass(frozen=True)
class Paper(EngineMethod):
    """The rules of Strain, Scuseria and Frisch (1996). They promise no error in hartree.

    The keyword-only arguments are the choices that the paper leaves open: a reading of it.

    Args:
        tiers: the cube is cut into 8^tiers boxes. From 1 to 10.
        l_max: the highest order of the multipoles, from 0 to 30.
        epsilon: ε of Eq. 1, which sets each distribution's range. From 1e-30 to 0.5.
        very_fast: lower the order with distance, to l_eff by Eq. 2. That makes GFMM into GvFMM.
        screening: as for `Exact`; by default 1e-6 ε.
        pair_cutoff: as for `Exact`; by default 1e-4 ε.
        distance: how the gap between two boxes is measured. "euclidean" is the straight line
            between their edges, and "axis" counts the boxes between them on the widest axis.
        separation: a pair is far when its gap is ">" or ">=" the sum of its ranges. By default
            ">" for "euclidean", and ">=" for "axis".
        padding: the cube's side is the longest extent of the nuclei plus twice this, in bohr.
        offset: the fraction of the cube's slack that lies below the nuclei. 0.5 centres them.

    Example:
        >>> mol = molecules.water_cluster(4).to_pyscf("sto-3g")
        >>> dm = scf.hf.init_guess_by_minao(mol)
        >>> coulomb = gvfmm.Coulomb(mol, gvfmm.Paper(tiers=3, l_max=12, epsilon=1e-6))
        >>> error = coulomb.energy(dm) - gvfmm.Coulomb(mol, gvfmm.Exact()).energy(dm)
        >>> abs(error) < 1e-5, coulomb.stats.far_field > 0
        (True, True)
    """

    tiers: int = 5
    l_max: int = 12
    epsilon: float = 1e-6
    very_fast: bool = True
    _: KW_ONLY
    screening: float | None = None
    pair_cutoff: float | None = None
    distance: str = "euclidean"
    separation: str | None = None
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
        if not isinstance(self.distance, str) or self.distance not in SEPARATIONS:
            raise ValueError(f'distance must be "euclidean" or "axis", not {self.distance!r}')
        if not isinstance(self.separation, str | None) or self.separation not in (">=", ">", None):
            raise ValueError(f'separation must be ">=" or ">", not {self.separation!r}')
        check_number("padding", self.padding, 0, MAX_PADDING)
        check_number("offset", self.offset, 0, 1)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle without `distance` was made when every gap was measured on the widest axis."""
        vars(self).update({"distance": "axis"} | state)

    def exact(self) -> Exact:
        """`Exact` with this method's thresholds: the baseline against which to time it.

        Example:
            >>> gvfmm.Paper(epsilon=1e-6).exact()
            Exact(screening=1e-12, pair_cutoff=1e-10)
        """
        return Exact(
            screening=1e-6 * self.epsilon if self.screening is None else self.screening,
            pair_cutoff=1e-4 * self.epsilon if self.pair_cutoff is None else self.pair_cutoff,
        )

    def _policy(self) -> PaperPolicy:
        thresholds, separation = self.exact(), self.separation or SEPARATIONS[self.distance]
        return PaperPolicy(
            screening=float(thresholds.screening),
            pair_cutoff=float(thresholds.pair_cutoff),
            tiers=int(self.tiers),
            l_max=int(self.l_max),
            epsilon=float(self.epsilon),
            very_fast=bool(self.very_fast),
            gap=Gap(straight=self.distance == "euclidean", strict=separation == ">"),
            padding=float(self.padding),
            offset=float(self.offset),
        )


def check_number(name: str, value: Any, low: float, high: float, whole: bool = False) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral if whole else Real):
        raise TypeError(f"{name} must be a {'whole ' if whole else ''}number, not {value!r}")
    if not low * (1 - 1e-6) <= float(value) <= high * (1 + 1e-6):  # 1e-10 in single precision
        raise ValueError(f"{name} must be from {low:g} to {high:g}, not {value!r}")
