"""Where a record was made: the CPU, the threads and the packages."""

import os
import platform
import subprocess
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import psutil


@cache
def package_versions() -> dict[str, str]:
    names = ("llvmlite", "numba", "numpy", "pyscf", "scipy")
    return {"python": platform.python_version()} | {name: version(name) for name in names}


def machine(threads: int) -> dict[str, Any]:
    """What has to agree for two timings to be compared. It names no host and no user."""
    return {
        "cpu": _cpu_name(),
        "system": f"{platform.system()} {platform.machine()}",
        "cores": psutil.cpu_count(),
        "threads": threads,
    } | ({"numba_cpu": target} if (target := os.environ.get("NUMBA_CPU_NAME")) else {})


@cache
def _cpu_name() -> str:
    if platform.system() == "Darwin":
        command = ["sysctl", "-n", "machdep.cpu.brand_string"]
        return subprocess.run(command, capture_output=True, text=True).stdout.strip()
    info = Path("/proc/cpuinfo")
    lines = info.read_text().split("\n\n")[0].splitlines() if info.exists() else []
    fields = {key.strip(): value.strip() for key, _, value in (s.partition(":") for s in lines)}
    # Virtual machines give one model name to several generations; these fields tell them apart.
    details = [
        f"{key} {fields[key]}" for key in ("cpu family", "model", "CPU part") if key in fields
    ]
    flags = fields.get("flags", "").split()
    details += [flag for flag in ("avx512f", "avx2") if flag in flags][:1]
    name = fields.get("model name") or platform.processor() or platform.machine()
    return f"{name} ({', '.join(details)})" if details else name
