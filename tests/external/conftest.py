import pytest


@pytest.fixture(autouse=True)
def work_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("DESIGNOPT_WORK_FOLDER", str(tmp_path / "work"))
