"""`make bench`: run the engine's experiments, and print each figure beside its target."""

import json
import os
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from unittest import mock

import click
import numpy as np

import molecules
from harness.commands.molecule import FILE, NEW_FILE, plain_messages
from harness.commands.options import LOCAL_RESULTS, exit_on_failure
from harness.experiments.engine import BENCHMARKS
from harness.experiments.engine.targets import (
    BUDGET,
    Run,
    experiment,
    in_words,
    label,
    rows_of,
    schedule,
)
from harness.experiments.sweep import from_file
from harness.measurements.systems import build_mol
from harness.records.case import Json
from harness.records.errors import HarnessError
from harness.records.files import write_text
from harness.records.provenance import machine, package_versions
from harness.records.record import Record
from harness.records.results import Results
from harness.records.store import open_store
from harness.report.writer import write_report
from harness.running.local import ThisMachine
from harness.running.runner import run_cases

FOLDER = click.Path(file_okay=False, path_type=Path)
AVX2 = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2,+lzcnt,+popcnt,+sse4.2",
    "OPENBLAS_CORETYPE": "Haswell",
}
MARKS = {"quick": "", "slow": "*", "on request": "+"}
LISTING = "\b\nCases (* is slow; + runs only when named):\n" + "\n".join(
    f"  {name + MARKS[case.speed]:<13} {case.declare.__doc__}" for name, case in BENCHMARKS.items()
)


@click.command(
    epilog=LISTING, context_settings={"help_option_names": ["-h", "--help"], "show_default": True}
)
@click.argument("names", nargs=-1, type=click.Choice(list(BENCHMARKS)), metavar="[CASE]...")
@click.option("--slow", is_flag=True, help="With no CASE named, run the slow ones too.")
@click.option("--avx2", is_flag=True, help="Then run again with AVX2 as the widest SIMD.")
@click.option("--json", "export", type=NEW_FILE, help="Write every figure to this file too.")
@click.option(
    "--geometry",
    type=(FILE, str),
    multiple=True,
    metavar="FILE BASIS",
    help="One more closed-shell molecule, for the cases that take one.",
)
@click.option("--match", default="", help="In `accuracy`, only systems with this in their name.")
@click.option("--out", type=FOLDER, default=LOCAL_RESULTS / "bench", help="Results folder.")
@click.option("--cache", type=FOLDER, default=LOCAL_RESULTS / "cache", help="For densities.")
@click.option("--threads", type=click.IntRange(1, 1024), default=2)
@click.option("--rounds", type=click.IntRange(1, 1000), help="For every timed figure; none extra.")
@click.option("--rehearse", is_flag=True, help="Tiny inputs, no speed targets: shows that it runs.")
@click.option("--baselines", hidden=True, expose_value=False)  # peers now take turns with us
def bench(
    names: tuple[str, ...],
    slow: bool,
    avx2: bool,
    export: Path | None,
    geometry: tuple[tuple[Path, str], ...],
    match: str,
    out: Path,
    cache: Path,
    threads: int,
    rounds: int | None,
    rehearse: bool,
) -> None:
    """Measure gvfmm against PySCF and print each figure beside its target.

    Times are in seconds, with the plan and without compilation. Run nothing else meanwhile. Records
    of this code and machine in --out are reused. The exit status is 1 if a case fails to run or an
    error exceeds tol; a missed speed target is only marked.
    """
    speeds = ("quick", "slow") if slow else ("quick",)
    chosen = list(names) or [name for name, case in BENCHMARKS.items() if case.speed in speeds]
    if geometry and not any(BENCHMARKS[name].takes_files for name in chosen):
        takers = ", ".join(name for name, case in BENCHMARKS.items() if case.takes_files)
        raise click.UsageError(f"--geometry is for the cases {takers}: name one")
    if avx2 and "avx" not in machine(threads)["cpu"]:
        raise click.UsageError("--avx2 needs Linux on a CPU that has AVX2")
    if (out / "table1.csv").exists():
        raise click.UsageError(f"{out} holds the reproduction's report: give --out its own folder")
    with plain_messages():  # now, and not after an hour of other cases
        files = [_system(path, basis) for path, basis in geometry]
    run = Run(rehearse, files, match, rounds)
    summary: Json = {"format": 1, "machine": machine(threads), "versions": package_versions()}
    summary |= {"numba_cpu": os.environ.get("NUMBA_CPU_NAME", "native"), "rehearsal": rehearse}
    summary |= {"baselines": {}, "rows": [], "failed": []}
    records: list[Record] = []

    def keep(key: str, name: str, rows: list[Json], measured: list[Record]) -> None:
        summary.setdefault(key, []).extend({"case": name} | row for row in rows)
        summary["failed"] += [name] * any(record.error for record in measured)
        records.extend(measured)
        for peer in (r for r in measured if r.measurement.startswith("pyscf_") and key == "rows"):
            kind = peer.measurement.removeprefix("pyscf_")
            summary["baselines"][f"{label(peer.inputs['system'])} {kind}"] = peer.result
        if export:
            write_text(export, json.dumps(summary, indent=1, ensure_ascii=False) + "\n")

    try:
        keep("rows", "", [], [])
        _measure(chosen, run, out, cache, threads, lambda *found: keep("rows", *found))
        if avx2 and (again := [name for name in chosen if BENCHMARKS[name].avx2]):
            simd = np.show_config(mode="dicts")["SIMD Extensions"].get("found", [])
            wide = " ".join(feature for feature in simd if "512" in feature or "V4" in feature)
            narrow = os.environ | AVX2 | {"NPY_DISABLE_CPU_FEATURES": wide}
            with mock.patch.dict(os.environ, narrow):  # the measuring process inherits it
                _measure(again, run, out / "avx2", cache, threads, lambda *f: keep("avx2_rows", *f))
    except (HarnessError, OSError) as error:
        raise click.ClickException(str(error)) from error
    exit_on_failure(records)
    rows = summary["rows"] + summary.get("avx2_rows", [])
    if breaches := [row["name"] for row in rows if row["verdict"] == "BREACH"]:
        raise click.ClickException("\n  ".join(["errors exceed their bounds:", *breaches]))


