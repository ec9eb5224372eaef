"""The region `paper`: the main claims of 1996, judged as the report judges them."""

import textwrap
from pathlib import Path

from harness.analysis.text import markdown
from harness.analysis.verdicts import judge_claims, tally
from harness.experiments import all_experiments
from tools.records import machines, results_in

SHOWN = [
    "Figure 2: Ω of analytic integration",
    "Figure 2: GvFMM scales near-linearly",
    "Figure 2: speed-up at C384H48",
    "Figure 2: GvFMM overtakes analytic integration early",
    "Figure 5: interactions in the far field at C384H48",
    "Figure 5: interactions integrated at C384H48",
    "Table 1, 6-31G**: errors",
    "Table 1, 3-21G: errors",
    "Eq. 1 bounds the error of each interaction",
]
HEADINGS = {"claim": "Claim", "paper": "In 1996", "ours": "Ours", "verdict": "Verdict"}
LEGEND = (
    "Time grows as N^Ω with the number of basis functions, and brackets hold 90% intervals. Our "
    "values are for our reading of what the paper leaves open; where other readings give another "
    "verdict, it *depends on reading*. Our copy of Table 1 is damaged: only two of its 3-21G "
    "errors are legible, and their rows are unknown."
)


def paper(folder: Path) -> str:
    """Every claim that depends on the reading is shown too, so that the table names them all."""
    results = results_in(folder)
    judged = judge_claims(all_experiments(), results)
    names = dict.fromkeys([*SHOWN, *judged.claim[judged.verdict == "depends on reading"]])
    table = judged.set_index("claim").loc[list(names)].reset_index()[list(HEADINGS)]
    summary = f"The report judges {tally(judged)} {machines(results)}"
    paragraphs = (textwrap.fill(text, 100, break_on_hyphens=False) for text in (LEGEND, summary))
    return "\n\n".join([markdown(table.rename(columns=HEADINGS)).strip(), *paragraphs])
