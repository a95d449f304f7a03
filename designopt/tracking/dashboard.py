"""MLflow's dashboard on this machine, started lean."""

import logging
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
import webbrowser
from contextlib import suppress
from http.client import HTTPConnection, HTTPException

from designopt.errors import InputError, RunError
from designopt.tracking.location import QUIET, sqlite_file, tracking_uri, without_secrets

log = logging.getLogger("designopt")

_HOST = "127.0.0.1"
_USUAL_PORT = 5000


def serve(port: int | None, browser: bool) -> None:
    """Serve the store until interrupted. A tracking server is its own dashboard, and is only opened."""
    uri = tracking_uri()
    if uri.startswith(("http://", "https://")):
        _announce(without_secrets(uri), browser)
        return
    if (file := sqlite_file(uri)) and not file.exists():
        raise InputError(
            f"{file}: no MLflow store here. Run a study in this folder, or set MLFLOW_TRACKING_URI."
        )
    port = _free_port(port)
    log.info("Starting the dashboard for %s", without_secrets(uri))
    # MLflow's defaults start sixteen processes and take half a minute.
    lean = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "MLFLOW_BACKEND_STORE_URI": uri}
    command = [
        sys.executable,
        "-P",
        "-m",
        "mlflow",
        "server",
        "--workers",
        "1",
        "--host",
        _HOST,
        "--port",
        str(port),
    ]
    with tempfile.TemporaryFile() as output:
        server = subprocess.Popen(
            command,
            env={**os.environ, **QUIET, **lean, "PYTHONSAFEPATH": "1"},
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
        try:
            while server.poll() is None and not _answers(port):
                time.sleep(0.1)
            if server.poll() is None:
                _announce(f"http://{_HOST}:{port}", browser)
            server.wait()
        finally:
            _stop(server)
        output.seek(0)
        raise RunError(
            f"MLflow's server stopped:\n{without_secrets(output.read()[-2000:].decode(errors='replace'))}"
        )


def _announce(address: str, browser: bool) -> None:
    log.info("The dashboard is at %s", address)
    if browser:
        webbrowser.open(address)


def _free_port(wanted: int | None) -> int:
    for port in [_USUAL_PORT, 0] if wanted is None else [wanted]:
        with suppress(OSError, OverflowError), socket.create_server((_HOST, port)) as probe:
            return probe.getsockname()[1]
    raise InputError(f"port {wanted} cannot be used. Choose another with --port, or leave that out.")


def _answers(port: int) -> bool:
    connection = HTTPConnection(_HOST, port, timeout=5)
    try:
        connection.request("GET", "/health")
        return connection.getresponse().status == 200
    except (OSError, HTTPException):
        return False
    finally:
        connection.close()


def _stop(server: "subprocess.Popen[bytes]") -> None:
    """MLflow starts the web server as a child of its own, so the whole group must go."""
    with suppress(ProcessLookupError):
        if sys.platform == "win32":
            subprocess.run(
                ["taskkill", "/T", "/F", "/PID", str(server.pid)], capture_output=True, check=False
            )
        else:
            os.killpg(server.pid, signal.SIGTERM)
    server.wait()
