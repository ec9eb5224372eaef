"""All the work of a build of `Paper` or `Exact`, from its counts alone.

The steps of a build are unlike: an operation in a translation takes longer than one in an integral,
and listing a pair of boxes takes no arithmetic at all. So each count has a fixed price, and the
work is their sum. The prices are a model. They are fitted to builds of alkanes and water clusters,
and to no sheet, so the counted Ω of the sheets is a check on the timed one.
"""

import pandas as pd

# Nanoseconds on two cores of a Zen 5; only their ratios matter. `make constants ARGS=prices`
PRICES = {
    "distribution": 305.0,  # finding and sorting it, and D in and J out
    "pair of nodes": 12.2,  # the traversal
    "integrated pair": 0.71,  # screening it, and fetching its rows
    "integral operation": 0.0074,
    "neighbour of a distribution": 1.73,  # collecting the partners in that leaf
    "translation": 28.7,
    "translation operation": 0.0112,
    "distribution term": 0.56,  # into its leaf's multipole, and back
    "leaf term": 14.1,  # summing those, and passing them up and down
}
_COUNTS = ["distributions", "leaves", "neighbours", "translations", "integrated", "l_max"]


def steps(rows: pd.DataFrame) -> pd.DataFrame:
    """How often each build takes each step."""
    n = rows.reindex(columns=[*_COUNTS, "near_operations", "far_operations"]).astype(float)
    terms = ((n.l_max + 1) ** 2).where(n.translations > 0, 0)  # of an expansion
    return pd.DataFrame(
        {
            "distribution": n.distributions,
            "pair of nodes": n.translations + n.neighbours,
            "integrated pair": n.integrated,
            "integral operation": n.near_operations,
            "neighbour of a distribution": n.neighbours * n.distributions / n.leaves,
            "translation": n.translations,
            "translation operation": n.far_operations,
            "distribution term": n.distributions * terms,
            "leaf term": n.leaves * terms,
        }
    )


def counted_work(rows: pd.DataFrame) -> pd.Series:
    """For each build. Its unit is of no account, so it serves for exponents and ratios.

    For `Adaptive`, whose steps have no prices, and for records that lack some counts, it is the
    number of operations in the integrals, the translations and the meshes.
    """
    counts = rows.reindex(columns=["method", "near_operations", "far_operations"])
    work = steps(rows).mul(pd.Series(PRICES)).sum(axis=1, skipna=False)
    priced = work.where(counts.method.isin(["Paper", "Exact"]))
    return priced.fillna(counts.near_operations + counts.far_operations)
