"""A record goes stale with the code it depends on, and with no other."""

import shutil
import sys
from pathlib import Path

import pytest

import molecules
from harness.experiments import cases
from harness.experiments.paper.table1 import converged_case
from harness.measurements import systems
from harness.records import fingerprint

CASES = {
    "ours": cases.figure_2(1),
    "pyscf": cases.direct(systems.sheet(1)),
    "lda": converged_case(1),
}


def forget():
    systems._system_digest.cache_clear()
    for function in (fingerprint._code_digest, fingerprint.files_digest, fingerprint._parse):
        function.cache_clear()


def fingerprints():
    forget()
    return {name: case.fingerprint() for name, case in CASES.items()}


@pytest.fixture(scope="module")
def unedited():
    return fingerprints()


@pytest.fixture
def copy(tmp_path, monkeypatch, unedited):
    """A copy of the sources, which fingerprints are taken from."""
    root = fingerprint.ROOT
    for package in ("gvfmm", "harness"):
        shutil.copytree(root / package, tmp_path / package, ignore=shutil.ignore_patterns("*.pyc"))
    for name, module in list(sys.modules.items()):
        if name.startswith("harness."):
            moved = tmp_path / Path(module.__file__).relative_to(root)
            monkeypatch.setattr(module.__spec__, "origin", str(moved))
    monkeypatch.setattr(fingerprint, "ROOT", tmp_path)
    yield tmp_path
    forget()


@pytest.mark.parametrize(
    ("file", "old", "new", "stale"),
    [
        ("gvfmm/engine/plan.py", "\nclass ", "\nX = 1\nclass ", {"ours", "lda"}),
        ("gvfmm/engine/plan.py", "\nclass ", "\n# a comment\nclass ", set()),
        ("harness/experiments/paper/fig2.py", "upper center", "lower center", set()),
        ("harness/report/figures.py", "dpi=", "dpi=2 * ", set()),
        ("harness/measurements/costs.py", "return 0.5", "return 0.6", set()),
        ("harness/measurements/timing.py", "SHORT = ", "SHORT = 2 * ", {"ours", "pyscf"}),
        ("harness/measurements/reference.py", "AGREEMENT = ", "AGREEMENT = 2 * ", {"ours", "lda"}),
        ("harness/measurements/converged.py", "tol=1e-5", "tol=1e-6", {"lda"}),
        ("harness/measurements/methods.py", "df.DF(mol", "df.GDF(mol", set()),
    ],
)
def test_an_edit_makes_stale_what_depends_on_it(copy, unedited, file, old, new, stale):
    source = (copy / file).read_text()
    assert old in source
    (copy / file).write_text(source.replace(old, new, 1))
    assert {name for name, value in fingerprints().items() if value != unedited[name]} == stale


@pytest.mark.parametrize("change", ["bonds", "basis", "cart", "charge"])
def test_a_molecule_built_otherwise_makes_all_stale(monkeypatch, unedited, change):
    generate, build = systems.GENERATORS["sheet"], molecules.Geometry.to_pyscf

    def otherwise(geometry, basis, cart, **options):
        options["charge"] = 2 * (change == "charge")
        basis = "sto-3g" if change == "basis" else basis
        return build(geometry, basis, cart != (change == "cart"), **options)

    monkeypatch.setattr(molecules.Geometry, "to_pyscf", otherwise)
    if change == "bonds":
        monkeypatch.setitem(systems.GENERATORS, "sheet", lambda m: generate(m, cc=1.40))
    changed = fingerprints()
    forget()
    assert not set(changed.values()) & set(unedited.values())
