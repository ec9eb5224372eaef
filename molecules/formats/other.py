"""Every further format that ASE reads: cube, CIF, POSCAR, NWChem, LAMMPS and many more."""

import os
import pickle
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import numpy as np
import psutil

from molecules.elements import ATOMIC_NUMBERS
from molecules.formats.listing import CELL_IGNORED, Frame, Listing
from molecules.formats.source import Source
from molecules.geometry import MAX_ATOMS

UNKNOWN = (
    "its format is not recognised. These are: XYZ, PDB, mmCIF, SDF, mol2, gro, Gaussian, ORCA, "
    "Molden and Turbomole, and with the formats extra (pip install ase) all that ASE reads"
)
# Some of ASE's readers take minutes and gigabytes, so a larger file is read in a process that
# can be stopped.
LARGE_BYTES, MAX_SECONDS, MAX_MEMORY = 1_000_000, 20, 1_200_000_000
# ASE would read these without the checks of our own readers.
OURS = {"xyz", "extxyz", "proteindatabank", "sdf", "mol", "gromacs", "turbomole"}
OURS |= {"gaussian-in", "gaussian-out", "orca-output"}
# What tells the elements in formats whose atoms have only type numbers.
ELEMENTS_IN = {
    "lammps-dump-text": r"(?m)^ITEM: ATOMS.*\b(element|mass)\b",
    "lammps-data": r"(?m)^\s*Masses\b",
    "lammps-dump-binary": r"(?!)",
}

Atoms = tuple[list[str], np.ndarray, bool]  # symbols, positions in ångström, and whether periodic


def recognised(source: Source) -> str | None:
    """ASE's name for the file's format, if ASE is installed and can read it."""
    try:
        from ase.io.formats import UnknownFileTypeError, filetype, ioformats
    except ImportError:
        return None
    with _plain_file(source) as path, suppress(UnknownFileTypeError):
        kind = filetype(str(path))
        if kind in ioformats and ioformats[kind].can_read and kind not in OURS:
            return kind
    return None


@contextmanager
def _plain_file(source: Source) -> Iterator[Path]:
    if source.data is None:
        yield source.path.absolute()
    else:
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, source.name)).write_bytes(source.data)
            yield path


def frames(kind: str, source: Source) -> Iterator[Frame]:
    if kind in ELEMENTS_IN and not re.search(ELEMENTS_IN[kind], source.text):
        raise ValueError(
            "the atoms have type numbers, which do not settle the element: write a text file "
            "with their elements or masses"
        )
    with _plain_file(source) as path:
        found = (_read_apart if path.stat().st_size > LARGE_BYTES else _read)(str(path), kind)
    if isinstance(found, str):
        raise ValueError(found)
    return (partial(_listing, *atoms) for atoms in found)


def _listing(symbols: list[str], positions: np.ndarray, periodic: bool) -> Listing:
    if len(symbols) > MAX_ATOMS:
        raise ValueError(f"it has more than the limit of {MAX_ATOMS:,} atoms")
    for k, symbol in enumerate(symbols):
        if symbol not in ATOMIC_NUMBERS:
            raise ValueError(f"atom {k + 1} is of no known element: remove it, or name its element")
    listing = Listing(symbols=symbols, positions=positions.ravel().tolist())
    listing.notes = [CELL_IGNORED] if periodic else []
    return listing


def _read(path: str, kind: str) -> list[Atoms] | str:
    """The frames, or the reason why there are none."""
    import ase.io

    try:
        found = ase.io.iread(path, index=":", format=kind, do_not_split_by_at_sign=True)
        return [(a.get_chemical_symbols(), a.positions, a.pbc.any()) for a in found if len(a)]
    except Exception as error:  # its readers fail on bad input with every kind of exception
        return f"ASE cannot read it ({type(error).__name__}: {str(error)[:200]})"


def _read_apart(path: str, kind: str) -> list[Atoms] | str:
    """As `_read`, within limits of processor time and memory."""
    code = (
        f"import pickle, sys; from {__name__} import _read; "
        "file = open(sys.argv[3], 'wb'); pickle.dump(_read(*sys.argv[1:3]), file); file.close()"
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder, "frames")
        command = [sys.executable, "-P", "-c", code, path, kind, str(result)]
        with psutil.Popen(command, env=environment, stdout=subprocess.DEVNULL) as child:
            try:
                while child.poll() is None:
                    with suppress(psutil.TimeoutExpired, psutil.NoSuchProcess):
                        seconds, memory = sum(child.cpu_times()[:2]), child.memory_info().rss
                        if seconds > MAX_SECONDS or memory > MAX_MEMORY:
                            break
                        child.wait(0.05)
                else:
                    if result.exists():
                        with suppress(EOFError, pickle.UnpicklingError):
                            return pickle.loads(result.read_bytes())
            finally:
                with suppress(psutil.NoSuchProcess):
                    child.kill()
    return (
        f"ASE did not read it within {MAX_SECONDS} s and {MAX_MEMORY / 1e9} GB: "
        "save the geometry you want as XYZ"
    )
