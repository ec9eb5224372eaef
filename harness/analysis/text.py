"""Tables as text: the cells of the page, Markdown and LaTeX files, and the terminal."""

import re
from typing import Any

import pandas as pd
from pylatexenc import latexencode
from tabulate import tabulate

ROWS = 30  # in one float of LaTeX, which cannot break over pages
LONG = 28  # characters: a column with a longer cell wraps
TEX_OPENING = r"""% \input this file, or compile it alone.
\ifdefined\thetable\else
  \documentclass{article}\usepackage[landscape,margin=15mm]{geometry}
  \def\gvfmmclosing{\end{document}}\begin{document}
\fi
"""
TEX_CLOSING = "\\csname gvfmmclosing\\endcsname\n"

_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_PIECES: dict[str, Any] = {
    r"(?<![^\s(])([lE])_(max|J)(?![\w.]\w)": r"$\1_\\mathrm{\2}$",
    r"(?<![^\s(])(-?\d+(?:\.\d+)?)e(-?\d+)(?![\w.]\w|\w)": r"$\1\\times10^{\2}$",
    r"(?<![^\s(])-(?=\d)|\|": r"$\g<0>$",
    "[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+": lambda found: f"$^{{{found[0].translate(_SUPERSCRIPTS)}}}$",
    # Other characters may need a package, and are given by their code.
    "[^ -~À-ÏÑ-Ýß-ïñ-ýΑ-ΡΣ-Ωα-ω–—…−±≤≥→√½·°]": lambda found: f"[U+{ord(found[0]):04X}]",
}
_RULE = latexencode.UnicodeToLatexConversionRule(
    latexencode.RULE_REGEX, [(re.compile(pattern), tex) for pattern, tex in _PIECES.items()]
)
escaped = latexencode.UnicodeToLatexEncoder(conversion_rules=[_RULE, "defaults"]).unicode_to_latex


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


def latex(table: pd.DataFrame, caption: str) -> str:
    """A file that needs no package, and compiles both alone and through \\input."""
    rows = cells(table)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)] or [0] * table.shape[1]
    room = max(0.9 - 0.011 * sum(width + 3 for width in widths if width <= LONG), 0.3)
    wrapped = sum(width**0.5 for width in widths if width > LONG)
    columns = "".join(
        "l" if width <= LONG else f"p{{{room * width**0.5 / wrapped:.2f}\\linewidth}}"
        for width in widths
    )
    floats, step = [], ROWS // 5 if max(widths, default=0) > 4 * LONG else ROWS
    for first in range(0, max(len(rows), 1), step):
        title = f"\\caption{{{escaped(caption)}}}\\smallskip\n" if not first else ""
        body = "".join(map(_line, rows[first : first + step]))
        floats.append(
            f"\\begin{{table}}[htbp]\n\\centering\\footnotesize\n{title}"
            "\\renewcommand{\\arraystretch}{1.2}\n"
            f"\\begin{{tabular}}{{{columns}}}\n\\hline\n{_line(list(table.columns))}\\hline\n"
            f"{body}\\hline\n\\end{{tabular}}\n\\end{{table}}\n"
        )
    return TEX_OPENING + "\\clearpage\n".join(floats) + TEX_CLOSING


def _line(row: list[str]) -> str:
    """The braces keep a leading [ or * from being read as part of the line before."""
    return "{}" + " & ".join(escaped(" ".join(str(cell).split())) for cell in row) + " \\\\\n"
