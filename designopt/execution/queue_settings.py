"""A study's `[cluster]` table, checked. `jobqueue.py` submits the jobs that it describes."""

import inspect
from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any, NamedTuple, Self

import dask
from dask.utils import parse_bytes
from distributed import Scheduler, Security
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from designopt.common.extras import import_extra
from designopt.errors import InputError, describe, located, require_known


class QueueKind(NamedTuple):
    """What dask-jobqueue does not know of a queue."""

    #: The command that lists a user's waiting and running jobs, each on a line that begins with its id.
    listing: str
    #: The directives that send a job's output to the folder `{}`. Those of dask-jobqueue break on a space.
    directives: tuple[str, ...]


KINDS = {
    "slurm": QueueKind("squeue --all --noheader --format=%i --user", ('-o "{}/%j.log"',)),
    "pbs": QueueKind("qselect -s EHQRSTW -u", ("-j oe", '-o "{}/"')),
    "lsf": QueueKind("bjobs -w -u", ('-o "{}/%J.log"',)),
    # Grid Engine may ignore a script's first line, and take csh.
    "sge": QueueKind("qstat -u", ("-S /bin/bash", '-o "{}/"')),
}
#: The keys that are not for dask-jobqueue.
OWN_KEYS = ("kind", "jobs", "scheduler_options", "security")
_MAX_JOBS = 1000
_NOT_KEYS = {"scheduler", "name", "base_class_kwargs", "kwargs", "config_name"}
_RENAMED_KEYS = {"extra", "job_extra", "env_extra", "header_skip"}
_MEMORY = 'the memory of one job with its unit, such as "16 GiB"'

_Count = Annotated[int, Field(ge=1, description="a whole number of at least 1")]
_Texts = Annotated[list[str] | tuple[str, ...], Field(description="a list of texts")]


class QueueSettings(BaseModel):
    """The keys that are not texts. Any other key of dask-jobqueue's job class may be given as a text.

    Read them with `option`, since a key that is left out takes the site's value, not the default here.
    """

    model_config = ConfigDict(strict=True, extra="allow")
    __pydantic_extra__: dict[str, str] = Field(init=False)

    kind: str
    jobs: _Count = 1
    cores: _Count = 1
    processes: _Count = 1
    job_cpu: _Count = 1
    ncpus: _Count = 1
    mem: _Count = 1
    use_stdin: bool = Field(default=True, description="true or false")
    memory: str = Field(default="", description=_MEMORY)
    walltime: str = Field(default="", description='a text in quotes, such as "02:00:00"')
    death_timeout: float = Field(default=0, description="a number of seconds")
    nanny: bool = Field(default=True, description="true or false")
    security: bool | dict[str, Any] = Field(default=True, description="true, false or a table of TLS files")
    scheduler_options: dict[str, Any] = Field(default={}, description="a table")
    job_extra_directives: _Texts = ()
    job_script_prologue: _Texts = ()
    job_directives_skip: _Texts = ()
    worker_extra_args: _Texts = ()

    @classmethod
    def read(cls, table: Mapping[str, Any]) -> Self:
        if "kind" not in table:
            raise InputError('kind: missing. Add kind = "slurm", "pbs", "lsf" or "sge".')
        if table["kind"] == "htcondor":
            raise InputError(
                "kind: HTCondor has no job script, so the workers' key would be on a command line. "
                "Start dask_jobqueue.HTCondorCluster yourself, and give its address with --scheduler."
            )
        with located("kind"):
            require_known(str(table["kind"]), KINDS, "queue")
        job = cls.model_construct(kind=table["kind"]).job_class
        keys = {*_arguments(job), *_arguments(job.__base__), *OWN_KEYS} - _RENAMED_KEYS
        keys -= {"project"} if "account" in keys else set()  # its old name
        for key in table:
            require_known(key, sorted(keys), "key")
        try:
            settings = cls.model_validate(dict(table))
        except ValidationError as error:
            key = str(error.errors()[0]["loc"][0])
            wanted = getattr(cls.model_fields.get(key), "description", "a text in quotes")
            raise InputError(f"{key}: cannot be {table[key]!r}. Give {wanted}.") from None
        settings._check_resources()
        settings._check_connection()
        return settings

    @property
    def job_class(self) -> Any:
        package = import_extra("dask_jobqueue", "jobqueue")  # importing it also loads the site's defaults
        return getattr(package, f"{self.kind.upper()}Cluster").job_cls

    def option(self, key: str) -> Any:
        """The table's value, or else that of the site's or user's jobqueue.yaml."""
        return self.model_dump(exclude_unset=True).get(
            key, dask.config.get(f"jobqueue.{self.kind}.{key}", None)
        )

    def make_security(self) -> Security:
        """TLS from the table's files, from Dask's configuration, or with a new key for this run."""
        if isinstance(self.security, dict):
            return Security(**{"require_encryption": True, **self.security})
        if self.security and not dask.config.get("distributed.comm.tls.ca-file", None):
            return Security.temporary()
        return Security(require_encryption=self.security)

    def _check_resources(self) -> None:
        for key, example in (("cores", "8"), ("memory", '"16 GiB"')):
            if self.option(key) is None:
                raise InputError(f"{key}: missing. Say what one job needs, such as {key} = {example}.")
        if (self.option("processes") or 1) > self.option("cores"):
            raise InputError("processes: more than cores. Leave it out for one process a core.")
        if self.jobs > _MAX_JOBS:
            raise InputError(f"jobs: more than {_MAX_JOBS}. Ask for fewer jobs with more cores each.")
        with suppress(ValueError):
            if parse_bytes(self.option("memory")) >= 10**6:
                return
        raise InputError(f"memory: cannot be {self.option('memory')!r}. Give {_MEMORY}.")

    def _check_connection(self) -> None:
        with located("scheduler_options"):
            for key in self.scheduler_options:
                require_known(key, _arguments(Scheduler), "key")
        try:
            for role in ("scheduler", "client") if isinstance(self.security, dict) else ():
                if self.make_security().get_connection_args(role)["ssl_context"] is None:
                    raise ValueError(f"tls_ca_file and tls_{role}_cert are needed")
        except (TypeError, ValueError, OSError) as error:
            raise InputError(f"security: {describe(error)}. Correct it, or leave security out.") from None


def _arguments(kind: type) -> set[str]:
    return set(inspect.signature(kind).parameters) - _NOT_KEYS
