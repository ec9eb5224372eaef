"""The one way in which a measurement starts a process, and the peak memory of that process."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import psutil

from gvfmm.machine.cores import default_threads, on_any_core
from harness.records import ROOT, Json

CHILD = """
import pickle, sys
work, arguments = pickle.load(sys.stdin.buffer)
out, sys.stdout = sys.stdout.buffer, sys.stderr
pickle.dump(work(*arguments), out)
"""


@on_any_core()
def _run(command: list[str], given: bytes, folder: str | None, **changes: str) -> bytes:
    """The output of `command`, on this run's threads. `changes` are to its environment."""
    threads = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], str(default_threads()))
    environment = os.environ | threads | changes
    child = subprocess.run(command, input=given, cwd=folder, env=environment, capture_output=True)
    if child.returncode:
        raise RuntimeError(f"a process ended with {child.returncode}: {child.stderr.decode()}")
    return child.stdout


def run_psi4(script: str, folder: str) -> None:
    """Run `script` in `folder`, by the `psi4` on the PATH with half the machine's memory."""
    Path(folder, "input.dat").write_text(script)
    memory = f"--memory={psutil.virtual_memory().total // 2**21}MiB"
    command = ["psi4", "-n", str(default_threads()), memory, "-s", folder, "input.dat"]
    # Psi4 has a Python of its own, which cannot import the modules on this worker's path.
    _run(command, b"", folder, PYTHONPATH="")


def in_new_process(work: Callable[..., Any], *arguments: Any, **changes: str) -> Any:
    """`work(*arguments)`, in a Python that imports only what these need."""
    path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    command, request = [sys.executable, "-c", CHILD], pickle.dumps((work, arguments))
    return pickle.loads(_run(command, request, None, PYTHONPATH=path, **changes))


def with_peak_memory(work: Callable[..., Json], *arguments: Any) -> Json:
    """The result of `work` in a new process, with that process's `peak_gb`."""
    return in_new_process(_with_peak, work, arguments)


def _with_peak(work: Callable[..., Json], arguments: tuple[Any, ...]) -> Json:
    result, status = work(*arguments), Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would include the parent's peak
        peak = 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    elif sys.platform == "win32":
        peak = psutil.Process().memory_info().peak_wset
    else:
        import resource

        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return result | {"peak_gb": peak / 1e9}
