"""Does Eq. 1 keep the error of each interaction under ε?"""

from harness.analysis import EVERYTHING, Check, Finding, Items, Scope, Table, declare, finding
from harness.analysis.published import TABLE_1
from harness.analysis.text import short
from harness.experiments.cases import OUR_READING, require
from harness.measurements.layout import penetration
from harness.measurements.systems import sheet
from harness.records import Case, Results

WHY = (
    "Two ranges add up to the distance that Eq. 1 intends only if the exponents are equal; "
    "a diffuse distribution reaches √2 times further against a tight one."
)


def cases(scope: Scope) -> list[Case]:
    def sampled(m: int) -> Case:
        basis, tiers, _, epsilon, _ = TABLE_1[m]
        settings = {"tiers": tiers, "epsilon": epsilon, "reading": OUR_READING}
        return penetration.case(system=sheet(m, basis), samples=300, **settings)

    return list(map(sampled, scope.sheets()))


@declare("range-bound", "The bound of Eq. 1", cases, order=21)
def experiment(results: Results) -> Items:
    """Rounding the range of Eq. 1 up to whole boxes guarantees an error under ε for each
    interaction.
    """
    rows = results.frame(cases(EVERYTHING), timed=False)
    columns = ["epsilon", "far_pairs", "pairs_over_epsilon", "worst_fraction", "worst_hartree"]
    data = rows[["molecule", "basis", "tiers", *columns]].assign(basis=rows.basis.str.upper())
    caption = (
        "All far-field partners of 300 sampled distributions, at the settings of Table 1. Two unit "
        "s distributions differ from point charges by the fraction erfc(R / √(1/p + 1/q)); "
        "the last column is that difference in hartree."
    )
    shown = data.rename(columns=lambda name: name.replace("_", " ").replace("epsilon", "ε"))
    yield Table("range_bound", caption, data, shown=shown)
    yield WHY


@experiment.claim("Eq. 1 bounds the error of each interaction", "under ε")
def bound_holds(results: Results) -> Finding:
    """No sampled far-field pair differs from point charges by a fraction over ε."""
    rows = require(results.frame(cases(EVERYTHING), timed=False), *TABLE_1)
    fraction = (rows.worst_fraction / rows.epsilon).max()
    hartree = (rows.worst_hartree / rows.epsilon).max()
    ours = (
        f"the worst is {short(fraction)} ε as a fraction, {short(hartree)} ε in hartree; "
        f"{rows.pairs_over_epsilon.sum():,} of {rows.far_pairs.sum():,} sampled pairs are over"
    )
    lenient = "Read as an error in hartree between unit charges, the bound holds in this sample."
    worst = Check("worst pair, in ε", fraction, at_most=1)
    return finding(ours, worst, if_not=f"{WHY} {lenient}" if hartree <= 1 else WHY)
