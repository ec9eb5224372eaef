"""The asv results that are kept in git: measuring commits, pushing the results, and their site.

They have a folder of their own, so that a comparison of two commits leaves nothing to commit.
"""

import json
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
from asv.results import Results, iter_results

ROOT = Path(__file__).parents[1]
FOLDER = Path("results", "asv")
MEASURED_CODE = ["gvfmm", "molecules"]

# What the history holds of the suite: each benchmark, with a pattern for its parameters.
# The counts come first, and compile the kernels.
PARTS = {
    "counts": {
        "sheets.Scaling.track_omega_counted": "",
        "sheets.Accuracy.track_error": "",
        "sheets.Build.track_error": r"\(3,",
        "sheets.Build.track_integrated": r"\(3,",
        "sheets.Build.track_translations": r"\(3, '(Paper|Adaptive)",
        "sheets.Integrals.track_error": "",
        "calculations.Calculation.track_cycles": "",
        "calculations.Calculation.track_fine_builds": "",
    },
    "times": {
        "sheets.Scaling.track_omega_timed": "",
        "calculations.Calculation.time_calculation": "",
    },
    "extras": {
        "sheets.Build.time_plan_and_build": r"\(3,",
        "waters.TripleZeta.time_plan_and_build": "",
        "waters.TripleZeta.track_error": "",
        "waters.TripleZeta.track_operations": "",
        "waters.Quadrature.time_grid_and_quadrature": "",
        "waters.Quadrature.track_error": "",
    },
}
SAMPLING = {"rounds": 1, "repeat": (2, 10, 1.5)}  # at least 2 samples, and up to 10 within 1.5 s
PUSHES = 3  # tries, since someone else may push between our rebase and our push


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


def commits_of(revisions: str, *paths: str) -> list[str]:
    """Oldest first. Given `paths`, only those that change them."""
    return git("rev-list", "--first-parent", "--reverse", revisions, "--", *paths)


def new_commits(branch: str) -> list[str]:
    """Those after the history's last that change the measured code, and the newest of all.

    A commit that only adds to the history is never new, or each would call for another.
    """
    measured = {result.commit_hash for result in iter_results(str(FOLDER))}
    known = [commit for commit in commits_of(branch) if commit in measured]
    if not known:
        raise click.ClickException(f"no commit of {branch} is in {FOLDER}; name those to measure")
    since = f"{known[-1]}..{branch}"
    newest = commits_of(since, ".", f":!{FOLDER}")[-1:]
    return list(dict.fromkeys(commits_of(since, *MEASURED_CODE) + newest))


