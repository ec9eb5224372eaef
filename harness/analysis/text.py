"""Tables as text: the cells of the page, Markdown files, and the terminal."""

import re

import pandas as pd
from tabulate import tabulate


def cells(table: pd.DataFrame) -> list[list[str]]:
    return [[_cell(value) for value in row] for row in table.astype(object).to_numpy()]


def _cell(value: object) -> str:
    if value is None or value is pd.NA or value != value:
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:,.0f}" if 1000 <= abs(value) < 1e7 else short(value, 3)
    return f"{value:,}" if isinstance(value, int) else str(value)


def short(value: float, digits: int = 2) -> str:
    """A number as the docs write it: 3.7e-10, 0.25, 310."""
    rounded = float(f"{value:.{digits}g}")
    if 0 < abs(rounded) < 0.01:
        return re.sub(r"\.?0*e", "e", scientific(rounded, digits))
    return re.sub(r"e\+?(-?)0*", r"e\1", f"{rounded:g}")


def bracketed(low: float, high: float, digits: int = 3) -> str:
    """The ends of an interval, to follow its value. Nothing if they are not known."""
    return "" if pd.isna(low) else f" ({short(low, digits)} to {short(high, digits)})"


def scientific(value: float, digits: int = 2) -> str:
    """With every digit kept: 5.0e-9."""
    return re.sub(r"e\+?(-?)0*(?=\d)", r"e\1", f"{value:.{digits - 1}e}")


def markdown(table: pd.DataFrame) -> str:
    """A Markdown table, padded so that it also reads well as it is."""
    rows = [[str(name) for name in table.columns], *cells(table)]
    rows = [[re.sub(r"([\\|*<\[`])", r"\\\1", " ".join(c.split())) for c in row] for row in rows]
    return tabulate(rows, "firstrow", "github", disable_numparse=True) + "\n"
