"""The number of threads and their cores, under OpenMP's binding and without OpenMP."""

import json
import os
import subprocess
import sys
import time

import pytest
from threadpoolctl import threadpool_info

from gvfmm.machine import cores
from gvfmm.machine.model import ideal_cores
from gvfmm.machine.threads import in_pieces, in_turn, interruptibly, on_threads

BOUND = """
import json, os, subprocess, sys
import numpy as np
from pyscf import dft
from gvfmm.machine.cores import default_threads, on_any_core, openmp_threads
from gvfmm.machine.threads import interruptibly, on_threads

def job(share):
    with openmp_threads(1):  # a parallel region, at which OpenMP binds a thread that is new to it
        dft.libxc.eval_xc("lda", np.ones(10))
    return len(os.sched_getaffinity(0))

workers = interruptibly(on_threads, 3, job)
with on_any_core():
    count = "import os; print(len(os.sched_getaffinity(0)))"
    child = int(subprocess.check_output([sys.executable, "-c", count]))
print(json.dumps([len(os.sched_getaffinity(0)), workers, child, default_threads()]))
"""


@pytest.mark.skipif(sys.platform != "linux" or len(cores.usable_cores()) < 2, reason="one core")
@pytest.mark.parametrize("binding", [{"OMP_PROC_BIND": "true"}, {"OMP_PLACES": "threads"}])
def test_our_threads_have_every_core_where_openmp_binds_the_main_one(binding):
    environment = {k: v for k, v in os.environ.items() if not k.startswith("OMP_")} | binding
    output = subprocess.check_output([sys.executable, "-c", BOUND], env=environment)
    every = len(cores.usable_cores())
    assert json.loads(output) == [1, [every] * 3, every, every]


def test_without_openmp_the_threads_are_those_that_it_would_take(monkeypatch):
    monkeypatch.setattr(cores, "_openmp", lambda: None)
    monkeypatch.setattr(cores, "usable_cores", lambda: list(range(12)))
    for asked, expected in {"": 12, "5": 5, " 3,2": 3, "0": 12, "many": 12}.items():
        monkeypatch.setenv("OMP_NUM_THREADS", asked)
        assert cores.default_threads() == expected
    with cores.with_threads(7):
        assert cores.default_threads() == 7
    assert cores.default_threads() == 12


def test_a_limit_on_threads_reaches_the_blas_and_ends():
    def blas():
        return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")

    with cores.with_threads(3):
        assert (cores.default_threads(), blas()) == (3, 3)
        for limit, expected in (None, 3), (8, 3), (1, 1):
            with cores.limited_blas(limit):
                assert blas() == expected
        assert blas() == 3


def test_tasks_return_in_order_and_each_thread_makes_one_space():
    spaces = []

    def make_space():
        spaces.append(space := [])
        return space

    def job(space, share):
        space.append(share.rank)
        time.sleep(0.001)
        return share.rank**2

    assert in_turn(4, job, 50, make_space) == [k**2 for k in range(50)]
    assert len(spaces) <= 4 and sorted(sum(spaces, [])) == list(range(50))


def test_no_task_is_begun_after_an_error():
    begun = []

    def job(share):
        begun.append(share.rank)
        time.sleep(0.001)
        return 1 / (share.rank - 3)

    with pytest.raises(ZeroDivisionError):
        in_pieces(2, job, 10_000)
    assert len(begun) < 10_000


def test_the_model_takes_the_longest_chain_and_all_that_is_serial(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "process_time", lambda: now[0])

    def work(seconds):
        now[0] += seconds
        return seconds

    def job():
        work(1)
        assert on_threads(3, lambda share: work([2, 5, 3][share.rank])) == [2, 5, 3]
        in_pieces(2, lambda share: work([4, 1, 2, 3][share.rank]), 4)  # 4 beside 1 + 2 + 3

    with ideal_cores() as model:
        interruptibly(job)
        assert model.clock() == 1 + 5 + 6
