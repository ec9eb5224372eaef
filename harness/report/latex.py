"""Tables as LaTeX. A file needs no package, and compiles both alone and through \\input."""

import re
import unicodedata

import pandas as pd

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

_TEXT = {character: "\\" + character for character in "#$%&{}"}
_TEXT |= {"_": r"\_", "\\": r"\textbackslash{}", "~": r"\~{}", "^": r"\^{}", "–": "--", "—": "---"}
_TEXT |= {"…": r"\ldots{}", "Å": r"\AA{}", "ß": r"\ss{}", "ø": r"\o{}", '"': "''", "`": r"\`{}"}
_MATH = {"Ω": r"\Omega", "ε": r"\varepsilon", "Δ": r"\Delta", "×": r"\times", "−": "-", "±": r"\pm"}
_MATH |= {"≥": r"\geq", "≤": r"\leq", "→": r"\to", "√": r"\surd", "½": r"\frac12", "·": r"\cdot"}
_MATH |= {character: character for character in "<>|"}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_WORDS = {"l_max": r"$l_\mathrm{max}$", "E_J": "$E_J$"}
_PIECE = re.compile(
    r"(?P<word>(?<![^\s(])(?:l_max|E_J)(?![\w.]\w))"
    r"|(?<![^\s(])(?P<digits>-?\d+(?:\.\d+)?)e(?P<power>-?\d+)(?![\w.]\w|\w)"
    r"|(?P<minus>(?<![^\s(])-(?=\d))|(?P<raised>[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+)|.",
    re.DOTALL,
)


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
    return "{}" + " & ".join(escaped(str(cell)) for cell in row) + " \\\\\n"


def escaped(text: str) -> str:
    """Any text, as text. A character that LaTeX has no glyph for is given by its code."""
    return _PIECE.sub(_piece, " ".join(unicodedata.normalize("NFC", text).split()))


def _piece(found: re.Match[str]) -> str:
    if found["word"]:
        return _WORDS[found["word"]]
    if found["digits"]:
        return rf"${found['digits']}\times10^{{{found['power']}}}$"
    if found["minus"] or found["raised"]:
        return "$-$" if found["minus"] else f"$^{{{found['raised'].translate(_SUPERSCRIPTS)}}}$"
    character = found[0]
    if character in _TEXT or character in _MATH:
        return _TEXT.get(character) or f"${_MATH[character]}$"
    if " " <= character <= "~":
        return character
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    return f"[U+{ord(character):04X}]"
