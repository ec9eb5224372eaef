"""Tables as LaTeX. A file needs no package, and compiles both alone and through \\input."""

import re
from typing import Any

import pandas as pd
from pylatexenc import latexencode

from harness.analysis.text import cells

ROWS = 30  # in one float, which cannot break over pages
LONG = 28  # characters: a column with a longer cell wraps
OPENING = r"""% \input this file, or compile it alone.
\ifdefined\thetable\else
  \documentclass{article}\usepackage[landscape,margin=15mm]{geometry}
  \def\gvfmmclosing{\end{document}}\begin{document}
\fi
"""
CLOSING = "\\csname gvfmmclosing\\endcsname\n"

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


def latex(table: pd.DataFrame, caption: str) -> str:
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
    return OPENING + "\\clearpage\n".join(floats) + CLOSING


def _line(row: list[str]) -> str:
    """The braces keep a leading [ or * from being read as part of the line before."""
    return "{}" + " & ".join(escaped(" ".join(str(cell).split())) for cell in row) + " \\\\\n"
