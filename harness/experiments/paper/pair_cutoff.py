"""Which rows of Table 1 have its two legible counts of distributions, and at what cutoff?

Each count implies a cutoff for each row that it could belong to. One program made both, so the two
rows must imply the same cutoff. This is an inference: our copy of the table does not show the rows.
"""

from itertools import product

import pandas as pd

from harness.analysis import EVERYTHING, Check, Finding, Scope, Table, finding
from harness.analysis.published import DISTRIBUTIONS, PAIR_CUTOFF, TABLE_1
from harness.analysis.text import short
from harness.experiments.cases import require, table_1_row
from harness.measurements.layout import implied_cutoff
from harness.measurements.systems import sheet
from harness.records import Case, Results


def cases(scope: Scope) -> list[Case]:
    bases = {m: TABLE_1[m].basis for m in scope.sheets()}
    return [
        implied_cutoff.case(system=sheet(m, b), count=DISTRIBUTIONS[b]) for m, b in bases.items()
    ]


def implied(results: Results) -> pd.DataFrame:
    rows = require(results.frame(cases(EVERYTHING), timed=False), *TABLE_1)
    return rows.assign(cutoff=10 ** rows.log_cutoff.astype(float))


def table(results: Results) -> Table:
    rows = implied(results)
    data = rows[["molecule", "basis", "count", "cutoff"]].assign(basis=rows.basis.str.upper())
    caption = (
        "The cutoff on exp(−ab R²/(a + b)) that would give each row the paper's legible count of "
        "distributions. Benzene has too few pairs for any."
    )
    return Table("pair_cutoff", caption, data)


def distributions(results: Results) -> Finding:
    """A row of each half implies the same cutoff, within 10%. At the one cutoff that our builds
    take from that, Paper's counts for those rows are within 5% of the paper's.
    """
    found = implied(results).dropna(subset="cutoff")
    halves = [list(own.itertuples()) for _, own in found.groupby("basis", sort=False)]
    rows = min(product(*halves), key=lambda pair: abs(pair[0].log_cutoff - pair[1].log_cutoff))
    ours = results.every([table_1_row(row.size) for row in rows], timed=False).distributions
    cutoffs = sorted(row.cutoff for row in rows)
    return finding(
        f"{ours[0]:,} for {rows[0].molecule} and {ours[1]:,} for {rows[1].molecule}, at a cutoff "
        f"of {short(PAIR_CUTOFF)}; the rows and the cutoff are inferred",
        Check("larger implied cutoff over the smaller", cutoffs[1] / cutoffs[0], at_most=1.1),
        *(
            Check(f"our count over the paper's, {row.molecule}", count / published, 0.95, 1.05)
            for row, count, published in zip(rows, ours, DISTRIBUTIONS.values(), strict=True)
        ),
        remark=f"These two rows imply {' and '.join(short(row.cutoff) for row in rows)}, though "
        "their ε differ a thousandfold. So the paper's cutoff did not follow ε. Ours applies to a "
        "distribution's size, which includes its coefficients, so the counts differ a little.",
    )
