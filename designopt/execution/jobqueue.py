"""Workers as jobs of a SLURM, PBS, LSF or Grid Engine queue, from a study's `[cluster]` table.

dask-jobqueue writes the job scripts. They are submitted here, because its clusters report a refusal
only to a log, and never notice a job that ends before its workers have connected.
"""

import getpass
import logging
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import threading
import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import dask
from distributed import Client, Scheduler, Security, SpecCluster

from designopt.common.processes import SINGLE_THREADED
from designopt.errors import InputError, RunError
from designopt.execution.queue_settings import KINDS, OWN_KEYS, QueueSettings

__all__ = ["check", "start"]

log = logging.getLogger("designopt")

_POLL_SECONDS = 10.0
_COMMAND_SECONDS = 60
_FAILED_STARTS = 3


def check(settings: Mapping[str, Any]) -> None:
    """Refuse a `[cluster]` table that cannot work from this machine. The InputError names the key."""
    queue = QueueSettings.read(settings)
    for command in (
        queue.job_class.submit_command,
        queue.job_class.cancel_command,
        KINDS[queue.kind].listing,
    ):
        if not shutil.which(program := command.split()[0]):
            raise InputError(f"kind: {program} is not on PATH. Run the study on the cluster's login node.")


@contextmanager
def start(settings: Mapping[str, Any], log_folder: Path) -> Iterator[Client]:
    """A client of a scheduler in this process, whose workers come as the queue starts their jobs.

    If jobs keep ending before a worker connects, the reason is logged and the client is closed.
    """
    queue = QueueSettings.read(settings)
    with ExitStack() as resources:
        security = queue.make_security()
        options = {"dashboard_address": "127.0.0.1:0", **(queue.option("scheduler_options") or {})}
        if "host" not in options:
            options.setdefault("interface", queue.option("interface"))
        protocol = settings.get("protocol", "tls://" if security.require_encryption else "tcp://")
        specification = {"cls": Scheduler, "options": {"protocol": protocol, "security": security, **options}}
        try:
            # A model that holds the GIL for an hour is not dead.
            with dask.config.set({"distributed.scheduler.worker-ttl": None}):
                cluster = SpecCluster(
                    scheduler=specification, security=security, silence_logs=logging.CRITICAL
                )
        except (RuntimeError, OSError, ValueError) as error:
            raise RunError(f"{error}. Check the cluster's interface and scheduler_options.") from None
        resources.enter_context(cluster)
        address = cluster.scheduler_address
        client = resources.enter_context(Client(address, security=security, set_as_default=False))
        folder = Path(queue.option("log_directory") or log_folder).expanduser().absolute()
        jobs = _QueueJobs(queue, options.get("contact_address", address), security, folder)
        resources.callback(jobs.cancel)
        jobs.submit_missing()
        log.info("Submitted %d %s job(s); they log to %s.", len(jobs.ids), queue.kind.upper(), folder)
        keeper = threading.Thread(target=jobs.keep, args=(client,), daemon=True)
        keeper.start()
        resources.callback(keeper.join)
        resources.callback(jobs.is_over.set)
        yield client


