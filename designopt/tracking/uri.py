"""Where the MLflow store is, and the settings that every process of ours gives MLflow."""

import os
import re
from pathlib import Path
from urllib.parse import quote, quote_plus, unquote

_SQLITE = "sqlite:///"
_SECRET_OPTION = re.compile(
    r"(?i)((?:[?&;]|%3B)\w*(?:password|passwd|pwd|token|secret|key)(?:=|%3D))([^&;]+)"
)
_CREDENTIAL = re.compile(
    r"TOKEN|PASS|SECRET|CREDENTIAL|USERNAME|_KEY|_AUTH|CLIENT_CERT|NETRC|^(DATABRICKS|AWS|AZURE|PG(?!CONNECT)|MYSQL)"
)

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


def is_named_by_user(earlier: str | None, wanted: str | None = None) -> bool:
    """False if only a run folder names the store. That folder, and so that store, may be anyone's."""
    return bool(wanted or os.environ.get("MLFLOW_TRACKING_URI") or not earlier or sqlite_file(earlier))


def drop_credentials(empty_home: str) -> None:
    """Let this process find none of the user's tokens and passwords, in its environment or in their home."""
    for name in [name for name in os.environ if _CREDENTIAL.search(name)]:
        del os.environ[name]
    os.environ.update(dict.fromkeys(("HOME", "USERPROFILE", "APPDATA", "XDG_CONFIG_HOME"), empty_home))


def without_secrets(uri: str) -> str:
    """A URI with its password or its token hidden."""
    if secret := _secret_in(uri):
        uri = f"{uri[: secret.start('secret')]}***{uri[secret.end('secret') :]}"
    return _SECRET_OPTION.sub(r"\1***", uri)


def hide_secrets(text: str, uri: str) -> str:
    """A message without the secrets of `uri` and of MLflow's variables, even where it quotes them in part."""
    secrets = [match[2] for match in _SECRET_OPTION.finditer(uri)]
    secrets += [match["secret"]] if (match := _secret_in(uri)) else []
    secrets += [os.environ.get(f"MLFLOW_TRACKING_{name}", "") for name in ("TOKEN", "PASSWORD")]
    # A library that cannot parse a URI cuts it at any odd character, and escapes or lowers the pieces.
    forms = {form for x in secrets if x.strip("*") for form in (x, unquote(x), quote(x), quote_plus(x))}
    pieces = {
        piece
        for x in secrets
        for piece in re.findall(r"[A-Za-z0-9]{3,}|[^\x00-\x7f]{2,}", f"{x} {unquote(x)}")
    }
    for secret in sorted(forms | pieces, key=len, reverse=True):
        text = re.sub(re.escape(secret), "***", text, flags=re.IGNORECASE)
    return text


def _secret_in(uri: str) -> re.Match[str] | None:
    """The login reaches to the last @, since users do not escape the characters of their passwords."""
    if uri.startswith(("sqlite:", "file:")):
        return None
    # An @ in the value of an option is not the end of a login.
    if path := re.match(r"[^:]*://(?:.*?@)?[\w.-]+(?::\d+)?/[^?@]*(?=\?\w+=)", uri, re.DOTALL):
        uri = path[0]
    password = re.match(r"[^:]*://[^:/]*:(?P<secret>.*)@", uri, re.DOTALL)
    return password or re.match(r"(?i)https?://(?P<secret>[^/]*)@", uri)
