"""Records survive whatever happens to the folder."""

import json
import resource
import shutil
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from harness_toys import ThisProcess, calls, run_squares, square
from hypothesis import given, settings
from hypothesis import strategies as st

import harness
from harness.records.errors import HarnessError, NotMeasured
from harness.records.files import csv_text
from harness.records.record import FORMAT, DamagedRecord, Record
from harness.records.results import Results, open_results
from harness.records.store import open_store

SAMPLES = Path(__file__).parent / "samples"


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_stored_sample_of_each_format_opens(version, tmp_path):
    (tmp_path / "records").mkdir()
    shutil.copy(SAMPLES / f"format-{version}.json", tmp_path / "records")
    [row] = harness.load_results(tmp_path).to_dict("records")
    assert (row["molecule"], row["method"], row["functions"]) == ("C6H6", "Exact", 66)
    assert row["energy"] == pytest.approx(306.109727361563, abs=1e-10)  # PySCF at 1e-13
    assert row["seconds"] == min(row["timings"])


def test_a_newer_format_is_refused_and_left_alone(tmp_path):
    run_squares(tmp_path, [1])
    [path] = (tmp_path / "records").iterdir()
    path.write_text(json.dumps({"format": FORMAT + 1}))
    with pytest.raises(HarnessError, match=f"format {FORMAT + 1}.*Upgrade"):
        run_squares(tmp_path, [1])
    assert path.exists()


@pytest.mark.parametrize(
    "damage",
    [lambda b: b[:40], lambda b: b"", lambda b: b"[]", lambda b: b.replace(b": 49", b": 48")],
)
def test_a_damaged_record_is_named_set_aside_and_measured_again(damage, tmp_path, capsys):
    victim, _ = run_squares(tmp_path, [7, 8])
    path = tmp_path / "records" / victim.file_name
    path.write_bytes(damaged := damage(path.read_bytes()))
    with pytest.warns(UserWarning, match=path.name):
        assert list(harness.load_results(tmp_path).square) == [64]

    assert run_squares(tmp_path, [7, 8])[0].result == {"square": 49}
    assert f"Damaged record {path.name}" in capsys.readouterr().out
    assert [kept.read_bytes() for kept in (tmp_path / "damaged").iterdir()] == [damaged]
    assert calls(tmp_path) == ["7", "8", "7"]


@settings(derandomize=True, deadline=None, max_examples=200)
@given(place=st.floats(0, 1, exclude_max=True), byte=st.integers(0, 255))
def test_no_changed_byte_gives_other_values(tmp_path_factory, place, byte):
    original = SAMPLES / "format-1.json"
    content = bytearray(original.read_bytes())
    content[int(place * len(content))] = byte
    path = tmp_path_factory.getbasetemp() / "changed.json"
    path.write_bytes(content)
    try:
        record = Record.read(path)
    except (DamagedRecord, HarnessError):
        return
    assert record == Record.read(original)


def test_a_write_that_runs_out_of_room_corrupts_nothing(tmp_path):
    [record] = run_squares(tmp_path, [3])
    before = {path: path.read_bytes() for path in (tmp_path / "records").iterdir()}
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with open_store(tmp_path) as store, pytest.raises(OSError, match=record.file_name):
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
        try:
            store.save(replace(record, result={"square": 10}))
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert {path: path.read_bytes() for path in (tmp_path / "records").iterdir()} == before


def test_only_records_of_this_code_and_machine_are_reused(tmp_path, capsys):
    run_squares(tmp_path, [1, 2, 2])
    first, _, _ = run_squares(tmp_path, [1, 2, 3])
    assert "Reusing 2 records" in capsys.readouterr().out
    run_squares(tmp_path, [2], ThisProcess(threads=2))
    (tmp_path / "records" / first.file_name).unlink()
    with open_store(tmp_path) as store:
        store.save(replace(first, fingerprint="other code"))
    run_squares(tmp_path, [1])
    assert calls(tmp_path) == ["1", "2", "3", "2", "1"]
    assert "other code" not in set(harness.load_results(tmp_path).fingerprint)
    assert [Record.read(p).fingerprint for p in (tmp_path / "replaced").iterdir()] == ["other code"]


@pytest.mark.parametrize(
    ("change", "rounds"),
    [({}, 7), ({"fingerprint": "other"}, 6), ({"machine": {"cpu": "other", "threads": 1}}, 6)],
)
def test_a_short_run_that_is_copied_in_does_not_displace_a_long_one(tmp_path, change, rounds):
    [blank] = run_squares(tmp_path / "blank", [1])
    for name, began in ("long", [1, 2, 3, 4, 5, 6]), ("short", [9]), ("same", [6]):
        samples = {"rounds": began, "timings": began, "disturbed": [False] * len(began)}
        changes = change if name == "short" else {}
        with open_store(tmp_path / name) as store:
            store.save(replace(blank, result=samples, finished=f"{began} {name}", **changes))
        shutil.copytree(tmp_path / name, tmp_path / "all", dirs_exist_ok=True)
    assert len(open_results(tmp_path / "all").frame(square).timings.item()) == rounds


def test_timed_rows_come_from_one_machine(tmp_path):
    one, two, three = run_squares(tmp_path, [1, 2, 3])
    results = Results([one, two, replace(three, machine=three.machine | {"cpu": "another"})])
    assert list(results.frame(square).x) == [1, 2]
    assert list(results.frame(square, timed=False).x) == [1, 2, 3]
    with pytest.raises(NotMeasured):
        results.frame([square.case(x=4)])


def test_a_folder_without_records_is_an_error(tmp_path):
    with pytest.raises(FileNotFoundError, match="not a results folder"):
        harness.load_results(tmp_path)


def test_text_in_a_csv_is_no_formula():
    text = csv_text(pd.DataFrame({"file": ["=1+1", "@x", "ok"], "e": [-1.5, 0, 2]}))
    assert text == "file,e\n'=1+1,-1.5\n'@x,0.0\nok,2.0\n"
