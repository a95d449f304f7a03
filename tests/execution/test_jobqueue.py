"""Job queues, through stand-in commands that really run the job scripts on this machine."""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
import tomli_w
from distributed import Client

from designopt.errors import InputError, RunError
from designopt.execution import jobqueue
from tests.support import COMMAND, command_json, listening_addresses, table, wait_until, write

SLURM = {"kind": "slurm", "cores": 1, "memory": "1 GiB", "scheduler_options": {"host": "127.0.0.1"}}

# A job's id is its process group. One that is held runs nothing, like a job that waits its turn.
SUBMIT = """#!/bin/bash
if [ -e "$QUEUE/full" ] && ls "$QUEUE"/*.sh >/dev/null 2>&1; then cat "$QUEUE/full" >&2; exit 1; fi
cat SCRIPT > "$QUEUE/script.$$"
logs=$(sed -n 's|^#[A-Z$]* -o "\\(.*\\)/.*"$|\\1|p' "$QUEUE/script.$$")
set -m
if [ -e "$QUEUE/hold" ]; then job=(sleep 120); else job=(bash "$QUEUE/script.$$"); fi
(cd "$QUEUE" && exec "${job[@]}") </dev/null >"$logs/$$.log" 2>&1 &
cp "$QUEUE/script.$$" "$QUEUE/$!.sh"
echo "ANSWER"
"""
SGE_ANSWER = """Your job $! '("designopt")' has been submitted"""
CANCEL = '#!/bin/bash\nfor id; do kill -TERM -- "-$id"; done\n'
LIST = """#!/bin/bash
for script in "$QUEUE"/*.sh; do
    id=$(basename "$script" .sh)
    if grep -qs '^State:.[^Z]' "/proc/$id/status"; then echo "ANSWER"; fi
done
"""
BEAM = """
import os, time
from pathlib import Path
from designopt import AtMost, Minimize, Parameter, Problem, Real

class Beam(Problem):
    pause: float = Parameter(0)
    variables = {"b": Real(5, 50), "h": Real(5, 80)}
    objectives = {"area": Minimize()}
    constraints = {"stress": AtMost(200)}

    def evaluate(self, design):
        Path("evaluated-here").touch()
        time.sleep(self.pause)
        return {"area": design["b"] * design["h"], "stress": 1.2e6 / (design["b"] * design["h"] ** 2)}
"""

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the stand-in queue needs bash and /proc")


class Queue:
    def __init__(self, folder):
        self.folder = folder

    def scripts(self):
        return {int(path.stem): path.read_text() for path in self.folder.glob("*.sh")}

    def processes(self):
        jobs, found = self.scripts(), []
        for process in psutil.process_iter():
            with suppress(psutil.Error, ProcessLookupError):
                if os.getpgid(process.pid) in jobs and process.status() != psutil.STATUS_ZOMBIE:
                    found.append(process)
        return found


