"""Keeps a SQLite store's artifacts beside it after its folder is renamed, moved or copied.

MLflow stores the whole path of every artifact folder, and has no call that changes one.
"""

import sqlite3
from contextlib import closing, suppress
from pathlib import Path
from urllib.parse import unquote, urlparse
from urllib.request import url2pathname

ARTIFACTS = "mlartifacts"


def follow_moved_artifacts(file: Path) -> None:
    """Point our experiments, and the runs whose artifacts came along, at the folder beside `file`."""
    # A store that cannot be written is still fit to be read.
    with suppress(sqlite3.OperationalError), closing(sqlite3.connect(file, timeout=30)) as store, store:
        ours = f"file:%/{ARTIFACTS}/%"
        query = "SELECT experiment_id, artifact_location FROM experiments WHERE artifact_location LIKE ?"
        for number, old in store.execute(query, [ours]).fetchall():
            name = unquote(old.rpartition(f"/{ARTIFACTS}/")[2])
            folder = file.parent / ARTIFACTS / name
            # MLflow itself names an experiment's folder by its number, in a place that the user chose.
            if folder.as_uri() == old or name == str(number) or "/" in name:
                continue
            store.execute(
                "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?",
                [folder.as_uri(), number],
            )
            for (run,) in store.execute(
                "SELECT run_uuid FROM runs WHERE experiment_id = ?", [number]
            ).fetchall():
                if (folder / run).is_dir() or not Path(url2pathname(urlparse(old).path), run).is_dir():
                    place = (folder / run / "artifacts").as_uri()
                    store.execute("UPDATE runs SET artifact_uri = ? WHERE run_uuid = ?", [place, run])
