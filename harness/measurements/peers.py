"""The settings under which every program is timed, so that a peer is at its best.

The OpenBLAS in PySCF's wheels does not know recent CPUs, and then runs at a third of its rate.
`OPENBLAS_CORETYPE` tells it, but NumPy's OpenBLAS obeys that too. So the type is the widest that
the CPU has. PySCF's library lacks the kernels of AVX-512, and takes those of AVX2 instead.
"""

import os
from pathlib import Path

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


def blas_in_use() -> list[str]:
    """For a record: each BLAS of this process, and the kernels that it has chosen."""
    found = [library for library in threadpool_info() if library["user_api"] == "blas"]
    return sorted(f"{Path(one['filepath']).name}: {one.get('architecture')}" for one in found)
