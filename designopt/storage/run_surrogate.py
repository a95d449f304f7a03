"""Fits a run's surrogate from its folder. None is ever stored."""

from collections.abc import Sequence
from functools import partial

from designopt.storage.folder import RunFolder
from designopt.storage.known_run import own_results
from designopt.surrogates.factory import make_model
from designopt.surrogates.predictor import Predictor

# A folder may come from anyone, and an import path in it could run their code.
_BUNDLED = ("gp", "forest")


def run_predictor(run: RunFolder, names: Sequence[str] | None = None) -> Predictor:
    """The forest if the run searched with that, and else the Gaussian process."""
    used = [x.options.get("model") for x in run.manifest.stages if x.strategy == "surrogate"]
    model = next((x for x in reversed(used) if x in _BUNDLED), "gp")
    return Predictor(
        partial(make_model, model, {}), run.space, run.manifest.criteria, own_results(run), names
    )
