"""`read`: the molecule that a file states, or the reason why there is none."""

import operator
import os
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

from molecules.formats import xtb
from molecules.formats.checks import checked_geometry
from molecules.formats.comments import warn_of_ignored_state
from molecules.formats.listing import UNITS, Frame
from molecules.formats.source import Source, load
from molecules.formats.table import STEPS, candidates
from molecules.geometry import Geometry

Choose = Callable[[list[Frame], str], list[Frame]]  # from all frames, and what they are


def read(
    path: str | os.PathLike[str],
    unit: str | None = None,
    frame: int | None = None,
    *,
    as_is: bool = False,
) -> Geometry:
    r"""The geometry in a file, with the charge, spin and ghost atoms that the file states.

    Args:
        path: a file in any format of docs/files.md, plain or compressed by gzip, bzip2 or xz.
        unit: "angstrom", "bohr" or "nm", for a file that states none. By default its format's.
        frame: which of several geometries: 0 is the first, and -1 the last.
        as_is: read a 2D sketch, a skeleton without its hydrogens or a file that only looks cut
            off, as it stands.

    Returns:
        A `Geometry`, whose coordinates are in ångström whatever the file's unit.

    Raises:
        ValueError: naming the file, its format, the cause and the remedy, for anything that
            cannot be read with certainty. What is merely suspect gives a `UserWarning`.

    Example:
        >>> with open("hydroxide.xyz", "w") as file:
        ...     print(2, "charge=-1", "O 0 0 0", "H 0 0 0.96", sep="\n", file=file)
        >>> molecules.read("hydroxide.xyz")
        <Geometry HO charge=-1>
    """
    frame = None if frame is None else operator.index(frame)
    return _geometries(path, unit, as_is, partial(_chosen, frame=frame))[0]


def read_all(
    path: str | os.PathLike[str], unit: str | None = None, *, as_is: bool = False
) -> list[Geometry]:
    r"""Every geometry in a file, such as an ensemble or a trajectory.

    `path`, `unit` and `as_is` are those of `read`, and so are the errors.

    Example:
        >>> with open("stretch.xyz", "w") as file:
        ...     for length in 0.7, 0.8:
        ...         print(2, "", "H 0 0 0", f"H 0 0 {length}", sep="\n", file=file)
        >>> molecules.read_all("stretch.xyz")
        [<Geometry H2>, <Geometry H2>]
    """
    return _geometries(path, unit, as_is, lambda frames, _: frames)


def _geometries(
    path: str | os.PathLike[str], unit: str | None, as_is: bool, choose: Choose
) -> list[Geometry]:
    if unit is not None and str(unit).lower() not in UNITS:
        raise ValueError(f"unit must be 'angstrom', 'bohr' or 'nm', not {unit!r}")
    unit = unit and UNITS[unit.lower()]
    try:
        geometries, notes = _read(load(Path(path)), unit, as_is, choose)
    except ValueError as error:
        raise ValueError(f"{Path(path)}: {error}") from None
    for note in dict.fromkeys(notes):
        warnings.warn(f"{Path(path)}: {note}", stacklevel=3)
    return geometries


def _read(
    source: Source, unit: str | None, as_is: bool, choose: Choose
) -> tuple[list[Geometry], list[str]]:
    failure = ""
    for kind in candidates(source):
        frames: list[Frame] = []
        try:
            frames = list(kind.frames(source))
            _require_atoms(frames, kind.several)
            geometries, notes = [], []
            for frame in choose(frames, kind.several):
                listing = frame()
                xtb.heed_state_files(listing, source.path.parent)
                warn_of_ignored_state(listing)
                geometries.append(checked_geometry(listing, unit, as_is))
                notes += listing.notes
            return geometries, notes
        except ValueError as error:
            if frames or not failure:
                failure = f"as {kind.name}, {error}" if kind.name else str(error)
    raise ValueError(failure)


def _require_atoms(frames: list[Frame], several: str) -> None:
    if not frames and several == STEPS:
        raise ValueError("it is cut off or prints too little, and has no atoms: read the input")
    if not frames:
        raise ValueError("there are no atoms in it")


def _chosen(frames: list[Frame], several: str, frame: int | None) -> list[Frame]:
    if frame is None and len(frames) > 1:
        raise ValueError(
            f"it holds {len(frames):,} geometries ({several}): choose one with frame= "
            "(--frame), where 0 is the first and -1 the last"
        )
    if not -len(frames) <= (frame or 0) < len(frames):
        raise ValueError(f"there is no frame {frame}: they run from 0 to {len(frames) - 1}")
    return [frames[frame or 0]]
