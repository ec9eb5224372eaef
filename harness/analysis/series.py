"""J builds as series: one method and setting on one family and basis set, over the sizes.

These functions take any table of `load_results`, or a selection of its rows.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import astuple

import pandas as pd

from gvfmm.methods import SEPARATIONS, Paper
from harness.analysis.fits import exponent, timed_exponent
from harness.analysis.intervals import Interval, ratio, with_times
from harness.analysis.plots import boxes
from harness.analysis.text import short
from harness.analysis.work import counted_work
from harness.measurements.methods import SET
from harness.records import Json, NotMeasured

KINDS = ["family", "basis", "cart", "ecp", "density", "cc", "ch"]  # with a size, these are a system
SETTINGS = ["tiers", "box_edge", "l_max", "epsilon", "very_fast", "distance", "separation"]
SETTINGS += ["padding", "offset", "screening", "pair_cutoff", "tol", "overlap_cutoff"]
SETTINGS += ["direct_scf_tol", "auxbasis"]
FIT = ["omega", "low", "high", "omega_counted", "sizes", "rounds", "disturbed_rounds"]
SAMPLES = ["timings", "rounds", "sliced", "disturbed"]
_SYSTEM = [*KINDS, "size", "file", "charge", "spin"]
_NEEDED = [*_SYSTEM, *SETTINGS, "method", "molecule", "functions", "energy", "exact_energy"]
_NEEDED += [*SAMPLES, "far_field_seconds", "failure"]
_LEADERS = {"separation": "distance", "pair_cutoff": "screening"}  # which set their defaults
_NO_AND_YES = {"very_fast": ("without Eq. 2", "with Eq. 2"), "cart": ("spherical", "Cartesian")}


def settings_in(rows: pd.DataFrame) -> list[str]:
    """The columns of settings: ours, and those of other classes."""
    return SETTINGS + [name for name in rows if name.startswith(SET)]


def reading_defaults(distance: str) -> Json:
    """What `Paper` takes for the choices that a case leaves unsaid."""
    return {"separation": SEPARATIONS[distance], "padding": Paper.padding, "offset": Paper.offset}


def without_defaults(settings: Json) -> Json:
    """Keywords of `Paper` as a case spells them, so that one build has one record."""
    defaults = reading_defaults(settings["distance"]).items()
    return {name: value for name, value in settings.items() if (name, value) not in defaults}


def completed(records: pd.DataFrame) -> pd.DataFrame:
    """With `Paper`'s unsaid choices, a number for each `system`, and `error_hartree`.

    A row `is_reference` if it is `Exact` with tight thresholds. A timed one names its pair cutoff.
    """
    rows = records.reindex(columns=[*dict.fromkeys([*records.columns, *_NEEDED])])
    for distance in SEPARATIONS:
        own = rows.method.eq("Paper") & rows.distance.eq(distance)
        for name, default in reading_defaults(distance).items():
            rows[name] = rows[name].astype(object).mask(own & rows[name].isna(), default)
    systems = rows.reindex(columns=[*_SYSTEM, "coordinates"]).to_numpy().tolist()
    rows["system"] = pd.factorize(pd.Series(map(str, systems)))[0]
    rows["is_reference"] = rows.method.eq("Exact") & rows.pair_cutoff.isna()
    exact = rows.energy.where(rows.is_reference).groupby(rows.system).transform("first")
    return rows.assign(error_hartree=(rows.energy - rows.exact_energy.fillna(exact)).abs())


def builds(records: pd.DataFrame) -> pd.DataFrame:
    """The J builds that succeeded, `completed` and with their counted `work`.

    Of one build that several cases asked for, the one with most rounds is kept. Tight `Exact`
    gives the errors. Beside other methods its time would be a handicap, so it is then left out.
    """
    rows = completed(records)
    rows = rows[rows.failure.isna() & rows[["method", "family", "timings"]].notna().all(axis=1)]
    if rows.empty:
        raise ValueError("the records hold no build of J")
    rows = rows.assign(work=counted_work(rows)).reset_index(drop=True)
    rows.loc[rows.box_edge.notna(), ["tiers", "padding"]] = math.nan  # they follow the size
    rows = rows if rows.is_reference.all() else rows[~rows.is_reference]
    by_rounds = rows.rounds.map(lambda rounds: len(rounds) if isinstance(rounds, list) else 0)
    best = rows.loc[by_rounds.sort_values(ascending=False, kind="stable").index]
    best = best.drop_duplicates(["system", "method", *settings_in(rows), "machine"])
    return best.sort_index().reset_index(drop=True)


def each_series(rows: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Of `builds`, by size."""
    columns = [*KINDS, "method", *settings_in(rows), "machine"]
    for _, series in rows.groupby(columns, dropna=False, sort=False):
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
    """Those of `columns` that have more than one value, and do not just follow another."""
    found = [name for name in columns if rows[name].nunique() > 1]
    for name, leader in _LEADERS.items():
        if {name, leader} <= set(found) and rows.groupby(leader)[name].nunique().max() == 1:
            found.remove(name)
    return found


