"""The rules and the report, on made-up records whose verdicts are known beforehand.

One set behaves as the paper says; the other contradicts each of its claims.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gvfmm
from harness.analysis import Claim, finding
from harness.analysis.agreement import compare
from harness.analysis.experiment import EVERYTHING, Scope, cases_of, rounds_of
from harness.analysis.published import FIGURE_2_TIERS
from harness.analysis.verdicts import judge_claims, schedule
from harness.commands.diff import in_one_line
from harness.experiments import all_experiments
from harness.experiments.cases import figure_2, on_sheet
from harness.experiments.paper.timed_sheets import PARTS
from harness.records.case import flatten
from harness.records.record import Record
from harness.records.results import Results
from harness.records.store import open_store, read_records
from harness.report import writer
from tests.releases import unpack_records

EXPERIMENTS = [
    e for e in all_experiments() if e.order < 100 and e.name not in ("picture", "readings")
]
[FIG2] = [e for e in EXPERIMENTS if e.name == "fig2"]
OF_THE_1996_PROGRAM = [
    "The far field of GFMM costs l_max⁴",
    "Figure 2 has the fastest box count for each sheet",
    "Uncontracted integrals cost more than contracted ones",
    "Speed-up in a fully uncontracted basis",
]
MACHINE = {"cpu": "<b>made up</b>", "system": "none", "cores": 1, "threads": 1}


def made_up(case, agrees, noise=0.002):
    given = flatten(case.inputs)
    m, tiers, l_max = given["size"], given.get("tiers", 5), given.get("l_max", 12)
    n = 54 * m**2 + 12 * m
    names = {"pyscf_direct": "PySCF direct", "pyscf_fitted": "PySCF density fitting"}
    names["exact_part"] = "Exact"
    method = given.get("method") or names.get(case.measurement.name, "PointCharge")

    seconds = (n / 222) ** (2.11 if agrees else 3)
    if method == "Paper":
        seconds = (
            (n / 222) ** 1.35 * (1 if tiers == FIGURE_2_TIERS.get(m) else 2)
            if agrees
            else seconds * tiers
        )
    elif given["basis"].startswith("unc") and agrees:
        seconds *= 17 if method == "Exact" else 5
    error = 0 if method == "Exact" else 1e-3 if not agrees else given.get("epsilon", 1e-6)
    far = (
        n**0.8
        * l_max**4
        * 4**tiers
        / (2 if given.get("very_fast") else 1)
        * (2 if m > 5 else 1) ** 0.4
        if agrees
        else n**2 * l_max / tiers
    )
    near = 0.03 * n**2 if agrees else 0.5 * n**3
    phases = {"": seconds, "far_field_": far, "near_field_": far * (2 if agrees else 0.5)}
    scatter = np.exp(noise * np.random.default_rng(list(case.key.encode())).normal(size=4))
    return {
        **{"method": method, "molecule": f"{given['family']} {m}", "functions": n},
        **{"energy": 1000 + error, "rounds": [0.0, 60.0, 120.0, 180.0], "disturbed": [False] * 4},
        **{f"{phase}seconds": value for phase, value in phases.items()},
        **{f"{phase}timings": list(value * scatter) for phase, value in phases.items()},
        **{"part_of_energy": 1000 / PARTS, "log_cutoff": -11 if m in (2, 6) else -3.0 * m},
        **{
            "distributions": (35 * n if m > 2 else 17289) if agrees else n**2,
            "widest_range": 2 if m < 8 else 1,
        },
        **{"interactions": near / (0.03 if agrees else 0.5), "near_field": near},
        **{"far_field": near * (97 / 3 if agrees else 1), "near_operations": seconds * 1e9},
        **{"screened": near / 2 * agrees, "integrated": near / 2 if agrees else near},
        **{"far_operations": far * 1e-9, "translations": n * (2 if agrees and m > 5 else 1)},
        **{"check": "whole", "checked_elements": n**2, "pyscf_difference": 1e-13},
        **{"xc_energy": 0.0, "finer_xc_energy": 1e-5 * agrees},
        **{"far_pairs": 10, "pairs_over_epsilon": 0 if agrees else 5},
        **{"worst_fraction": error / 2, "worst_hartree": error / 10},
    } | (
        {"density": "converged LDA", "grid": "fine", "exact_energy": 1000, "converged": True}
        | {"functional": "lda", "cycles": 9, "total_energy": -1.0, "gap_hartree": 0.1}
        if case.measurement.name == "converged_row"
        else {}
    )


def records(scope, agrees=True, **how):
    cases = {case.key: case for experiment in EXPERIMENTS for case in cases_of(experiment, scope)}
    return [
        Record(
            c.measurement.name,
            c.inputs,
            made_up(c, agrees, **how),
            None,
            "",
            MACHINE,
            {},
            "2026",
            1.0,
        )
        for c in cases.values()
    ]


def verdicts(some_records):
    return judge_claims(EXPERIMENTS, Results(some_records)).set_index("claim")


@pytest.mark.parametrize(("agrees", "expected"), [(True, "reproduced"), (False, "differs")])
def test_every_rule_can_go_either_way(agrees, expected):
    judged = verdicts(records(EVERYTHING, agrees)).verdict
    for claim in OF_THE_1996_PROGRAM:
        assert judged.pop(claim) == "not comparable"
    assert judged[judged != expected].to_dict() == {}


def test_the_default_run_measures_every_claim():
    assert verdicts(records(Scope())).verdict.equals(verdicts(records(EVERYTHING)).verdict)


def test_every_claim_has_an_identifier_of_its_own():
    identifiers = verdicts(records(Scope())).id
    assert identifiers.is_unique and identifiers.str.fullmatch(r"[\w-]+\.\w+").all()


def test_a_build_that_two_figures_show_is_one_case():
    timed = {c.key: c for e in EXPERIMENTS for g in rounds_of(e, EVERYTHING) for c in g.cases}
    once = [case.repeated(1).key for case in timed.values()]
    assert len(once) == len(set(once)) > 100


def test_both_sides_of_a_speed_up_have_the_same_thresholds_and_their_errors():
    timed = [c for e in EXPERIMENTS for g in rounds_of(e, EVERYTHING) for c in g.cases]
    exact = [c.inputs["settings"] for c in timed if c.inputs.get("method") == "Exact"]
    assert exact and all("pair_cutoff" in one for one in exact)  # so none is tight
    parts = [c.inputs["settings"] for c in timed if "part" in c.inputs]
    paper = gvfmm.Paper(**figure_2(8).inputs["settings"])._policy()
    assert {(s["screening"], s["pair_cutoff"]) for s in parts} == {
        (paper.screening, paper.pair_cutoff)
    }
    table = FIG2.section(Results(records(EVERYTHING))).items[2].data
    assert len(table) == 24 and table.filter(like="error").notna().all(axis=None)


def test_omega_is_that_of_the_fastest_box_counts():
    """8⁵ boxes become the fastest for C384H48, by enough to lower Ω by about 0.3."""
    quicker = [
        replace(r, result=r.result | {"timings": [t * 0.42 for t in r.result["timings"]]})
        if r.key == on_sheet(8, 5).key
        else r
        for r in records(Scope())
    ]
    row = verdicts(quicker).loc["Figure 2: Ω of GvFMM"]
    found = {check.name: check.interval.value for check in row.finding.checks}
    assert row.verdict == "differs"
    assert [found["Ω"], found["Ω, boxes of 1996"]] == pytest.approx([1.05, 1.35], abs=0.02)


def test_figure_2_draws_one_machine():
    moved = [
        replace(r, machine=MACHINE | {"cpu": "another"}) if r.measurement == "pyscf_direct" else r
        for r in records(EVERYTHING)
    ]
    assert set(FIG2.section(Results(moved)).items[0].data.method) == {
        "Exact",
        "Paper",
        "Paper, boxes of 1996",
    }


@pytest.mark.parametrize("power", [0, 0.15, 3])
def test_rounds_are_added_for_the_width_of_an_interval_and_never_for_its_place(power):
    """With 0.15 the interval of Ω lies right on its limit."""
    wanted = [figure_2(m).key for m in (6, 7, 8)]
    for noise, is_wide in (0.2, True), (0.002, False):
        group = [
            replace(r, result=r.result | faster("Paper", power)(flatten(r.inputs) | r.result))
            for r in records(Scope(), noise=noise)
            if r.key in wanted
        ]
        assert schedule(FIG2, Scope()).scatters(group) == is_wide


def changed(change, scope=EVERYTHING):
    """The verdicts of the agreeing records, with `change(inputs and results)` put over each."""
    edited = [
        replace(r, result=r.result | change(flatten(r.inputs) | r.result)) for r in records(scope)
    ]
    return verdicts(edited)


def faster(method, power):
    def change(row):
        scale = row["functions"] ** -power if row["method"] == method else 1
        return {"timings": [seconds * scale for seconds in row["timings"]]}

    return change


@pytest.mark.parametrize(
    ("claim", "change"),
    [
        ("Figure 2: Ω of GvFMM", faster("Paper", 0.2)),
        ("The abstract: GvFMM scales near-linearly", faster("Paper", -0.2)),
        ("Figure 2: Ω of analytic integration", faster("Exact", 0.2)),
        (  # curves that fall
            "Figure 3: the far field grows at most near-linearly",
            lambda row: {"far_field_timings": [row["functions"] ** -0.2] * 4},
        ),
        (  # in the right order by their counts, and not in time
            "Figure 3: the order of the curves",
            lambda row: {"far_field_timings": [1 / row["far_operations"]] * 4},
        ),
        (  # a sharp bend, but a smooth curve
            "Figure 3: the curves have cusps",
            lambda row: {
                "far_field_timings": [row["functions"] ** 2 / (1 + (row["functions"] / 1e3) ** 4)]
                * 4
            },
        ),
        (  # still under the errors of Table 1
            "Eq. 2 makes the far field much cheaper and leaves it accurate",
            lambda row: {"energy": row["energy"] + 1e-6 * (row.get("very_fast") is True)},
        ),
    ],
)
def test_a_near_miss_differs(claim, change):
    assert changed(change).verdict[claim] == "differs"


def test_a_wide_interval_is_inconclusive():
    row = verdicts(records(Scope(), noise=0.2)).loc["Figure 2: Ω of GvFMM"]
    assert row.verdict == "inconclusive" and "straddles a limit" in row.reason


@pytest.mark.parametrize("fields", [{"disturbed": [True, True, True, False]}, {"rounds": None}])
def test_disturbed_samples_and_those_not_taken_in_turns_decide_nothing(fields):
    judged = changed(lambda row: fields)
    assert "differs" not in set(judged.verdict)
    assert (judged.verdict == "inconclusive").sum() == 11


def test_the_first_releases_records_make_a_report(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "render", lambda figure: {"svg": b"", "narrow_svg": b""})
    reference = read_records(unpack_records(tmp_path / "old"), pytest.fail)
    with open_store(tmp_path) as store:
        monkeypatch.setattr(store, "records", lambda: reference)
        report = writer.write_report(store, all_experiments())
    assert report.broken == [] and "widest axis" in report.on_readings
    assert report.verdicts.set_index("id").word["fig2.speed_up"] == "not measured"
    assert (
        "PySCF: 2.19"
        in report.verdicts.set_index("claim").ours["Figure 2: Ω of analytic integration"]
    )


def test_a_run_that_prints_other_verdicts_is_not_called_the_same():
    """The full run judges Table 1 on converged LDA, which the default run does not have."""
    full = [
        replace(r, result=r.result | {"exact_energy": 999}) if "exact_energy" in r.result else r
        for r in records(EVERYTHING)
    ]
    rows = compare(EXPERIMENTS, Results(records(Scope())), Results(full))
    line = in_one_line(rows)
    assert "unequal on 2 of the claims" in line and "27 of 29 verdicts" in line
    assert not rows.agrees.eq(False).any()


def test_a_comparison_judges_a_claim_once_for_each_run_unless_their_cases_matter():
    judged = []
    claim = Claim("x", "", "", lambda results: judged.append(results) or finding("", True))
    more, fewer = Results(records(Scope(2))), Results(records(Scope(1)))
    assert compare([replace(FIG2, claims=[claim])], more, fewer).agrees.all()
    assert judged == [more, fewer]


def test_a_row_that_did_not_converge_decides_nothing():
    stalled = [replace(r, result=r.result | {"converged": False}) for r in records(EVERYTHING)]
    row = verdicts(stalled).loc["Table 1, 3-21G: errors"]
    assert row.verdict == "not comparable"
    assert "did not converge" in row.reason


@pytest.mark.parametrize("stride", [2, 3, 7, 20])
def test_any_part_of_the_records_gives_a_report(stride, tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "render", lambda figure: {"svg": b"", "narrow_svg": b""})
    with open_store(tmp_path) as store:
        monkeypatch.setattr(store, "records", lambda: records(EVERYTHING)[1::stride])
        report = writer.write_report(store, EXPERIMENTS)
    assert report.broken == []
    assert "differs" not in set(report.verdicts.verdict)


@pytest.mark.parametrize("name", ["frontier", "maps", "order"])
def test_records_of_other_sheets_do_not_choose_the_machine(name):
    [experiment] = [e for e in EXPERIMENTS if e.name == name]
    elsewhere = MACHINE | {"cpu": "another"}
    quick = [replace(r, machine=elsewhere) for m in (1, 2) for r in records(Scope(m, named=True))]
    results = Results(records(EVERYTHING) + quick)
    assert len(experiment.section(results).items[0].data) >= 12
    assert results.timed_on == {"<b>made up</b>, threads: 1"}


def test_each_section_names_its_machine(tmp_path, monkeypatch):
    [frontier] = [e for e in EXPERIMENTS if e.name == "frontier"]
    keys = {case.key for case in cases_of(frontier, EVERYTHING)}
    first = records(EVERYTHING)
    again = [replace(r, machine=MACHINE | {"cpu": "another"}) for r in first if r.key in keys]
    monkeypatch.setattr(writer, "render", lambda figure: {"svg": b"", "narrow_svg": b""})
    with open_store(tmp_path) as store:
        monkeypatch.setattr(store, "records", lambda: first + again)
        page = writer.write_report(store, EXPERIMENTS).page.read_text()
    sections = {part.split('"')[0]: part for part in page.split('<section id="')}
    assert [name for name, part in sections.items() if "on another" in part] == ["frontier"]
    assert "Measured on &lt;b&gt;made up&lt;/b&gt;, threads: 1." in sections["fig2"]


def test_the_report_of_both_runs(tmp_path, monkeypatch):
    with open_store(tmp_path) as store:
        monkeypatch.setattr(store, "records", lambda: records(EVERYTHING))
        assert writer.write_report(store, EXPERIMENTS).broken == []
    page = (tmp_path / "report.html").read_text()
    assert "<b>made up</b>" not in page and "&lt;b&gt;made up" in page
    assert "Not measured" not in page
    opening = page.split('<h2 id="verdicts"')[0]
    assert opening.count("; we find Ω = ") == 2 and "<img" in opening
    assert "Our errors on the same sheets are" in opening and " times; Exact errs by" in opening
    assert set(re.findall('href="#(.*?)"', page)) <= set(re.findall('id="(.*?)"', page))
    assert not re.search(r"(?<!gvfmm\.)\bPaper\b", re.sub("<img.*?>", "", page))
    assert all(link.startswith(("#", "data:")) for link in re.findall('(?:src|href)="(.{5})', page))
    for suffix in ("png", "svg", "pdf", "csv"):
        assert len(list(tmp_path.glob(f"fig[1-5].{suffix}"))) == 5

    densities = pd.read_csv(tmp_path / "table1.csv").density.value_counts().to_dict()
    assert densities == {"first iteration (minao)": 8, "converged LDA": 8}
    scaling = pd.read_csv(tmp_path / "scaling.csv").set_index("method")
    assert list(scaling.omega[:4]) == pytest.approx([2.11, 2.11, 1.35, 1.35], abs=0.03)
    assert (scaling.low < scaling.omega).all() and (scaling.omega < scaling.high).all()
