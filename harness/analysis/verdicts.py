"""Every claim with its verdict: the table claims.csv."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import get_args

import pandas as pd

from harness.analysis.experiment import EVERYTHING, Experiment, Scope
from harness.analysis.section import Finding, Verdict
from harness.records import NotMeasured, Record, Results
from harness.running.rounds import Schedule, once

COLUMNS = ["claim", "paper", "ours", "verdict", "reason"]
NOT_MEASURED = "not measured"
MORE_ROUNDS = 20  # what the command beside an inconclusive verdict has time for


def judge_claims(experiments: Sequence[Experiment], results: Results) -> pd.DataFrame:
    """`COLUMNS`, the experiment, and the `word` shown. Without records: not comparable."""
    rows = []
    for one in experiments:
        for claim in one.claims:
            try:
                found = claim.judge(results)
                for other in experiments:
                    found = other.revise(claim, found, results)
                if found.unsettled:
                    found = replace(found, remark=f"{_why_open(one, found)} {found.remark}")
            except NotMeasured as gap:
                needs = f": it needs {gap}" if str(gap) else ""
                remark = f"Not measured yet{needs}. Run: {command_for(one, results)}"
                found = Finding(NOT_MEASURED, "not comparable", remark)
            reason = f"Rule: {claim.rule}. {found.remark}".strip()
            rows.append([claim.claim, claim.paper, found.ours, found.verdict, reason, one.name])
    table = pd.DataFrame(rows, columns=[*COLUMNS, "experiment"])
    return table.assign(word=table.verdict.where(table.ours != NOT_MEASURED, NOT_MEASURED))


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
    budget = min(experiment.budget, planned) if budget is None else budget
    return Schedule(groups, budget, unsettled)


def missing_cases(experiment: Experiment, results: Results, scope: Scope = EVERYTHING) -> int:
    measured = {record.key for record in results.records if record.error is None}
    return len({case.key for case in experiment.cases(scope)} - measured)


def command_for(experiment: Experiment, results: Results) -> str:
    """The next command that adds records to this experiment."""
    full = "" if missing_cases(experiment, results, Scope()) else " --full"
    return f"gvfmm reproduce{full} --only {experiment.name}"


def tally(verdicts: pd.DataFrame) -> str:
    """The verdicts in one line."""
    counted = verdicts.word.value_counts().reindex([*get_args(Verdict), NOT_MEASURED]).dropna()
    counts = [f"{kind}: {count:.0f}" for kind, count in counted.items()]
    return f"{len(verdicts)} claims. {'; '.join(counts).capitalize()}."
