"""The SLURM recipe of docs/clusters.md, on a one-node Slurm that this test starts on loopback.

It runs only with GVFMM_TEST_SLURM=1, and needs munge, slurmctld, slurmd and dask-jobqueue.
"""

import getpass
import ipaddress
import os
import re
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pandas as pd
import psutil
import pytest

pytestmark = pytest.mark.skipif(
    os.environ.get("GVFMM_TEST_SLURM") != "1", reason="set GVFMM_TEST_SLURM=1 to start a Slurm"
)

PAGE = Path(__file__).parents[2] / "docs" / "clusters.md"
# What a user adapts to their cluster. The rest of the recipe runs as written.
ADAPTED = {"job_cpu=16": "job_cpu=1", '"32GB"': '"3GB"', '"ib0"': '"lo"', "jobs=8": "jobs=2"}
SWEEP = ["--m", "2,3", "--tiers", "3,4", "--l-max", "8,12"]
TASKS = 2 * 2 + 1  # one for each setting and one for Exact, each with both sheets
CASES = 2 * TASKS

SLURM_CONF = """\
ClusterName=gvfmm
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/affinity
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
KillWait=5
{node} NodeAddr=127.0.0.1
PartitionName=all Nodes=ALL Default=YES State=UP
"""


def until(found, what, seconds=300):
    deadline = time.monotonic() + seconds
    while not (value := found()):
        assert time.monotonic() < deadline, f"waited {seconds} s for {what}"
        time.sleep(0.1)
    return value


def output(*command):
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout.strip()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextmanager
def running(*command, **options):
    """Its output is left to pytest, which shows it on a failure."""
    process = psutil.Popen(command, text=True, **options)
    try:
        yield process
    finally:
        with suppress(psutil.NoSuchProcess):
            for member in [*process.children(recursive=True), process]:
                with suppress(psutil.NoSuchProcess):
                    member.kill()
        process.wait()
        process.__exit__(None, None, None)


def listening(processes):
    return {c.laddr.ip for p in processes for c in p.net_connections() if c.status == "LISTEN"}


@pytest.fixture
def slurm(monkeypatch):
    """Its daemons. The Slurm commands reach them, and no other Slurm, through SLURM_CONF."""
    host = socket.gethostname()
    if not ipaddress.ip_address(socket.gethostbyname(host)).is_loopback:
        pytest.fail(f"Slurm listens on the address of {host}, which is not a loopback one")
    for name in [name for name in os.environ if name.startswith(("SLURM_", "SBATCH_"))]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("PATH", f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    with ExitStack() as stack:
        # Not tmp_path: munge wants a folder that all may enter, and a socket a short path.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.chmod(0o755)
        (folder / "munge.key-file").touch(mode=0o600)
        (folder / "munge.key-file").write_bytes(os.urandom(128))
        files = ["socket", "key-file", "pid-file", "seed-file"]
        munge = [f"--{name}={folder}/munge.{name}" for name in files]
        stack.enter_context(running("munged", "--foreground", *munge))
        until((folder / "munge.socket").exists, "munged", seconds=30)

        conf = SLURM_CONF.format(
            host=host.split(".")[0],
            ports=[free_port(), free_port()],
            user=getpass.getuser(),
            folder=folder,
            node=output("slurmd", "-C").splitlines()[0],
        )
        (folder / "slurm.conf").write_text(conf)
        (folder / "state").mkdir()
        (folder / "spool").mkdir()
        monkeypatch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
        daemons = [stack.enter_context(running(name, "-D")) for name in ("slurmctld", "slurmd")]
        until(lambda: output("sinfo", "-h", "-o", "%T") == "idle", "the node", seconds=60)
        assert all(ipaddress.ip_address(ip).is_loopback for ip in listening(daemons))
        try:
            yield daemons
        finally:  # jobs are no children of slurmd, and would outlive it
            output("scancel", "--partition=all")
            until(lambda: not output("squeue", "-h"), "the jobs to end", seconds=60)


def recipe():
    (script,) = re.findall(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
    for theirs, ours in ADAPTED.items():
        assert theirs in script
        script = script.replace(theirs, ours)
    return script


def test_a_sweep_outlives_a_cancelled_job(slurm, tmp_path, monkeypatch):
    from distributed import Client

    monkeypatch.chdir(tmp_path)
    Path("start_cluster.py").write_text(recipe())
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with ExitStack() as stack:
        cluster = stack.enter_context(running(sys.executable, "-u", "start_cluster.py", **pipes))
        address = re.search(r"--scheduler (\S+)", cluster.stdout.readline())[1]
        client = stack.enter_context(Client(address, set_as_default=False))
        client.get_task_stream()  # starts the log of finished tasks

        # As a user would: at once, while the jobs are still in the queue.
        command = ["sweep", *SWEEP, "--out", "results", "--scheduler", address]
        sweep = stack.enter_context(running(sys.executable, "-m", "harness", *command))
        client.wait_for_workers(2, timeout=120)
        jobs = client.run(os.getenv, "SLURM_JOB_ID")
        first, second = client.run(os.sched_getaffinity, 0).values()
        assert not first & second, "each job has cores of its own"
        workers = [psutil.Process(pid) for pid in client.run(os.getpid).values()]
        assert listening([cluster, *workers, *(w.parent() for w in workers)]) == {"127.0.0.1"}

        def busy_halfway():
            assert sweep.poll() is None, "the sweep ended before a job could be cancelled"
            return len(client.get_task_stream()) >= TASKS // 2 and client.call_stack()

        cancelled, interrupted = next(iter(until(busy_halfway, "half of the cases").items()))
        output("scancel", jobs[cancelled])
        assert sweep.wait(timeout=600) == 0
        assert output("squeue", "-h", "-t", "all", "-j", jobs[cancelled], "-o", "%T") == "CANCELLED"
        (survivor,) = set(jobs) - {cancelled}
        finished = {task["key"]: task["worker"] for task in client.get_task_stream()}
        assert {finished[key] for key in interrupted} == {survivor}

        client.close()
        cluster.communicate("\n", timeout=60)
        assert cluster.returncode == 0
        until(lambda: not output("squeue", "-h"), "Enter to end the other job", seconds=60)

    table = pd.read_csv("results/sweep.csv")
    assert len(table) == CASES and table.energy.notna().all()
    assert (table.error_hartree < 1e-6 * table.energy).all()
    assert set(table.threads) == {1}
