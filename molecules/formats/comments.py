"""The charge and the spin in free text, such as the comment line of an XYZ file.

What is stated plainly is honoured. What could mean something else is honoured with a warning if it
fits the number of electrons. What only seems to state a charge or a spin gives a warning.
"""

import re
from contextlib import suppress

from molecules.formats.listing import Listing

CHARGE = r"(?<!point )(?<!partial )(?:(?:total|net|formal|mol)[_-]?)?(?:charge|chrg|chg)"
MULTIPLICITY = r"(?:spin[_ -]?)?mult(?:i|iplicity)?|2s ?\+ ?1"
UNPAIRED = r"uhf|n?unpaired(?:[_ ]electrons)?|2s"
BOTH = (
    rf"(?:{CHARGE})\W{{1,3}}(?:and )?(?:{MULTIPLICITY})[\s=:(]*([+-]?\d{{1,2}})[ ,/]+([1-9]\d?)\b"
)
VALUE = (
    r"""["']?(?P<number>[+-]?\d{1,9}(?:\.\d*+|,5(?!\d))?+(?:e[+-]?\d{1,2})?)"""
    r"(?P<half>/2)?(?P<sign>[+-](?!\d))?(?![\w/])"
)
# Charge and multiplicity, alone or before a title. Not so the locants of "1 2 dichloroethane".
BARE = re.compile(
    r"^[ \t#]*+(?![1-9][ ,]+\d[ \t]+(?:di|\w*di(?:en|ol|on|am)))"
    r"([+-]?\d)[ \t,]++([1-9]\d?)(?:[ \t,;]*+$|[ \t]++(?![-+.]?\d))",
    re.IGNORECASE | re.MULTILINE,
)
PAIR = r"(?:^[ \t#]*+[+-]?\d[ \t,]++[1-9](?!\S)|(?<!\S)(?<!\d )\(?[+-]?\d[ ,]++[1-9]\)?[ \t]*$)"
SEEMS_CHARGED = re.compile(
    rf"(?<![a-z:])(?:{CHARGE})(?:[\W_]{{0,4}}(?:is|of)\b)?[\W_]{{0,5}}?"
    r"(?:[+-]?0*[1-9]\d*|0[.,]\d*[1-9]|minus|plus|negative|positive)"
    r"|(?<![\w.])(?:[+-][1-9]|[1-9][+-]) charge|(?<![\w-])q\s*[=:]\s*[+-]?[1-9](?![\d.])"
    r"|(?<![a-z])(?:mono|di|tri|tetra)?(?:an|cat)ion(?:ic)?(?![a-z])"
    r"|(?<![a-z])(?:(?:de)?protonated|(?:posi|nega)tively charged)"
    r"|(?<!\S)(?-i:[\[(]?[A-Z][\w()\[\]]{0,40}?\^?[({]?(?:[+-]{1,3}|[+-][1-4](?=[)}]))[)}]?)(?![^\s,;])",
    re.IGNORECASE,
)
SEEMS_OPEN = re.compile(
    r"(?<![a-z])(?:doublet|triplet|quartet|quintet|sextet|septet|(?:di|bi)?radical"
    r"|(?:high|intermediate)[ _-]spin|open[ _-]shell|[1-9] unpaired"
    rf"|(?:{MULTIPLICITY})(?:\W{{0,4}}(?:is|of)\b)?[\W_]{{0,5}}[2-9]"
    rf"|(?:{UNPAIRED}|spin|nopen)(?:\W{{0,4}}(?:is|of)\b)?[\W_]{{0,5}}(?:[1-9]|0[.,]5)"
    r"|(?:m\s*[=:]\s*[2-9]|(?:m_?)?s\s*=\s*(?:[1-9]|0[.,]5))(?!\d|\.\d*[1-46-9]))(?![a-z])",
    re.IGNORECASE,
)
LONGEST = 10_000  # characters that are searched


