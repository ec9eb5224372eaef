"""`python -m tools.parts [PAIRS]`: does Exact in parts give the ratios of whole builds?

Figure 2 times Exact on its largest sheets in parts. This times a part and a whole build in
alternation, and prints each ratio from both, with its 90% interval. Run nothing else meanwhile.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from harness.analysis.fits import exponent
from harness.analysis.intervals import Interval, student
from harness.experiments.cases import baseline, figure_2, on_sheet
from harness.experiments.paper.timed_sheets import FITTED, LIKELY_TIERS, PARTS, exact_builds
from harness.records import Record
from harness.running.local import ThisMachine
from harness.running.rounds import Rounds


def main(pairs: int) -> None:
    cases = [
        case
        for pair in range(pairs)
        for m in FITTED
        for case in (
            exact_builds(m)[pair % PARTS],
            on_sheet(m, LIKELY_TIERS[m]),
            baseline(figure_2(m)),
        )
    ]
    with tempfile.TemporaryDirectory() as cache:
        events = ThisMachine().in_turns([Rounds([case], 1) for case in cases], Path(cache))
        results = [event.result for event in events if isinstance(event, Record)]
    seconds = np.reshape([result["seconds"] for result in results], (pairs, len(FITTED), 3))
    part, paper, whole = seconds.transpose(2, 0, 1)
    sizes = [result["functions"] for result in results[: 3 * len(FITTED) : 3]]
    figures = {
        f"Speed-up, m = {m}": (part[:, k] / paper[:, k], whole[:, k] / paper[:, k])
        for k, m in enumerate(FITTED)
    }
    in_parts, at_once = ([exponent(sizes, row) for row in times] for times in (part, whole))
    figures["Ω of Exact"] = np.array(in_parts), np.array(at_once)
    print(f"{'':18}{'in parts':26}{'whole':26}in parts over whole")
    for name, (first, second) in figures.items():
        found = (Interval(*student(one, log=True)) for one in (first, second, first / second))
        print(f"{name:18}" + "".join(f"{one:.3f}".ljust(26) for one in found))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 10)
