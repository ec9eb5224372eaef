"""The regions `answer` and `paper`: the main claims of 1996, judged as the report judges them."""

import textwrap
from pathlib import Path

from harness.analysis.text import markdown
from harness.analysis.verdicts import judge_claims, tally
from harness.experiments import all_experiments
from harness.experiments.paper.readings import best_reading
from tools.records import machines, results_in

SHOWN = [
    *("fig2.omega_analytic", "fig2.omega_gvfmm", "fig2.near_linear", "fig2.speed_up"),
    *("fig2.crossover_size", "fig5.far_field", "fig5.integrated"),
    *(
        "table1.errors_6_31g",
        "table1.errors_3_21g",
        "table1.distributions",
        "range-bound.bound_holds",
    ),
]
HEADINGS = {"claim": "Claim", "paper": "In 1996", "ours": "Ours", "verdict": "Verdict"}
LEGEND = (
    "Time grows as N^Ω with the number of basis functions, and brackets hold 90% intervals. Our "
    "values are for our reading of what the paper leaves open; where other readings give another "
    "verdict, it *depends on reading*. Our copy of Table 1 is damaged: only two of its 3-21G "
    "errors are legible, and their rows are unknown."
)


def _filled(text: str) -> str:
    """No line breaks inside an equation."""
    return textwrap.fill(text.replace(" = ", "~=~"), 100, break_on_hyphens=False).replace("~", " ")


def answer(folder: Path) -> str:
    """The outcome in a few sentences."""
    results = results_in(folder)
    judged = judge_claims(all_experiments(), results)
    found = {row.id.removeprefix("fig2."): row for row in judged.itertuples()}
    fast, exact, crossover = (
        (found[name].ours.partition(";")[0], found[name].paper)
        for name in ("omega_gvfmm", "omega_analytic", "crossover_size")
    )
    [printed] = [c for c in found["omega_gvfmm"].finding.checks if c.name == "Ω, boxes of 1996"]
    gain, errors = found["speed_up"].ours.partition(". With")[0].split("; ")
    text = (
        f"**What we find.** With N basis functions, the time of GvFMM grows as N^Ω with {fast[0]}, "
        f"against {exact[0]} for exact integration at the same thresholds; the paper has {fast[1]} "
        f"and {exact[1]}. That fit has only three points: with the paper's box counts in place of "
        f"our fastest, it gives {printed.value:.2f}. "
        f"GvFMM takes the lead at {crossover[0]}, where the paper has it "
        f"{crossover[1]}. On the largest molecule it is {gain} as fast, where the paper has "
        f"{found['speed_up'].paper}; there {errors}."
    )
    notes = f"We judge {tally(judged)} Brackets hold 90% intervals. {machines(results)}"
    return "\n\n".join(map(_filled, (text, notes)))


def paper(folder: Path) -> str:
    """With every claim that differs or depends on the reading, so that the table names them all."""
    results = results_in(folder)
    judged = judge_claims(all_experiments(), results)
    names = dict.fromkeys(
        [*SHOWN, *judged.id[judged.verdict.isin(["differs", "depends on reading"])]]
    )
    table = judged.assign(verdict=judged.in_full).set_index("id").loc[list(names), list(HEADINGS)]
    summary = f"The report judges {tally(judged)} {machines(results)}"
    paragraphs = map(_filled, (LEGEND, best_reading(results), summary))
    return "\n\n".join([markdown(table.rename(columns=HEADINGS)).strip(), *paragraphs])
