"""The figures of the fragment method's section."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from harness.analysis.plots import BLUE, GREEN, GREY, ORANGE, VERMILION, log_log

STYLES: dict[str, dict[str, Any]] = {
    "PairWavefunction": {"color": ORANGE, "marker": "P"},
    "PySCF RHF": {"color": GREY, "marker": "^"},
}
DISTANCE, CARBONS = "C–C distance (Å)", "carbon atoms"


def dissociation(data: pd.DataFrame, energy: Axes, coefficients: Axes) -> None:
    relative = data[["rhf", "casscf", "pair", "truncated"]].sub(data.two_methyls, axis=0)
    energy.axhline(0, color="black", linewidth=0.8)
    energy.plot(data.cc, relative.rhf, label="RHF", **STYLES["PySCF RHF"])
    energy.plot(data.cc, relative.casscf, color=BLUE, label="CASSCF(2,2)")
    energy.plot(data.cc, relative.pair, "o", color=ORANGE, markersize=7, label="pair, untruncated")
    label = f"pair, cut-off {data.overlap_cutoff.iloc[0]:g}"
    energy.plot(data.cc, relative.truncated, "x", color="black", markersize=4, label=label)
    energy.set(xlabel=DISTANCE, ylabel="energy above two ROHF methyls (hartree)")
    energy.legend()
    coefficients.plot(data.cc, data.b, "o-", color=GREEN, label="b, covalent")
    coefficients.plot(data.cc, data.a, "s-", color=VERMILION, label="a = c, ionic")
    coefficients.set(xlabel=DISTANCE, ylabel="coefficient in the pair function", ylim=(0, 1.03))
    coefficients.legend()


def cutoffs(data: pd.DataFrame, *panels: Axes) -> None:
    for axes, (title, rows) in zip(panels, data.groupby("system", sort=False), strict=False):
        for column, label, colour, marker in [
            ("error", "energy as computed", VERMILION, "o"),
            ("true_error", "same wavefunction, all integrals", BLUE, "s"),
        ]:
            axes.plot(
                rows.overlap_cutoff, rows[column].abs(), color=colour, marker=marker, label=label
            )
        if len(failed := rows[~rows.converged]):
            style: dict[str, Any] = {"color": "black", "markersize": 11, "label": "not converged"}
            axes.plot(failed.overlap_cutoff, failed.error.abs(), "x", **style)
        axes.set(xscale="log", yscale="log", xlabel="overlap cut-off", title=title)
        axes.set(ylabel="|E − E untruncated| (hartree)")
        axes.legend()


def scaling(data: pd.DataFrame, blocks: Axes, seconds: Axes, memory: Axes) -> None:
    ours = data[data.method == "PairWavefunction"]
    blocks.plot(ours.carbons, ours.carbons * (ours.carbons + 1) / 2, "--", color=GREY, label="all")
    blocks.plot(ours.carbons, ours.blocks, label="kept", **STYLES["PairWavefunction"])
    blocks.set(xlabel=CARBONS, ylabel="blocks", xlim=0, ylim=0)
    for method, rows in data.groupby("method"):
        seconds.plot(rows.carbons, rows.seconds, label=method, **STYLES[str(method)])
        memory.plot(rows.carbons, rows.peak_gb, label=method, **STYLES[str(method)])
    log_log(seconds, CARBONS, "time to convergence (s)")
    memory.set(xlabel=CARBONS, ylabel="peak memory of the process (GB)", xlim=0, ylim=0)
    for axes in blocks, seconds, memory:
        axes.legend()
