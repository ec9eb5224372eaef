"""GROMACS's gro: a title, a count, atoms in fixed columns and nanometres, and a box."""

from collections.abc import Iterator
from functools import partial
from itertools import islice

from molecules.formats.listing import CELL_IGNORED, Frame, Listing, check_count, fault
from molecules.formats.names import add_named
from molecules.formats.source import Source

SIGNATURE = r"^ *+\d+ *+\n\s*?^[ \d]{4}\d.{10}[ \d]{4}\d(?: *+-?\d+\.\d{3,}){3}"


def frames(source: Source) -> Iterator[Frame]:
    lines, heads = source.lines, list(source.find(r"\d{1,9}\s*$"))
    for head, stop in zip(heads, [*heads[1:], len(lines)], strict=False):
        if head + 1 < stop or stop == len(lines):  # otherwise it is a title that is a number
            yield partial(_parse, source, head, stop)


def _parse(source: Source, head: int, stop: int) -> Listing:
    lines, count = source.lines, int(source.lines[head])
    rows = list(islice(source.filled(head + 1, stop), count + 1))
    atoms = [i for i in rows if "." not in lines[i][:10] and lines[i].count(".", 20) > 2]
    check_count(head, count, len(atoms))
    listing = Listing(unit="nm", comments=lines[max(head - 1, 0) : head])
    if len(rows) > count and lines[rows[-1]].strip("0. \t"):
        listing.note(CELL_IGNORED)
    for i in atoms:
        line = lines[i]
        point = line.index(".", 20)
        width = line.index(".", point + 1) - point  # the format allows any number of decimals
        if len(line) < 20 + 3 * width or line[point + 2 * width] != ".":
            raise fault(i, "x y z are not in their fixed columns, from column 21 on")
        position = [line[k : k + width] for k in range(20, 20 + 3 * width, width)]
        remedy = "write the element's symbol there, or save a PDB file with elements"
        add_named(listing, i, line[10:15].strip(), line[5:10].strip().upper(), position, remedy)
    return listing
