"""A geometry as the text that a file's name promises."""

from pathlib import Path

from molecules.elements import GHOST
from molecules.formats.source import COMPRESSED_SUFFIXES
from molecules.formats.table import FORMATS, XYZ
from molecules.geometry import Geometry

# Suffixes that promise another format. Any that promises none, such as .txt, gets XYZ.
NOT_WRITTEN = {
    *(suffix for kind in FORMATS if kind is not XYZ for suffix in kind.suffixes.split()),
    *COMPRESSED_SUFFIXES,
    *(".cif", ".cube", ".inp", ".json", ".cjson", ".cml", ".traj", ".vasp", ".poscar", ".xsf"),
    *(".gen", ".nwi", ".pqr", ".pdbqt", ".smi", ".zip", ".csv", ".npy", ".png", ".svg", ".pdf"),
}


def text_for(geometry: Geometry, path: Path) -> str:
    """PDB or XYZ, by the suffix of `path`. Raises ValueError for that of another format."""
    suffix = path.suffix.lower()
    if suffix in (".pdb", ".ent"):
        return _pdb(geometry)
    if suffix in NOT_WRITTEN:
        raise ValueError(f"a {suffix} file cannot be written: name it .xyz or .pdb")
    return geometry.to_xyz()


def _pdb(geometry: Geometry) -> str:
    """Coordinates are rounded to 0.001 Å, as the format demands."""
    plain = not (geometry.charge or geometry.spin or GHOST in "".join(geometry.symbols))
    if not plain or len(geometry) > 99_999 or abs(geometry.coordinates).max() > 999.999:
        raise ValueError(
            "PDB holds at most 99,999 atoms within 1000 Å of the origin, and no net charge, spin "
            "or ghost atom: name the file .xyz"
        )
    atoms = (
        f"HETATM{k:5d} {s.upper():>2}   UNL A   1    {x:z8.3f}{y:z8.3f}{z:z8.3f}  1.00  0.00"
        f"{s.upper():>12}"
        for k, (s, (x, y, z)) in enumerate(
            zip(geometry.symbols, geometry.coordinates, strict=True), 1
        )
    )
    return "\n".join([f"COMPND    {geometry.formula}", *atoms, "END"]) + "\n"
