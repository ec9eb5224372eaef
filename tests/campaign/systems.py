"""A seed → a molecule in a basis, cut to a size that is drawn too."""

import warnings
from dataclasses import dataclass
from functools import cache

import numpy as np
from pyscf import gto, lib
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from .geometries import EXTREMES, GEOMETRIES, log_uniform, pick

# How often each size is drawn, and the range of its `_work`. PySCF alone can check a small one.
SIZES = {"small": (0.3, 1e5, 5e6), "medium": (0.55, 1e8, 1e9), "large": (0.15, 2e9, 1e10)}

_DIFFUSE = ["6-31+g", "6-31++g", "6-31+g", "6-31++g", "6-311++g**", "aug-cc-pvdz", "def2-svpd"]
_PLAIN = ["sto-3g", "3-21g", "6-31g*", "def2-svp", "cc-pvdz", "lanl2dz", "ccecp-cc-pvdz"]
_RICH = ["def2-tzvp", "cc-pvtz", "cc-pvqz", "ano@3s2p1d", "random", "random"]
_CORE_POTENTIALS = {"ccecp-cc-pvdz": "ccecp", "lanl2dz": "lanl2dz"}


@dataclass(frozen=True)
class System:
    mol: gto.Mole
    centred: gto.Mole  # the same, exactly, near the origin: PySCF loses digits far from it
    size: str
    label: str


def draw_system(rng, extreme=False):
    size = rng.choice(list(SIZES), p=[share for share, _, _ in SIZES.values()])
    budget, geometry = (
        log_uniform(rng, *SIZES[size][1:]),
        pick(rng, EXTREMES if extreme else GEOMETRIES),
    )
    name = pick(rng, _DIFFUSE + _PLAIN + _RICH * {"small": 2, "medium": 1, "large": 0}[size])
    units = geometry(rng)
    elements = [element for unit in units for element, _ in unit]
    points = np.array([point for unit in units for _, point in unit]) / lib.param.BOHR
    if rng.random() < 0.5:
        points = Rotation.from_quat(rng.normal(size=4)).apply(points)
        points += rng.normal(size=points.shape) * log_uniform(rng, 1e-6, 0.1)
    points = np.round(points * 2**24) / 2**24  # so that a shift by whole bohr is exact

    basis, ecp = {}, {}
    for element in sorted(set(elements)):
        basis[element], ecp[element] = _random(rng) if name == "random" else _load(name, element)
    if name != "random" and rng.random() < 0.15:
        l = int(rng.integers(3, 5))
        basis[elements[0]] = [*basis[elements[0]], [l, [log_uniform(rng, 0.1, 3), 1.0]]]
        name += f" and l = {l}"
    ends = np.cumsum([len(unit) for unit in units])
    affordable = ends[_work(elements, points, basis)[ends - 1] <= budget]
    count = affordable.max(initial=ends[ends > 1][0])

    cart = bool(rng.random() < 0.25)
    shift = np.round(rng.normal(size=3) * log_uniform(rng, 1e2, 1e6)) * (rng.random() < 0.2)
    mol, centred = (
        gto.M(
            atom=list(zip(elements[:count], where[:count], strict=True)), unit="bohr", basis=basis,
            ecp={e: core for e, core in ecp.items() if core and e in elements[:count]},
            cart=cart, spin=None, verbose=0,
        )
        for where in (points + shift, points)
    )  # fmt: skip
    formula = "".join(f"{e}{mol.elements.count(e)}" for e in sorted(set(mol.elements)))
    notes = ["Cartesian"] * cart + ["ECP"] * bool(mol.has_ecp()) + ["far away"] * bool(shift.any())
    label = ", ".join([f"{geometry.__name__} {formula}", name, *notes, f"{mol.nao} functions"])
    return System(mol, centred, str(size), label)


@cache
def _load(name, element):
    """Shells and core potential; from def2-SVP where the set lacks the element."""
    with warnings.catch_warnings(action="ignore"):  # PySCF recommends another package
        try:
            shells = gto.load(name, element)
        except (lib.exceptions.BasisNotFoundError, AssertionError):
            return _load("def2-svp", element)
    core = "def2-svp" if name.startswith("def2") else _CORE_POTENTIALS.get(name)
    return shells, core and gto.basis.load_ecp(core, element)


def _random(rng):
    """Generally contracted shells from very tight to very diffuse, some sharing exponents."""
    shells, exponents = [], [log_uniform(rng, 0.02, 3e3) for _ in range(4)]
    for l in sorted({0, *rng.choice(7, size=2, p=[0.2, 0.3, 0.2, 0.12, 0.1, 0.04, 0.04])}):
        chosen = exponents[: rng.integers(1, 5)] if l < 2 else [log_uniform(rng, 0.08, 8)]
        contractions = rng.integers(1, min(len(chosen), 2) + 1)
        shells.append([int(l), *([e, *rng.normal(size=contractions)] for e in chosen)])
    return shells, None


def _work(elements, points, basis):
    """Nanoseconds, roughly, for all pairs of distributions among the first 1, 2, ... atoms."""
    primitives = []
    for atom, element in enumerate(elements):
        shells = sorted(basis[element], key=lambda shell: shell[0])
        highest = {row[0]: shell[0] for shell in shells for row in shell[1:] if np.ndim(row)}
        primitives += [(atom, exponent, l) for exponent, l in highest.items()]
    atom, exponent, l = np.array(primitives).T
    atom, degree = atom.astype(int), l[:, None] + l
    decay = cdist(points, points, "sqeuclidean")[atom][:, atom] / np.add.outer(*[1 / exponent] * 2)
    kept = np.tril(decay < 35)
    components = (degree + 1) * (degree + 2) * (degree + 3) / 6
    n, terms = (np.bincount(atom, part.sum(1)).cumsum() for part in (kept, kept * components))
    return 2 * n**2 + 0.15 * terms**2
