"""J builds as series: one method and setting on one family and basis set, over the sizes.

These functions take any table of `load_results`, or a selection of its rows.
"""

import math
from collections.abc import Iterator
from contextlib import suppress

import pandas as pd

import gvfmm
from gvfmm.methods import SEPARATIONS
from harness.analysis.fits import exponent, timed_exponent
from harness.analysis.intervals import Interval, with_times
from harness.analysis.plots import boxes
from harness.analysis.text import short
from harness.analysis.work import counted_work
from harness.records import Json, NotMeasured

KINDS = ["family", "basis", "cart", "ecp", "density", "cc", "ch"]  # with a size, these are a system
SETTINGS = ["tiers", "l_max", "epsilon", "very_fast", "distance", "separation", "padding"]
SETTINGS += ["offset", "screening", "pair_cutoff", "tol", "overlap_cutoff"]
SERIES = [*KINDS, "method", *SETTINGS, "machine"]
FIT = ["omega", "low", "high", "omega_counted", "sizes", "rounds", "disturbed_rounds"]
_NEEDED = [
    "size",
    "file",
    "molecule",
    "charge",
    "spin",
    "functions",
    "energy",
    "timings",
    "failure",
]
_NEEDED += ["near_operations", "far_operations", "rounds", "sliced", "disturbed", "cpu", "threads"]


def reading_defaults(distance: str) -> Json:
    """What `Paper` takes for the choices that a case leaves unsaid."""
    default = gvfmm.Paper()
    return {
        "separation": SEPARATIONS[distance],
        "padding": default.padding,
        "offset": default.offset,
    }


def with_readings(rows: pd.DataFrame) -> pd.DataFrame:
    """`rows` with those choices filled in for the builds of `Paper`."""
    for distance in SEPARATIONS:
        own = rows.method.eq("Paper") & rows.distance.eq(distance)
        for name, default in reading_defaults(distance).items():
            rows = rows.assign(
                **{name: rows[name].astype(object).mask(own & rows[name].isna(), default)}
            )
    return rows


def is_reference(rows: pd.DataFrame) -> pd.Series:
    """Which are `Exact` with tight thresholds. One that is timed names its pair cutoff."""
    return rows.method.eq("Exact") & rows.pair_cutoff.isna()


def builds(records: pd.DataFrame) -> pd.DataFrame:
    """The J builds that succeeded, with their counted `work`, `system` and `error_hartree`.

    Of one build that several cases asked for, the one with most rounds is kept. Tight `Exact`
    gives the errors. Beside other methods its time would be a handicap, so it is then left out.
    """
    rows = records.reindex(columns=[*dict.fromkeys([*records.columns, *SERIES, *_NEEDED])])
    rows = rows[rows.failure.isna() & rows[["method", "family", "timings"]].notna().all(axis=1)]
    if rows.empty:
        raise ValueError("the records hold no build of J")
    rows = with_readings(rows)
    named = rows.reindex(columns=[*KINDS, "size", "file", "charge", "spin", "coordinates"])
    rows["system"] = pd.factorize(pd.Series(map(str, named.to_numpy().tolist())))[0]
    exact = rows.energy.where(is_reference(rows))
    rows["error_hartree"] = (rows.energy - exact.groupby(rows.system).transform("first")).abs()
    rows["work"] = counted_work(rows)
    rows = rows if is_reference(rows).all() else rows[~is_reference(rows)]
    by_rounds = rows.rounds.map(lambda rounds: len(rounds) if isinstance(rounds, list) else 0)
    best = rows.loc[by_rounds.sort_values(ascending=False, kind="stable").index]
    return best.drop_duplicates(["system", *SERIES]).sort_index().reset_index(drop=True)


