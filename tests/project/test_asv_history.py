"""Which commits the asv history measures, and how its results reach a remote."""

import json
import math
import shutil
import subprocess
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

from tools import history

ROOT = Path(__file__).parents[2]
MACHINE = {"machine": "test"}


def git(folder, *arguments):
    return subprocess.check_output(["git", "-C", folder, *arguments], text=True).strip()


def commit(folder, name):
    path = folder / name
    path.parent.mkdir(exist_ok=True)
    with path.open("a") as file:
        file.write("a line\n")
    git(folder, "add", name)
    git(folder, "commit", "--quiet", "--message", f"Change {name}")
    return git(folder, "rev-parse", "HEAD")


def record(commit_hash, parts, value=1.0):
    """A result file as asv writes it."""
    folder = history.FOLDER / MACHINE["machine"]
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "machine.json").write_text(json.dumps(MACHINE | {"version": 1}))
    content = {
        "version": 2,
        "commit_hash": commit_hash,
        "env_name": "env",
        "date": 0,
        "params": MACHINE,
        "python": "3.11",
        "requirements": {},
        "env_vars": {},
        "durations": {},
        "result_columns": ["result", "params"],
        "results": {name: [[value], []] for part in parts for name in history.PARTS[part]},
    }
    (folder / f"{commit_hash[:8]}-env.json").write_text(json.dumps(content))


def run(*arguments):
    return CliRunner().invoke(history.main, arguments, catch_exceptions=False)


@pytest.fixture
def clone(tmp_path, monkeypatch):
    """Of a bare repository, with results for its one commit that are not yet committed."""
    monkeypatch.setenv("GIT_CONFIG_GLOBAL", str(tmp_path / "no-config"))
    for role in ("AUTHOR", "COMMITTER"):
        monkeypatch.setenv(f"GIT_{role}_NAME", "A Chemist")
        monkeypatch.setenv(f"GIT_{role}_EMAIL", "chemist@example.org")
    folder = tmp_path / "clone"
    git(tmp_path, "init", "--quiet", "--bare", "--initial-branch=main", "origin.git")
    git(tmp_path, "init", "--quiet", "--initial-branch=main", "clone")
    git(folder, "remote", "add", "origin", str(tmp_path / "origin.git"))
    monkeypatch.setattr(history, "ROOT", folder)
    monkeypatch.setattr(history, "machine", lambda: MACHINE)
    monkeypatch.setattr(history.log, "enable", lambda verbose: None)
    monkeypatch.chdir(folder)
    shutil.copy(ROOT / "asv.conf.json", folder)
    git(folder, "add", ".")
    git(folder, "commit", "--quiet", "--message", "Start")
    git(folder, "push", "--quiet", "origin", "main")
    record(git(folder, "rev-parse", "HEAD"), history.PARTS)
    return folder


@pytest.fixture
def measured(monkeypatch):
    calls = []

    def measure(commit_hash, part, machine):
        calls.append((commit_hash, part))
        return True

    monkeypatch.setattr(history, "measure", measure)
    return calls


def test_changes_of_the_code_and_the_newest_commit_are_measured(clone, measured):
    names = "gvfmm/a.py", "README.md", "molecules/b.py", "README.md"
    code, _, more_code, newest = (commit(clone, name) for name in names)
    assert run("add", "--only", "counts").exit_code == 0
    assert measured == [(c, "counts") for c in (code, more_code, newest)]


def test_the_commit_of_results_calls_for_no_more(clone, measured):
    assert run("push").exit_code == 0
    assert "up to date" in run("add").output
    assert measured == []


@pytest.mark.parametrize(("value", "is_done"), [(1.0, True), (math.nan, True), (None, False)])
def test_a_run_resumes_with_what_is_missing_or_failed(clone, measured, value, is_done):
    new = commit(clone, "gvfmm/a.py")
    record(new, ["counts"], value)
    run("add", "--fill", "--only", "counts", "--only", "times")
    assert measured == [(new, "counts")] * (not is_done) + [(new, "times")]


def test_again_replaces_a_result(clone, measured):
    run("add", "--only", "times", "main")
    assert measured == []
    run("add", "--only", "times", "--again", "main")
    assert measured == [(git(clone, "rev-parse", "main"), "times")]


def test_a_failed_benchmark_fails_the_command(clone, monkeypatch):
    new = commit(clone, "gvfmm/a.py")
    monkeypatch.setattr(history, "measure", lambda *_: False)
    result = run("add")
    assert result.exit_code == 1 and new[:8] in result.output


@settings(derandomize=True, deadline=None)
@given(st.integers(1, 50), st.integers(1, 60))
def test_evenly_spaced_commits_end_with_the_last(count, most):
    chosen = history.evenly_spaced(list(range(1, count + 1)), most)
    gaps = [b - a for a, b in zip([0, *chosen], chosen, strict=False)]
    assert len(chosen) == min(count, most) and chosen[-1] == count
    assert min(gaps) >= max(1, max(gaps) - 1)


def test_results_are_pushed_on_top_of_a_push_made_meanwhile(clone, tmp_path):
    git(tmp_path, "clone", "--quiet", "origin.git", "other")
    theirs = commit(tmp_path / "other", "gvfmm/a.py")
    git(tmp_path / "other", "push", "--quiet")
    (clone / "notes.txt").write_text("not for the remote")
    ours = git(clone, "rev-parse", "--short=8", "HEAD")
    assert run("push").exit_code == 0
    origin = tmp_path / "origin.git"
    assert git(origin, "rev-parse", "main~1") == theirs
    pushed = git(origin, "diff", "--name-only", theirs, "main").split()
    assert pushed == [f"results/asv/test/{name}.json" for name in (f"{ours}-env", "machine")]


@pytest.mark.parametrize("on_topic", [False, True])
def test_push_publishes_none_of_your_own_work(clone, tmp_path, on_topic):
    before = git(clone, "rev-parse", "main")
    if on_topic:
        git(clone, "switch", "--quiet", "--create", "topic")
    draft = commit(clone, "gvfmm/draft.py")
    assert run("push").exit_code == 1
    assert git(tmp_path / "origin.git", "rev-parse", "main") == before
    assert git(clone, "rev-parse", "HEAD") == draft


def test_the_site_shows_every_committed_result():
    """asv silently drops a result whose benchmark has another name or version."""
    listed = json.loads((ROOT / history.FOLDER / "benchmarks.json").read_text())
    assert listed.keys() - {"version"} == {name for part in history.PARTS.values() for name in part}
    results = list(history.iter_results(str(ROOT / history.FOLDER)))
    assert any(history.holds(result, "counts") for result in results)
    for result in results:
        assert set(result.get_result_keys(listed)) == set(result.get_all_result_keys())
