"""Every claim with its verdict: the table claims.csv."""

from collections.abc import Sequence
from typing import get_args

import pandas as pd

from harness.analysis.experiment import EVERYTHING, Experiment, Scope
from harness.analysis.section import Finding, Verdict
from harness.records.errors import NotMeasured
from harness.records.results import Results

COLUMNS = ["claim", "paper", "ours", "verdict", "reason"]
NOT_MEASURED = "not measured"


def judge_claims(experiments: Sequence[Experiment], results: Results) -> pd.DataFrame:
    """`COLUMNS`, and the experiment. A claim that lacks its records is not comparable."""
    rows = []
    for experiment in experiments:
        for claim in experiment.claims:
            try:
                found = claim.judge(results)
                for other in experiments:
                    found = other.revise(claim, found, results)
            except NotMeasured as gap:
                needs = f": it needs {gap}" if str(gap) else ""
                remark = f"Not measured yet{needs}. Run: {command_for(experiment, results)}"
                found = Finding(NOT_MEASURED, "not comparable", remark)
            reason = f"Rule: {claim.rule}. {found.remark}".strip()
            rows.append(
                [claim.claim, claim.paper, found.ours, found.verdict, reason, experiment.name]
            )
    return pd.DataFrame(rows, columns=[*COLUMNS, "experiment"])


def missing_cases(experiment: Experiment, results: Results, scope: Scope = EVERYTHING) -> int:
    measured = {record.key for record in results.records if record.error is None}
    return len({case.key for case in experiment.cases(scope)} - measured)


def command_for(experiment: Experiment, results: Results) -> str:
    """The next command that adds records to this experiment."""
    full = "" if missing_cases(experiment, results, Scope()) else " --full"
    return f"gvfmm reproduce{full} --only {experiment.name}"


def tally(verdicts: pd.DataFrame) -> str:
    """The verdicts in one line."""
    shown = verdicts.verdict.where(verdicts.ours != NOT_MEASURED, NOT_MEASURED)
    kinds = (*get_args(Verdict), NOT_MEASURED)
    counts = [f"{kind}: {(shown == kind).sum()}" for kind in kinds if (shown == kind).any()]
    return f"{len(verdicts)} claims. {'; '.join(counts).capitalize()}."
