"""The builds that Figure 2 times, the rounds that they share, and their records as curves."""

from collections.abc import Iterable

import pandas as pd

from harness.analysis import EVERYTHING, Scope
from harness.analysis.intervals import ratio
from harness.analysis.published import FIGURE_2_TIERS
from harness.experiments.cases import available, baseline, figure_2, on_sheet
from harness.experiments.paper.reading_grid import AXIS
from harness.experiments.paper.reread import twin
from harness.measurements.builds import exact_part
from harness.records import Case, NotMeasured, Results
from harness.running.rounds import Rounds

# By m, the tiers that give boxes nearest to 2 bohr. The fastest count is sought around them.
LIKELY_TIERS = {1: 2, 2: 3, 3: 4, 4: 4, 5: 5, 6: 5, 7: 5, 8: 5}
CROSSING, FITTED = (1, 2, 3, 4), (6, 7, 8)  # the sheets around the crossover, and those of Ω
PARTS = 6  # into which Exact is cut on the fitted sheets, one for each round
# In the default run, the first round tries every box count and the second has all that is plotted.
# The others serve Ω and the crossover.
WITH_EVERY_SHEET = 2


def searched(m: int) -> range:
    """The tiers among which the fastest is chosen. They include those that the paper prints."""
    return range(LIKELY_TIERS[m] - 1, LIKELY_TIERS[m] + 2)


def candidates(m: int) -> list[Case]:
    return [on_sheet(m, tiers) for tiers in searched(m)]


def _favourites(m: int) -> list[Case]:
    return [on_sheet(m, tiers) for tiers in sorted({LIKELY_TIERS[m], FIGURE_2_TIERS[m]})]


def exact_builds(m: int) -> list[Case]:
    """Exact at Paper's thresholds. One build of a large sheet is as long as a round of all others,
    so it is cut into parts, and these see the machine at as many moments as Paper does.
    """
    whole = baseline(figure_2(m))
    if m not in FITTED:
        return [whole]
    given = {name: whole.inputs[name] for name in ("system", "density", "settings")}
    return [exact_part.case(**given, part=part, parts=PARTS) for part in range(PARTS)]


def _exact_in_round(m: int, number: int) -> Case:
    builds = exact_builds(m)
    return builds[number % len(builds)]


def on_widest_axis(m: int) -> list[Case]:
    """The other reading, at the box counts that are most likely fastest and that are printed."""
    return [twin(case, AXIS) for case in _favourites(m)]


def rounds(scope: Scope) -> list[Rounds]:
    """Figure 4 and the curves at fixed box counts take their builds from these rounds too."""

    def every_build(m: int) -> list[Case]:
        own = [on_sheet(m, tiers) for tiers in sorted({*searched(m), 4, 5})]
        return own + on_widest_axis(m) * (m in FITTED)

    def plotted(m: int) -> list[Case]:
        return list({case.key: case for case in (*_favourites(m), on_sheet(m, 5))}.values())

    groups = []
    for number in range(PARTS):
        if scope.full or number == 0:
            builds = {m: every_build(m) for m in scope.sheets()}
        elif number < WITH_EVERY_SHEET:
            builds = {m: plotted(m) for m in scope.sheets()}
        else:
            builds = {m: [figure_2(m)] for m in scope.sheets(CROSSING[:-1])}
            builds |= {m: _favourites(m) for m in scope.sheets(FITTED)}
        cases = [case for m, own in builds.items() for case in (*own, _exact_in_round(m, number))]
        groups.append(Rounds(cases[:: (-1) ** number], 2 if scope.full else 1))
    if not scope.sheets(FITTED):  # no parts, so equal groups would count as one
        return [Rounds(groups[0].cases, WITH_EVERY_SHEET), Rounds(groups[-1].cases, PARTS)]
    fitted = [case for m in scope.sheets(FITTED) for case in _favourites(m)]
    return [*groups, Rounds(fitted, PARTS)]


def exact_curve(results: Results) -> pd.DataFrame:
    """A row for each sheet. The samples of all its parts are a sheet's samples."""
    rows = results.frame(case for m in EVERYTHING.sheets() for case in exact_builds(m))
    sheets = [_joined(own) if m in FITTED else own for m, own in rows.groupby("size")]
    if (curve := pd.concat(sheets, ignore_index=True)).empty:
        raise NotMeasured
    return curve.assign(method="Exact")


def _joined(parts: pd.DataFrame) -> pd.DataFrame:
    if len(parts) < PARTS:
        return parts[:0]
    whole = parts.iloc[0].to_dict() | {"energy": parts.part_of_energy.sum()}
    added = ("integrated", "near_operations", "timings", "rounds", "disturbed")  # lists are joined
    return pd.DataFrame([whole | {name: parts[name].sum() for name in added}])


def fastest_curve(results: Results, groups: Iterable[list[Case]]) -> pd.DataFrame:
    """The fastest build of each of `groups` that is complete, all from one machine."""
    groups = list(groups)
    rows = results.frame(case for group in groups for case in group)

    def fastest(group: list[Case]) -> int:
        own = rows[rows["case"].isin([case.key for case in group])]
        if len(own) < len(group):
            raise NotMeasured
        # Each is set against the one with most rounds, in all the rounds that the two share.
        usual = own.loc[own.timings.map(len).idxmax()]
        return min(own.index, key=lambda index: ratio(own.loc[index], usual).value)

    return rows.loc[available(fastest, groups)]