def setting(name: str, value: object) -> str:
    """In words, for a legend."""
    if name == "tiers":
        return f"{boxes(value)} boxes"  # type: ignore[arg-type]
    if name in _NO_AND_YES:
        return _NO_AND_YES[name][bool(value)]
    if isinstance(value, str) and not name.startswith(SET):
        return f"gap {value.replace('>=', '≥')} sum" if name == "separation" else value
    shown = short(value, 3) if isinstance(value, float) else value
    return f"{name.removeprefix(SET).replace('epsilon', 'ε')} = {shown}"


def settings_of(row: pd.Series, columns: list[str]) -> str:
    return ", ".join(setting(name, row[name]) for name in columns if pd.notna(row[name]))


def labels(rows: pd.DataFrame, but: Sequence[str] = ()) -> pd.Series:
    """For each row its method, with the settings in which rows differ."""
    columns = [name for name in varying(rows, KINDS + settings_in(rows)) if name not in but]
    methods = rows.method.replace("Paper", "GvFMM")  # or it could be taken for the values of 1996
    words = ([methods[index], settings_of(row, columns)] for index, row in rows.iterrows())
    return pd.Series([", ".join(filter(None, each)) for each in words], rows.index, dtype=object)


def fit(series: pd.DataFrame, sizes: int | None = 3) -> Json:
    """The columns `FIT` for rows in the order of size, or none if they are too few."""
    if (omega := omega_of(series, sizes)) is None:
        return {}
    fitted, counted = series[series["case"].isin(omega.cases)], math.nan
    with suppress(NotMeasured):
        counted = exponent(fitted.functions, fitted.work.fillna(0))
    spanned, first = " ".join(f"{n:.0f}" for n in fitted.functions), fitted.iloc[0]
    values = [omega.value, omega.low, omega.high, counted, spanned, omega.rounds, omega.disturbed]
    in_far_field = pd.notna(first.tiers) and first.far_field_seconds > min(first.timings) / 3
    cause = "too many boxes for" if in_far_field else "fixed costs weigh on"
    remark = f"{cause} {first.molecule}" if omega.value < 1 else None
    return dict(zip(FIT, values, strict=True)) | {"remark": remark}


def fit_scaling(records: pd.DataFrame, sizes: int | None = 3) -> pd.DataFrame:
    """Ω of time ~ N^Ω, for each family, basis set, method and setting that has three sizes or more.

    Args:
        records: a table from `load_results`, or some of its rows.
        sizes: how many of the largest sizes to fit. The paper fits three; None takes all.

    Returns:
        A row for each series and machine: its settings, then `omega` with the `low` and `high` end
        of its 90% interval, and `omega_counted` from counted work. `sizes` lists the numbers
        of basis functions. An interval needs two `rounds`; in `disturbed_rounds` of them other
        processes were at work. An Ω under 1 has a `remark` on its likely cause.

    Example:
        >>> records = harness.load_results("results/reference")
        >>> fits = harness.fit_scaling(records.query("method == 'Exact' and size > 5"))
        >>> print(fits.omega_counted.round(2).iloc[0], fits.sizes.iloc[0])
        2.12 2016 2730 3552
    """
    if sizes is not None and sizes < 3:
        raise ValueError(f"a fit needs at least 3 sizes, not {sizes}")
    rows = builds(records)
    told = [name for name in [*KINDS, "method", *settings_in(rows)] if rows[name].notna().any()]
    table = [one.iloc[0].to_dict() | own for one in each_series(rows) if (own := fit(one, sizes))]
    fits = pd.DataFrame(table, columns=[*told, *FIT, "cpu", "threads", "remark"])
    return fits.astype({name: "Int64" for name in ("tiers", "l_max") if name in fits})