@pytest.fixture
def queue(tmp_path, monkeypatch):
    queue = Queue(tmp_path / "queue")
    from_file = SUBMIT.replace("SCRIPT", '"$1"')
    commands = {
        "sbatch": from_file.replace("ANSWER", "Submitted batch job $!"),
        "qsub": from_file.replace(
            '"ANSWER"', f'"$(grep -q ^#PBS "$1" && echo $!.head1 || echo {SGE_ANSWER})"'
        ),
        "bsub": SUBMIT.replace("SCRIPT", "").replace("ANSWER", "Job <$!> is submitted to queue <normal>."),
        "squeue": LIST.replace("ANSWER", "$id"),
        "qselect": LIST.replace("ANSWER", "$id.head1"),
        "bjobs": LIST.replace("ANSWER", "$id me RUN normal"),
        "qstat": LIST.replace("ANSWER", "    $id 0.50000 designopt me r"),
        "bkill": CANCEL,
        "scancel": CANCEL,
        "qdel": CANCEL,
    }
    for name, text in commands.items():
        write(queue.folder / name, text).chmod(0o755)
    monkeypatch.setenv("QUEUE", str(queue.folder))
    monkeypatch.setenv("PATH", f"{queue.folder}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(jobqueue, "_POLL_SECONDS", 0.1)
    yield queue
    for process in queue.processes():
        with suppress(psutil.Error):
            process.kill()


def study(name, pause=0, **tables):
    write("beam.py", BEAM)
    stages = [{"strategy": "evolution", "budget": {"evaluations": 200}}, {"strategy": "slsqp", "keep": 2}]
    content = {"problem": "beam.py:Beam", "seed": 3, "parameters": {"pause": pause}, "stages": stages}
    return write(name, tomli_w.dumps(content | tables))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kind": None}, "kind: missing"),
        ({"kind": "slurn"}, "Did you mean 'slurm'"),
        ({"kind": "htcondor"}, "HTCondorCluster yourself"),
        ({"project": "old name"}, "unknown key 'project'"),
        ({"waltime": "1:00"}, "Did you mean 'walltime'"),
        ({"resource_spec": "select=1"}, "unknown key 'resource_spec'"),
        ({"cores": None}, "cores: missing"),
        ({"memory": None}, "memory: missing"),
        ({"memory": 16}, "memory: .* with its unit"),
        ({"memory": "16"}, "memory: .* with its unit"),
        ({"memory": "lots"}, "memory: .* with its unit"),
        ({"jobs": 0}, "jobs: .* at least 1"),
        ({"jobs": True}, "jobs: .* whole number"),
        ({"jobs": 10**6}, "jobs: more than"),
        ({"processes": 2}, "processes: more than cores"),
        ({"walltime": 60}, "walltime: .* in quotes"),
        ({"job_script_prologue": "module load x"}, "job_script_prologue: .* a list"),
        ({"scheduler_options": {"hots": "x"}}, "scheduler_options: .* Did you mean 'host'"),
        ({"security": {"tls_ca_file": "absent.pem"}}, "security: "),
    ],
)
def test_a_bad_table_is_refused_with_its_key(queue, change, message):
    with pytest.raises(InputError, match=message):
        jobqueue.check({key: value for key, value in (SLURM | change).items() if value is not None})


def test_what_the_machine_lacks_is_named(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match="sbatch is not on PATH"):
        jobqueue.check(SLURM)
    monkeypatch.setitem(sys.modules, "dask_jobqueue", None)
    with pytest.raises(InputError, match='pip install "dask-jobqueue>='):
        jobqueue.check(SLURM)


@pytest.mark.parametrize(
    ("kind", "lines"),
    [
        ("slurm", ["-p short", "--cpus-per-task=4", "--mem=8G", "-t 02:00:00", '-o "{}/%j.log"', "--mine"]),
        ("pbs", ["-q short", "-l select=1:ncpus=4:mem=8192MB", "-l walltime=02:00:00", '-o "{}/"', "--mine"]),
        ("lsf", ["-q short", "-n 4", '-R "span[hosts=1]"', "-W 02:00", '-o "{}/%J.log"', "--mine"]),
        ("sge", ["-q short", "-l h_rt=02:00:00", "-S /bin/bash", '-o "{}/"', "--mine"]),
    ],
)
def test_scripts_ask_for_what_the_table_says_and_waiting_jobs_are_cancelled(queue, kind, lines):
    (queue.folder / "hold").touch()
    settings = SLURM | {"kind": kind, "jobs": 2, "cores": 4, "memory": "8 GiB", "queue": "short"}
    settings |= {
        "walltime": "02:00" if kind == "lsf" else "02:00:00",
        "job_extra_directives": ["--mine"],
        "job_script_prologue": ["ml ccx"],
    }
    jobqueue.check(settings)
    with jobqueue.start(settings, Path("my logs")) as client:
        assert client.nthreads() == {}
        assert len(queue.processes()) == 2
    wait_until(lambda: not queue.processes())
    prefix = {"slurm": "#SBATCH", "pbs": "#PBS", "lsf": "#BSUB", "sge": "#$"}[kind]
    for script in queue.scripts().values():
        assert {f"{prefix} {line.format(Path('my logs').absolute())}" for line in lines} <= {
            *script.split("\n")
        }
        *_, prologue, worker = script.strip().split("\n")
        assert prologue == "ml ccx"
        assert all(part in worker for part in ("tls://127.0.0.1:", "--nthreads 1", "--nworkers 4"))
        assert "KEY" not in worker


