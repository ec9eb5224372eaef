"""`make asv-history` and `make asv-publish`: the asv results that are kept in git.

They have a folder of their own, so that a comparison of two commits leaves nothing to commit.
"""

import os
import platform
import re
import subprocess
import sys
import tempfile
from itertools import product
from pathlib import Path

import click
import llvmlite.binding as llvm
from asv import util
from asv.benchmarks import Benchmarks
from asv.commands.publish import Publish
from asv.commands.run import Run
from asv.config import Config
from asv.console import log
from asv.machine import Machine, MachineCollection
from asv.results import iter_results

ROOT = Path(__file__).parents[1]
FOLDER = Path("results", "asv")
MEASURED_CODE = ["gvfmm", "molecules"]

# The part of the suite that the history holds. The counts come first, and compile the kernels.
PARTS = {
    "counts": [
        r"Build\.track_(error|integrated)\(3,",
        r"Build\.track_translations\(3, '(Paper|Adaptive)",
        r"Integrals\.track_",
        r"TripleZeta\.track_",
        r"Quadrature\.track_",
    ],
    "times": [
        r"Build\.time_plan_and_build\(3,",
        r"TripleZeta\.time_plan_and_build",
        r"Quadrature\.time_grid_and_quadrature",
    ],
}
SAMPLING = {"rounds": 1, "repeat": (3, 10, 4.0)}  # at least 3 samples, and up to 10 within 4 s


def configuration() -> Config:
    conf = Config.load("asv.conf.json")
    conf.results_dir = str(FOLDER)
    return conf


def machine() -> dict[str, str]:
    """asv starts a new curve when any of these changes, so the host and kernel are left out."""
    found = Machine.get_defaults()
    words = re.findall(r"\w+", re.sub(r"\((R|TM)\)|@.*", "", found["cpu"]))
    name = "-".join([*words, llvm.get_host_cpu_name(), found["num_cpu"], "cores"])
    kept = {field: found[field] for field in ("arch", "cpu", "num_cpu")}
    return {"machine": name, "os": platform.system(), **kept}


def git(*arguments: str) -> list[str]:
    done = subprocess.run(["git", *arguments], stdout=subprocess.PIPE, text=True)
    if done.returncode:
        raise click.ClickException(f"git {' '.join(arguments)} failed")
    return done.stdout.split()


def commits_since(conf: Config) -> list[str]:
    """Those that change the measured code after the last timed commit, oldest first."""
    timed = {
        result.commit_hash
        for result in iter_results(conf.results_dir)
        if any(".time_" in name for name in result.get_all_result_keys())
    }
    branch = conf.branches[0]
    last = next((c for c in git("rev-list", "--first-parent", branch) if c in timed), None)
    if last is None:
        raise click.ClickException(f"no commit of {branch} is in {FOLDER}; name those to measure")
    return git("rev-list", "--first-parent", "--reverse", f"{last}..{branch}", "--", *MEASURED_CODE)


def list_only_the_history(conf: Config) -> None:
    """asv lists the whole suite, and its site would show empty plots and curves for the rest."""
    chosen = Benchmarks.load(conf, regex=[pattern for part in PARTS.values() for pattern in part])
    for name, benchmark in chosen.items():
        if benchmark["params"]:
            grid = list(product(*benchmark["params"]))
            axes = zip(*(grid[i] for i in chosen.benchmark_selection[name]), strict=True)
            benchmark["params"] = [list(dict.fromkeys(axis)) for axis in axes]
    Benchmarks(conf, chosen.values()).save()


@click.group()
def main() -> None:
    os.chdir(ROOT)
    log.enable(False)


@main.command()
@click.argument("commits", nargs=-1)
@click.option("--only", type=click.Choice(list(PARTS)), help="Counts do not need an idle machine.")
@click.option("--most", type=click.IntRange(min=1), help="Only so many, evenly spaced to the last.")
def add(commits: tuple[str, ...], only: str | None, most: int | None) -> None:
    """Measure COMMITS. By default, those of main since the history's last that change the code."""
    conf, here = configuration(), machine()
    hashes = [git("rev-parse", "--verify", f"{name}^{{commit}}")[0] for name in commits]
    hashes = hashes or commits_since(conf)
    if most is not None and most < len(hashes):
        hashes = [hashes[len(hashes) * step // most - 1] for step in range(1, most + 1)]
    if not hashes:
        click.echo("The history is up to date.")
    failed = False
    with tempfile.TemporaryDirectory() as scratch:
        machine_file = str(Path(scratch, "machine.json"))
        MachineCollection.save(here["machine"], here, _path=machine_file)
        for commit in hashes:
            for part in [only] if only else PARTS:
                status = Run.run(
                    conf,
                    range_spec=[commit],
                    bench=PARTS[part],
                    attribute=dict(SAMPLING),
                    show_stderr=True,
                    machine=here["machine"],
                    _machine_file=machine_file,
                    pull=False,
                    launch_method="forkserver",  # most of a short benchmark is its imports
                )
                failed = failed or bool(status)
                list_only_the_history(conf)
    if failed:
        raise click.ClickException("a benchmark failed; see above")


@main.command()
def publish() -> None:
    """Build the history's site."""
    Publish.run(configuration(), pull=False)


if __name__ == "__main__":
    try:
        main()
    except util.UserError as error:
        sys.exit(f"Error: {error}")
    finally:
        log.flush()
