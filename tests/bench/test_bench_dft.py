"""The DFT benchmarks time the same calculation on both sides."""

from pathlib import Path

import pytest

from harness.analysis import Scope
from harness.analysis.experiment import cases_of, claims_of
from harness.experiments.engine import BENCHMARKS
from harness.experiments.engine.suite import ERLOTINIB, for_report, packaged, recorded
from harness.experiments.engine.targets import row_of
from harness.measurements import processes
from harness.measurements.dft import mean_field, psi4_scf
from harness.measurements.peers import CORE_TYPE, best_environment, store_fit
from harness.measurements.systems import build_mol, generated, label, sheet
from harness.records.results import Results
from harness.records.store import read_records
from harness.running.execute import execute

STORED = Path(__file__).parents[2] / "results" / "reference" / "bench"
SCOPE = Scope(rehearsal=True, files=[generated("water", 1)], rounds=1)


@pytest.fixture
def rows(tmp_path, monkeypatch):
    monkeypatch.setattr(processes, "in_new_process", lambda work, *arguments: work(*arguments))
    monkeypatch.setattr("harness.measurements.timing.SHORT", 0)
    monkeypatch.setenv("PATH", str(tmp_path))

    def rows(name):
        targets = claims_of(BENCHMARKS[name], SCOPE)
        cases = {case.key: case for case in cases_of(BENCHMARKS[name], SCOPE)}
        records = [execute(case, tmp_path, 1) for case in cases.values()]
        assert [record.error for record in records if record.error] == []
        return [row_of(target, Results(records)) for target in targets]

    return rows


def test_both_sides_integrate_the_same_density(rows):
    cycle, grid = rows("quadrature")
    assert cycle["details"]["|ΔE|"] < 1e-8 and "grid" in grid["name"]
    assert cycle["our_error"] == pytest.approx(cycle["peer_error"]) and cycle["our_error"] > 1e-5


def test_plain_pyscf_finds_our_energy_and_the_fitted_one_does_not(rows):
    found = rows("pbe")
    assert found[-1]["details"]["|ΔE|"] < 1e-7 < found[0]["details"]["|ΔE|"] < 1e-3
    forces, energy, *_, plain = found
    assert energy["our_error"] < 1e-8 and plain["peer_error"] < 1e-8 < energy["peer_error"]
    assert forces["our_error"] < 3e-6 < forces["peer_error"]


@pytest.mark.parametrize("name", ["hybrid", "pcm", "excited"])
def test_both_sides_of_a_job_differ_only_by_the_fit_and_the_grid_of_k(name, rows):
    assert all(1e-7 < row["details"]["|ΔE|"] < 2e-3 for row in rows(name))


def test_the_steps_add_up_to_the_calculation(rows):
    (row,) = rows("scf-steps")
    times = {k: v for k, v in row["details"].items() if k not in ("cycles", "converged", "points")}
    assert times.pop("scf") == pytest.approx(sum(times.values()), abs=1e-4) and row["value"] > 0


@pytest.mark.parametrize(("megabytes", "is_stored"), [(1e6, True), (1, False)])
def test_the_peer_stores_its_fit_where_there_is_room(megabytes, is_stored):
    mol = build_mol(generated("water", 1)).set(max_memory=megabytes)
    direct, stored = (mean_field(mol, "pbe", 0, ours=False, fitted=True) for _ in range(2))
    dm = direct.get_init_guess()
    assert abs(store_fit(stored).get_j(dm=dm) - direct.get_j(dm=dm)).max() < 1e-8
    assert (stored.with_df._cderi is not None) == is_stored and direct.with_df._cderi is None


def test_a_missing_psi4_is_noted(rows):
    (row,) = rows("psi4")
    assert "no psi4" in row["name"] and row["verdict"] == ""


def test_psi4_does_not_inherit_the_workers_modules(tmp_path, monkeypatch):
    answer = '{"scf": 1.0, "path": "%s"}'
    (tmp_path / "psi4").write_text(f"#!/bin/sh\nprintf '{answer}' \"$PYTHONPATH\" > out.json\n")
    (tmp_path / "psi4").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("PYTHONPATH", "of-the-worker")
    assert psi4_scf.function(tmp_path, sheet(1), "pbe")["path"] == ""


def test_a_report_keeps_psi4s_recorded_time_where_it_is_not_installed(monkeypatch):
    monkeypatch.setenv("PATH", "")
    results = Results(read_records(STORED, lambda path, reason: pytest.fail(reason)))
    (psi4,) = [one for one in for_report(Scope(), results) if one.name == "psi4"]
    assert "psi4_scf" in {case.measurement.name for case in cases_of(psi4, Scope())}


def test_a_report_keeps_our_time_alone_where_psi4_is_installed_later(monkeypatch):
    monkeypatch.setattr("shutil.which", lambda name: name)
    records = read_records(STORED, lambda path, reason: pytest.fail(reason))
    results = Results([record for record in records if record.measurement != "psi4_scf"])
    names = [claim.name for claim in recorded("psi4", Scope(), results)]
    assert names and all("alone" in name for name in names)


def test_an_scf_is_the_same_with_attach_and_without(rows):
    assert [row["details"]["|ΔE|"] < 1e-7 for row in rows("overhead")] == [True, True]


def test_the_figures_of_many_cores_are_marked_as_modelled(rows):
    found = rows("cores")
    assert len(found) == 8 and all("modelled" in row["name"] for row in found)
    for row in found:
        assert row["value"] == row["details"]["one core"] / row["details"]["modelled"]


def test_the_molecules_with_targets_are_those_of_the_package():
    assert label(packaged("erlotinib")) == ERLOTINIB
    assert label(packaged("glycine")) == "C2H5NO2/def2-svp"


@pytest.mark.parametrize(
    ("flags", "given", "expected"),
    [
        ("fma avx2 avx512f avx512cd avx512bw avx512dq avx512vl", "", "SkylakeX"),
        ("fma avx2 avx512f avx512cd", "", "Haswell"),
        ("fma avx2", "Zen", "Zen"),
        ("sse2 avx", "", None),
    ],
)
def test_the_blas_gets_the_widest_kernels_that_the_cpu_has(
    flags, given, expected, tmp_path, monkeypatch
):
    monkeypatch.setenv(CORE_TYPE, given)
    (info := tmp_path / "cpuinfo").write_text(f"processor : 0\nflags : {flags}\n\nprocessor : 1\n")
    assert best_environment(info).get(CORE_TYPE) == expected
