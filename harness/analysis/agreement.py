"""Do two sets of records agree?

Verdicts are those that each set prints, and all else is compared on the cases that both have.
Verdicts, errors and counts must agree on any machine. A timed quantity belongs to its machine, so
it has to agree only between runs on the same kind of CPU, both undisturbed.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pandas as pd
from scipy import stats

from harness.analysis.experiment import Experiment
from harness.analysis.intervals import CONFIDENCE, Interval
from harness.analysis.series import (
    KINDS,
    SETTINGS,
    builds,
    each_series,
    omega_of,
    settings_of,
    varying,
)
from harness.analysis.text import short
from harness.analysis.verdicts import in_full, judge_claims
from harness.records import Record, Results, digest, tabulate

ROUNDING = 1e-13  # of an energy, as a share: the order of the sums differs between machines
ERROR_FACTOR = 2.0  # screening skips other pairs with another width of vector
# Counts, and the share by which they may differ. What lies on a box's face may fall either way.
COUNTS = dict.fromkeys(["functions", "distributions", "interactions"], 1e-4)
COUNTS |= dict.fromkeys(["far_field", "near_field", "translations", "far_pairs"], 0.01)
COUNTS |= dict.fromkeys(["leaves", "neighbours"], 0.01)
COUNTS |= dict.fromkeys(["integrated", "near_operations", "far_operations"], 0.01)
FALSE_ALARM = 0.01  # the chance that two honest runs disagree in any timed quantity
OPEN = ("inconclusive", "not comparable")


class Comparison(NamedTuple):
    kind: str  # verdict, error, count or time
    what: str
    first: str
    second: str
    agrees: bool | None  # None: they differ, and need not agree
    note: str = ""


def compare(experiments: Sequence[Experiment], first: Results, second: Results) -> pd.DataFrame:
    """A row for each `Comparison`; none if the two share no case."""
    sound = [{r.key for r in one.records if not r.error} for one in (first, second)]
    shared = sound[0] & sound[1]
    a, b = (
        Results(r for r in one.records if r.key in shared and not r.error)
        for one in (first, second)
    )
    rows: list[Comparison] = []
    if shared:
        judged = [judge_claims(experiments, one) for one in (a, b)]
        timed = [*_timed_checks(*judged), *_exponents(a, b)]
        alike = _conditions(a) == _conditions(b) and len(_conditions(a)) == 1
        printed = judged
        if sound[0] != sound[1]:
            printed = [judge_claims(experiments, one) for one in (first, second)]
        rows = [*_verdicts(printed, judged), *_records(a, b), *_times(timed, alike)]
    return pd.DataFrame(rows, columns=Comparison._fields, dtype=object)


def _conditions(results: Results) -> set[str]:
    return {digest(r.machine) for r in results.records if "rounds" in r.result}


def _verdicts(
    printed: Sequence[pd.DataFrame], on_shared: Sequence[pd.DataFrame]
) -> Iterator[Comparison]:
    """Unequal verdicts are no contradiction if the cases that both runs have give none."""
    words = zip(in_full(printed[0]), in_full(printed[1]), strict=True)
    for place, shown in enumerate(words):
        if "not measured" in shown:
            continue
        a, b = (one.iloc[place] for one in printed)
        if all(x == y for x, y in _outcomes(a, b)):
            yield Comparison("verdict", a.claim, *shown, True)
        elif not _contradict(a, b):
            yield Comparison("verdict", a.claim, *shown, None, "one run leaves it open")
        elif not _contradict(*(one.iloc[place] for one in on_shared)):
            yield Comparison("verdict", a.claim, *shown, None, "the runs have different cases")
        else:
            yield Comparison("verdict", a.claim, *shown, False)


def _outcomes(a: pd.Series, b: pd.Series) -> list[tuple[str, str]]:
    """Over all readings, and under ours."""
    return [(a.verdict, b.verdict), (a.our_reading or a.verdict, b.our_reading or b.verdict)]


def _contradict(a: pd.Series, b: pd.Series) -> bool:
    return any(x != y and x not in OPEN and y not in OPEN for x, y in _outcomes(a, b))


def _records(first: Results, second: Results) -> Iterator[Comparison]:
    others, exact = {r.key: r for r in second.records}, list(map(_exact_energies, (first, second)))
    for a in first.records:
        b = others[a.key]
        for name, share in COUNTS.items() if "tol" not in a.inputs.get("settings", {}) else ():
            if name in a.result and name in b.result:  # Adaptive picks its route by the machine
                x, y = a.result[name], b.result[name]
                agrees = abs(x - y) <= share * max(x, y)
                yield Comparison("count", f"{name} of {a.label}", f"{x:,}", f"{y:,}", agrees)
        if isinstance(a.result.get("energy"), float) and "energy" in b.result:
            yield _energies(a, b, [own.get(_system(a)) for own in exact])


def _system(record: Record) -> str:
    return digest(record.inputs.get("system"), record.inputs.get("density"))


def _exact_energies(results: Results) -> dict[str, float]:
    return {_system(r): r.result["energy"] for r in results.records if _is_reference(r)}


def _is_reference(record: Record) -> bool:
    return record.inputs.get("method") == "Exact" and "pair_cutoff" not in record.inputs["settings"]


def _energies(a: Record, b: Record, exact: list[float | None]) -> Comparison:
    """Errors where there is a reference. Elsewhere the energies, to what their method promises."""
    x, y = a.result["energy"], b.result["energy"]
    slack = ROUNDING * abs(x) + a.inputs.get("settings", {}).get("tol", 0)
    exact = [r.result.get("exact_energy", own) for r, own in zip((a, b), exact, strict=True)]
    if exact[0] is None or exact[1] is None or _is_reference(a):
        slack = slack if a.measurement == "build" else max(slack, 1e-6)  # an SCF's convergence
        settings = a.inputs.get("settings", {})
        slack += 2 * settings.get("epsilon", 1e6 * settings.get("screening", 0))
        return Comparison(
            "error", f"energy of {a.label}", f"{x:.10f}", f"{y:.10f}", abs(x - y) <= slack
        )
    errors = abs(x - exact[0]), abs(y - exact[1])
    agrees = max(errors) <= ERROR_FACTOR * min(errors) + slack
    return Comparison("error", f"error of {a.label}", short(errors[0]), short(errors[1]), agrees)


Timed = tuple[str, Interval, Interval]


def _timed_checks(first: pd.DataFrame, second: pd.DataFrame) -> Iterator[Timed]:
    for a, b in zip(first.itertuples(), second.itertuples(), strict=True):
        others = {check.name: check.interval for check in b.finding.checks}
        for check in a.finding.checks:
            if check.interval.cases and check.name in others:
                yield f"{a.claim}: {check.name}", check.interval, others[check.name]


def _exponents(first: Results, second: Results) -> Iterator[Timed]:
    """Ω of every series of builds, such as a sweep's."""
    fits: list[dict[str, Interval]] = []
    for results in first, second:
        try:
            rows = builds(tabulate(results.records))
        except ValueError:
            return
        columns = ["method", *varying(rows, [*KINDS, *SETTINGS])]
        found = ((settings_of(one.iloc[0], columns), omega_of(one)) for one in each_series(rows))
        fits.append({name: omega for name, omega in found if omega and omega.rounds > 1})
    yield from (
        (f"Ω of {name}", a, fits[1][name]) for name, a in fits[0].items() if name in fits[1]
    )