def evenly_spaced(commits: list[str], most: int) -> list[str]:
    """Ending with the last."""
    most = min(most, len(commits))
    return [commits[len(commits) * step // most - 1] for step in range(1, most + 1)]


def results_of(machine_name: str) -> dict[str, Results]:
    """By commit."""
    results = iter_results(str(FOLDER))
    return {r.commit_hash: r for r in results if r.params["machine"] == machine_name}


def holds(result: Results, part: str) -> bool:
    """Whether all its benchmarks have run and none has failed. A skipped one is NaN, not None."""
    return all(
        name in result.get_all_result_keys()
        and None not in result.get_result_value(name, result.get_result_params(name))
        for name in PARTS[part]
    )


def patterns(*parts: str) -> list[str]:
    return [re.escape(name) + params for part in parts for name, params in PARTS[part].items()]


def list_only_the_history(conf: Config) -> None:
    """asv lists the whole suite, and its site would show empty plots and curves for the rest."""
    chosen = Benchmarks.load(conf, regex=patterns(*PARTS))
    for name, benchmark in chosen.items():
        if benchmark["params"]:
            grid = list(product(*benchmark["params"]))
            axes = zip(*(grid[i] for i in chosen.benchmark_selection[name]), strict=True)
            benchmark["params"] = [list(dict.fromkeys(axis)) for axis in axes]
    Benchmarks(conf, chosen.values()).save()


def forget_durations(path: Path) -> None:
    """How long asv itself took means nothing, since counts may come from a busy machine."""
    content = json.loads(path.read_text())
    column = content["result_columns"].index("duration")
    for row in content["results"].values():
        if column < len(row):
            row[column] = None
    path.write_text(json.dumps(content | {"durations": {}}))


def measure(commit: str, part: str, here: dict[str, str]) -> bool:
    """Add one part for one commit to the history, and say whether all its benchmarks passed."""
    conf = configuration()
    with tempfile.TemporaryDirectory() as scratch:
        machine_file = str(Path(scratch, "machine.json"))
        MachineCollection.save(here["machine"], here, _path=machine_file)
        try:
            status = Run.run(
                conf,
                range_spec=[commit],
                bench=patterns(part),
                attribute=dict(SAMPLING),
                show_stderr=True,
                machine=here["machine"],
                _machine_file=machine_file,
                pull=False,
                launch_method="forkserver",  # most of a short benchmark is its imports
            )
        finally:
            list_only_the_history(conf)
    for path in (FOLDER / here["machine"]).glob(f"{commit[:8]}-*.json"):
        forget_durations(path)
    return not status


@click.group()
def main() -> None:
    os.chdir(ROOT)
    for name in ("ASV_MOLECULE", "ASV_BASIS"):  # the history keeps to the default molecule
        os.environ.pop(name, None)
    log.enable(False)


@main.command()
@click.argument("commits", nargs=-1)
@click.option(
    "--only",
    type=click.Choice(list(PARTS)),
    multiple=True,
    help="Only this part. All but the counts need an idle machine.",
)
@click.option("--most", type=click.IntRange(min=1), help="Only so many, evenly spaced to the last.")
@click.option("--fill", is_flag=True, help="Take the commits that this machine has results for.")
@click.option("--again", is_flag=True, help="Replace the results that this machine has.")
def add(
    commits: tuple[str, ...], only: tuple[str, ...], most: int | None, fill: bool, again: bool
) -> None:
    """Measure COMMITS. By default, those of main that are newer than the history.

    What this machine has measured is not repeated, so a run that was stopped can be resumed.
    """
    if commits and fill:
        raise click.UsageError("give either commits or --fill")
    branch, here = configuration().branches[0], machine()
    done = results_of(here["machine"])
    if commits:
        hashes = [git("rev-parse", "--verify", f"{name}^{{commit}}")[0] for name in commits]
    elif fill:
        hashes = [commit for commit in commits_of(branch) if commit in done]
    else:
        hashes = new_commits(branch)
    missing = [
        (commit, part)
        for commit in evenly_spaced(hashes, most or len(hashes))
        for part in PARTS
        if part in (only or PARTS)
        and (again or commit not in done or not holds(done[commit], part))
    ]
    if not missing:
        click.echo("The history is up to date.")
    failed = [
        f"{commit[:8]} ({part})" for commit, part in missing if not measure(commit, part, here)
    ]
    if failed:
        raise click.ClickException(f"a benchmark failed on {', '.join(failed)}; see above")


@main.command()
def push() -> None:
    """Commit the history's new results, and push them to main on origin."""
    branch = configuration().branches[0]
    if git("branch", "--show-current") != [branch]:
        raise click.ClickException(f"the history is pushed from {branch}: check it out first")
    git("fetch", "--quiet", "origin", branch)
    if git("diff", "--name-only", f"FETCH_HEAD...{branch}", "--", ".", f":!{FOLDER}"):
        raise click.ClickException(f"{branch} has changes that origin lacks: push those first")
    git("add", "--", str(FOLDER))
    if git("diff", "--cached", "--name-only", "--", str(FOLDER)):
        git("commit", "--quiet", "--message", "Add to the asv history", "--", str(FOLDER))
    for _ in range(PUSHES):
        git("pull", "--quiet", "--rebase", "origin", branch)
        if subprocess.run(["git", "push", "--quiet", "origin", branch]).returncode == 0:
            return
    raise click.ClickException(f"origin refuses the push to {branch}; the results are committed")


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