class _QueueJobs:
    """Keeps the wanted number of jobs in the queue."""

    def __init__(self, queue: QueueSettings, address: str, security: Security, logs: Path) -> None:
        self._queue, self._address, self._security, self._logs = queue, address, security, logs
        self._class = queue.job_class
        #: The queue's id of each job, by the name that its workers' names begin with.
        self.ids: dict[str, str] = {}
        self.is_over = threading.Event()

    def submit_missing(self) -> None:
        while len(self.ids) < self._queue.jobs and not self.is_over.is_set():
            name = f"designopt-{uuid.uuid4().hex[:12]}"
            # Only the user can read this folder: the script holds the workers' key.
            with tempfile.TemporaryDirectory() as private:
                script = Path(private, "job.sh")
                try:
                    self._logs.mkdir(parents=True, exist_ok=True)
                    script.write_text(self._script(name), encoding="utf-8")
                except OSError as error:
                    raise RunError(f"cannot prepare a job: {error}") from None
                if self._queue.option("use_stdin"):  # LSF reads a script's directives only from there
                    answer = _command(self._class.submit_command, text=script.read_text(encoding="utf-8"))
                else:
                    answer = _command(self._class.submit_command, str(script))
            if not (found := re.search(self._class.job_id_regexp, answer.strip().rpartition("\n")[2])):
                raise RunError(f"{self._class.submit_command} gave no job id, but: {answer.strip()!r}")
            self.ids[name] = found["job_id"]

    def keep(self, client: Client) -> None:
        """Replace the jobs that end. The queue is asked only while some job has no worker."""
        failures, complaint = 0, ""
        while not self.is_over.wait(_POLL_SECONDS):
            try:
                workers = client.scheduler_info(n_workers=-1)["workers"].values()
                names = " ".join(str(worker["name"]) for worker in workers)
                idle = [name for name in self.ids if name not in names]
                if names:
                    failures = 0
                if idle:
                    listing = _command(KINDS[self._queue.kind].listing, getpass.getuser())
                    queued = re.findall(r"(?m)^\s*(\d+)", listing)
                    for name in idle:
                        if self.ids[name] not in queued:
                            del self.ids[name]
                            failures += 1
                if failures > _FAILED_STARTS * self._queue.jobs:
                    log.error("The jobs keep ending without a working worker. %s", self._end_of_log())
                    client.close()
                    return
                self.submit_missing()
            except (RunError, OSError) as error:  # a queue that is busy or full now may not be later
                if str(error) != complaint:
                    log.warning("Cannot replace ended jobs for now: %s", complaint := str(error))

    def cancel(self) -> None:
        if self.ids:
            # Jobs that have ended make this fail, and any that stays ends with its scheduler.
            with suppress(RunError):
                _command(self._class.cancel_command, *self.ids.values())

    def _end_of_log(self) -> str:
        if logs := sorted(self._logs.iterdir(), key=lambda path: path.stat().st_mtime):
            lines = logs[-1].read_text(encoding="utf-8", errors="replace").splitlines()
            return "\n".join([f"{logs[-1]} ends:", *lines[-10:]])
        return f"They left no log in {self._logs}. If the nodes cannot write there, set log_directory."

    def _script(self, name: str) -> str:
        queue = self._queue
        options = queue.model_dump(exclude_unset=True, exclude={*OWN_KEYS, "log_directory"})
        environment = {
            **SINGLE_THREADED,
            # Dask would wait for memory to fall, which a model's never does.
            "DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE": "False",
            "DASK_DISTRIBUTED__WORKER__DAEMON": "False",
            # Only a dashboard would show the profile, and taking it slows the model.
            "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
        }
        if self._security.require_encryption:
            # In the script, the credentials need no shared disk and are on no command line.
            tls = self._security.get_tls_config_for_role("worker")
            environment["DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION"] = "True"
            for key, place in (("ca_file", "CA_FILE"), ("cert", "WORKER__CERT"), ("key", "WORKER__KEY")):
                if tls[key]:
                    environment[f"DASK_DISTRIBUTED__COMM__TLS__{place}"] = str(tls[key])
        logs = str(self._logs).replace("%", "%%") if queue.kind == "slurm" else self._logs
        ours = {
            "job_extra_directives": [line.format(logs) for line in KINDS[queue.kind].directives],
            "job_script_prologue": [f"export {key}={shlex.quote(text)}" for key, text in environment.items()],
            # One evaluation a process; spare cores are for the user's solver.
            "worker_extra_args": ["--nthreads", "1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
        }
        if "://127.0.0.1:" in self._address and not queue.option("interface"):
            ours["worker_extra_args"] += ["--host", "127.0.0.1"]  # else a worker listens everywhere
        options |= {key: [*first, *(queue.option(key) or [])] for key, first in ours.items()}
        options["processes"] = queue.option("processes") or queue.option("cores")
        # -P: a user's random.py in the working directory must not shadow the standard library.
        options["python"] = f"{queue.option('python') or shlex.quote(sys.executable)} -P"
        options.setdefault("job_name", "designopt")
        return str(self._class(self._address, name=name, **options).job_script())


def _command(command: str, *arguments: str, text: str = "") -> str:
    words = [*shlex.split(command), *arguments]
    try:
        done = subprocess.run(
            words, input=text, capture_output=True, errors="replace", timeout=_COMMAND_SECONDS
        )
    except subprocess.TimeoutExpired:
        raise RunError(f"{words[0]} did not answer in {_COMMAND_SECONDS} s. Is the queue up?") from None
    except OSError as error:
        raise RunError(f"cannot run {words[0]}: {error}") from None
    # Some versions of LSF count an empty list as an error.
    if done.returncode and "No unfinished job found" not in done.stderr:
        raise RunError(f"{words[0]} refused: {(done.stderr or done.stdout).strip()}")
    return done.stdout
