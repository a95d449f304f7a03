"""Names and values in the form that every MLflow store accepts."""

import json
import math
import re
from collections.abc import Mapping
from itertools import count
from typing import Any, TypeVar

_MAX_KEY = 240
_MAX_VALUE = 5000

T = TypeVar("T")


def key(name: str) -> str:
    """A key that MLflow accepts: "alpha[3]" becomes "alpha.3"."""
    name = re.sub(r"[^\w .-]", "_", re.sub(r"\[(\d+)\]", r".\1", name)).strip(" .") or "_"
    # The end of a long name stays, since it holds the index or the "max".
    return name if len(name) <= _MAX_KEY else f"{name[: _MAX_KEY - 43]}...{name[-40:]}"


def keyed(values: Mapping[str, T]) -> dict[str, T]:
    """The values under distinct keys. A name that needs no cleaning keeps its key; others get a number."""
    keys = {name: key(name) for name in values}
    taken = {name for name in values if keys[name] == name}
    for name, cleaned in keys.items():
        if cleaned != name:
            candidates = (cleaned if number == 1 else f"{cleaned} {number}" for number in count(1))
            keys[name] = next(candidate for candidate in candidates if candidate not in taken)
            taken.add(keys[name])
    return {keys[name]: value for name, value in values.items()}


def text(value: Any, limit: int = _MAX_VALUE) -> str:
    written = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    # PostgreSQL refuses NUL, and no store takes the surrogates that stand for a path's stray bytes.
    written = re.sub(r"[\0\ud800-\udfff]", "?", written[: limit + 1])
    return written if len(written) <= limit else f"{written[: limit - 1]}…"


def texts(values: Mapping[str, Any]) -> dict[str, str]:
    """Params or tags."""
    return {name: text(value) for name, value in keyed(values).items()}


def metrics_and_tags(values: Mapping[str, Any]) -> tuple[dict[str, float], dict[str, str]]:
    """A text cannot be a metric, so it is a tag. NaN and infinity would spoil sorting, and are left out."""
    values = keyed(values)
    metrics = {
        name: float(x) for name, x in values.items() if isinstance(x, int | float) and math.isfinite(x)
    }
    return metrics, {name: text(x) for name, x in values.items() if isinstance(x, str)}
