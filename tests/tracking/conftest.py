import shutil
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def empty_store(tmp_path_factory):
    """Building a store's tables takes seconds, so tests copy this one."""
    from mlflow import MlflowClient

    file = tmp_path_factory.mktemp("store") / "mlflow.db"
    MlflowClient(f"sqlite:///{file}").search_experiments()
    return file


@pytest.fixture
def store(empty_store):
    """A client for an empty store in the working directory."""
    from mlflow import MlflowClient

    shutil.copyfile(empty_store, "mlflow.db")
    return MlflowClient(f"sqlite:///{Path('mlflow.db').absolute()}")
