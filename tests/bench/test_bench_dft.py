"""The DFT benchmarks time the same calculation on both sides."""

import itertools
from types import SimpleNamespace

import pytest

from harness.analysis import Scope
from harness.experiments.engine import BENCHMARKS
from harness.experiments.engine.quantities import row_of
from harness.measurements import calculations, processes
from harness.measurements.programs import CORE_TYPE, Job, PySCF, best_environment
from harness.measurements.systems import build_mol, generated
from harness.records.results import Results
from harness.running.local import execute

SCOPE = Scope(rehearsal=True, files=[generated("water", 1)], rounds=1)


@pytest.fixture
def rows(tmp_path, monkeypatch):
    monkeypatch.setattr(processes, "in_new_process", lambda work, *arguments: work(*arguments))
    monkeypatch.setattr("harness.measurements.timing.SHORT", 0)
    monkeypatch.setenv("PATH", str(tmp_path))

    def rows(name):
        quantities = list(BENCHMARKS[name].quantities(SCOPE))
        cases = {case.key: case for one in quantities for case in [*one.cases, *one.untimed]}
        records = [execute(case, tmp_path, 1) for case in cases.values()]
        assert [record.error for record in records if record.error] == []
        return [row_of(one, Results(records)) for one in quantities]

    return rows


@pytest.fixture
def psi4(tmp_path):
    """A stand-in on the PATH of `rows`. It fails if it inherits the worker's modules."""
    answer = '{"scf": 1000.0, "energy": -75.0}'
    script = f"#!/bin/sh\n[ -z \"$PYTHONPATH\" ] && printf '{answer}' > out.json\n"
    (tmp_path / "psi4").write_text(script)
    (tmp_path / "psi4").chmod(0o755)


def test_both_sides_integrate_the_same_density(rows):
    cycle, grid = rows("quadrature")
    assert cycle["details"]["|ΔE|"] < 1e-8 and "grid" in grid["name"]
    assert cycle["our_error"] == pytest.approx(cycle["peer_error"]) and cycle["our_error"] > 1e-5


def test_a_slow_second_cycle_leaves_the_grid_its_time(tmp_path, monkeypatch):
    ticks = itertools.cycle([0.0, 1.0, 3.0, 9.0])  # the grid, then two cycles
    monkeypatch.setattr(calculations, "time", SimpleNamespace(perf_counter=ticks.__next__))
    found = calculations.one_quadrature.function(tmp_path, generated("water", 1), "gvfmm", 0)
    assert (found["grid_seconds"], found["cycle_seconds"]) == (1, 6)


def test_plain_pyscf_finds_our_energy_and_the_fitted_one_does_not(rows):
    found = rows("pbe")
    assert found[-1]["details"]["|ΔE|"] < 1e-7 < found[0]["details"]["|ΔE|"] < 1e-3
    energy, forces, _, plain = found
    assert energy["our_error"] < 1e-8 and plain["peer_error"] < 1e-8 < energy["peer_error"]
    assert forces["our_error"] < 3e-6 < forces["peer_error"]


@pytest.mark.parametrize("name", ["hybrid", "pcm", "excited"])
def test_both_sides_of_a_job_differ_only_by_the_fit_and_the_grid_of_k(name, rows):
    assert all(1e-7 < row["details"]["|ΔE|"] < 2e-3 for row in rows(name)[:2])


def test_the_steps_add_up_to_the_calculation(rows):
    (row,) = rows("scf-steps")
    times = {k: v for k, v in row["details"].items() if k not in ("cycles", "energy", "peak_gb")}
    assert times.pop("scf") == pytest.approx(sum(times.values()), abs=1e-4) and row["value"] > 0


@pytest.mark.parametrize(("megabytes", "is_stored"), [(1e6, True), (1, False)])
def test_the_peer_stores_its_fit_where_there_is_room(megabytes, is_stored):
    mol = build_mol(generated("water", 1)).set(max_memory=megabytes)
    direct = PySCF().mean_field(mol, Job("pbe", 0)).density_fit()
    stored = PySCF().mean_field(mol, PySCF().as_peer(Job("pbe", 0)))
    dm = direct.get_init_guess()
    assert abs(stored.get_j(dm=dm) - direct.get_j(dm=dm)).max() < 1e-8
    assert (stored.with_df._cderi is not None) == is_stored and direct.with_df._cderi is None


@pytest.mark.parametrize("name", ["vv10", "exchange"])
def test_a_step_has_pyscf_s_energy_and_so_its_error(name, rows):
    row = rows(name)[0]
    assert row["details"]["|ΔE|"] < 1e-8 < row["our_error"]


def test_without_psi4_our_time_stands_alone(rows):
    assert [row["id"] for row in rows("psi4")] == ["time"]


def test_psi4_is_a_peer_where_it_is_installed_and_can_make_the_calculation(rows, psi4, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", "of-the-worker")
    row, _ = rows("psi4")
    assert row["details"]["peer"] == pytest.approx(1000) and row["peer_error"] > 0.5
    for name, can in {"pbe": True, "hybrid": True, "pcm": False, "excited": False}.items():
        found = [one.name for one in BENCHMARKS[name].quantities(SCOPE) if "Psi4" in one.name]
        assert found == ["Psi4_scf"] * can


def test_an_scf_that_has_not_converged_is_not_timed(rows, monkeypatch):
    monkeypatch.setattr("pyscf.scf.hf.SCF.check_convergence", lambda mf, state: False)
    with pytest.raises(RuntimeError, match="has not converged"):
        PySCF().measure(generated("water", 1), Job("hf"))


def test_an_scf_is_the_same_with_attach_and_without(rows):
    assert [row["details"]["|ΔE|"] < 1e-7 for row in rows("overhead")] == [True, True]


def test_the_figures_of_many_cores_are_marked_as_modelled(rows):
    found = rows("cores")
    assert len(found) == 8 and all("modelled" in row["name"] for row in found)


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
