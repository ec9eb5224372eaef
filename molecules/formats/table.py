"""The formats, and how a file's is recognised: by its content first, and then by its name."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from molecules.formats import (
    cif,
    gaussian_input,
    gaussian_output,
    gro,
    logs,
    mmcif,
    mol2,
    molden,
    orca,
    other,
    outputs,
    pdb,
    sdf,
    tinker,
    turbomole,
    xyz,
)
from molecules.formats.listing import Frame
from molecules.formats.source import Source

HEAD = 1_000_000  # characters in which a format must show itself


class Format(NamedTuple):
    name: str
    frames: Callable[[Source], Iterator[Frame]]
    signature: str = ""  # a pattern in the text
    suffixes: str = ""  # that mean this format and no other
    several: str = "frames"  # what its geometries are
    opening: str = ""  # its first line, if another program's log may hold the signature too
    header_lines: int = 0  # of free text, before that

    def shows_in(self, head: str) -> bool:
        if self is XYZ:
            return xyz.looks_like_xyz(head)
        return bool(re.search(self.signature, head, re.IGNORECASE | re.MULTILINE))


XYZ = Format("XYZ", xyz.frames, suffixes=".xyz .extxyz")
TINKER = Format("Tinker XYZ", tinker.frames, tinker.SIGNATURE, ".txyz")
MODELS, STEPS = "models or alternate locations", "steps or jobs"
# An output comes before the input that it echoes, and a vague signature after the distinct ones.
FORMATS = [
    Format("Gaussian output", gaussian_output.log_frames, gaussian_output.LOG_SIGNATURE, "", STEPS),
    Format("ORCA output", orca.output_frames, orca.OUTPUT_SIGNATURE, "", STEPS),
    Format("GAMESS output", partial(outputs.frames, "GAMESS"), outputs.GAMESS, "", STEPS),
    Format("NWChem output", partial(outputs.frames, "NWChem"), outputs.NWCHEM, "", STEPS),
    Format("fchk", gaussian_output.fchk_frames, gaussian_output.FCHK_SIGNATURE, ".fchk .fch"),
    Format("Molden", molden.frames, molden.SIGNATURE, ".molden", opening=r"\["),
    Format("mol2", mol2.frames, mol2.SIGNATURE, ".mol2", "molecules", "@<TRIPOS>"),
    Format(
        "SDF", sdf.frames, sdf.SIGNATURE, ".sdf .sd .mol", "molecules", r"\d+\s+\d+\s|\d{4,6}\s", 3
    ),
    Format("mmCIF", mmcif.frames, mmcif.SIGNATURE, ".mmcif", MODELS),
    Format("CIF", cif.frames, cif.SIGNATURE, "", "blocks"),
    Format("PDB", pdb.frames, pdb.SIGNATURE, ".pdb .ent", MODELS, pdb.OPENING),
    Format(
        "Turbomole coord", turbomole.frames, turbomole.SIGNATURE, ".coord .tmol", opening=r"\$[a-z]"
    ),
    Format(
        "ORCA input", orca.input_frames, orca.INPUT_SIGNATURE, "", "jobs", f"[!%]|{orca.OPENING}"
    ),
    Format("gro", gro.frames, gro.SIGNATURE, ".gro", opening=r"\d+$", header_lines=1),
    TINKER,
    XYZ,
    Format("Gaussian input", gaussian_input.frames, gaussian_input.SIGNATURE, ".gjf .com", "jobs"),
]


def candidates(source: Source) -> Iterator[Format]:
    """The file's format. A second follows only if the first was a guess."""
    head, suffix = source.text[:HEAD], source.name.suffix.lower()
    named = [kind for kind in FORMATS if suffix in kind.suffixes.split()]
    order = [TINKER] * (named == [XYZ]) + named + FORMATS
    shown = next((kind for kind in order if kind.shows_in(head)), None)
    if shown and not logs.begins_with(shown.opening, head, shown.header_lines):
        logs.refuse_known_log(head)
        if shown not in named:
            logs.refuse_embedded(shown.name)
    if source.text and (shown or named):
        yield shown or named[0]
    # The first lines of several formats pass for XYZ.
    if shown in (None, XYZ, TINKER) and not named:
        yield Format("", other.frames)
    elif not source.text and named:
        raise ValueError(f"it is not text, as {named[0].name} must be")