def each_series(rows: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Of `builds`, by size."""
    for _, series in rows.groupby(SERIES, dropna=False, sort=False):
        yield series.sort_values("functions", kind="stable")


def timed_builds(records: pd.DataFrame) -> pd.DataFrame:
    """`builds` with their mean times and intervals, from the machine where most took turns."""
    rows = builds(records)
    in_turns = rows.rounds.notna().groupby(rows.machine).agg(["sum", "size"])
    rows = rows[rows.machine == in_turns.sort_values(["sum", "size"]).index[-1]]
    return pd.concat(map(with_times, each_series(rows))).sort_index()


def omega_of(series: pd.DataFrame, sizes: int | None = 3) -> Interval | None:
    """Of time, over the largest `sizes`. None if the series has fewer than three."""
    if len(distinct := series.functions.unique()) < 3:
        return None
    return timed_exponent(series[series.functions.isin(distinct[-(sizes or 0) :])])


def varying(rows: pd.DataFrame, columns: list[str]) -> list[str]:
    """Those of `columns` that have more than one value."""
    found = [name for name in columns if rows[name].nunique() > 1]
    if "distance" in found and rows.separation.equals(rows.distance.map(SEPARATIONS)):
        return [name for name in found if name != "separation"]  # it only follows the distance
    return found


def setting(name: str, value: object) -> str:
    """In words, for a legend."""
    if name == "tiers":
        return f"{boxes(value)} boxes"  # type: ignore[arg-type]
    if name in ("very_fast", "cart"):
        words = (
            ("without Eq. 2", "with Eq. 2") if name == "very_fast" else ("spherical", "Cartesian")
        )
        return words[bool(value)]
    if isinstance(value, str):
        return f"gap {value.replace('>=', '≥')} sum" if name == "separation" else value
    return f"{name.replace('epsilon', 'ε')} = {short(value, 3)}"  # type: ignore[arg-type]


def settings_of(row: pd.Series, columns: list[str]) -> str:
    return ", ".join(setting(name, row[name]) for name in columns if pd.notna(row[name]))


def fit_scaling(records: pd.DataFrame, sizes: int | None = 3) -> pd.DataFrame:
    """Ω of time ~ N^Ω, for each family, basis set, method and setting that has three sizes or more.

    Args:
        records: a table from `load_results`, or some of its rows.
        sizes: how many of the largest sizes to fit. The paper fits three; None takes all.

    Returns:
        A row for each series and machine: its settings, then `omega` with the `low` and `high` end
        of its 90% interval, and `omega_counted` from counted work. `sizes` lists the numbers
        of basis functions. An interval needs two `rounds`; in `disturbed_rounds` of them other
        processes were at work.

    Example:
        >>> records = harness.load_results("results/reference")
        >>> fits = harness.fit_scaling(records.query("method == 'Exact' and size > 5"))
        >>> print(fits.omega_counted.round(2).iloc[0], fits.sizes.iloc[0])
        2.15 2016 2730 3552
    """
    if sizes is not None and sizes < 3:
        raise ValueError(f"a fit needs at least 3 sizes, not {sizes}")
    rows, table = builds(records), []
    for series in each_series(rows):
        if (omega := omega_of(series, sizes)) is None:
            continue
        fitted, counted = series[series["case"].isin(omega.cases)], math.nan
        with suppress(NotMeasured):
            counted = exponent(fitted.functions, fitted.work.fillna(0))
        spanned = " ".join(f"{n:.0f}" for n in fitted.functions)
        fit = [omega.value, omega.low, omega.high, counted, spanned, omega.rounds, omega.disturbed]
        table.append([*series.iloc[0][[*SERIES[:-1], "cpu", "threads"]], *fit])
    fits = pd.DataFrame(table, columns=[*SERIES[:-1], "cpu", "threads", *FIT])
    unused = [name for name in SERIES[:-1] if rows[name].isna().all()]
    whole = fits[["tiers", "l_max"]].astype("Int64")
    return fits.assign(**whole)[[*SERIES[:-1], *FIT, "cpu", "threads"]].drop(columns=unused)


def cheapest(records: pd.DataFrame, accuracy: float) -> pd.DataFrame:
    """For each molecule, the fastest setting whose error in E_J is at most `accuracy`.

    Args:
        records: a table from `load_results`, or some of its rows. Errors are against its `Exact`,
            which does not compete.
        accuracy: in hartree.

    Returns:
        A row for each molecule and basis set at which some setting reaches it: the `method` and its
        settings, `error_hartree`, and `seconds` with its interval from `low` to `high`.

    Example:
        >>> records = harness.load_results("results/reference").query("molecule == 'C54H18'")
        >>> best = harness.cheapest(records.query("method in ('Paper', 'Exact')"), 1e-6)
        >>> print((best.error_hartree <= 1e-6).all())
        True
    """
    return cheapest_of(timed_builds(records), accuracy)


def cheapest_of(rows: pd.DataFrame, accuracy: float) -> pd.DataFrame:
    if not accuracy > 0:
        raise ValueError(f"the accuracy must be above zero, not {accuracy}")
    fit = rows[(rows.method != "Exact") & (rows.error_hartree <= accuracy)]
    best = fit.loc[fit.groupby("system").seconds.idxmin()]
    named = [*KINDS, "file", "molecule", "functions", "method", *SETTINGS]
    columns = [name for name in named if rows[name].notna().any()]
    return best[[*columns, "error_hartree", "seconds", "low", "high"]].reset_index(drop=True)
