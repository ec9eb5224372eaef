"""Water clusters: molecules that grow in three dimensions.

A cluster is a ball cut from proton-disordered cubic ice, compressed to the density of the liquid,
shaken a little, and turned so that no lattice plane lies along a coordinate axis.
"""

import random

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from molecules.geometry import MAX_ATOMS, Geometry, checked_size

OH = 0.9572  # Å, the gas-phase molecule
HALF_ANGLE = np.radians(104.52) / 2
VOLUME = 30.0  # Å³ per molecule at 0.997 g/cm³
SHAKE = 0.06  # Å, the most a molecule moves along each axis

# The diamond lattice in quarters of its cell, which holds eight sites. An even site has its
# neighbours at +BONDS, an odd one at -BONDS.
STEP = (8 * VOLUME) ** (1 / 3) / 4
BONDS = np.array([(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)])


def water_cluster(n: int) -> Geometry:
    """A compact, hydrogen-bonded cluster of water at the liquid's density; always the same one.

    Args:
        n: the number of molecules. The atoms of each come as O, H, H.

    Example:
        >>> molecules.water_cluster(2).symbols
        ('O', 'H', 'H', 'O', 'H', 'H')
    """
    n = checked_size("n", n, MAX_ATOMS // 3)
    rng = random.Random(0)  # Python keeps the stream of random() the same in every release
    sites = _nearest_sites(n)
    signs = 1 - 2 * (sites[:, 0] % 2)
    donated = signs[:, None, None] * BONDS[_donated_bonds(sites, signs, rng)]  # (n, 2, 3)

    shake = SHAKE * np.array([2 * rng.random() - 1 for _ in range(3 * n)]).reshape(n, 3)
    oxygens = STEP * sites + shake
    along = OH * np.cos(HALF_ANGLE) * (donated[:, 0] + donated[:, 1]) / 2
    across = OH * np.sin(HALF_ANGLE) * (donated[:, 0] - donated[:, 1]) / np.sqrt(8)
    atoms = np.stack([oxygens, oxygens + along + across, oxygens + along - across], axis=1)
    turn = Rotation.from_rotvec([0.3, 0.5, 0.7])
    return Geometry(["O", "H", "H"] * n, turn.apply(atoms.reshape(-1, 3) - oxygens.mean(axis=0)))


def _nearest_sites(n: int) -> NDArray[np.int64]:
    """The `n` lattice sites nearest to a point on one of the bonds, shape (n, 3)."""
    reach = int((6 * n / np.pi) ** (1 / 3) / 2) + 3
    cube = 2 * (np.indices((2 * reach + 1,) * 3).reshape(3, -1).T - reach)
    even = cube[cube.sum(axis=1) % 4 == 0]
    sites = np.vstack([even, even + 1])
    return sites[np.argsort(((4 * sites - 1) ** 2).sum(axis=1), kind="stable")[:n]]


def _donated_bonds(
    sites: NDArray[np.int64], signs: NDArray[np.int64], rng: random.Random
) -> NDArray[np.int64]:
    """Which two of its four bonds each oxygen gives a proton to, shape (n, 2).

    The ice rules ask for one proton a bond and two an oxygen. A random walk over unused bonds
    that leaves a proton at each departure obeys them, if it runs from the surface to the surface
    or closes on itself.
    """
    index = {tuple(site): i for i, site in enumerate(sites.tolist())}
    ends = sites[:, None] + signs[:, None, None] * BONDS
    neighbours = [[index.get(tuple(end)) for end in four] for four in ends.tolist()]
    unused = [[0, 1, 2, 3] for _ in sites]
    donated: list[list[int]] = [[] for _ in sites]

    def walk(site: int | None) -> None:
        while site is not None and unused[site]:
            bond = unused[site].pop(int(rng.random() * len(unused[site])))
            donated[site].append(bond)
            site = neighbours[site][bond]
            if site is not None:
                unused[site].remove(bond)

    surface = [(i, b) for i, four in enumerate(neighbours) for b in range(4) if four[b] is None]
    for site, bond in sorted(surface, key=lambda _: rng.random()):
        if bond in unused[site]:
            unused[site].remove(bond)
            walk(site)
    for site in range(len(sites)):
        walk(site)
    return np.array(donated)
