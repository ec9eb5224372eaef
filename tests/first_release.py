"""Files of gvfmm 0.1.0, as commit 76dbf61 had them. They never change."""

import tarfile
from pathlib import Path

SAMPLES = Path(__file__).parent / "project" / "samples" / "0.1.0"


def unpack_records(folder):
    """Make `folder` a results folder that holds that release's reference records."""
    (folder / "records").mkdir(parents=True)
    with tarfile.open(SAMPLES / "records.tar.xz") as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            (folder / member.name).write_bytes(archive.extractfile(member).read())
    return folder