def test_tls_can_be_turned_off(queue):
    (queue.folder / "hold").touch()
    with jobqueue.start(SLURM | {"security": False}, Path("logs")):
        (script,) = queue.scripts().values()
    assert "tcp://127.0.0.1:" in script
    assert "TLS" not in script


def test_a_refusal_gives_the_queues_message_and_cancels_the_earlier_jobs(queue):
    (queue.folder / "hold").touch()
    write(queue.folder / "full", "QOSMaxSubmitJobPerUserLimit")
    refusal = pytest.raises(RunError, match="sbatch refused: QOSMaxSubmitJobPerUserLimit")
    with refusal, jobqueue.start(SLURM | {"jobs": 2}, Path("logs")):
        pass
    assert len(queue.scripts()) == 1
    wait_until(lambda: not queue.processes())


def test_jobs_that_never_bring_a_worker_are_given_up_with_their_log(queue, caplog):
    with jobqueue.start(SLURM | {"python": "/absent/python"}, Path("logs")) as client:
        wait_until(lambda: client.status == "closed")
    assert "/absent/python: No such file" in caplog.text
    assert len(queue.scripts()) == 4


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["slurm", "pbs", "lsf", "sge"])
def test_a_job_that_ends_is_replaced_and_only_its_own_client_gets_in(queue, kind):
    with jobqueue.start(SLURM | {"kind": kind}, Path("logs")) as client:
        first = client.submit(os.getpgid, 0, pure=False).result(timeout=90)
        listening = listening_addresses(psutil.Process(first)) + listening_addresses(psutil.Process())
        assert {address.ip for address in listening} == {"127.0.0.1"}
        with pytest.raises((OSError, TypeError, RuntimeError)):
            Client(client.scheduler.address.replace("tls:", "tcp:"), timeout=0.5, set_as_default=False)
        os.killpg(first, signal.SIGKILL)
        second = client.submit(os.getpgid, 0, pure=False).result(timeout=90)
    assert set(queue.scripts()) == {first, second} != {first}
    wait_until(lambda: not queue.processes())


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["slurm", "pbs"])
def test_a_study_gives_the_same_result_as_in_process(queue, kind):
    here = command_json("run", study("here.toml"), "--workers", 0, "--no-track")
    there = command_json("run", study("there.toml", cluster=SLURM | {"kind": kind, "jobs": 2}), "--no-track")
    assert (queue.folder / "evaluated-here").exists()
    assert there["best"] == here["best"]
    assert table(there["folder"]).equals(table(here["folder"]))
    files = [path for path in Path(there["folder"]).rglob("*") if path.is_file()]
    assert not any(b"PRIVATE KEY" in path.read_bytes() for path in files)
    wait_until(lambda: not queue.processes())


@pytest.mark.slow
def test_workers_end_when_the_coordinator_is_killed(queue):
    path = study("slow.toml", pause=0.2, cluster=SLURM | {"cores": 2})
    with subprocess.Popen([*COMMAND, "run", path, "--no-track"]) as coordinator:
        try:
            wait_until((queue.folder / "evaluated-here").exists)
            assert queue.processes()
        finally:
            coordinator.kill()
    wait_until(lambda: not queue.processes())
