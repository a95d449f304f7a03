"""How MLflow's dashboard is told to show a table of runs with a study's columns."""

import json
import time
from collections.abc import Iterable

# The dashboard starts with its pages for language models, unless the address or a click says otherwise.
_MODE = "workflowType=machine_learning"
_VIEW = "designopt"
VIEW_TAG = f"mlflow.sharedViewState.{_VIEW}"

_MAX_COLUMNS = 60
_MAX_TAG = 5000


def designs_page(experiment: str) -> str:
    return f"/#/experiments/{experiment}/runs?{_MODE}&viewStateShareKey={_VIEW}"


def designs_view(columns: Iterable[str]) -> str:
    """A saved view with the first of these columns. Without one, the table shows no metric at all."""
    shown = list(columns)[:_MAX_COLUMNS]
    while True:
        state = json.dumps({"selectedColumns": shown, "columnOrder": shown})
        view = json.dumps({"name": "Designs", "createdAt": int(time.time() * 1000), "state": state})
        if len(view) <= _MAX_TAG:
            return view
        shown.pop()
