"""Up the levels with the charges, and down again with the potentials.

A field is named by the number of its mesh and by its kind, OWN or FINER. Each step takes the tasks
of all fields together, so that small meshes leave no thread idle.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import groupby
from typing import Any

from gvfmm.engine.smooth.convolution import convolve
from gvfmm.engine.smooth.errors import TIGHT
from gvfmm.engine.smooth.frame import turn, turning_matrix
from gvfmm.engine.smooth.layout import FINER, OWN
from gvfmm.engine.smooth.levels import Levels, Sources
from gvfmm.engine.smooth.patches import Patches, make_patches, particles_of
from gvfmm.engine.smooth.spreading import gather_potentials, spread_charges
from gvfmm.engine.smooth.transfers import Transfer, carry
from gvfmm.machine.arrays import Floats
from gvfmm.machine.memory import require_memory
from gvfmm.machine.passes import clear, zeros
from gvfmm.machine.threads import side_by_side
from gvfmm.machine.workspace import Workspace

BYTES_PER_POINT = 40  # two fields, their spectra, and the pieces under way

Field = tuple[int, int]


class SmoothField:
    """The potentials of all pairs, but two tight particles interact as if both were wide."""

    def __init__(
        self, sources: Sources, levels: Levels, workspace: Workspace, threads: int
    ) -> None:
        require_memory(BYTES_PER_POINT * levels.points, f"{levels.points:,} mesh points")
        self.sources, self.levels, self.workspace, self.threads = (
            sources,
            levels,
            workspace,
            threads,
        )
        self.meshes = meshes = levels.meshes
        self.fields = [(k, kind) for k, mesh in enumerate(meshes) for kind in mesh.fields]
        holder = {(mesh.level, g): k for k, mesh in enumerate(meshes) for g in mesh.groups.tolist()}
        self.parent = [holder[mesh.level + 1, mesh.groups[0]] for mesh in meshes[:-1]]
        self.patches: dict[Field, Patches] = {}
        self.transfers: dict[Field, Transfer] = {}

    def potentials(self, meanwhile: Callable[[], None]) -> Floats:
        """`meanwhile` is a job for one thread, which runs beside the spreading."""
        density = self.sources.density
        potential = zeros(self.threads, *density.shape)
        if not self.meshes:
            return potential
        self._make_tables()
        shapes = [density.shape[1:], *(self.meshes[k].shape for k, _ in self.fields)]
        with self.workspace.lend(shapes) as (turned, *arrays):
            fields = dict(zip(self.fields, arrays, strict=True))
            for d, out in enumerate(potential):
                self._solve(density[d], turned, fields, out, [] if d else [meanwhile])
        return potential

    def _make_tables(self) -> None:
        sources, windows, meshes = self.sources, self.levels.windows, self.meshes
        filled = {
            (k, kind): meshes[k] for k, kind in self.fields if kind == OWN or not meshes[k].level
        }
        carried = [f for f in self.fields if f[0] < len(self.parent)]
        jobs: list[Callable[[], Any]] = [
            partial(particles_of, mesh, mesh.level if kind == OWN else TIGHT, sources, windows)
            for (_, kind), mesh in filled.items()
        ]
        made = side_by_side(self.threads, jobs + [partial(self._transfer, *f) for f in carried])
        particles = list(zip(filled.values(), made, strict=False))
        patches = make_patches(particles, sources, windows, self.threads)
        self.patches = dict(zip(filled, patches, strict=True))
        self.transfers = dict(zip(carried, made[len(filled) :], strict=True))

    def _solve(
        self, rows: Floats, turned: Floats, fields: dict[Field, Floats], out: Floats,
        meanwhile: list[Callable[[], None]],
    ) -> None:  # fmt: skip
        """For one density. `turned` takes its rows in the meshes' axes, then its potential's."""
        (cloud, _, offset, extra, _), threads = self.sources, self.threads
        matrix = turning_matrix(self.levels.axes, int(cloud.degree.max()) + extra)
        patches, filled = list(self.patches.values()), [fields[f] for f in self.patches]
        turn(matrix, rows, offset, cloud.degree, 0, turned, threads)
        spread_charges(patches, turned, filled, self.workspace, threads, meanwhile)
        self._up(fields)
        by_mesh = [{f: fields[k, f] for f in mesh.fields} for k, mesh in enumerate(self.meshes)]
        convolve(self.meshes, by_mesh, self.workspace, threads)
        self._down(fields)
        clear(threads, turned)
        gather_potentials(patches, filled, extra, turned, threads)
        turn(matrix.T, turned, offset, cloud.degree, extra, out, threads)

    def _transfer(self, index: int, kind: int) -> Transfer:
        fine, coarse = self.meshes[index], self.meshes[self.parent[index]]
        # The tails of a whole field add up, so they are cut where a widened spectrum would be.
        depth = (math.pi / coarse.spacing) ** 2 * coarse.widening / 2 + 8
        widening = coarse.widening + (fine.narrowing if kind == OWN else -fine.widening)
        return Transfer(fine, coarse, widening, depth)

    def _by_level(self) -> list[list[Field]]:
        """The fields that are carried to a coarser mesh, from the finest level up."""
        return [list(fs) for _, fs in groupby(self.transfers, lambda f: self.meshes[f[0]].level)]

    def _up(self, fields: dict[Field, Floats]) -> None:
        """Carry the charges to the FINER field of each level above."""
        for level in self._by_level():
            sums = []
            for parent in sorted({self.parent[k] for k, _ in level}):
                terms = [
                    (self.transfers[f].up, fields[f]) for f in level if self.parent[f[0]] == parent
                ]
                sums.append((fields[parent, FINER], terms))
            carry(sums, False, self.threads)

    def _down(self, fields: dict[Field, Floats]) -> None:
        """Add to each field's potential that of the levels above it."""
        for level in reversed(self._by_level()):
            sums = [
                (fields[f], [(self.transfers[f].down, fields[self.parent[f[0]], FINER])])
                for f in level
            ]
            carry(sums, True, self.threads)
