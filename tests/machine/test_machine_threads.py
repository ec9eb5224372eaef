"""Threads at the edges of a process's life, under the system's limits, and in large numbers."""

import signal
import subprocess
import sys
import threading
import time
from unittest import mock

import numpy as np
import pytest
from pyscf import gto, scf

import gvfmm
import molecules
from gvfmm.machine import threads
from gvfmm.machine.threads import interruptibly, on_threads
from tests.routed import Routed

LATE_CALLS = """
import atexit, os, threading
import numpy as np
from pyscf import gto
import gvfmm

mol = gto.M(atom="He 0 0 0", basis=[[0, [1, 1]]])

def report(when, threads):
    print(when, gvfmm.Coulomb(mol, threads=threads).energy(np.eye(1)), flush=True)

def outlive():
    threading.main_thread().join()
    report("outliving", 4)

report("main", 2)
if not os.fork():
    report("child", 2)
    os._exit(0)
os.wait()
atexit.register(report, "atexit", 6)
threading.Thread(target=outlive).start()
"""


def test_calls_after_fork_after_the_main_thread_and_at_exit():
    gvfmm.get_j(gto.M(atom="He 0 0 0", basis=[[0, [1, 1]]]), np.eye(1))  # compiles for the child
    output = subprocess.check_output([sys.executable, "-c", LATE_CALLS], text=True, timeout=300)
    energies = {when: float(energy) for when, energy in map(str.split, output.splitlines())}
    expected = dict.fromkeys(["main", "child", "outliving", "atexit"], 1 / np.sqrt(np.pi))
    assert energies == pytest.approx(expected, abs=1e-12)


@pytest.fixture(scope="module")
def cluster():
    mol = molecules.water_cluster(24).to_pyscf("sto-3g")
    return mol, scf.hf.init_guess_by_minao(mol)


@pytest.mark.parametrize("route", ["tree", "meshes"])
def test_the_tasks_of_a_build_grow_no_faster_than_the_threads(cluster, monkeypatch, route):
    mol, dm = cluster
    hire, tasks = mock.Mock(wraps=threads._hire), {}
    monkeypatch.setattr(threads, "_hire", hire)
    for workers in 7, 63:
        hire.reset_mock()
        gvfmm.Coulomb(mol, Routed(1e-5, route), threads=workers + 1).get_j(dm)
        tasks[workers] = hire.call_count
    assert 0 < tasks[63] / 63 <= tasks[7] / 7


@pytest.mark.parametrize("route", ["tree", "meshes"])
def test_64_threads_give_the_same_bits_even_where_none_can_be_started(cluster, monkeypatch, route):
    mol, dm = cluster
    method = Routed(1e-5, route)
    monkeypatch.setattr(threads, "_idle", [])
    coulomb = gvfmm.Coulomb(mol, method, threads=64)
    j, gradient = coulomb.get_j(dm), coulomb.gradient(dm)
    assert len(threads._idle) >= 63
    alone = gvfmm.Coulomb(mol, method, threads=1).get_j(dm)
    np.testing.assert_allclose(j, alone, rtol=0, atol=1e-11)

    def refuse(_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threads, "_idle", threads._idle[:5])
    monkeypatch.setattr(threading.Thread, "start", refuse)
    coulomb = gvfmm.Coulomb(mol, method, threads=64)
    assert np.array_equal(coulomb.get_j(dm), j) and np.array_equal(coulomb.gradient(dm), gradient)


def test_callers_on_several_threads_share_one_coulomb(cluster):
    mol, dm = cluster
    coulomb = gvfmm.Coulomb(mol, threads=3)
    js = on_threads(4, lambda share: coulomb.get_j(dm * (1 + share.rank)))
    assert all(np.array_equal(j, coulomb.get_j(dm * (1 + k))) for k, j in enumerate(js))


def test_shares_run_at_once_and_workers_are_kept():
    barrier = threading.Barrier(8, timeout=60)
    counts = set()
    for _ in range(20):
        assert on_threads(8, lambda share: (barrier.wait(), share.rank)[1]) == list(range(8))
        counts.add(len(threads._idle))
    assert len(counts) == 1


@pytest.mark.parametrize("failing", [0, 2])
def test_an_error_is_raised_after_the_other_shares_have_ended(failing):
    ended = []

    def job(share):
        if share.rank == failing:
            raise IndexError
        time.sleep(0.05)
        ended.append(share.rank)

    with pytest.raises(IndexError):
        interruptibly(on_threads, 4, job)
    assert len(ended) == 3


def test_ctrl_c_stops_every_share():
    stopped = threading.Barrier(4, timeout=60)

    def job(share):
        if share.rank == 0:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        while not share.stop[0]:
            time.sleep(0.001)
        stopped.wait()

    with pytest.raises(KeyboardInterrupt):
        interruptibly(on_threads, 3, job)
    stopped.wait()


def test_the_caller_s_floating_point_traps_stay_outside():
    with np.errstate(all="raise"):
        assert on_threads(1, lambda _: interruptibly(np.exp, -1e4)) == [0]
