"""The files that `gvfmm opt` and `gvfmm freq` write, and the folder from which they resume."""

import hashlib
import io
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from pyscf import gto, lib

import molecules
from gvfmm.jobs.vibrations import Modes
from gvfmm.machine.scratch import Shelf
from harness.records import Json
from harness.records.files import head, write_bytes
from harness.records.outputs import Outputs

MARK = "written-by=gvfmm"
OF_OPT, OF_FREQ = ("opt.xyz", "trajectory.xyz"), ("modes.molden", "ir.png")
HALF_WIDTH = 10.0  # cm⁻¹, of each line in the plot


class JobFiles:
    """For a job whose steps depend on these `settings`. It refuses at once what is in the way."""

    def __init__(self, name: Path, given: Json, settings: Json, outputs: Outputs) -> None:
        kinds = OF_OPT * given["opt"] + OF_FREQ * given["freq"]
        self.paths = {kind: Path(f"{name}.{kind}") for kind in kinds}
        for path in self.paths.values():
            outputs.claim(path, lambda path: MARK.encode() in head(path))
        key = repr(sorted(item for item in settings.items() if item[0] != "machine"))
        self.folder = Path(f"{name}.resume") / hashlib.sha256(key.encode()).hexdigest()[:12]
        self.written: list[str] = []

    def shelf(self) -> Shelf:
        return Shelf(self.folder)

    def tidy(self) -> None:
        """Once nothing is left to resume."""
        for folder in (self.folder / "hessian", self.folder, self.folder.parent) * bool(self.paths):
            Shelf(folder).clear()
            with suppress(OSError):  # it holds more
                folder.rmdir()

    def save_trajectory(self, mol: gto.Mole, steps: list[Any]) -> None:
        frames = (_xyz(mol, step.places, step.energy) for step in steps)
        self._write("trajectory.xyz", "".join(frames).encode())

    def save_geometry(self, mol: gto.Mole, energy: float) -> None:
        self._write("opt.xyz", _xyz(mol, mol.atom_coords(), energy).encode())

    def save_modes(self, mol: gto.Mole, modes: Modes, title: str) -> None:
        lines = ["[Molden Format]", "[Title]", MARK, "[FREQ]"]
        lines += [f"{frequency:.4f}" for frequency in modes.frequencies]
        lines.append("[FR-COORD]")
        lines += [f"{e:2} {_row(r)}" for e, r in zip(mol.elements, mol.atom_coords(), strict=True)]
        lines.append("[FR-NORM-COORD]")
        for number, mode in enumerate(modes.displacements, 1):
            lines += [f"vibration {number}", *map(_row, mode)]
        lines += ["[INT]", *(f"{intensity:.4f}" for intensity in modes.intensities), ""]
        self._write("modes.molden", "\n".join(lines).encode())
        _spectrum(modes, title).savefig(image := io.BytesIO(), dpi=150, metadata={"Comment": MARK})
        self._write("ir.png", image.getvalue())

    def _write(self, kind: str, content: bytes) -> None:
        write_bytes(path := self.paths[kind], content)
        self.written += [str(path)] * (str(path) not in self.written)


def _xyz(mol: gto.Mole, places: Any, energy: float) -> str:
    geometry = molecules.Geometry(mol.elements, places * lib.param.BOHR, mol.charge, mol.spin)
    count, comment, atoms = geometry.to_xyz().split("\n", 2)
    return f"{count}\n{comment} energy={energy:.10f} {MARK}\n{atoms}"


def _row(vector: Any) -> str:
    return " ".join(f"{x:z15.8f}" for x in vector)


def _spectrum(modes: Modes, title: str) -> Figure:
    """Each line is a Lorentzian as high as its intensity."""
    real = modes.frequencies > 0
    lines, heights = modes.frequencies[real], modes.intensities[real]
    wavenumbers = np.arange(0, max(lines.max(initial=0) + 200, 4000))
    figure = Figure(figsize=(7, 3.5), layout="constrained")
    axes = figure.subplots(subplot_kw={"xlim": (wavenumbers[-1], 0)})
    axes.plot(wavenumbers, heights @ (1 / (1 + ((lines[:, None] - wavenumbers) / HALF_WIDTH) ** 2)))
    axes.vlines(lines, 0, heights, color="black", linewidth=0.7)
    axes.set(xlabel="Harmonic wavenumber (cm⁻¹)", ylabel="IR intensity (km/mol)")
    axes.set_ylim(0, max(axes.get_ylim()[1], 1))
    axes.set_title(title, parse_math=False)
    return figure
