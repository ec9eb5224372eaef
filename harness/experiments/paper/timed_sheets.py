"""The builds that Figure 2 times, and the rounds that they share."""

from harness.analysis import Scope
from harness.analysis.published import FIGURE_2_TIERS
from harness.experiments.cases import baseline, figure_2, on_sheet
from harness.experiments.paper.reading_grid import AXIS
from harness.experiments.paper.reread import twin
from harness.measurements.builds import exact_part
from harness.records import Case
from harness.running.rounds import Rounds, in_sequence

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

    passes = []
    for number in range(PARTS):
        if scope.full or number == 0:
            builds = {m: every_build(m) for m in scope.sheets()}
        elif number < WITH_EVERY_SHEET:
            builds = {m: plotted(m) for m in scope.sheets()}
        else:
            builds = {m: [figure_2(m)] for m in scope.sheets(CROSSING[:-1])}
            builds |= {m: _favourites(m) for m in scope.sheets(FITTED)}
        cases = [case for m, own in builds.items() for case in (*own, _exact_in_round(m, number))]
        passes.append(cases[:: (-1) ** number])
    fitted = [case for m in scope.sheets(FITTED) for case in _favourites(m)]
    return [*in_sequence(passes, 2 if scope.full else 1), Rounds(fitted, PARTS)]
