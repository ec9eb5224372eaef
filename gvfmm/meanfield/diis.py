"""The solver's DIIS, as the class that a mean field names and with its settings."""

from numpy.typing import NDArray
from pyscf.scf import diis, hf

from gvfmm.meanfield import selfcheck
from gvfmm.meanfield.selfcheck import Part
from gvfmm.solver.diis import DIIS


class CDIIS(DIIS):
    """On an untested PySCF, its error vector is ours only if the two agree."""

    def _error(self, s: NDArray, d: NDArray, f: NDArray) -> NDArray:
        if selfcheck.passes(Part.DIIS):
            return super()._error(s, d, f)
        return diis.get_err_vec(s, d, f, self.Corth)


def make_diis(mf: hf.SCF, x: NDArray) -> CDIIS | None:
    """The DIIS that the settings of `mf` ask for, kept off the disk if `max_memory` allows."""
    if not mf.diis:
        return None
    made = CDIIS(mf, mf.diis_file, x)
    made.space, made.rollback, made.damp = mf.diis_space, mf.diis_space_rollback, mf.diis_damp
    megabytes = 2 * made.space * (1 + mf.istype("UHF")) * 8e-6 * len(x) ** 2
    made.incore = megabytes < mf.max_memory / 2
    return made


def choose_diis(mf: hf.SCF, ours: bool) -> None:
    """Switch `mf` to the class above or back, unless it has another."""
    if mf.DIIS is (diis.CDIIS if ours else CDIIS):
        mf.DIIS = CDIIS if ours else diis.CDIIS
