"""The settings and numbers of Strain, Scuseria and Frisch, Science 271, 51 (1996)."""

from typing import NamedTuple


class Row(NamedTuple):
    basis: str
    tiers: int
    l_max: int
    epsilon: float
    error: float | None  # hartree; None where our copy does not tie a value to the row


TABLE_1 = {
    1: Row("6-31g**", 3, 15, 1e-9, 3.7e-10),
    2: Row("6-31g**", 3, 15, 1e-9, 3.2e-9),
    3: Row("6-31g**", 4, 15, 1e-9, 5.0e-9),
    **{m: Row("3-21g", 5, 12, 1e-6, None) for m in range(4, 9)},
}
# Legible in the table, row unknown.
ERRORS_3_21G = (6.8e-6, 9.7e-6)
DISTRIBUTIONS = {"6-31g**": 17_289, "3-21g": 70_281}
# Not published, but inferred from those two counts: see experiments/paper/pair_cutoff.py.
PAIR_CUTOFF = 1e-11

FIGURE_2_TIERS = {1: 3, 2: 4, 3: 5, 4: 5, 5: 5, 6: 5, 7: 5, 8: 6}  # by m
OMEGA_ANALYTIC, OMEGA_GVFMM = 2.11, 1.35
CROSSOVER = 300  # basis functions
SMALL = 4  # the last sheet that we take for the paper's "small": the smaller half of its eight


# How close "about" is. docs/reproduction.md gives the reasons.
def about_exponent(omega: float) -> tuple[float, float]:
    return omega - 0.15, omega + 0.15


def about_power(power: int) -> tuple[float, float]:
    return 0.9 * power, 1.1 * power
