"""Every claim with its verdict: the table claims.csv."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import get_args

import pandas as pd

from harness.analysis.experiment import EVERYTHING, Experiment, Scope
from harness.analysis.section import Finding, Verdict
from harness.records.errors import NotMeasured
from harness.records.record import Record
from harness.records.results import Results
from harness.running.rounds import Schedule, once

COLUMNS = ["claim", "paper", "ours", "verdict", "reason"]
NOT_MEASURED = "not measured"
MORE_ROUNDS = 20  # what the command beside an inconclusive verdict has time for


def judge_claims(experiments: Sequence[Experiment], results: Results) -> pd.DataFrame:
    """`COLUMNS`, and the experiment. A claim that lacks its records is not comparable."""
    rows = []
    for experiment in experiments:
        for claim in experiment.claims:
            try:
                found = claim.judge(results)
                for other in experiments:
                    found = other.revise(claim, found, results)
                if found.unsettled:
                    found = replace(found, remark=f"{_why_open(experiment, found)} {found.remark}")
            except NotMeasured as gap:
                needs = f": it needs {gap}" if str(gap) else ""
                remark = f"Not measured yet{needs}. Run: {command_for(experiment, results)}"
                found = Finding(NOT_MEASURED, "not comparable", remark)
            reason = f"Rule: {claim.rule}. {found.remark}".strip()
            rows.append(
                [claim.claim, claim.paper, found.ours, found.verdict, reason, experiment.name]
            )
    return pd.DataFrame(rows, columns=[*COLUMNS, "experiment"])


def _why_open(experiment: Experiment, found: Finding) -> str:
    keys = {key for interval in found.unsettled for key in interval.cases}
    full = "" if keys <= set(schedule(experiment, Scope()).cases) else " --full"
    cases = [case for key, case in schedule(experiment, EVERYTHING).cases.items() if key in keys]
    minutes = max(math.ceil(MORE_ROUNDS * sum(once(case).seconds for case in cases) / 60), 5)
    rounds = min(interval.rounds for interval in found.unsettled)
    why = "The interval straddles a limit"
    if any(math.isnan(interval.low) for interval in found.unsettled):
        why = "There is no interval"
    command = f"gvfmm reproduce{full} --only {experiment.name} --budget {minutes}"
    return f"{why} (undisturbed rounds: {rounds}). To add rounds: {command}."


def schedule(experiment: Experiment, scope: Scope, budget: float | None = None) -> Schedule:
    """The experiment's rounds. Its own budget is cut to what they take, so a short run stays so."""

    def unsettled(records: Iterable[Record]) -> list[tuple[str, ...]]:
        results, found = Results(records), []
        for claim in experiment.claims:
            with suppress(NotMeasured):
                found += [interval.cases for interval in claim.judge(results).unsettled]
        return found

    groups = [group for group in experiment.rounds(scope) if group.cases]
    planned = sum(number * once(case).seconds for cases, number in groups for case in cases)
    return Schedule(
        groups, min(experiment.budget, planned) if budget is None else budget, unsettled
    )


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
