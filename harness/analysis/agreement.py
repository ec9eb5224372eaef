"""Do two sets of records agree?

Verdicts are those that each set prints, and all else is compared on the cases that both have.
Verdicts, errors and counts must agree on any machine. A timed quantity belongs to its machine, so
it has to agree only between runs on the same kind of CPU, both undisturbed.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import pandas as pd
import scipy  # its `stats` takes half a second to load, and does so on first use

from harness.analysis.experiment import Experiment
from harness.analysis.intervals import CONFIDENCE, Interval
from harness.analysis.series import builds, completed, each_series, labels, omega_of
from harness.analysis.text import short
from harness.analysis.verdicts import NOT_MEASURED, judge_claims
from harness.records import Json, Record, Results, digest, tabulate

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
    runs = first, second
    shared = first.sound.keys() & second.sound.keys()
    a, b = (Results(r for r in one.records if r.key in shared and not r.error) for one in runs)
    rows: list[Comparison] = []
    timed: list[Timed] = []
    if shared:
        judged = (_claims(experiments, one) for one in runs)
        for printed in zip(*judged, strict=True):
            on_shared = printed
            if _contradict(*printed) or not shared.issuperset(_timed_cases(printed)):
                on_shared = tuple(_claims(experiments, one, printed[0].id)[0] for one in (a, b))
            rows += _verdict(printed, on_shared)
            timed += _timed_checks(*on_shared)
        alike = _conditions(a) == _conditions(b) and len(_conditions(a)) == 1
        rows += [*_records(a, b), *_times([*timed, *_exponents(a, b)], alike)]
    return pd.DataFrame(rows, columns=Comparison._fields, dtype=object)


def _conditions(results: Results) -> set[str]:
    return {digest(r.machine) for r in results.records if "rounds" in r.result}


def _claims(experiments: Sequence[Experiment], results: Results, only: str = "") -> list[pd.Series]:
    return [row for _, row in judge_claims(experiments, results, only).iterrows()]


def _timed_cases(claims: Sequence[pd.Series]) -> list[str]:
    return [key for one in claims for check in one.finding.checks for key in check.interval.cases]


def _verdict(printed: Sequence[pd.Series], on_shared: Sequence[pd.Series]) -> Iterator[Comparison]:
    """Unequal verdicts are no contradiction if the cases that both runs have give none."""
    a, b = printed
    if NOT_MEASURED in (a.word, b.word):
        return
    row = partial(Comparison, "verdict", a.claim, a.in_full, b.in_full)
    if all(x == y for x, y in _outcomes(a, b)):
        yield row(True)
    elif not _contradict(a, b):
        yield row(None, "one run leaves it open")
    else:
        yield row(False) if _contradict(*on_shared) else row(None, "the runs have different cases")


def _outcomes(a: pd.Series, b: pd.Series) -> list[tuple[str, str]]:
    """Over all readings, and under ours."""
    return [(a.verdict, b.verdict), (a.our_reading or a.verdict, b.our_reading or b.verdict)]


def _contradict(a: pd.Series, b: pd.Series) -> bool:
    return any(x != y and x not in OPEN and y not in OPEN for x, y in _outcomes(a, b))


def _records(first: Results, second: Results) -> Iterator[Comparison]:
    tables = [completed(tabulate(one.records)).to_dict("records") for one in (first, second)]
    others = {row["case"]: row for row in tables[1]}
    for record, a in zip(first.records, tables[0], strict=True):
        b = others[record.key]
        counts = COUNTS if pd.isna(a["tol"]) else {}  # Adaptive picks its route by the machine
        for name, share in counts.items():
            x, y = a.get(name), b.get(name)
            if pd.notna(x) and pd.notna(y):
                agrees, what = abs(x - y) <= share * max(x, y), f"{name} of {record.label}"
                yield Comparison("count", what, f"{x:,.0f}", f"{y:,.0f}", agrees)
        if pd.notna(a["energy"]) and pd.notna(b["energy"]):
            yield _energies(record, a, b)


def _energies(record: Record, a: Json, b: Json) -> Comparison:
    """Errors where there is a reference. Elsewhere the energies, to what their method promises."""
    x, y, settings = a["energy"], b["energy"], record.inputs.get("settings", {})
    slack = ROUNDING * abs(x) + settings.get("tol", 0)
    errors = [a["error_hartree"], b["error_hartree"]]
    if a["is_reference"] or pd.isna(errors).any():
        slack = slack if record.measurement == "build" else max(slack, 1e-6)  # an SCF's convergence
        slack += 2 * settings.get("epsilon", 1e6 * settings.get("screening", 0))
        what = f"energy of {record.label}"
        return Comparison("error", what, f"{x:.10f}", f"{y:.10f}", abs(x - y) <= slack)
    agrees, what = max(errors) <= ERROR_FACTOR * min(errors) + slack, f"error of {record.label}"
    return Comparison("error", what, short(errors[0]), short(errors[1]), agrees)


Timed = tuple[str, Interval, Interval]


def _timed_checks(a: pd.Series, b: pd.Series) -> Iterator[Timed]:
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
        names = labels(rows)
        found = ((names[one.index[0]], omega_of(one)) for one in each_series(rows))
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
        error = (high - mean) / scipy.stats.t.ppf((1 + CONFIDENCE) / 2, one.rounds - 1)
        summaries += [mean, error * math.sqrt(one.rounds), one.rounds]
    return scipy.stats.ttest_ind_from_stats(*summaries).pvalue