def cheapest(records: pd.DataFrame, accuracy: float) -> pd.DataFrame:
    """For each molecule, the fastest setting whose error in E_J is at most `accuracy`.

    Args:
        records: a table from `load_results`, or some of its rows. Errors are against its `Exact`,
            which does not compete.
        accuracy: in hartree.

    Returns:
        A row for each molecule and basis set at which some setting reaches it: the `method` and its
        settings, `error_hartree`, and `seconds` with its interval from `low` to `high`. `ties`
        names the settings whose intervals overlap it. `speed_up` is over the fastest timed `Exact`
        within the same accuracy, which errs by `exact_error`. `fit_exponent` takes these rows,
        and gives Ω along the best settings.

    Example:
        >>> records = harness.load_results("results/reference").query("molecule == 'C54H18'")
        >>> best = harness.cheapest(records.query("method in ('Paper', 'Exact')"), 1e-6)
        >>> print((best.error_hartree <= 1e-6).all())
        True
    """
    rows = timed_builds(records)
    return compared(rows, rows[rows.method != "Exact"], accuracy).reset_index(drop=True)


def _within(rows: pd.DataFrame, accuracy: float) -> pd.DataFrame:
    """The fastest first. An infinite `accuracy` also takes builds whose error is unknown."""
    if not accuracy > 0:
        raise ValueError(f"the accuracy must be above zero, not {accuracy}")
    return rows[rows.error_hartree.fillna(math.inf) <= accuracy].sort_values("seconds")


def fastest(rows: pd.DataFrame, accuracy: float) -> pd.DataFrame:
    """For each system, by size."""
    return _within(rows, accuracy).drop_duplicates("system").sort_values(["functions", "system"])


def compared(rows: pd.DataFrame, rivals: pd.DataFrame, accuracy: float) -> pd.DataFrame:
    """The `fastest` of `rivals`, each with its ties, and against the fastest Exact among `rows`."""
    exact, names = fastest(rows[rows.method == "Exact"], accuracy), labels(rivals)
    if rivals.method.nunique() == 1:
        names = names.str.partition(", ")[2]
    added = ["setting", "ties", "speed_up", "speed_up_low", "speed_up_high", "exact_error"]
    best, table = fastest(rivals, accuracy), []
    for index, row in best.iterrows():
        others = _within(rivals[rivals.system == row.system], accuracy).drop(index)
        ties = list(names[others.index[~(others.low > row.high)]])
        ties[3:] = [f"{len(ties) - 3} more"] if ties[3:] else []
        table.append([names[index], "; ".join(ties), *[math.nan] * 4])
        for _, slow in exact[exact.system == row.system].iterrows():
            table[-1][2:] = *astuple(ratio(slow, row))[:3], slow.error_hartree
    best = best.join(pd.DataFrame(table, best.index, added))
    told = [*KINDS, "file", "molecule", "functions", "method", *settings_in(rows)]
    columns = [name for name in told if rows[name].notna().any()]
    columns += ["error_hartree", "seconds", "low", "high", *added]
    return best[[*columns, *SAMPLES, "machine", "case"]]


def contests(rows: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    """The builds of each method on one family, basis set and density, after those of all."""
    for _, kind in rows.groupby(KINDS, dropna=False, sort=False):
        yield from ((kind, own) for _, own in kind.groupby("method", sort=False))
