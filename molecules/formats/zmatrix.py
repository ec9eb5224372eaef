"""Z-matrices, as Gaussian and ORCA write them. ASE places the atoms."""

import math
from collections.abc import Iterable

import numpy as np

from molecules.formats.listing import fault, missing_extra

MAX_ROWS = 20_000  # about five seconds' work

# A line, and the pairs (earlier atom counted from 0, value) for distance, angle and dihedral.
Row = tuple[int, list[tuple[int, float]]]


def positions(rows: Iterable[Row], radians: bool = False) -> list[list[str]]:
    """x, y and z of each row, as text for `Listing.add`."""
    try:
        from ase.io.zmatrix import parse_zmatrix
    except ImportError:
        raise ValueError(f"for a Z-matrix {missing_extra('ase')}") from None
    text = []
    for k, (line, pairs) in enumerate(rows):
        if k == MAX_ROWS:
            raise ValueError(f"its Z-matrix has more than the limit of {MAX_ROWS:,} rows")
        earlier = {atom for atom, _ in pairs if 0 <= atom < k}
        if len(earlier) != min(k, 3) or len(pairs) != len(earlier):
            raise fault(line, f"this row must refer to {min(k, 3)} different earlier atom(s)")
        values = [math.degrees(v) if radians and n else v for n, (_, v) in enumerate(pairs)]
        text.append(
            "H" + "".join(f" {a + 1} {v!r}" for (a, _), v in zip(pairs, values, strict=True))
        )
    try:
        with np.errstate(all="raise", under="ignore"):
            points = parse_zmatrix(text).positions
    except (ValueError, RuntimeError, AssertionError, ArithmeticError) as error:
        raise ValueError(f"its Z-matrix does not define a geometry ({error})") from None
    return [[repr(x) for x in point] for point in points.tolist()]
