"""Every claim with its verdict, and the commands that add what is not measured."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import get_args

import pandas as pd

from harness.analysis.claims import Claim, Finding, Verdict
from harness.analysis.experiment import EVERYTHING, Experiment, Scope, cases_of, rounds_of
from harness.analysis.intervals import scatters
from harness.records import NotMeasured, Results
from harness.running.rounds import Schedule

COLUMNS = ["claim", "paper", "ours", "verdict", "reason", "id", "our_reading", "readings"]
NOT_MEASURED = "not measured"
OUTCOMES = {True: "holds", False: "fails"}
CHECK_COLUMNS = ["id", "claim", "verdict", "quantity", "value", "low", "high", "at_least"]
CHECK_COLUMNS += ["at_most", "outcome", "rounds", "disturbed_rounds"]


def judge_claims(
    experiments: Sequence[Experiment], results: Results, only: str = ""
) -> pd.DataFrame:
    """A row for each claim, or `only` that of one id: `COLUMNS`, its experiment and `source`, and
    its `finding`. Code picks a claim by its id, such as fig2.omega_analytic, since wordings change.

    `word` is the verdict as it is shown, and `split` says how the readings divide where they do.
    `in_full` is both.
    """
    rows = []
    for one in experiments:
        for claim in one.claims:
            name = f"{one.name}.{claim.name or getattr(claim.judge, '__name__', claim.claim)}"
            if only not in ("", name):
                continue
            found = _judge(claim, one, experiments, results)
            reason = f"{f'Rule: {claim.rule}.' if claim.rule else ''} {found.remark}".strip()
            ours, others = next(iter(found.readings.values()), ""), _other_readings(found)
            split = f"ours: {ours}; {others}" if found.verdict == "depends on reading" else ""
            word = NOT_MEASURED if found.ours == NOT_MEASURED else found.verdict
            row = [claim.claim, claim.paper, found.ours, found.verdict, reason, name, ours, others]
            rows.append(
                [*row, one.name, one.source, found, word, split, word + (split and f" ({split})")]
            )
    columns = [*COLUMNS, "experiment", "source", "finding", "word", "split", "in_full"]
    return pd.DataFrame(rows, columns=columns, dtype=object)


def _judge(
    claim: Claim, own: Experiment, experiments: Sequence[Experiment], results: Results
) -> Finding:
    try:
        found = claim.judge(results)
    except NotMeasured as gap:
        needs = f": it needs {gap}" if str(gap) else ""
        remark = f"Not measured yet{needs}. Run: {command_for(own, results)}"
        return Finding(NOT_MEASURED, "not comparable", remark)
    for other in experiments:
        found = other.revise(claim, found, results) if other.revise else found
    if found.unsettled:
        return replace(found, remark=f"{_why_open(found)} {found.remark}")
    return found


def _other_readings(found: Finding) -> str:
    return "; ".join(f"{name}: {verdict}" for name, verdict in [*found.readings.items()][1:])


def checks_table(judged: pd.DataFrame) -> pd.DataFrame:
    """A row for each quantity that a verdict rests on, under our reading, with its limits."""
    rows = []
    for claim in judged.itertuples():
        for check in claim.finding.checks:
            found, limits = check.interval, (check.at_least, check.at_most)
            limited = any(map(math.isfinite, limits))
            rows.append(
                [claim.id, claim.claim, claim.in_full, check.name, found.value]
                + [end if found.cases else math.nan for end in (found.low, found.high)]
                + [limit if math.isfinite(limit) else math.nan for limit in limits]
                + [OUTCOMES.get(check.holds, "open") if limited else ""]  # type: ignore[call-overload]
                + [found.rounds, found.disturbed]
            )
    return pd.DataFrame(rows, columns=CHECK_COLUMNS)


def _why_open(found: Finding) -> str:
    rounds = min(interval.rounds for interval in found.unsettled)
    if any(math.isnan(interval.low) for interval in found.unsettled):
        return (
            f"An interval needs two rounds in which no other process is at work (rounds: {rounds})."
        )
    return f"The interval straddles a limit (rounds: {rounds})."


def schedule(experiment: Experiment, scope: Scope, budget: float | None = None) -> Schedule:
    """The experiment's rounds, and `budget` seconds, or else its own, to narrow their intervals."""
    groups = rounds_of(experiment, scope)
    budget = experiment.budget if budget is None else budget
    return Schedule(groups, budget if groups else 0, scatters)


def missing_cases(experiment: Experiment, results: Results, scope: Scope = EVERYTHING) -> int:
    return len({case.key for case in cases_of(experiment, scope)} - results.sound.keys())


def command_for(experiment: Experiment, results: Results) -> str:
    """The next command that adds records to this experiment."""
    full = "" if missing_cases(experiment, results, Scope(named=True)) else " --full"
    return f"gvfmm reproduce{full} --only {experiment.name}"


def tally(verdicts: pd.DataFrame) -> str:
    """The verdicts in one line."""
    counted = verdicts.word.value_counts().reindex([*get_args(Verdict), NOT_MEASURED]).dropna()
    counts = [f"{kind}: {count:.0f}" for kind, count in counted.items()]
    return f"{len(verdicts)} claim{'s' * (len(verdicts) != 1)}. {'; '.join(counts).capitalize()}."
