"""The process that keeps MLflow up to date during a run: `python -m designopt.tracking.follower FOLDER`.

It answers in lines of JSON: {"ready": true}, {"run_id": ...}, {"error": ...}, {"done": true}.
"""

import json
import os
import queue
import sys
import time
from pathlib import Path
from typing import Any

from designopt.errors import describe
from designopt.processes import follow_parent
from designopt.tracking.location import tracking_uri, without_secrets

_UPDATE_SECONDS = 5.0
_RETRY_SECONDS = 15.0


def main(path: Path) -> None:
    orders = follow_parent()
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # MLflow prints links

    def answer(**content: Any) -> None:
        print(json.dumps(content), file=answers, flush=True)

    from designopt.execution.folder import RunFolder
    from designopt.tracking.mirror import Mirror

    answer(ready=True)
    mirror, finishing = None, False
    while True:
        began, pause = time.monotonic(), _UPDATE_SECONDS
        try:
            if mirror is None:
                mirror = Mirror(RunFolder(path), tracking_uri())
                answer(run_id=mirror.run_id)
            if finishing:
                mirror.finish()
                answer(done=True)
            else:
                mirror.update()
        except Exception as error:
            # A call that failed may still have arrived, so the next try looks afresh at what is there.
            mirror, pause = None, _RETRY_SECONDS
            answer(error=without_secrets(describe(error), tracking_uri())[:300], final=finishing)
        if finishing:
            return
        try:
            finishing = bool(orders.get(timeout=max(pause, time.monotonic() - began)))
        except queue.Empty:
            continue


if __name__ == "__main__":
    main(Path(sys.argv[1]))