def _times(timed: Sequence[Timed], alike: bool) -> Iterator[Comparison]:
    """They agree if their intervals overlap. Among dozens of 90% intervals some always miss each
    other by chance, so they also agree unless Student's test tells them apart at `FALSE_ALARM`.
    """
    timed = [entry for entry in timed if min(entry[1].rounds, entry[2].rounds) > 1]
    for name, a, b in timed:
        shown = f"{a:.3g}", f"{b:.3g}"
        if (a.low <= b.high and b.low <= a.high) or _chance(a, b) > FALSE_ALARM / len(timed):
            yield Comparison("time", name, *shown, True)
        elif alike and not (a.disturbed or b.disturbed):
            yield Comparison("time", name, *shown, False)
        else:
            note = "other processes were at work" if alike else "different machines"
            yield Comparison("time", name, *shown, None, note)


def _chance(a: Interval, b: Interval) -> float:
    """That two honest runs lie this far apart, by Student's test with their variances pooled."""
    summaries = []
    for one in a, b:
        mean, high = (math.log(x) if one.log else x for x in (one.value, one.high))
        error = (high - mean) / stats.t.ppf((1 + CONFIDENCE) / 2, one.rounds - 1)
        summaries += [mean, error * math.sqrt(one.rounds), one.rounds]
    return stats.ttest_ind_from_stats(*summaries).pvalue
