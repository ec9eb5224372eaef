"""Files of the releases, as they wrote them. They never change.

0.1.0 is commit 76dbf61, and has all its reference records. a30d595 has up to three records of each
measurement, and the checkpoint of `gvfmm scf water.xyz --xc pbe --basis 3-21g --grid-level 1`.
"""

import tarfile
from pathlib import Path

SAMPLES = Path(__file__).parent / "project" / "samples"


def unpack_records(folder, release="0.1.0"):
    """Make `folder` a results folder that holds that release's reference records."""
    (folder / "records").mkdir(parents=True)
    with tarfile.open(SAMPLES / release / "records.tar.xz") as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            (folder / member.name).write_bytes(archive.extractfile(member).read())
    return folder
