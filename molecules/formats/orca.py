"""ORCA's input and output."""

import re
from collections.abc import Iterator
from functools import partial

from molecules.elements import GHOST
from molecules.formats import names, xyz, zmatrix
from molecules.formats.listing import Frame, Listing, fault, number, whole
from molecules.formats.source import Source, load

OPENING = r"\*[ \t]*+(xyzfile|xyz|internal|int|gzmtfile|gzmt|pdbfile)[ \t]++(\S+)[ \t]++([^\s*]+)"
INPUT_SIGNATURE = rf"^[ \t]*+(?:{OPENING}|%coords\b)"
GHOST_FRAGMENTS = (
    r"[^#]*\bghostfrags",
    "GhostFrags is not read: put a colon after each ghost, as O:",
)
MOVES_ATOMS = r"![^#]*(?:opt|\b(?:scants|irc|md|goat|neb)\b)|%\s*(?:geom|md|compound)\b"
OUTPUT_SIGNATURE = r"\* O +R +C +A \*|^CARTESIAN COORDINATES \(ANGSTROEM\)"


def input_frames(source: Source) -> Iterator[Frame]:
    for start, stop in source.sections(r"\$new_job"):
        for head in source.find(rf"{OPENING}|coords\s*(?:#.*)?$", start, stop):
            yield partial(_job, source, start, stop, head)


def _fields(line: str) -> list[str]:
    """Without the comment and the $ of a frozen coordinate, and with a ghost's colon attached."""
    return re.sub(r"^(\S+)\s+:", r"\1: ", line.partition("#")[0].strip()).replace("$", " ").split()


def _job(source: Source, start: int, stop: int, head: int) -> Listing:
    lines, listing = source.lines, Listing()

    def setting(key: str, default: str) -> str:
        """A value in the block %coords."""
        block = next(source.find("%coords", start, stop), stop)
        pattern = re.compile(rf"^[^#]*?\b{key}[\s=]+([-+\w]+)", re.IGNORECASE)
        found = (pattern.match(line) for line in lines[block:stop])
        return next((match[1].lower() for match in found if match), default)

    source.refuse(*GHOST_FRAGMENTS, start, stop)
    for _ in source.find(r"%\s*pointcharges", start, stop):
        listing.note("the charges of %pointcharges are ignored")
    opening = re.search(OPENING, lines[head], re.IGNORECASE)
    kind = opening[1].lower() if opening else setting("ctyp", "xyz")
    if opening and kind.endswith("file"):
        listing = _referred(source, head, kind, lines[head][opening.end() :])
    else:
        end = next(source.find(r"\*|[^#]*\*\s*$" if opening else r"end\b", head + 1, stop), None)
        if end is None:
            raise fault(head, "the file is cut off: nothing closes this list of atoms")
        source.refuse(r"[^#]*\sz[\s=]+[\d.]", names.NUCLEAR_CHARGE, head + 1, end + 1)
        rows = _with_parameters(lines, slice(start, stop), range(head + 1, end + bool(opening)))
        _atoms(listing, kind, [(i, _fields(row)) for i, row in rows if _fields(row)])
    state = opening.group(2, 3) if opening else (setting("charge", "0"), setting("mult", "1"))
    listing.state(head, *state)
    keywords = any(True for _ in source.find(r"![^#]*\bbohrs\b", start, stop))
    if unit := "bohrs" if keywords else setting("units", ""):
        listing.unit, listing.unit_stated = "bohr" if unit.startswith("bohr") else "angstrom", True
    return listing


def _with_parameters(lines: list[str], job: slice, rows: range) -> Iterator[tuple[int, str]]:
    """The rows, with each {name} replaced by its value in %paras or pardef. A scan has several."""
    text = "\n".join(line.partition("#")[0] for line in lines[job]).lower()
    blocks = ";".join(re.findall(r"(?s)(?:%\s*paras|\bpardef)\b(.*?)(?:\bend\b|\Z)", text))
    values = dict(re.findall(r"\b([a-z]\w*+)[ \t=]++([-+.\de]++)[ \t]*+(?=[;\n]|$)", blocks))
    for i in rows:
        parts = re.split(r"\{([^{}]*)\}", lines[i].partition("#")[0])
        parts[1::2] = [values.get(name.strip().lower(), "{") for name in parts[1::2]]
        if "{" in parts:
            raise fault(i, "only a parameter with one value can stand in braces: write a number")
        yield i, "".join(parts).replace("*", "")


