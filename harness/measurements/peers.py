"""The settings under which every program is timed, so that a peer is at its best.

The OpenBLAS in PySCF's wheels does not know recent CPUs, and then runs at a third of its rate.
`OPENBLAS_CORETYPE` tells it, but NumPy's OpenBLAS obeys that too. So the type is the widest that
the CPU has. PySCF's library lacks the kernels of AVX-512, and takes those of AVX2 instead.
"""

import os
from pathlib import Path
from typing import Any

from pyscf import df, lib
from threadpoolctl import threadpool_info

CORE_TYPE = "OPENBLAS_CORETYPE"
_NEEDS = {
    "SkylakeX": {"avx512f", "avx512cd", "avx512bw", "avx512dq", "avx512vl"},
    "Haswell": {"avx2", "fma"},
}


def best_environment(info: Path = Path("/proc/cpuinfo")) -> dict[str, str]:
    """For a process that measures. A core type that the user has set is kept."""
    if os.environ.get(CORE_TYPE):
        return {CORE_TYPE: os.environ[CORE_TYPE]}
    flags = set(info.read_text().split("\n\n")[0].split()) if info.exists() else set()
    return next(({CORE_TYPE: name} for name, needs in _NEEDS.items() if needs <= flags), {})


def store_fit(mf: Any) -> Any:
    """`mf`, with the three-centre integrals of its fit built, if it has one and they fit in memory.

    For a pure functional PySCF would compute them again for each J, which is slower from the
    third on.
    """
    if isinstance(fit := vars(mf).get("with_df"), df.DF):
        pairs = mf.mol.nao * (mf.mol.nao + 1) // 2
        megabytes = 8e-6 * pairs * df.make_auxmol(mf.mol, fit.auxbasis).nao
        if megabytes < 0.9 * (fit.max_memory - lib.current_memory()[0]):  # PySCF's own test
            fit.build()
    return mf


def blas_in_use() -> list[str]:
    """For a record: each BLAS of this process, and the kernels that it has chosen."""
    found = [library for library in threadpool_info() if library["user_api"] == "blas"]
    return sorted(f"{Path(one['filepath']).name}: {one.get('architecture')}" for one in found)
