"""`python -m tools.slicing [PAIRS]`: do slices change a time? Run nothing else meanwhile.

The same cases are timed in slices and as whole builds, in alternation. Each line gives a figure
from slices over the same figure from whole builds, with its 90% interval. 1 means no bias.
"""

import itertools
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import fmean

import numpy as np

from harness.analysis.fits import exponent
from harness.analysis.intervals import Interval, student
from harness.experiments.cases import adaptive, direct, exact, fitted, paper
from harness.measurements.systems import sheet
from harness.records import Case, Json, Record
from harness.running.local import ThisMachine
from harness.running.rounds import Rounds

CASES = [paper(sheet(3), 5), paper(sheet(6), 5), exact(sheet(4)), direct(sheet(1))]
CASES += [paper(sheet(7), 5), paper(sheet(8), 6), adaptive(sheet(3), 1e-8), fitted(sheet(3))]
Figure = Callable[[list[Json]], float]


def seconds(place: int, phase: str = "") -> Figure:
    return lambda results: fmean(results[place][f"{phase}timings"])


def ratio(slow: Figure, fast: Figure) -> Figure:
    return lambda results: slow(results) / fast(results)


def omega(*places: int) -> Figure:
    return lambda results: exponent(
        (results[place]["functions"] for place in places),
        (seconds(place)(results) for place in places),
    )


FIGURES = {
    "Paper, C54H18": seconds(0),
    "Paper, C216H36": seconds(1),
    "... its near field": seconds(1, "near_field_"),
    "... its far field": seconds(1, "far_field_"),
    "Exact, C96H24, in two parts": seconds(2),
    "PySCF direct, C6H6": seconds(3),
    "Paper, C216H36 over C54H18": ratio(seconds(1), seconds(0)),
    "Exact, C96H24 over Paper, C216H36": ratio(seconds(2), seconds(1)),
    "Near over far field, C216H36": ratio(seconds(1, "near_field_"), seconds(1, "far_field_")),
    "Ω of Paper, m = 6, 7, 8": omega(1, 4, 5),
    "PySCF fitted over Adaptive, C54H18": ratio(seconds(7), seconds(6)),
}


def next_results(events: Iterator[Record | Case]) -> list[Json]:
    records = (event for event in events if isinstance(event, Record))
    return [record.result for record in itertools.islice(records, len(CASES))]


def main(pairs: int) -> None:
    here = ThisMachine()
    with tempfile.TemporaryDirectory() as cache:
        whole = here.run(itertools.cycle(CASES), Path(cache))
        sliced = here.in_turns(itertools.repeat(Rounds(CASES, 2)), Path(cache))
        taken = [(next_results(sliced), next_results(whole)) for _ in range(pairs)]
    for name, figure in FIGURES.items():
        quotients = np.array([figure(first) / figure(second) for first, second in taken])
        print(f"{name:36} {Interval(*student(quotients, log=True)):.3f}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 10)
