"""Where the MLflow store is, and the settings that every process of ours gives MLflow."""

import os
import re
from pathlib import Path
from urllib.parse import unquote

_SQLITE = "sqlite:///"

#: Nothing leaves the machine except for the user's own store.
QUIET = {"MLFLOW_DISABLE_TELEMETRY": "true", "DO_NOT_TRACK": "true", "MLFLOW_MODEL_CATALOG_URI": ""}


def tracking_uri() -> str:
    """MLFLOW_TRACKING_URI, or else mlflow.db in the working directory."""
    uri = os.environ.get("MLFLOW_TRACKING_URI") or f"{_SQLITE}mlflow.db"
    if file := sqlite_file(uri):
        return f"{_SQLITE}{file.absolute().as_posix().replace('%', '%25').replace('?', '%3F')}"
    return uri


def sqlite_file(uri: str) -> Path | None:
    """The file of a plain SQLite URI."""
    if uri.startswith(_SQLITE) and "?" not in uri:
        return Path(unquote(uri.removeprefix(_SQLITE)))
    return None


def without_secrets(text: str) -> str:
    """A text with the passwords in its URIs hidden."""
    text = re.sub(r"(://[^\s/:@]*:)\S*@", r"\1***@", text)
    return re.sub(r"(?i)([?&;](?:password|passwd|pwd|token|secret|access_token)=)[^\s&;]+", r"\1***", text)
