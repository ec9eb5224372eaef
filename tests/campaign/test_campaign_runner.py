"""The runner, on toy cases."""

import os

from .runner import failures, read_log, run, summary


def toy(seed):
    if seed == 1:
        os._exit(134)
    return {"errors": [("toy", 1 / (seed - 4), 0.6, 0)]}


def test_the_runner_outlives_a_crash_and_its_log_a_cut(tmp_path):
    path = tmp_path / "log"
    path.write_text('{"seed": 9, "err')
    records = list(run(toy, [[0, 1, 2], [3, 4], [5, 6]], 2, path))
    logged = read_log(path)
    assert sorted(logged) == sorted(record["seed"] for record in records) == list(range(7))
    assert "died" in failures(logged[1])[0] and "ZeroDivisionError" in failures(logged[4])[0]
    lines = list(summary(records))
    assert lines[-1] == "Failing seeds: 1 4 5" and lines[2].split()[:4] == ["toy", "5", "1.67", "5"]