def _system(path: Path, basis: str) -> Json:
    system = from_file(path.name, molecules.read(path), None, None)
    system |= {"basis": basis.lower(), "cart": False}
    if build_mol(system).spin:
        raise ValueError(f"--geometry takes closed shells, and {path} has unpaired electrons")
    return system


def _measure(
    names: list[str], run: Run, out: Path, cache: Path, threads: int, keep: Callable[..., None]
) -> None:
    declared = {name: BENCHMARKS[name].targets(run) for name in BENCHMARKS}
    if idle := [name for name in names if not declared[name]]:
        raise click.UsageError(f"{idle[0]} has no molecule: see --geometry and --match")
    click.echo(", ".join(f"{key}: {value}" for key, value in machine(threads).items()))
    verdicts: Counter[str] = Counter()
    with open_store(out) as store:
        store.cache = cache
        for name in names:
            click.echo(f"\n{name}: {BENCHMARKS[name].declare.__doc__}")
            targets = declared[name]
            cases = [case for target in targets for case in target.cases]
            rounds = schedule(targets, 0 if run.rehearsal or run.rounds else BUDGET)
            records = run_cases(cases, store, ThisMachine(threads), [rounds] * bool(rounds.groups))
            rows = rows_of(targets, Results(records))
            for row in rows:
                layout = "  {figure:<62} {value:>26} {target:<8} {verdict:<6}  {details}"
                click.echo(layout.format_map(in_words(row)).rstrip())
            verdicts.update(row["verdict"].lower() for row in rows if row["verdict"])
            keep(name, rows, records)
        stored = {record.key for record in store.records() if not record.error}
        for targets in declared.values():
            targets[:] = [t for t in targets if all(case.key in stored for case in t.cases)]
        report = write_report(store, [experiment(*item) for item in declared.items() if item[1]])
    click.echo("\n" + "".join(f"{kind.capitalize()}: {n}. " for kind, n in verdicts.items()))
    click.echo(f"Report: {report.page}\n")
