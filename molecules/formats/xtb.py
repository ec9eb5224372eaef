"""xtb's .CHRG and .UHF: the charge and the unpaired electrons of the geometries in a folder."""

import re
from pathlib import Path

from molecules.formats.listing import Listing


def heed_state_files(listing: Listing, folder: Path) -> None:
    """What the geometry's own file states comes first."""
    for key, name, sign in [("charge", ".CHRG", "[+-]?"), ("spin", ".UHF", r"\+?")]:
        if (folder / name).is_file():
            text = (folder / name).read_text("ascii", "ignore").replace("\0", "")  # also of UTF-16
            if not (match := re.match(rf"\s*({sign}\d{{1,4}})(\.0*)?(\s|$)", text)):
                raise ValueError(f"{name} beside it states no {key}: correct or remove that file")
            if (own := getattr(listing, key)) is None:
                setattr(listing, key, int(match[1]))
                listing.note(f"{key} {match[1]} is taken from {name} beside it")
            elif own != int(match[1]):
                listing.note(f"it states {key} {own}, so {name} beside it is ignored")
