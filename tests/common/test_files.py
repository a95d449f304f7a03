"""Replacing a file that another process has open, which Windows refuses."""

import os
from contextlib import nullcontext
from pathlib import Path

import pytest

from designopt.common import files


@pytest.mark.parametrize(("refusals", "text"), [(3, "new\n"), (99, "old")])
def test_a_refused_rename_is_tried_again_and_never_costs_the_old_file(monkeypatch, tmp_path, refusals, text):
    rename, left = os.replace, iter(range(refusals))

    def busy(source, target):
        if next(left, None) is not None:
            raise PermissionError(13, "Access is denied")
        rename(source, target)

    monkeypatch.setattr(Path, "replace", busy)
    monkeypatch.setattr(files.time, "sleep", lambda seconds: None)
    (path := tmp_path / "state" / "state.json").parent.mkdir()
    path.write_text("old")
    with pytest.raises(PermissionError) if text == "old" else nullcontext():
        files.replace_file(path, "new")
    assert path.read_text() == text and list(path.parent.iterdir()) == [path]