def heed_state(listing: Listing, comment: str) -> None:
    """Set the charge and the spin of a listing that has its atoms."""
    if both := re.search(BOTH, comment, re.IGNORECASE):
        return listing.state(0, *both.groups())
    charge = _whole(_stated(CHARGE, comment))
    if charge is None and (charge := _whole(_stated("q", comment, loose=False))):
        listing.note(f"the comment's q is taken for a charge of {charge}")
    listing.charge = listing.charge if charge is None else charge

    if (multiplicity := _whole(_stated(MULTIPLICITY, comment))) is not None:
        if multiplicity < 1:
            raise ValueError(f"the multiplicity must be at least 1, not {multiplicity}")
        listing.spin = multiplicity - 1
    elif (unpaired := _whole(_stated(UNPAIRED, comment))) is not None:
        listing.spin = unpaired
    elif (spin := _stated("spin", comment)) is not None:
        _heed_spin(listing, spin)
    elif (total := _stated("(?-i:S)", comment, loose=False)) is not None:
        _heed_total_spin(listing, total)
    elif charge is None and (bare := BARE.search(comment)):
        _heed_pair(listing, int(bare[1]), int(bare[2]) - 1)


def _heed_spin(listing: Listing, spin: float) -> None:
    """Some mean 2S and some 2S + 1. Only one of the two fits the number of electrons."""
    if (whole := _whole(spin)) is None:
        return _heed_total_spin(listing, spin)
    listing.spin = whole and abs(whole) - (listing.electrons - whole) % 2
    if whole and not listing.spin:
        listing.note(
            "the comment's spin of 1 is taken for a singlet; for S = 1 write multiplicity=3"
        )


def _heed_total_spin(listing: Listing, total: float) -> None:
    unpaired = _whole(2 * total)
    if unpaired is not None and 0 <= total < 10 and (listing.electrons - unpaired) % 2 == 0:
        listing.spin = unpaired
        if unpaired:
            listing.note(f"the comment is taken for S = {total:g}, or multiplicity {unpaired + 1}")


def _heed_pair(listing: Listing, charge: int, spin: int) -> None:
    electrons = listing.electrons + (listing.charge or 0) - charge
    if (charge or spin) and spin <= electrons and (electrons - spin) % 2 == 0:
        listing.charge, listing.spin = charge, spin
        listing.note(f"the comment is taken for charge {charge} and multiplicity {spin + 1}")


def _stated(key: str, comment: str, loose: bool = True) -> float | None:
    """The number in "key=2" or "key = 1/2"; if `loose`, also in "key: 2+" and "key 2.0"."""
    between = r"\s*+[=:]\s*+|\s++" if loose else r"\s*+=\s*+"
    match = re.search(rf"""(?<![\w-])(?:{key})["']?(?:{between}){VALUE}""", comment, re.IGNORECASE)
    if not match:
        return None
    value = float(match["number"].replace(",", ".")) / (2 if match["half"] else 1)
    return -value if match["sign"] == "-" else value


def _whole(value: float | None) -> int | None:
    return round(value) if value is not None and abs(value - round(value)) <= 0.02 else None


def warn_of_ignored_state(listing: Listing) -> None:
    """The net under all formats: the file's comments against the state that is about to be used."""
    text = "\n".join(listing.comments)[:LONGEST]
    charge, spin = listing.charge or 0, listing.spin or 0
    said = Listing(charge=listing.charge, spin=listing.spin, symbols=listing.symbols)
    with suppress(ValueError):
        heed_state(said, text)
    seems = [
        listing.charge is None and SEEMS_CHARGED.search(text),
        listing.spin is None and SEEMS_OPEN.search(text),
        listing.spin is None and _unused_pair(text),
    ]
    if (said.charge or 0, said.spin or 0) != (charge, spin):
        claim = f"charge {said.charge or 0} and multiplicity {abs(said.spin or 0) + 1}"
    elif match := next(filter(None, seems), None):
        claim = f"a charge or a spin ({' '.join(match[0].split())!r})"
    else:
        return
    listing.note(
        f"a comment seems to state {claim}, but the file is read with charge {charge} and "
        f"multiplicity {abs(spin) + 1}: if that is wrong, give --charge and --spin (charge=, spin=)"
    )


def _unused_pair(text: str) -> re.Match[str] | None:
    """Two small numbers at either end of a line, other than those of a neutral singlet."""
    pairs = re.finditer(PAIR, text, re.MULTILINE)
    return next((pair for pair in pairs if re.findall(r"\d", pair[0]) != ["0", "1"]), None)
