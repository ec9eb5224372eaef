"""Up the levels with the charges, and down again with the potentials.

A field is named by the number of its mesh and by its kind, OWN or FINER. Each step takes the tasks
of all fields together, so that small meshes leave no thread idle.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from gvfmm.engine.smooth.convolution import convolve
from gvfmm.engine.smooth.frame import turn, turning_matrix
from gvfmm.engine.smooth.layout import FINER, OWN
from gvfmm.engine.smooth.levels import TIGHT, Levels, Sources
from gvfmm.engine.smooth.spreading import Patches, gather_potentials, make_patches, spread_charges
from gvfmm.engine.smooth.transfers import Transfer, carry
from gvfmm.machine.arrays import Floats, aligned_empty
from gvfmm.machine.memory import require_memory
from gvfmm.machine.passes import zeros
from gvfmm.machine.threads import side_by_side

BYTES_PER_POINT = 40  # two fields, their spectra, and the pieces under way

Field = tuple[int, int]


class SmoothField:
    """The potentials of all pairs, except that two tight members interact as if both were wide."""

    def __init__(self, sources: Sources, levels: Levels, threads: int) -> None:
        require_memory(BYTES_PER_POINT * levels.points, f"{levels.points:,} grid points")
        self.sources, self.levels, self.threads = sources, levels, threads
        self.meshes = meshes = levels.meshes
        self.fields = [(k, kind) for k, mesh in enumerate(meshes) for kind in mesh.fields]
        holder = {(mesh.level, g): k for k, mesh in enumerate(meshes) for g in mesh.groups.tolist()}
        self.parent = [holder[mesh.level + 1, mesh.groups[0]] for mesh in meshes[:-1]]
        self.patches: dict[Field, Patches] = {}
        self.transfers: dict[Field, Transfer] = {}

    def prepare(self, *also: Callable[[], Any]) -> None:
        """Make the patches and the transfers, and meanwhile do the jobs `also`."""
        filled = [f for f in self.fields if f[1] == OWN or self.meshes[f[0]].level == 0]
        carried = [f for f in self.fields if f[0] < len(self.parent)]
        jobs = [partial(self._patches, *f) for f in filled]
        jobs += [partial(self._transfer, *f) for f in carried]
        made = side_by_side(self.threads, [*also, *jobs])[len(also) :]
        self.patches = dict(zip(filled, made, strict=False))
        self.transfers = dict(zip(carried, made[len(filled) :], strict=True))

    def potentials(self) -> Floats:
        (cloud, density, offset, extra, _), threads = self.sources, self.threads
        potential = zeros(threads, *density.shape)
        matrix = turning_matrix(self.levels.axes, int(cloud.degree.max()) + extra)
        for rows, out in zip(density, potential, strict=True) if self.meshes else ():
            turned = aligned_empty(len(rows))
            turn(matrix, rows, offset, cloud.degree, 0, turned, threads)
            fields = self._up(turned)
            by_mesh = [{f: fields[k, f] for f in mesh.fields} for k, mesh in enumerate(self.meshes)]
            convolve(self.meshes, by_mesh, threads)
            self._down(fields)
            turned, patches = zeros(threads, len(rows)), list(self.patches.values())
            gather_potentials(patches, [fields[f] for f in self.patches], extra, turned, threads)
            del fields, by_mesh
            turn(matrix.T, turned, offset, cloud.degree, extra, out, threads)
        return potential

    def _patches(self, index: int, kind: int) -> Patches:
        mesh, windows, sources = self.meshes[index], self.levels.windows, self.sources
        members = np.flatnonzero(windows.level == (mesh.level if kind == OWN else TIGHT))
        members = members[np.isin(sources.group[members], mesh.groups)]
        return make_patches(mesh, windows, members, sources.cloud.degree, sources.offset)

    def _transfer(self, index: int, kind: int) -> Transfer:
        fine, coarse = self.meshes[index], self.meshes[self.parent[index]]
        # The tails of a whole field add up, so they are cut where a widened spectrum would be.
        depth = (math.pi / coarse.spacing) ** 2 * coarse.widening / 2 + 8
        widening = coarse.widening + (fine.narrowing if kind == OWN else -fine.widening)
        return Transfer(fine, coarse, widening, depth)

    def _by_level(self) -> list[list[Field]]:
        """The fields that are carried to a coarser mesh, from the finest level up."""
        return [list(fs) for _, fs in groupby(self.transfers, lambda f: self.meshes[f[0]].level)]

    def _up(self, density: Floats) -> dict[Field, Floats]:
        """The charges on every field."""
        charges = spread_charges(list(self.patches.values()), density, self.threads)
        fields = dict(zip(self.patches, charges, strict=True))
        for level in self._by_level():
            sums = []
            for parent in sorted({self.parent[k] for k, _ in level}):
                fields[parent, FINER] = aligned_empty(*self.meshes[parent].shape)
                terms = [
                    (self.transfers[f].up, fields[f]) for f in level if self.parent[f[0]] == parent
                ]
                sums.append((fields[parent, FINER], terms))
            carry(sums, False, self.threads)
        return fields

    def _down(self, fields: dict[Field, Floats]) -> None:
        """Add to each field's potential that of the levels above it."""
        for level in reversed(self._by_level()):
            sums = [
                (fields[f], [(self.transfers[f].down, fields[self.parent[f[0]], FINER])])
                for f in level
            ]
            carry(sums, True, self.threads)