def _referred(source: Source, head: int, kind: str, rest: str) -> Listing:
    """The atoms of the XYZ file that the input names, which lies beside it."""
    name = rest.partition("#")[0].strip().rstrip("*").strip().strip('"')
    path = source.path.parent / name
    if kind != "xyzfile" or not path.is_file():
        raise fault(head, f"its atoms are in another file, {name[:200]!r}: read that one")
    try:
        frames = list(xyz.frames(load(path)))
        if len(frames) != 1:
            raise ValueError(f"it holds {len(frames)} geometries: read that file, with a frame")
        listing = frames[0]()
    except ValueError as error:
        raise fault(head, f"in {name}, {error}") from None
    listing.lines = []
    return listing


def _atoms(listing: Listing, kind: str, rows: list[tuple[int, list[str]]]) -> None:
    points = [fields[1:4] for _, fields in rows]
    if kind not in ("xyz", "cart", "cartesian"):
        table = []
        for k, (i, (_, *words)) in enumerate(rows):
            gzmt = kind == "gzmt"
            atoms, values = (words[:6:2], words[1:6:2]) if gzmt else (words[:3], words[3:6])
            pairs = zip(atoms[: min(k, 3)], values, strict=False)
            table.append((i, [(whole(i, atom) - 1, number(i, value)) for atom, value in pairs]))
        points = zmatrix.positions(table)
    for (i, fields), position in zip(rows, points, strict=True):
        _add(listing, i, fields[0], position)


def _add(listing: Listing, line: int, label: str, position: list[str]) -> None:
    if label.upper() == "Q" or ">" in label:
        doubt = f"line {line + 1}: a geometry cannot hold this point charge: remove it"
        listing.doubts = listing.doubts or [doubt]
    elif label.upper() in ("DA", "X", "XX", "-"):
        listing.note(names.VIRTUAL_SITES_DROPPED)
    else:
        names.add_labelled(listing, line, label, position)


def output_frames(source: Source) -> Iterator[Frame]:
    """One for each geometry. Its charge and multiplicity are printed after it."""
    lines, previous = source.lines, None
    heads = list(source.find(r"CARTESIAN COORDINATES \(ANGSTROEM\)"))
    if not heads:
        yield from _echoed_frames(source)
    state = None
    for i in source.find(rf"\|\s*\d+>\s*{OPENING}", 0, heads[0] if heads else 0):
        echo = re.search(OPENING, lines[i], re.IGNORECASE)
        state = state or (echo and (echo[2], echo[3]))
    for head, stop in zip(heads, [*heads[1:], len(lines)], strict=False):
        keys = (r"Total Charge\s+Charge\s+\.+\s+\S", r"Multiplicity\s+Mult\s+\.+\s+\S")
        charge, multiplicity = (next(source.find(key, head, stop), None) for key in keys)
        if charge and multiplicity:
            state = lines[charge].split()[-1], lines[multiplicity].split()[-1]
        end = next(source.find("-----", min(head + 3, stop), stop), None)
        content = end and [line for line in lines[head:end] if line.strip()], state
        if content != previous:
            yield partial(_table, source, head, end, stop, state)
        previous = content


def _echoed_frames(source: Source) -> Iterator[Frame]:
    """From the echo of the input, for an output that prints no table of atoms."""
    echoes = (re.match(r"\s*\|\s*\d+>(.*)", line) for line in source.lines)
    echo = Source(source.path, "\n".join(match[1] if match else "" for match in echoes))
    moved = any(True for _ in echo.find(MOVES_ATOMS))

    def started_from(job: Frame) -> Listing:
        listing = job()
        listing.unit_stated = True
        if moved:
            listing.doubts.append("it prints only the geometry that its job started from")
        return listing

    return (partial(started_from, job) for job in input_frames(echo))


def _table(
    source: Source, head: int, end: int | None, stop: int, state: tuple[str, str] | None
) -> Listing:
    lines, listing = source.lines, Listing(unit_stated=True)
    if end is None:
        raise fault(head, "the file is cut off inside this table of atoms")
    rows = list(source.filled(head + 1, end))[1:]
    # Only the table in atomic units shows a ghost atom: its nuclear charge, ZA, is 0.
    second = next(source.find(r"NO\s+LB\s+ZA\b", end, stop), stop)
    details = (lines[i].split() for i in source.filled(second + 1, stop))
    for i in rows:
        label, *position = _fields(lines[i]) or [""]
        before, detail = len(listing.symbols), next(details, [])
        if len(detail) < 8 and second < stop:
            raise fault(second, "the file is cut off inside this table of atoms")
        _add(listing, i, label, position)
        if len(listing.symbols) > before and detail and "*" not in detail[2]:  # * marks a core
            listing.symbols[-1] = names.with_nucleus(i, listing.symbols[-1], number(i, detail[2]))
    if not any(symbol.startswith(GHOST) for symbol in listing.symbols):
        source.refuse(*GHOST_FRAGMENTS, 0, head)  # in the echo of the input
    if state:
        listing.state(head, *state)
    listing.heed_end(source, "terminated normally")
    return listing
