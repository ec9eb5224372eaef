"""Make sure that a checkpoint can be written before HDF5 tries.

After a write that fails part of the way, as on a full disk, HDF5 has damaged the file, and it ends
the process with a segmentation fault.
"""

import os
from pathlib import Path
from typing import Any

from gvfmm.meanfield.mixins import Mixin

OVERHEAD = 2**14  # bytes: HDF5's own records take about half of that


class Checkpoints(Mixin):
    """The part of an attached mean field that writes `chkfile`."""

    def dump_chk(self, envs_or_file: Any) -> Any:
        """PySCF's, for the variables of a cycle or to a named file."""
        self._require_room(envs_or_file if isinstance(envs_or_file, str) else self.chkfile)
        return super().dump_chk(envs_or_file)

    def _require_room(self, chkfile: Any) -> None:
        """For the molecule and one set of orbitals, beside what the file holds now."""
        if not chkfile:
            return
        matrices = 8 if self.istype("GHF") else 2 if self.istype("UHF") else 1  # GHF's are complex
        functions = self.mol.nao if self.mol.nbas else 0
        size = 8 * matrices * functions * (functions + 2) + len(self.mol.dumps()) + OVERHEAD
        try:
            _try_to_grow(Path(chkfile).resolve(), size)
        except OSError as error:
            advice = "name another place as chkfile, or set it to None"
            message = f"cannot write the checkpoint {chkfile} ({error.strerror}): {advice}"
            raise OSError(error.errno, message) from None


def _try_to_grow(path: Path, size: int) -> None:
    """Only a write tells what a disk, a quota and the process's limits allow. It is undone."""
    before = path.stat().st_size if path.exists() else None
    file = path.open("ab")
    try:
        with file:
            file.write(bytes(size))
    finally:
        if before is None:
            path.unlink()
        elif path.is_file():
            os.truncate(path, before)
