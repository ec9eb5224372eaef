"""`gvfmm bench`: run the benchmarks, and print their figures."""

import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import click
import numpy as np

from harness.analysis import Scope
from harness.analysis.experiment import cases_of
from harness.analysis.verdicts import schedule
from harness.commands.measuring import exit_on_failure
from harness.commands.options import (
    FILE,
    FOLDER,
    LOCAL_RESULTS,
    NEW_FILE,
    command_outputs,
    overwrite_option,
)
from harness.experiments.engine import BENCHMARKS
from harness.experiments.engine.overview import overview
from harness.experiments.engine.quantities import BREACH, in_words, measured, row_of
from harness.experiments.engine.stored import translated
from harness.experiments.engine.suite import as_experiment, file_system, for_report
from harness.measurements.programs import best_environment
from harness.records import Json, Record, Results, Store, machine, open_store, package_versions
from harness.records.files import head, write_text
from harness.report.writer import write_report
from harness.running.local import ThisMachine
from harness.running.runner import run_cases

LISTING = "\b\nCases (* is slow; + runs only when named):\n" + "\n".join(
    f"  {name + '*' * one.slow + '+' * one.on_request:<15} {one.title}"
    for name, one in BENCHMARKS.items()
)


@click.command(epilog=LISTING)
@click.argument("names", nargs=-1, type=click.Choice(list(BENCHMARKS)), metavar="[CASE]...")
@click.option("--slow", is_flag=True, help="With no CASE named, run the slow ones too.")
@click.option("--avx2", is_flag=True, help="Then run again with AVX2 as the widest SIMD.")
@click.option("--json", "export", type=NEW_FILE, help="Write every figure to this file too.")
@click.option("--geometry", type=(FILE, str), multiple=True, help="A closed shell, and its basis.")
@click.option("--out", type=FOLDER, default=LOCAL_RESULTS / "bench", help="Results folder.")
@overwrite_option
@click.option("--cache", type=FOLDER, default=LOCAL_RESULTS / "cache", help="For densities.")
@click.option("--threads", type=click.IntRange(1, 1024), default=2)
@click.option("--rounds", type=click.IntRange(1, 1000), help="For every timed figure; none extra.")
@click.option("--rehearse", is_flag=True, help="Tiny inputs, to show that it runs.")
@click.option("--report", is_flag=True, help="Only write report.html again, from the records.")
def bench(names: tuple[str, ...], out: Path, export: Path | None, **given: Any) -> None:
    """Time gvfmm against PySCF, and against Psi4 if that is installed.

    Times are in seconds, with the plan and without compilation. A speed-up comes with each side's
    error, and has no value if ours is clearly the larger. Run nothing else meanwhile. Records of
    this code and machine in --out are reused. The exit status is 1 if a case fails to run or an
    error exceeds tol.
    """
    unasked = {name: one for name, one in BENCHMARKS.items() if not one.on_request}
    chosen = list(names) or [name for name, one in unasked.items() if given["slow"] or not one.slow]
    takers = [name for name, one in BENCHMARKS.items() if one.takes_files]
    if given["geometry"] and not set(takers) & set(chosen):
        raise click.UsageError(f"--geometry is for the cases {', '.join(takers)}: name one")
    here = ThisMachine(given["threads"])
    if given["avx2"] and "avx" not in machine(here.threads)["cpu"]:
        raise click.UsageError("--avx2 needs Linux on a CPU that has AVX2")
    if (out / "table1.csv").exists():
        raise click.UsageError(f"{out} holds the reproduction's report: give --out its own folder")
    if given["report"]:
        if not (out / "records").is_dir():
            raise click.UsageError(f"{out} holds no records")
        with open_store(out, command_outputs()) as store:
            return click.echo(f"Report: {_write_report(store, rehearsal=False)}")
    summary: Json = {"format": 1, "machine": machine(here.threads), "versions": package_versions()}
    summary |= {"numba_cpu": os.environ.get("NUMBA_CPU_NAME", "native")}
    summary |= {"rehearsal": given["rehearse"], "rows": [], "failed": []}
    summary["environment"] = best_environment()
    passes: list[tuple[str, Path, Json]] = [("rows", out, {})]
    if given["avx2"]:
        passes.append(("avx2_rows", out / "avx2", _only_avx2()))
    heading = summary["machine"] | summary["environment"]
    click.echo(", ".join(f"{key}: {value}" for key, value in heading.items()))
    if export:
        command_outputs().claim(export, _is_an_export)
    files = [file_system(*pair) for pair in given["geometry"]]  # now, not after an hour of cases
    rounds, records = given["rounds"] or (1 if given["rehearse"] else None), []
    scope = Scope(rounds=rounds, rehearsal=given["rehearse"], files=files)
    for key, folder, environment in passes:
        # The measuring process inherits the environment.
        with mock.patch.dict(os.environ, environment):
            for name, rows, taken in _measure(chosen, scope, folder, given["cache"], here):
                summary.setdefault(key, []).extend({"case": name} | row for row in rows)
                summary["failed"] += [name] * any(record.error for record in taken)
                records += taken
                if export:
                    write_text(export, json.dumps(summary, indent=1, ensure_ascii=False) + "\n")
    exit_on_failure(records)
    rows = summary["rows"] + summary.get("avx2_rows", [])
    if breaches := [row["name"] for row in rows if row["verdict"] == BREACH]:
        raise click.ClickException("\n  ".join(["errors exceed their bounds:", *breaches]))


def _is_an_export(path: Path) -> bool:
    return all(key in head(path) for key in (b'"format"', b'"machine"', b'"numba_cpu"'))


def _only_avx2() -> dict[str, str]:
    simd = np.show_config(mode="dicts")["SIMD Extensions"].get("found", [])
    wide = [name for name in simd if "512" in name or "V4" in name]
    return {
        "NUMBA_CPU_NAME": "haswell",
        "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2,+lzcnt,+popcnt,+sse4.2",
        "OPENBLAS_CORETYPE": "Haswell",
        "NPY_DISABLE_CPU_FEATURES": " ".join(wide),
    }


def _measure(
    names: list[str], scope: Scope, out: Path, cache: Path, here: ThisMachine
) -> Iterator[tuple[str, list[Json], list[Record]]]:
    """The rows and records of each case. The report then has all that the folder holds."""
    with open_store(out, command_outputs()) as store:
        store.cache = cache
        for name in names:
            quantities = list(BENCHMARKS[name].quantities(scope))
            click.echo(f"\n{name}: {BENCHMARKS[name].title}")
            experiment = as_experiment(name, quantities)
            rounds = schedule(experiment, scope, 0 if scope.rounds else None)
            results = Results(run_cases(cases_of(experiment, scope), store, here, [rounds]))
            rows = [row_of(one, results) for one in measured(quantities, results)]
            for words in map(in_words, rows):
                errors = words["errors"] and f"errors: {words['errors']}"
                notes = "; ".join(filter(None, [words["bound"], words["details"], errors]))
                click.echo(f"  {words['figure']:<66} {words['value']:>26}  {notes}".rstrip())
            yield name, rows, results.records
        click.echo(f"\nReport: {_write_report(store, scope.rehearsal)}\n")


def _write_report(store: Store, rehearsal: bool) -> Path:
    results = Results(map(translated, store.records()))
    sections = [*overview(results), *for_report(results, rehearsal)]
    return write_report(store, sections, "benchmarks.html", results).page
