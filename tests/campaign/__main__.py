"""`make campaign`. The log is named after the sources, so a run resumes only on the same code."""

import hashlib
import os
import sys
from itertools import groupby
from pathlib import Path

import click
from tqdm import tqdm

from .cases import CASES_PER_SYSTEM
from .checks import run_case
from .runner import failures, read_log, run, summary

ROOT = Path(__file__).parents[2]


def _log_path(unchecked):
    digest = hashlib.sha256()
    for folder in ("gvfmm", "molecules", "tests/campaign"):
        for path in sorted((ROOT / folder).rglob("*.py")):
            digest.update(path.read_bytes())
    name = digest.hexdigest()[:12] + "-unchecked" * unchecked
    return ROOT / "results" / "local" / "campaign" / f"{name}.jsonl"


@click.command()
@click.argument("seeds", nargs=-1, type=click.IntRange(0))
@click.option("--cases", default=1000, type=click.IntRange(1), show_default=True)
@click.option("--first", default=0, type=click.IntRange(0), help="The first seed.")
@click.option("--processes", default=min(os.cpu_count() or 1, 16), type=click.IntRange(1))
@click.option("--unchecked", is_flag=True, help="Run the machine code that users get.")
def main(seeds, cases, first, processes, unchecked):
    """Run random cases, bounds-checked. SEEDS are run again and described, even if logged."""
    os.environ["GVFMM_CHECK_BOUNDS"] = "0" if unchecked else "1"  # for the workers
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    path, wanted = _log_path(unchecked), sorted(set(seeds)) or range(first, first + cases)
    done = {} if seeds else read_log(path)
    left = [seed for seed in wanted if seed not in done]
    click.echo(f"{len(left)} of {len(wanted)} cases to run; the log is {os.path.relpath(path)}")
    groups = [list(group) for _, group in groupby(left, lambda seed: seed // CASES_PER_SYSTEM)]
    for record in tqdm(run(run_case, groups, processes, path), total=len(left), disable=None):
        done[record["seed"]] = record
        if seeds or failures(record):
            heading = f"seed {record['seed']}: {record.get('label', 'no result')}"
            tqdm.write("\n    ".join([heading, *failures(record)]))
    records = [done[seed] for seed in wanted]
    click.echo("\n".join(summary(records)))
    sys.exit(any(map(failures, records)))


main()
