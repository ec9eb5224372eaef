"""The benchmark's command line: choose cases, print their rows, and keep them as JSON."""

import json
import os
import subprocess
import sys
import tempfile
import time
import traceback
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from pathlib import Path

import click
import numpy as np
from pyscf import lib
from threadpoolctl import threadpool_limits

import molecules
from harness.bench import accuracy, chemistry, peak, processes, speed
from harness.bench.rows import Row
from harness.bench.run import Run
from harness.fragments.scaling import fragments
from harness.records.case import Json
from harness.records.files import write_text
from harness.records.provenance import machine, package_versions

FORMAT = 1
CASES: dict[str, Callable[[Run], Iterator[Row]]] = {
    "sheet": speed.sheet,
    "large": speed.large,
    "scaling": speed.scaling,
    "threads": speed.threads,
    "stack": speed.stack,
    "peak": peak.peak,
    "startup": processes.startup,
    "small": speed.small,
    "water": speed.water,
    "gradient": chemistry.gradient,
    "sparse": processes.sparse_sheet,
    "accuracy": accuracy.accuracy,
    "coronene-tz": speed.coronene_tz,
    "lda": chemistry.lda,
    "fragments": fragments,
}
SLOW = {"sparse", "accuracy", "coronene-tz", "lda", "fragments"}
ONCE = {"accuracy", "lda", "fragments"}  # no speed target, so not repeated with AVX2
AVX2 = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2,+lzcnt,+popcnt,+sse4.2",
    "OPENBLAS_CORETYPE": "Haswell",
}
LISTING = "\b\nCases (* marks the slow ones):\n" + "\n".join(
    f"  {name + '*' * (name in SLOW):<13} {case.__doc__}" for name, case in CASES.items()
)


@click.command(epilog=LISTING, context_settings={"help_option_names": ["-h", "--help"]})
@click.argument("names", nargs=-1, type=click.Choice(list(CASES)), metavar="[CASE]...")
@click.option("--slow", is_flag=True, help="With no CASE named, run the slow ones too.")
@click.option("--avx2", is_flag=True, help="Then repeat our side with AVX2 as the widest SIMD.")
@click.option(
    "--json",
    "out",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write every figure to this file, after each case.",
)
@click.option(
    "--geometry",
    "geometries",
    type=(click.Path(exists=True, dir_okay=False, path_type=Path), str),
    multiple=True,
    metavar="FILE BASIS",
    help="One more closed-shell molecule for `accuracy`.",
)
@click.option("--match", default="", help="In `accuracy`, only systems with this in their name.")
@click.option(
    "--cache",
    type=click.Path(file_okay=False, path_type=Path),
    default="results/local/cache",
    show_default=True,
    help="Where `accuracy` keeps its densities.",
)
@click.option("--threads", type=click.IntRange(1, 1024), default=2, show_default=True)
@click.option(
    "--rehearse", is_flag=True, help="Tiny inputs and no targets: only shows that it runs."
)
@click.option("--baselines", type=click.Path(path_type=Path), hidden=True)  # from the parent run
def bench(
    names: tuple[str, ...],
    slow: bool,
    avx2: bool,
    out: Path | None,
    geometries: tuple[tuple[Path, str], ...],
    match: str,
    cache: Path,
    threads: int,
    rehearse: bool,
    baselines: Path | None,
) -> None:
    """Measure gvfmm against PySCF and print each figure beside its target.

    Times are in seconds. Ours are medians, with the plan and without compilation. Run nothing else
    meanwhile. The exit status is 1 if a case fails to run; a missed target is only marked.
    """
    chosen = list(names) or [n for n in CASES if slow or n not in SLOW]
    if geometries and "accuracy" not in chosen:
        raise click.UsageError("--geometry is for the case `accuracy`: name it, or give --slow")
    if avx2 and "avx" not in machine(threads)["cpu"]:
        raise click.UsageError("--avx2 needs Linux on a CPU that has AVX2")
    try:
        for path, basis in geometries:  # now, and not after an hour of other cases
            molecules.read(path).to_pyscf(basis)
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint="--geometry") from error

    run = Run(threads, cache, rehearse, geometries, match)
    run.baselines = json.loads(baselines.read_text()) if baselines else {}
    report: Json = {
        "format": FORMAT,
        "machine": machine(threads),
        "numba_cpu": os.environ.get("NUMBA_CPU_NAME", "native"),
        "versions": package_versions(),
        "rehearsal": rehearse,
        "baselines": run.baselines,
        "rows": [],
        "failed": [],
    }

    def save() -> None:
        if out:
            write_text(out, json.dumps(report, indent=1, ensure_ascii=False) + "\n")

    save()
    click.echo(f"{report['machine']['cpu']}, {threads} threads, {report['numba_cpu']} code")
    with lib.with_omp_threads(threads), threadpool_limits(threads):
        for name in chosen:
            _run_case(name, run, report)
            save()
    verdicts = [row["met"] for row in report["rows"]]
    click.echo(f"\nTargets met: {verdicts.count(True)}. Missed: {verdicts.count(False)}.\n")
    if avx2 and (again := [name for name in chosen if name not in ONCE]):
        _repeat_with_avx2(again, run, report)
        save()
    if report["failed"]:
        raise click.ClickException(f"these cases failed: {', '.join(report['failed'])}")


def _run_case(name: str, run: Run, report: Json) -> None:
    click.echo(f"\n{name}: {CASES[name].__doc__}")
    start = time.perf_counter()
    try:
        for row in CASES[name](run):
            row = replace(row, at_least=None, at_most=None) if run.rehearsal else row
            click.echo(f"  {row}")
            report["rows"].append({"case": name} | asdict(row) | {"met": row.met})
    except Exception:  # the other cases are still worth having
        traceback.print_exc()
        report["failed"].append(name)
    click.echo(f"  ({time.perf_counter() - start:.0f} s)")


def _repeat_with_avx2(names: list[str], run: Run, report: Json) -> None:
    """numba's target is fixed at import, hence a new process. PySCF's times stay as measured."""
    found = np.show_config(mode="dicts")["SIMD Extensions"].get("found", [])
    wide = " ".join(feature for feature in found if "512" in feature or "V4" in feature)
    with tempfile.TemporaryDirectory() as folder:
        baselines, out = Path(folder, "baselines.json"), Path(folder, "avx2.json")
        baselines.write_text(json.dumps(run.baselines))
        command = [sys.executable, "-m", "harness.bench", *names, f"--threads={run.threads}"]
        command += [f"--baselines={baselines}", f"--json={out}", *["--rehearse"] * run.rehearsal]
        environment = processes.child_environment(run, NPY_DISABLE_CPU_FEATURES=wide, **AVX2)
        if subprocess.run(command, env=environment).returncode:
            report["failed"].append("the repeat with AVX2")
        if out.exists():
            report["avx2_rows"] = json.loads(out.read_text(encoding="utf-8"))["rows"]
