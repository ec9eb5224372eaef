"""`read`: a geometry from a file. XYZ is parsed here, every other format by ASE."""

import codecs
import io
import os
import re
import warnings
from pathlib import Path

from molecules.geometry import Geometry
from molecules.xyz import CELL_IGNORED, check_distinct, parse_xyz

MAX_BYTES = 200_000_000
XYZ_SUFFIXES = {".xyz", ".extxyz"}
# ASE's names for the formats that we decode for it.
TEXT_FORMATS = {".pdb": "proteindatabank", ".ent": "proteindatabank", ".sdf": "sdf", ".mol": "sdf"}
# UTF-32 comes first: its little-endian mark begins like UTF-16's.
MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read(path: str | os.PathLike[str]) -> Geometry:
    """The one geometry in a file, with coordinates in ångström.

    Raises ValueError, naming the file and the cause, for anything it cannot read with certainty.
    """
    path = Path(path)
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    try:
        if len(data) > MAX_BYTES:
            raise ValueError(f"larger than the limit of {MAX_BYTES // 10**6} MB")
        return _parse(path, _decode(data))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _decode(data: bytes) -> str:
    """The text, with line ends as \\n. A code page need not be known: it affects only comments."""
    encoding = next((name for mark, name in MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:4].count(0) == 2:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise ValueError(f"damaged or cut-off {encoding.upper()} text") from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("latin-1")
    return re.sub(r"\r*\n|\r", "\n", text.replace("\ufeff", "")).rstrip("\x1a\0")


def _parse(path: Path, text: str) -> Geometry:
    suffix = path.suffix.lower()
    if suffix in TEXT_FORMATS:
        return _read_with_ase(path, text, TEXT_FORMATS[suffix])
    try:
        return parse_xyz(text)
    except ValueError as not_xyz:
        if suffix in XYZ_SUFFIXES:
            raise
        try:
            return _read_with_ase(path, text, None)
        except ValueError as error:
            raise ValueError(f"as XYZ, {not_xyz}; as another format, {error}") from None


def _read_with_ase(path: Path, text: str, kind: str | None) -> Geometry:
    try:
        import ase.io
    except ImportError:
        raise ValueError("formats other than XYZ need ASE: pip install ase") from None

    if kind == "sdf" and sum(bool(part.strip()) for part in text.split("$$$$")) > 1:
        raise ValueError("the file holds several molecules; save the one you want by itself")
    if kind == "proteindatabank":
        _check_pdb(text)
    source = io.StringIO(text) if kind else path
    try:
        frames = ase.io.read(source, index=":", format=kind, do_not_split_by_at_sign=True)
    except Exception as error:  # its readers fail on bad input with every kind of exception
        raise ValueError(f"ASE cannot read it ({type(error).__name__}: {error})") from None
    frames = [frame for frame in frames if len(frame)]
    if len(frames) != 1:
        raise ValueError(f"ASE finds {len(frames)} geometries in it, and there must be one")

    (atoms,) = frames
    if atoms.pbc.any() and kind is None:  # a PDB file's CRYST1 line is only a record of origin
        warnings.warn(CELL_IGNORED, stacklevel=4)
    geometry = Geometry(atoms.get_chemical_symbols(), atoms.positions)
    check_distinct(geometry, "atoms", range(1, len(geometry) + 1))
    return geometry


def _check_pdb(text: str) -> None:
    """Refuse what ASE would misread: CA (an α carbon) as calcium, two conformers as one."""
    locations = set()
    for number, line in enumerate(text.split("\n"), start=1):
        if not line.startswith(("ATOM", "HETATM")):
            continue
        name = line[12:16].strip()
        if not line[76:78].strip() and sum(map(str.isalpha, name)) > 1:
            raise ValueError(
                f"line {number}: the atom name {name!r} does not settle the element; "
                "put its symbol in columns 77-78"
            )
        locations.update(line[16:17].split())
        if len(locations) > 1:
            raise ValueError(f"line {number}: a second alternate location; keep only one")
