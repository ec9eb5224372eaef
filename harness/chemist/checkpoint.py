"""The PySCF checkpoint from which `gvfmm scf` resumes, and which it writes after each cycle."""

import io
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from pyscf import gto

from harness.records.files import remove_partial, write_bytes
from harness.records.outputs import Outputs
from molecules.formats.densities import read_density

STATE = "e_tot", "mo_energy", "mo_coeff", "mo_occ"


class Checkpoint:
    """A checkpoint of the same molecule is ours to continue. Any other file is the user's.

    Attributes:
        guess: the stored density, or None if the run starts afresh.
    """

    def __init__(self, path: Path, mol: gto.Mole, outputs: Outputs) -> None:
        self.path, self.mol = path, mol
        self.guess: Any = None
        outputs.claim(path, lambda _: True)  # reading it will tell, and give the better reason
        remove_partial(path)
        if path.is_file() and path.stat().st_size:
            try:
                self.guess = _density(path, mol)
            except ValueError as error:
                if not outputs.overwrite:
                    raise ValueError(f"{error}. Choose another name, or give --overwrite") from None

    def save(self, state: dict[str, Any]) -> None:
        """Store the entries of STATE, and keep whatever else a resumed file holds.

        The file is made in memory, since HDF5 crashes the process when a write to the disk fails.
        """
        with h5py.File(image := io.BytesIO(), "w") as file:
            file["mol"] = self.mol.dumps()
            for name in STATE:
                file[f"scf/{name}"] = state[name]
            if self.guess is not None:
                with h5py.File(self.path) as earlier:
                    file.attrs.update(earlier.attrs)
                    for name in earlier.keys() - file.keys():
                        earlier.copy(name, file)
        try:
            write_bytes(self.path, image.getvalue())
        except OSError as error:
            raise OSError(
                f"the checkpoint {self.path} cannot be written: {error.strerror}"
            ) from None


def _density(path: Path, mol: gto.Mole) -> Any:
    if not h5py.is_hdf5(path):
        raise ValueError(f"{path} is not a PySCF checkpoint")
    dm = read_density(path, mol)
    if not np.allclose(np.einsum("sij,ij->s", dm, mol.intor("int1e_ovlp")), mol.nelec, atol=0.01):
        raise ValueError(f"{path} is for another charge or spin")
    return dm if mol.spin else dm.sum(axis=0)
