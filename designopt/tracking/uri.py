"""Where the MLflow store is, and the settings that every process of ours gives MLflow."""

import os
import re
from pathlib import Path
from urllib.parse import unquote

_SQLITE = "sqlite:///"

#: Nothing leaves the machine except for the user's own store.
QUIET = {"MLFLOW_DISABLE_TELEMETRY": "true", "DO_NOT_TRACK": "true", "MLFLOW_MODEL_CATALOG_URI": ""}


def tracking_uri(earlier: str | None = None, wanted: str | None = None) -> str:
    """The store wanted, MLFLOW_TRACKING_URI, the one that a run used earlier, or mlflow.db here."""
    if earlier and (file := sqlite_file(earlier)) and not file.exists():
        earlier = None
    uri = wanted or os.environ.get("MLFLOW_TRACKING_URI") or earlier or f"{_SQLITE}mlflow.db"
    if file := sqlite_file(uri):
        return f"{_SQLITE}{file.absolute().as_posix().replace('%', '%25').replace('?', '%3F')}"
    return uri


def sqlite_file(uri: str) -> Path | None:
    """The file of a plain SQLite URI."""
    if uri.startswith(_SQLITE) and "?" not in uri:
        return Path(unquote(uri.removeprefix(_SQLITE)))
    return None


def without_secrets(text: str, uri: str = "") -> str:
    """A text with the passwords in its URIs hidden, and that of `uri` wherever it stands."""
    if password := re.search(r"://[^/:@]*:(.+)@", uri):
        text = text.replace(password[1], "***").replace(unquote(password[1]), "***")
    text = re.sub(r"(://[^\s/:@]*:)[^\n'\"]*@", r"\1***@", text)
    return re.sub(r"(?i)([?&;](?:password|passwd|pwd|token|secret|access_token)=)[^\s&;]+", r"\1***", text)
